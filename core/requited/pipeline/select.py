"""Step 5, select: the best k after the cursor, and the cursor for the page after them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import NO_ROWS, Floats, Ints
from requited.pipeline.cursors import START, Position
from requited.pipeline.query import Query
from requited.pipeline.score import Scorer

_FEW = 256


class Tier(NamedTuple):
    """A stretch of a list. Everyone in it comes before anyone in a tier with a higher number.

    Tiers let a list go on from a stored one without a repeat or a gap, even if that one is approximate.
    """

    number: int
    fixed_order: Ints | None = None
    """Rows, if the tier goes in that order and not by score."""


SHORTLIST, REST = Tier(1), Tier(2)


class Page:
    """The first k + 1 people so far, by `Position`. The one too many shows that there is a next page."""

    def __init__(self, query: Query, scorer: Scorer) -> None:
        self._query, self._scorer, self._k = query, scorer, query.request.k
        self._entries: list[tuple[int, float, int, int, float]] = []
        """Each is a position, a row and its score."""
        self.last_added: Ints = NO_ROWS
        """The rows of the latest batch that passed the filters."""
        self.is_from_search = False

    def add(self, rows: Ints, scores: Floats, tier: Tier) -> None:
        self.last_added, length, after = rows, self._k + 1, self._query.cursor.after
        order, keys = -scores, self._query.others.keys.take(rows)
        if tier.fixed_order is not None:
            order = (rows[:, None] == tier.fixed_order).argmax(axis=1)
        best = np.arange(len(rows))
        if after != START and tier.number <= after.tier:
            is_later = (order > after.order) | ((order == after.order) & (keys > after.key))
            best = best[(is_later & (tier.number == after.tier)) | self._query.vectors.is_folded(rows)]
        if len(best) > max(length, _FEW):
            best = best[order[best] <= np.partition(order[best], length)[length]]
        best = best[np.lexsort((keys[best], order[best]))[:length]]
        columns = (column.take(best).tolist() for column in (order, keys, rows, scores))
        self._entries += zip([tier.number] * len(best), *columns, strict=True)
        self._entries = sorted(self._entries)[:length]

    def score_to_beat(self, tier: Tier) -> float:
        """What gets someone of that tier on: −∞ while there is room, and ∞ if earlier tiers fill the page."""
        if len(self._entries) <= self._k:
            return -math.inf
        last_tier, *_, score = self._entries[-1]
        return math.inf if last_tier < tier.number else score

    @property
    def rows(self) -> list[int]:
        return [row for *_, row, _ in self._entries[: self._k]]

    @property
    def scores(self) -> list[float]:
        """As the answer gives them."""
        return self._scorer.reported(
            [entry[-1] for entry in self._entries[: self._k]], self._query.cursor.rank + 1
        )

    def next_cursor(self) -> str | None:
        if len(self._entries) <= self._k:
            return None
        cursor, vectors = self._query.cursor, self._query.vectors
        may_move = (
            vectors.is_folded(np.array(self.rows)).tolist() if self._scorer.holds_still else [True] * self._k
        )
        after, named = cursor.after, []
        for (tier, order, key, _, _), moves in zip(self._entries, may_move, strict=False):
            if moves:
                named.append(key)
            else:
                after = Position(tier, order, key)
        shown = np.sort(np.append(cursor.shown, named)) if named else cursor.shown
        return replace(cursor, after=after, shown=shown, rank=cursor.rank + self._k).encode()
