"""`--age-from`: the attribute `age`, from a birth date."""

from dataclasses import replace

import polars as pl

from requited.data.attributes import AGE, age_at
from requited.data.values import NO_VALUE
from requited.errors import InputError, listed, quoted
from requited_offline.inputs import Log


def with_ages(log: Log, column: str | None, now: float) -> Log:
    """It takes the place of any other `age`."""
    if column is None:
        return log
    if column not in log.attribute_names:
        known = listed(log.attribute_names) or "none"
        raise InputError(f"--age-from: no user has the attribute {quoted(column)}; there are {known}")
    sides, unread = [], []
    for side in log.own_sides:
        born = side.attributes[column]
        ages = {text: age_at(text, now) for text in born.drop_nulls().unique().sort()}
        unread += [text for text, age in ages.items() if age is None and text.lower() not in NO_VALUE]
        attributes = side.attributes | {AGE: born.replace_strict(ages, default=None, return_dtype=pl.String)}
        sides.append(replace(side, attributes=dict(sorted(attributes.items()))))
    warning = (
        f"--age-from: an age is unknown where {quoted(column)} is no date in the past: {listed(unread, 3)}"
    )
    return replace(
        log,
        sides=(sides[0], sides[-1]),
        attribute_types={**log.attribute_types, AGE: "number"},
        warnings=(*log.warnings, *[warning] * bool(unread)),
    )
