"""A user's places: the attributes `lat` and `lon`, which for several are two lists in the same order.

They may follow from other attributes. A source is an attribute that holds the coordinate or a whole point, or
NAME.1 or NAME.2 for the first or the second number of a pair.
"""

import json
import math
import re
import struct
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from requited.data.attributes import quantity
from requited.data.sets import elements
from requited.data.users import stored_attributes
from requited.data.values import NO_VALUE, parse_number
from requited.errors import InputError, quoted
from requited.numerics.arrays import Floats
from requited.numerics.criteria import MOST_DEGREES

LATITUDE, LONGITUDE = AXES = "lat", "lon"
MAX_PLACES = 20
PLACEHOLDERS = ((0.0, 0.0), (-1.0, -1.0))
"""Points in the open sea that programs write for no place."""

Sources = tuple[str, str]
"""Of the latitude, and of the longitude."""
Values = Mapping[str, str | None]

_NEAR_DEGREES = 3
_LATITUDE_NAME = re.compile(r"(.*?)(?:latitude|lat)([_(].*)?")
_PAIR_NAME = re.compile(r"(?P<lat_first>lat(itude)?_?(lon|lng))|(lon|lng|long|longitude)_?lat|\.coordinates$")
_PLAIN_NAME = re.compile(
    r"(?:[\W_]|lat(?:itude)?|lo?ng?(?:itude)?|loc(?:ation)?|place|position|geo(?:metry|m|graphy)?"
    r"|coord(?:inate)?s|point|gps|address|deg)*+"
)
_WKT = re.compile(r"(?:srid=\d+;)?(?:multi)?point\s*[zm]*\s*(\(.*\)|empty)", re.IGNORECASE)
_WKB = re.compile(r"(?:\\x|0x)?(?:[0-9a-f]{8})?01010000(?:00|20[0-9a-f]{8})([0-9a-f]{32})", re.IGNORECASE)
"""A point in hexadecimal, as PostGIS and MySQL give one."""


def degrees(text: str | None) -> list[float]:
    """The numbers in a `lat` or a `lon`: none if it is unknown, and NaN for each that cannot be read."""
    if text is None or text.lower() in NO_VALUE:
        return []
    number = quantity("number", text)
    return [quantity("number", one or "") for one in elements(text)] if math.isnan(number) else [number]


def check_places(latitudes: str | None, longitudes: str | None) -> None:
    """Refuse what the rules would take for an unknown place. Half of one may wait for its other half."""
    north, east = degrees(latitudes), degrees(longitudes)
    for name, text, numbers, most in zip(
        AXES, (latitudes, longitudes), (north, east), MOST_DEGREES, strict=True
    ):
        if len(numbers) > MAX_PLACES:
            raise InputError(f"{name}: a user may have {MAX_PLACES} places, not {len(numbers)}")
        if not all(abs(number) <= most for number in numbers):
            raise InputError(f"{name}: {quoted(text or '')} is not in degrees from -{most} to {most}")
    if north and east and len(north) != len(east):
        raise InputError(
            f"{LATITUDE} has {len(north)} values and {LONGITUDE} {len(east)}: give each place both"
        )


def placeholders_among(places: Floats) -> list[tuple[float, float]]:
    """Of PLACEHOLDERS, those that none of the other (n, 2) places is near, as on a made-up grid."""
    gaps = [np.abs(places - point).max(axis=1) for point in PLACEHOLDERS]
    is_real = np.min(gaps, axis=0) > 0
    return [
        point for point, gap in zip(PLACEHOLDERS, gaps, strict=True) if not any(gap[is_real] < _NEAR_DEGREES)
    ]


