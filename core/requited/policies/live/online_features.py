"""Everyone's `ScoreTerms` as of now: the batch features, moved by the events since the build.

The counts depend on what the store holds, never on the order in which it was read. So workers agree.
"""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from requited import nonblocking
from requited.data.actions import EFFECTS, Action
from requited.model.relations import LIKED, LIKED_BY, RATED_BY, after, is_waiting, overrules, reversed_bits
from requited.numerics.arrays import NO_ROWS, Bools, Ints, padded
from requited.policies.live.features import BatchFeatures, EventCounts, ScoreTerms

if TYPE_CHECKING:
    from requited.state.serving import ServingState

_VISIT, _VISIT_BY = 1 << 14, 1 << 15
"""Beside a pair's `Relation` bits: an event from the build's newest period or later shows a visit."""
_BACKLOG = 20_000
"""So many events take about a tenth of a second."""
_MUCH_LIKELIER = 2
_SPARE_ROWS = 4096


def _counted(bits: Ints, is_visit: Bools) -> Ints:
    """(n, 4): what pairs with these bits add to the `EventCounts` of the user who sees them so."""
    matched = LIKED | LIKED_BY
    return np.array([is_visit, is_waiting(bits), bits & RATED_BY != 0, bits & matched == matched], np.int8).T


_BITS = np.arange(2**16)
_COUNTED = _counted(_BITS, _BITS & _VISIT != 0), _counted(reversed_bits(_BITS), _BITS & _VISIT_BY != 0)
"""For the first and the second user of a pair, by its bits."""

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


class _PairBits:
    """A map from pairs to their bits, at ten bytes a pair: sorted arrays, and a dictionary of the latest."""

    def __init__(self) -> None:
        self._pairs, self._bits = np.empty(0, np.int64), np.empty(0, np.uint16)
        self._latest: dict[int, int] = {}

    def get(self, pair: int) -> int | None:
        if pair in self._latest:
            return self._latest[pair]
        at = self._pairs.searchsorted(pair)
        return self._bits.item(at) if at < len(self._pairs) and self._pairs.item(at) == pair else None

    def put(self, pair: int, bits: int) -> None:
        self._latest[pair] = bits
        if len(self._latest) > max(_BACKLOG, len(self._pairs) // 16):
            self._merge()

    def pop_of_users(self, firsts: list[int], seconds: list[int]) -> list[tuple[int, int]]:
        """Take out the pairs that have any of those rows, and give each with its bits."""
        self._merge()
        taken = np.isin(self._pairs >> 32, firsts) | np.isin(self._pairs.astype(np.int32), seconds)
        popped = list(zip(self._pairs[taken].tolist(), self._bits[taken].tolist(), strict=True))
        self._pairs, self._bits = self._pairs[~taken], self._bits[~taken]
        return popped

    def _merge(self) -> None:
        pairs = np.concatenate([self._pairs, np.fromiter(self._latest, np.int64)])
        bits = np.concatenate([self._bits, np.fromiter(self._latest.values(), np.uint16)])
        order = pairs.argsort(kind="stable")
        last_of_each = order[np.diff(pairs[order], append=-1) != 0]
        self._pairs, self._bits, self._latest = pairs[last_of_each], bits[last_of_each], {}


class OnlineFeatures:
    """It holds the bits of each pair that an event has named. One thread follows at a time, and many read."""

    def __init__(self, state: "ServingState") -> None:
        model, clock = state.model, state.model.clock
        self._model, self._users, self._history = model, state.users, state.pairs
        self._store, self._revision = state.store, state.built_at
        self._visits_since = min(clock.since, state.snapshot.created.timestamp()) if clock else -np.inf
        self._side_numbers = {side.name: number for number, side in enumerate(model.own_sides)}
        sides = [SideFeatures(BatchFeatures.of(side)) for side in model.own_sides]
        self.sides = sides[0], sides[-1]
        self._pairs = _PairBits()
        """By first row · 2³² + second row. The first user is of side a, or in one pool has the lesser row."""
        self._erased = set(state.users[0].erased), set(state.users[1].erased)
        self._has_backlog = False
        self._following, self._working_off = nonblocking.Lock(), threading.Lock()

    def follow(self, revision: int, *, backlog_too: bool) -> None:
        """Take in the store's events, at least as far as that revision.

        Without `backlog_too`, a caller who finds a backlog goes on with the counts as they are.
        """
        if self._store is None or (revision <= self._revision and not self._has_new_erasures()):
            return
        with self._following:
            if not self._has_backlog:
                events = self._store.first_events_since(self._revision, _BACKLOG)
                if len(events) < _BACKLOG:
                    self._take_in(events)
                    self._revision = max(revision, self._revision)
                    return
                self._has_backlog = True
        if backlog_too:
            with self._working_off:
                if self._has_backlog:
                    for batch in self._store.events_since(self._revision, _BACKLOG):
                        self._take_in(batch)
                    self._revision, self._has_backlog = max(revision, self._revision), False

    def _take_in(self, events: Sequence[Any]) -> None:
        changes: list[_Change] = []
        try:
            for event in events:
                changes += self._apply(*event)
            changes += self._forget_the_erased()
        finally:  # `_pairs` has these already, so the counts must get them even if a step would block.
            if changes:
                *rows, before, now = np.array(changes, np.intp).T
                for side, own_rows, counted in zip(self.sides, rows, _COUNTED, strict=True):
                    side.add(own_rows, counted[now] - counted[before])

    def _apply(self, actor: str, side_name: str, target: str, action: Action, time: float) -> list[_Change]:
        """Applying an event twice changes nothing."""
        if (side := 0 if self._model.one_pool else self._side_numbers.get(side_name)) is None:
            return []
        actors, targets = self._users[side], self._users[1 - side]
        if actor in actors.erased or target in targets.erased:
            return []
        rows = actors.row_or_add(actor), targets.row_or_add(target)
        outgoing = rows[0] < rows[1] if self._model.one_pool else side == 0
        first, second = rows if outgoing else rows[::-1]
        if (before := self._pairs.get(first << 32 | second)) is None:
            before = self._bits_at_build(first, second)
        kind, _, is_visit = EFFECTS[action]
        now = before | (_VISIT if outgoing else _VISIT_BY) * (is_visit and time >= self._visits_since)
        logged_at = self._history.logged_time(side, *rows, kind, unless=time)
        if overrules(action, time, before if outgoing else reversed_bits(before), logged_at):
            now = after(now, action, outgoing)
        self._pairs.put(first << 32 | second, now)
        return [(first, second, before, now)]

    def _forget_the_erased(self) -> list[_Change]:
        """Their events leave the store, so a worker that starts now will never see them."""
        if not self._has_new_erasures():
            return []
        nonblocking.about_to_block()
        rows = []
        for table, known in zip(self._users, self._erased, strict=True):
            new = table.erased - known
            rows.append([row for row in map(table.row, new) if row is not None])
            known |= new
        pairs = ((divmod(pair, 2**32), bits) for pair, bits in self._pairs.pop_of_users(*rows))
        return [(*pair, bits, self._bits_at_build(*pair)) for pair, bits in pairs]

    def _bits_at_build(self, first: int, second: int) -> int:
        is_built = self._users[0].in_snapshot(first)
        return self._model.sides[0].relations.between(first, second) if is_built else 0

    def _has_new_erasures(self) -> bool:
        return sum(len(table.erased) for table in self._users) > sum(map(len, self._erased))
