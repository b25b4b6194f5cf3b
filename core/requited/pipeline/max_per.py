"""A page that holds at most so many people with one value of an attribute, as in `company:2`."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from requited.errors import InputError, quoted
from requited.numerics.arrays import Bools, Floats, Ints
from requited.pipeline.conditions import attribute_of
from requited.pipeline.query import Query
from requited.pipeline.score import Scorer
from requited.pipeline.select import Entry, Page, Tier

MAX_CAPS, MAX_PAGED = 5, 2000
"""The cursor names everyone shown, so a list ends after the second number of people."""

_CAP = re.compile(r"(.+): *0*([1-9][0-9]{0,8}) *", re.DOTALL)

_Value = tuple[int, str]
"""A cap's number, and a value of its attribute."""


class CappedPage(Page):
    """It goes down the list and passes over whoever would exceed a cap. They wait for a later page.

    An unknown value has no cap, and a set counts towards each of its members.
    """

    def __init__(self, query: Query, scorer: Scorer) -> None:
        super().__init__(query, scorer)
        texts = query.request.max_per
        if len(texts) > MAX_CAPS:
            raise InputError(f"max_per: give at most {MAX_CAPS}")
        self._attributes, self._caps = [], []
        for text in texts:
            if not (parts := _CAP.fullmatch(text)):
                raise InputError(f"max_per {quoted(text)} is not of the form company:2, with a count from 1")
            name, most = parts.groups()
            self._attributes.append(attribute_of(query.others, name, f"max_per {quoted(text)}"))
            self._caps.append(int(most))
        self._kept = None
        self._candidates: list[Entry] = []
        self._values: dict[int, list[_Value]] = {}

    def may_take(self, rows: Ints, bounds: Floats, tier: Tier, level: float) -> Bools:
        """Those above `level` are on the page for good, and so are the values that they fill."""
        possible = np.ones(len(rows), bool)
        if self.has_next():  # Until then, anyone who is left may be the proof that there is a next page.
            settled = (
                row for (number, *_), row, score in self._entries if number < tier.number or score >= level
            )
            counts = self._counts(settled)
            for number, attribute in enumerate(self._attributes):
                full = [
                    text for (of, text), count in counts.items() if of == number and count >= self._caps[of]
                ]
                possible &= ~attribute.test_for(full)(attribute.codes.take(rows))
        return possible

    def has_next(self) -> bool:
        return len(self._candidates) > min(len(self._entries), self._k)

    def next_cursor(self) -> str | None:
        return super().next_cursor() if self._query.cursor.rank + len(self.rows) < MAX_PAGED else None

    def _keeps_position(self, row: int) -> bool:
        return False

    def _take(self, entries: list[Entry]) -> None:
        self._candidates, self._entries = sorted(self._candidates + entries), []
        counts = self._counts(())
        for entry in self._candidates:
            values = self._values_of(entry[1])
            if all(counts[value] < self._caps[value[0]] for value in values):
                self._entries.append(entry)
                if len(self._entries) > self._k:
                    break
                for value in values:
                    counts[value] += 1

    def _counts(self, rows: Iterable[int]) -> Counter[_Value]:
        return Counter(value for row in (*self._query.on_page, *rows) for value in self._values_of(row))

    def _values_of(self, row: int) -> list[_Value]:
        if row not in self._values:
            self._values[row] = [
                (number, text)
                for number, one in enumerate(self._attributes)
                for text in one.distinct_values(row)
            ]
        return self._values[row]
