"""Finds each user's place in a users table, whatever its columns are called."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from requited.data.names import attribute_name
from requited.data.places import (
    AXES,
    LATITUDE,
    LONGITUDE,
    MAX_PLACES,
    Sources,
    attribute_of,
    coordinate,
    degrees,
    find_sources,
    is_plain,
    placeholders_among,
)
from requited.errors import InputError, listed, quoted
from requited.numerics.criteria import MOST_DEGREES
from requited_offline.reading.files.table import Column
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.values import as_number, evaluate, map_distinct

_EXAMPLES = 5


def places_of(
    columns: Mapping[str, Column], options: ReadOptions, findings: Findings
) -> dict[str, pl.Series]:
    """`lat` and `lon`, from the attributes' columns. Nothing if they hold no place."""
    sources = _named_sources(columns, options) or _evident_sources(columns, findings)
    if sources is None:
        return {}
    if sources != AXES:
        findings.place_from = sources
    north, east = (_coordinates(columns, source, axis) for axis, source in enumerate(sources))
    latitude, longitude = (evaluate(one.values, as_number(pl.first())) for one in (north, east))
    is_swapped = latitude.abs().is_between(90, 180, closed="right") & (longitude.abs() <= 90)
    if is_swapped.any():
        cure = f"--column {quoted(f'lat={sources[1]}')} --column {quoted(f'lon={sources[0]}')}"
        problem = "is beyond 90 degrees, so latitude and longitude may be swapped"
        problem += f"; if so, pass {cure}" * (sources[0] != sources[1])
        findings.note_stray(LATITUDE, north.fault(is_swapped, problem), always=True)
    is_settled = (((latitude.abs() <= 90) & (longitude.abs() <= 180)) | is_swapped).fill_null(False)
    rest = (~is_settled & (north.values.is_not_null() | east.values.is_not_null())).arg_true()
    _note_faults(north.take(rest), east.take(rest), findings)

    is_nowhere = at_placeholders(north.values, east.values)
    if is_nowhere.any():
        findings.warn(
            north.fault(is_nowhere, "with that longitude is in the open sea, and is read as no place")
        )
    return {LATITUDE: north.values.set(is_nowhere, None), LONGITUDE: east.values.set(is_nowhere, None)}


def at_placeholders(latitudes: pl.Series, longitudes: pl.Series) -> pl.Series:
    places = np.column_stack([evaluate(texts, as_number(pl.first())) for texts in (latitudes, longitudes)])
    found = np.zeros(len(places), bool)
    for point in placeholders_among(places):
        found |= (places == point).all(axis=1)
    return pl.Series(found)


def _note_faults(north: Column, east: Column, findings: Findings) -> None:
    for axis, own, other, most in zip(AXES, (north, east), (east, north), MOST_DEGREES, strict=True):
        wrong = [
            not len(others) <= len(numbers) <= MAX_PLACES or not all(abs(one) <= most for one in numbers)
            for numbers, others in zip(map(degrees, own.values), map(degrees, other.values), strict=True)
        ]
        if any(wrong):
            problem = f"is not in degrees from -{most} to {most} for each place, so the place is unknown"
            findings.note_stray(axis, own.fault(pl.Series(wrong), problem), always=True)


def _named_sources(columns: Mapping[str, Column], options: ReadOptions) -> Sources | None:
    """By `--column`. A column or an object that holds a whole point needs to be named only once."""
    if not options.columns.keys() & AXES:
        return None
    found = []
    for axis in AXES:
        given = next((names for role, names in options.columns.items() if role == axis), (axis,))
        names = [f"column_{name}" if name.isdecimal() else attribute_name(name) for name in given]
        inner = {
            key: one for key, one in columns.items() for name in names if f"{key}.".startswith(f"{name}.")
        }
        if axis in options.columns and (points := find_sources(_example(inner))):
            return points[0]
        found += [name for name in names if attribute_of(name, columns) in columns][:1]
    if len(found) < 2:
        raise InputError(f"--column lat and lon do not name a place; the users table has {listed(columns)}")
    return found[0], found[1]


def _evident_sources(columns: Mapping[str, Column], findings: Findings) -> Sources | None:
    if columns.keys() >= set(AXES):
        return AXES
    found = next(filter(None, (find_sources(_example(columns, at)) for at in range(_EXAMPLES))), [])
    if len(found) == 1 and not is_plain(found[0]):
        name = attribute_of(found[0][0], columns)
        findings.warn(f"{columns[name].name}: is taken for the user's place; --column lat=NAME settles it")
    return found[0] if found and (len(found) == 1 or is_plain(found[0])) else None


def _example(columns: Mapping[str, Column], at: int = 0) -> dict[str, str | None]:
    return {name: next(iter(one.values.drop_nulls().slice(at, 1)), None) for name, one in columns.items()}


def _coordinates(columns: Mapping[str, Column], source: str, axis: int) -> Column:
    column = columns[name := attribute_of(source, columns)]
    texts = column.values.filter(~column.values.str.contains(r"^-?\d{1,3}(\.\d+)?$")).unique()
    read = map_distinct(
        texts, partial(coordinate, axis=axis, position=source.removeprefix(name)), pl.String()
    )
    return replace(column, values=column.values.replace(texts, read))
