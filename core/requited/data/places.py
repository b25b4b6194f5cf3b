"""A user's places: the attributes `lat` and `lon`, which for several are two lists in the same order."""

import math

from requited.data.attributes import elements, quantity
from requited.data.values import NO_VALUE
from requited.errors import InputError, quoted
from requited.numerics.criteria import MOST_DEGREES

LATITUDE, LONGITUDE = "lat", "lon"
MAX_PLACES = 20


def degrees(text: str | None) -> list[float]:
    """The numbers in a `lat` or a `lon`: none if it is unknown, and NaN for each that cannot be read."""
    if text is None or text.lower() in NO_VALUE:
        return []
    number = quantity("number", text)
    return [quantity("number", one or "") for one in elements(text)] if math.isnan(number) else [number]


def check_places(latitudes: str | None, longitudes: str | None) -> None:
    """Refuse what the rules would take for an unknown place. Half of one may wait for its other half."""
    north, east = degrees(latitudes), degrees(longitudes)
    axes = zip((LATITUDE, LONGITUDE), (latitudes, longitudes), (north, east), MOST_DEGREES, strict=True)
    for name, text, numbers, most in axes:
        if len(numbers) > MAX_PLACES:
            raise InputError(f"{name}: a user may have {MAX_PLACES} places, not {len(numbers)}")
        if not all(abs(number) <= most for number in numbers):
            raise InputError(f"{name}: {quoted(text or '')} is not in degrees from -{most} to {most}")
    if north and east and len(north) != len(east):
        raise InputError(
            f"{LATITUDE} has {len(north)} values and {LONGITUDE} {len(east)}: give each place both"
        )
