"""Step 5, select: the best k after the cursor, and the cursor for the page after them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.pipeline.cursors import START, Position
from requited.pipeline.query import Query
from requited.pipeline.score import Scorer

STORED, SHORTLIST, REST = range(3)
_FEW = 256

Entry = tuple[tuple[int, float, int], int, float]
"""A `Position`, a row and its score."""


class Tier(NamedTuple):
    """A stretch of a list. Everyone in it comes before anyone in a tier with a higher number.

    Tiers let a list go on from a stored one without a repeat or a gap, even if that one is approximate.

    Attributes:
        fixed_order: Each row's place, if the tier does not go by score.
        end: The order and key of its last `Position`. Whoever ranks after that falls to the next tier.
    """

    number: int
    fixed_order: Mapping[int, float] | None = None
    end: tuple[float, int] = (math.inf, 0)


class Page:
    """The first k + 1 people so far, by `Position`. The one too many shows that there is a next page."""

    def __init__(self, query: Query, scorer: Scorer) -> None:
        self._query, self._scorer, self._k = query, scorer, query.request.k
        self._entries: list[Entry] = []
        self._kept: int | None = self._k + 1
        """How many of a batch can matter. None for all."""
        self.eligible: list[int] = []
        """Every row so far that has passed the filters."""
        self.is_from_search = False

    def add(self, rows: Ints, scores: Floats, tier: Tier) -> None:
        self.eligible += rows.tolist()
        order = -scores if tier.fixed_order is None else np.array([*map(tier.fixed_order.get, rows.tolist())])
        keys = self._query.others.keys.take(rows)
        if self._query.cursor.after != START or len(rows) > _FEW:
            kept = self._contenders(order, keys, rows, tier)
            order, keys, rows, scores = order[kept], keys[kept], rows[kept], scores[kept]
        best, entries = np.lexsort((keys, order))[: self._kept], []
        columns = (column.take(best).tolist() for column in (order, keys, rows, scores))
        for place, key, row, score in zip(*columns, strict=True):
            tier_number = tier.number if (place, key) <= tier.end else tier.number + 1
            entries.append(((tier_number, place, key), row, score))
        self._take(entries)

    def score_to_beat(self, tier_number: int) -> float:
        """The least score that gets on the page in a tier: −∞ if it has room, ∞ if earlier tiers fill it."""
        if len(self._entries) <= self._k:
            return -math.inf
        (last_tier, _, _), _, score = self._entries[-1]
        return math.inf if last_tier < tier_number else score

    def may_take(self, rows: Ints, bounds: Floats, tier: Tier, level: float) -> Bools:
        """Which of those rows stand a chance, when all who have yet to be added score below `level`."""
        return bounds >= self.score_to_beat(tier.number)

    def has_next(self) -> bool:
        return len(self._entries) > self._k

    @property
    def rows(self) -> list[int]:
        return [row for _, row, _ in self._entries[: self._k]]

    @property
    def scores(self) -> list[float]:
        """As the answer gives them."""
        scores = [score for _, _, score in self._entries[: self._k]]
        return self._scorer.reported(scores, first_rank=self._query.cursor.rank + 1)

    def next_cursor(self) -> str | None:
        if not self.has_next():
            return None
        cursor, rows = self._query.cursor, self.rows
        after, shown = tuple(cursor.after), set(cursor.shown)
        for position, row, _ in self._entries[: self._k]:
            if self._scorer.stable_across_pages and self._keeps_position(row):
                after = position
            else:
                shown.add(position[-1])
        return cursor.advanced(Position._make(after), shown, len(rows)).encode()

    def _keeps_position(self, row: int) -> bool:
        """Whether on later pages too. If not, the cursor must name them."""
        query = self._query
        return row not in query.vectors.folded_rows and not (query.boosts and row in query.boosts.rows)

    def _take(self, entries: list[Entry]) -> None:
        self._entries = sorted(self._entries + entries)[: self._k + 1]

    def _contenders(self, order: Floats | Ints, keys: Ints, rows: Ints, tier: Tier) -> Ints:
        """The places in a batch that lie after the cursor, cut down to about the first k + 1."""
        after, is_later = self._query.cursor.after, np.ones(len(rows), bool)
        if after != START and after.tier >= tier.number:
            last_order, last_key = after[1:] if after.tier == tier.number else max(after[1:], tier.end)
            is_later = (order > last_order) | ((order == last_order) & (keys > last_key))
            is_later |= self._query.vectors.is_folded(rows)  # They move, so the cursor names those shown.
        places: Ints = np.flatnonzero(is_later)
        if self._kept and len(places) > max(self._kept, _FEW):
            places = places[order[places] <= np.partition(order[places], self._k)[self._k]]
        return places