def find_sources(example: Values) -> list[Sources]:
    """Each place that these attributes hold, by their names or else their values. Plain names come first."""
    found = []
    for name, text in example.items():
        if parts := _LATITUDE_NAME.fullmatch(name):
            partners = (f"{parts[1]}{word}{parts[2] or ''}" for word in ("lon", "lng", "long", "longitude"))
            found += [(name, partner) for partner in partners if partner in example][:1]
        if text and _points(text):
            found.append((name, name))
        elif text and (pair := _PAIR_NAME.search(name)):
            found.append((f"{name}.1", f"{name}.2") if pair["lat_first"] else (f"{name}.2", f"{name}.1"))
    return [sources for sources in found if is_plain(sources)] or found


def attribute_of(source: str, names: Collection[str]) -> str:
    """The attribute that a source reads."""
    return source if source in names else re.sub(r"\.[12]$", "", source)


def coordinate(text: str, axis: int, position: str = "") -> str | None:
    """The `lat` (axis 0) or `lon` in a source's value. `position` is its `.1` or `.2`, if it has one."""
    if position:
        found = [pair[int(position[1]) - 1] for pair in _pairs(text)]
        return "|".join(found) if found else re.sub("[;|]", " ", text)  # so that it is no list of places
    points = _points(text)
    return text if points is None else "|".join(point[axis] for point in points) or None


def place_in(values: Values, sources: Sources | None) -> dict[str, str | None]:
    """The `lat` and `lon` that follow from some of a user's attributes: by `sources`, or by a plain name."""
    if sources is None or not any(attribute_of(source, values) in values for source in sources):
        # A point that the table held as text may come as an object.
        inner = {name: text for name, text in values.items() if sources and name.startswith(sources[0] + ".")}
        found = find_sources(inner) or list(filter(is_plain, find_sources(values)))
        if not found or values.keys() & AXES:
            return {}
        sources = found[0]
    place = {}
    for axis, source in enumerate(sources):
        if (name := attribute_of(source, values)) in values:
            place[AXES[axis]] = (text := values[name]) and coordinate(text, axis, source.removeprefix(name))
    return place


def is_plain(sources: Sources) -> bool:
    """Whether the name says that this is the user's place, where `work_lat` may be any place."""
    return bool(_PLAIN_NAME.fullmatch(attribute_of(sources[0], ())))


def is_unordered_pair(name: str, text: str) -> bool:
    """Whether it is the user's place as two numbers, of which either may be the latitude."""
    return is_plain((name, name)) and bool(_pairs(text))


def _points(text: str) -> list[tuple[str, str]] | None:
    """Latitudes and longitudes, from WKT, WKB, or JSON objects such as GeoJSON's. None for any other text."""
    if wkt := _WKT.fullmatch(text):
        pairs = _pairs(wkt[1].replace(",", ")("))
        return [(north, east) for east, north in pairs] if pairs or wkt[1].lower() == "empty" else None
    if wkb := _WKB.fullmatch(text):
        east, north = struct.unpack("<dd", bytes.fromhex(wkb[1]))
        return [(repr(north), repr(east))]
    if text.startswith(("{", "[{")):
        with suppress(ValueError, RecursionError, KeyError):
            parsed = json.loads(text if '"' in text else text.replace("'", '"'))
            objects = parsed if isinstance(parsed, list) else [parsed]
            fields = [stored_attributes({"place": one}).items() for one in objects]
            # Without the objects inside a field's text, which would be searched again and again.
            places = [place_in({k: v for k, v in one if "{" not in (v or "")}, None) for one in fields]
            return [(place[LATITUDE] or "", place[LONGITUDE] or "") for place in places]
    return None


def _pairs(text: str) -> list[tuple[str, str]]:
    """The two numbers in each pair of brackets, less any height. Nothing if it holds anything else."""
    groups = [re.findall(r"[^\s,;|]+", group) for group in re.split(r"[\[\](){}]", text)]
    groups, most = list(filter(None, groups)), 2 if len(groups) == 1 else 3
    are_pairs = all(2 <= len(one) <= most and None not in map(parse_number, one) for one in groups)
    return [(one[0], one[1]) for one in groups] if are_pairs else []
