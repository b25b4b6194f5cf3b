"""Puts a side's people in groups, by an attribute or by a column of a file that the model never sees."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from requited.data.attributes import TypeEvidence, quantity
from requited.data.values import NO_VALUE
from requited.data.words import label_key
from requited.errors import InputError, quoted
from requited.numerics.arrays import Bools, Ints
from requited.state.users import UserTable
from requited_offline.reading.attributes import attributes_of

UNKNOWN = "(unknown)"
MAX_GROUPS, FEWEST_PEOPLE = 50, 30
_MOST_NUMBERS = 10
"""A number with more values is cut at its quartiles."""


class Grouping(NamedTuple):
    by: str
    names: list[str]
    """The last is UNKNOWN."""
    labels: Ints
    """(people,): a position in `names`."""

    @classmethod
    def of(cls, by: str, values: list[str | None]) -> "Grouping":
        texts = pl.Series(values, dtype=pl.String)
        counts = dict(texts.drop_nulls().value_counts().iter_rows())
        if len(counts) > _MOST_NUMBERS and TypeEvidence(counts.items()).inferred() == "number":
            return cls._by_quartile(by, texts, {text: quantity("number", text) for text in counts})
        # The commonest spelling names a group, so that F and f are one.
        spellings = {label_key(text): text for text in sorted(counts, key=lambda text: (counts[text], text))}
        names = sorted(text for text in spellings.values() if text.lower() not in NO_VALUE - {"none", "na"})
        if len(names) > MAX_GROUPS:
            raise InputError(
                f"--by: {quoted(by)} has {len(names):,} values, and an audit takes {MAX_GROUPS} groups; "
                "give coarser ones with --groups"
            )
        positions = {label_key(name): position for position, name in enumerate(names)}
        labels = {text: positions.get(label_key(text), len(names)) for text in counts}
        return cls(by, [*names, UNKNOWN], texts.replace_strict(labels, default=len(names)).to_numpy())

    @classmethod
    def _by_quartile(cls, by: str, texts: pl.Series, amounts: dict[str, float]) -> "Grouping":
        numbers = texts.replace_strict(amounts, default=math.nan).to_numpy()
        starts = np.unique(np.nanquantile(numbers, [0, 0.25, 0.5, 0.75], method="inverted_cdf"))
        labels = np.where(np.isnan(numbers), len(starts), starts.searchsorted(numbers, "right") - 1)
        names = [f"{start:g} to {numbers[labels == at].max():g}" for at, start in enumerate(starts)]
        return cls(by, [*names, UNKNOWN], labels)

    def crossed_with(self, other: "Grouping") -> "Grouping":
        """A group for each pair of groups. Whoever is unknown in either is unknown."""
        names = [f"{own}, {theirs}" for own in self.names[:-1] for theirs in other.names[:-1]]
        labels = self.labels * (len(other.names) - 1) + other.labels
        labels[~(self.is_known() & other.is_known())] = len(names)
        return Grouping(f"{self.by} and {other.by}", [*names, UNKNOWN], labels)

    def is_known(self) -> Bools:
        return self.labels < len(self.names) - 1

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.labels, minlength=len(self.names))

    @property
    def judged(self) -> Ints:
        """The labels of the known groups that are large enough to compare."""
        return np.flatnonzero(self.sizes[:-1] >= FEWEST_PEOPLE)


def values_of(name: str, table: UserTable, rows: Ints, groups: pl.DataFrame | None) -> list[str | None]:
    """Those rows' values: from the file of groups if it has that column, or else from the model."""
    if groups is not None and name in attributes_of(groups):
        own = groups.filter(pl.col("side").is_null() | (pl.col("side") == table.built.name))
        by_id = dict(zip(own["id"], attributes_of(own)[name], strict=True))
        return list(map(by_id.get, table.ids(rows.tolist())))
    return list(map(table.attribute(name).value_of, rows.tolist()))
