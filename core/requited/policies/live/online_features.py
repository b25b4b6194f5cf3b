"""Everyone's `ScoreTerms` as of now: the batch features, moved by the events since the build.

The counts depend on what the store holds, never on the order in which it was read. So workers agree.
"""

from typing import TYPE_CHECKING

import numpy as np

from requited import nonblocking
from requited.model.relations import EFFECTS, LIKED, LIKED_BY, RATED, RATED_BY, is_waiting
from requited.numerics.arrays import NO_ROWS, Ints, padded
from requited.policies.live.features import BatchFeatures, EventCounts, ScoreTerms

if TYPE_CHECKING:
    from requited.state.serving import ServingState

_VISIT, _VISIT_BY = 64, 128
"""Beside a pair's `Relation` bits: the rating is of the build's newest period or later, and so a visit."""
_MUCH_LIKELIER = 2
_SPARE_ROWS = 4096


def _counted(bits: int) -> tuple[bool, ...]:
    """What a pair with these bits adds to the `EventCounts` of the user who sees it so."""
    return (
        bool(bits & _VISIT),
        is_waiting(bits),
        bool(bits & RATED_BY),
        bool(bits & LIKED and bits & LIKED_BY),
    )


def _reversed(bits: int) -> int:
    """The same pair's bits, as the other person sees it."""
    return (bits & 7) << 3 | (bits >> 3) & 7 | (bits & _VISIT) << 1 | (bits & _VISIT_BY) >> 1


_COUNTED = np.array([(_counted(bits), _counted(_reversed(bits))) for bits in range(256)], np.int32)
"""(bits, first or second user of the pair, count)."""

_Change = tuple[int, int, int, int]
"""A pair's two rows, and its bits before and after."""


class SideFeatures:
    """Arrays by row. The last is that of a newcomer with no events, and stands for any row beyond it."""

    def __init__(self, batch: BatchFeatures) -> None:
        self._batch, self._counts = batch, np.zeros((len(batch.price), len(EventCounts._fields)), np.int32)
        self.terms = ScoreTerms(*np.array(batch.terms(EventCounts(*self._counts.T)), np.float32))
        self.unexpectedly_back: Ints = NO_ROWS
        """The rows that the build took for likely gone, and that have rated someone since."""

    def terms_of(self, row: int | None) -> ScoreTerms:
        """One user's `ScoreTerms`. None is for someone who has no row."""
        return ScoreTerms._make(one.item(-1 if row is None else min(row, len(one) - 1)) for one in self.terms)

    def add(self, rows: Ints, counts: Ints) -> None:
        """`counts` is (len(rows), 4), with the columns of `EventCounts`."""
        if rows.max() >= len(self._counts) - 1:
            length = rows.max() + _SPARE_ROWS
            self._counts = padded(self._counts, length, 0)
            self.terms = ScoreTerms._make(padded(column, length, column[-1]) for column in self.terms)
        np.add.at(self._counts, rows, counts)
        batch = self._batch.take(rows.clip(max=len(self._batch.price) - 1))
        terms = batch.terms(EventCounts(*self._counts[rows].T))
        for column, values in zip(self.terms, terms, strict=True):
            column[rows] = values
        if len(taken_for_gone := rows[batch.returning_if_seen > _MUCH_LIKELIER * batch.returning]):
            rows = np.union1d(self.unexpectedly_back, taken_for_gone)
            self.unexpectedly_back = rows[EventCounts(*self._counts[rows].T).ratings > 0]


class OnlineFeatures:
    """It holds the bits of each pair that an event has named. One thread follows at a time, and many read."""

    def __init__(self, state: "ServingState") -> None:
        model, clock = state.model, state.model.clock
        self._model, self._users, self._store, self._revision = (
            model,
            state.users,
            state.store,
            state.built_at,
        )
        self._visits_since = min(clock.since, state.snapshot.created.timestamp()) if clock else -np.inf
        sides = [SideFeatures(BatchFeatures.of(side)) for side in model.own_sides]
        self.sides = sides[0], sides[-1]
        self._pairs: dict[int, int] = {}
        """By first row · 2³² + second row. The first user is of side a, or in one pool has the lesser row."""
        self._erased: tuple[set[str], set[str]] = set(), set()
        self._following = nonblocking.Lock()

    def follow(self, revision: int) -> None:
        """Take in the store's events, at least as far as that revision."""
        if self._store is None or (revision <= self._revision and not self._has_new_erasures()):
            return
        with self._following:
            changes: list[_Change] = []
            try:
                for event in self._store.events_since(self._revision) if revision > self._revision else ():
                    changes += self._apply(*event)
                changes += self._forget_the_erased()
            finally:  # `_pairs` has these already, so the counts must get them even if the store has failed.
                self._count(changes)
            self._revision = max(revision, self._revision)

    def _apply(self, actor: str, side_name: str, target: str, action: str, time: float) -> list[_Change]:
        """Applying an event twice changes nothing."""
        names = [side.name for side in self._model.sides]
        if side_name not in names and not self._model.one_pool:
            return []
        side = int(side_name != names[0])
        actors, targets = self._users[side], self._users[1 - side]
        if actor in actors.erased or target in targets.erased:
            return []
        rows = actors.row_or_add(actor), targets.row_or_add(target)
        outgoing = rows[0] < rows[1] if self._model.one_pool else side == 0
        first, second = rows if outgoing else rows[::-1]
        cleared, bit = EFFECTS[action, outgoing]
        if bit & (RATED | RATED_BY):
            visit = _VISIT if outgoing else _VISIT_BY
            cleared, bit = cleared | visit, bit | (visit if time >= self._visits_since else 0)
        if (before := self._pairs.get(first << 32 | second)) is None:
            before = self._bits_at_build(first, second)
        after = self._pairs[first << 32 | second] = before & ~cleared | bit
        return [(first, second, before, after)]

    def _forget_the_erased(self) -> list[_Change]:
        """Their events have left the store, so a worker that starts now will never see them."""
        if not self._has_new_erasures():
            return []
        nonblocking.about_to_block()
        pairs = np.fromiter(self._pairs, np.int64, len(self._pairs))
        is_erased = np.zeros(len(pairs), bool)
        for table, known, rows in zip(self._users, self._erased, np.divmod(pairs, 2**32), strict=True):
            new = table.erased - known
            is_erased |= np.isin(rows, [row for row in map(table.row, new) if row is not None])
            known |= new
        changes = []
        for pair in pairs[is_erased].tolist():
            first, second = divmod(pair, 2**32)
            changes.append((first, second, self._pairs.pop(pair), self._bits_at_build(first, second)))
        return changes

    def _count(self, changes: list[_Change]) -> None:
        if changes:
            *rows, before, after = np.array(changes, np.intp).T
            for place, side in enumerate(self.sides):
                side.add(rows[place], _COUNTED[after, place] - _COUNTED[before, place])

    def _bits_at_build(self, first: int, second: int) -> int:
        are_built = self._users[0].in_snapshot(first) and self._users[1].in_snapshot(second)
        return self._model.sides[0].relations.between(first, second) if are_built else 0

    def _has_new_erasures(self) -> bool:
        return sum(len(table.erased) for table in self._users) > sum(map(len, self._erased))
