"""Everyone's `ScoreTerms` as of now: the batch features, moved by the events since the build.

The counts depend on what the store holds, never on the order in which it was read. So workers agree.
"""

import threading
import time
from collections.abc import Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from requited import nonblocking
from requited.data.actions import ACTIONS, CODES, EFFECTS
from requited.model.relations import (
    LIKED,
    LIKED_BY,
    RATED_BY,
    TRANSITIONS,
    VIEWED,
    VIEWED_BY,
    is_waiting,
    pair_numbers,
    pair_users,
    reversed_bits,
)
from requited.numerics.arrays import NO_ROWS, Ints, are_in, padded
from requited.numerics.compiled import compiled
from requited.policies.live.features import BatchFeatures, EventCounts, ScoreTerms

if TYPE_CHECKING:
    from requited.state.serving import ServingState

_VISIT, _VISIT_BY = VIEWED, VIEWED_BY
"""In place of those `Relation` bits: an event from the build's newest period or later shows a visit."""
_NO_VISIT = 0xFFFF ^ (_VISIT | _VISIT_BY)
_BACKLOG = 10_000
"""So many events take under a tenth of a second."""
_MUCH_LIKELIER = 2
_SPARE_ROWS = 4096


def _counted(bits: Ints) -> Ints:
    """(n, 4): what pairs with these bits add to the `EventCounts` of the user who sees them so."""
    matched, is_visit = LIKED | LIKED_BY, bits & _VISIT != 0
    return np.array([is_visit, is_waiting(bits), bits & RATED_BY != 0, bits & matched == matched], np.int8).T


_BITS = np.arange(2**16)
_COUNTED = _counted(_BITS), _counted(reversed_bits(_BITS))
"""For the first and the second user of a pair, by its bits."""

_CLEARED, _ADDED = np.array([[TRANSITIONS[one, own] for one in ACTIONS] for own in (False, True)]).transpose(
    2, 0, 1
)
"""By whether an event is the first user's, and its action's code."""
_IS_VISIT = np.array([effect.is_visit for effect in EFFECTS.values()])
_UNKNOWN = -1


class SideFeatures:
    """Arrays by row. The last is that of a newcomer with no events, and stands for any row beyond it."""

    def __init__(self, batch: BatchFeatures) -> None:
        self.batch, self._counts = batch, np.zeros((len(batch.price), len(EventCounts._fields)), np.int32)
        self.terms = ScoreTerms(*np.array(batch.terms(EventCounts(*self._counts.T)), np.float32))
        self.as_reader = np.array(batch.as_reader, np.float32)
        """A copy of one type whatever the snapshot, so that its kernel is compiled once."""
        self.present_if_back = batch.present(True).astype(np.float32)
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
        batch = self.batch.take(rows.clip(max=len(self.batch.price) - 1))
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

    def get(self, pairs: Ints) -> Ints:
        """_UNKNOWN for a pair that it lacks."""
        bits = np.fromiter(map(self._latest.get, pairs.tolist(), repeat(_UNKNOWN)), np.intp, len(pairs))
        if len(self._pairs):
            merged = (bits == _UNKNOWN) & are_in(pairs, self._pairs)
            bits[merged] = self._bits[self._pairs.searchsorted(pairs[merged])]
        return bits

    def put(self, pairs: Ints, bits: Ints) -> None:
        self._latest.update(zip(pairs.tolist(), bits.tolist(), strict=True))
        if len(self._latest) > max(_BACKLOG, len(self._pairs) // 16):
            self._merge()

    def pop_of_users(self, firsts: list[int], seconds: list[int]) -> tuple[Ints, Ints]:
        """Take out the pairs that have any of those rows, and give them and their bits."""
        self._merge()
        pairs, bits = self._pairs, self._bits
        first, second = pair_users(pairs)
        taken = np.isin(first, firsts) | np.isin(second, seconds)
        self._pairs, self._bits = pairs[~taken], bits[~taken]
        return pairs[taken], bits[taken]

    def _merge(self) -> None:
        pairs, bits = np.fromiter(self._latest, np.int64), np.fromiter(self._latest.values(), np.uint16)
        order = pairs.argsort()
        pairs, bits = pairs[order], bits[order]
        places, is_new = self._pairs.searchsorted(pairs), ~are_in(pairs, self._pairs)
        self._bits[places[~is_new]] = bits[~is_new]
        self._pairs = np.insert(self._pairs, places[is_new], pairs[is_new])
        self._bits, self._latest = np.insert(self._bits, places[is_new], bits[is_new]), {}


class OnlineFeatures:
    """It holds the bits of each pair that an event has named. One thread follows at a time, and many read."""

    def __init__(self, state: "ServingState") -> None:
        model, clock = state.model, state.model.clock
        self._model, self._users, self._history = model, state.users, state.pairs
        self._store, self._revision = state.store, state.built_at
        self._visits_since = min(clock.since, state.snapshot.created.timestamp()) if clock else -np.inf
        sides = [SideFeatures(BatchFeatures.of(side)) for side in model.own_sides]
        self.sides = sides[0], sides[-1]
        self.now = model.second_stage.end_of_log
        """The time of the market's newest event, from which a like's age counts."""
        self._pairs = _PairBits()
        """By first row · 2³² + second row. The first user is of side a, or in one pool has the lesser row."""
        self._erased = set(state.users[0].erased), set(state.users[1].erased)
        self._bits_at_build(NO_ROWS)  # It loads the kernel.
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
        """Rows of (actor, side, target, action, time). Taking one in twice changes nothing."""
        for side, built in enumerate(self._model.own_sides):
            own, others = self._users[side].erased, self._users[1 - side].erased
            if of_side := [
                event
                for event in events
                if (event[1] == built.name or self._model.one_pool)
                and event[0] not in own
                and event[2] not in others
            ]:
                self._apply(side, of_side)
        if self._has_new_erasures():
            self._forget_the_erased()

    def _apply(self, side: int, events: Sequence[Any]) -> None:
        actor_ids, _, target_ids, actions, seconds = zip(*events, strict=True)
        actors, targets = (
            self._users[side].rows_or_add(actor_ids),
            self._users[1 - side].rows_or_add(target_ids),
        )
        codes, times = np.array(list(map(CODES.__getitem__, actions))), np.array(seconds)
        self.now = max(self.now, min(float(times.max()), time.time()))
        is_firsts = actors < targets if self._model.one_pool else np.full(len(codes), side == 0)
        keys = np.where(is_firsts, pair_numbers(actors, targets), pair_numbers(targets, actors))
        pairs, places = np.unique(keys, return_inverse=True)
        before = self._pairs.get(pairs)
        before = np.where(before == _UNKNOWN, self._bits_at_build(pairs), before)

        overrules = np.ones(len(codes), bool)
        for at in (times <= self._history.end_of_log).nonzero()[0].tolist():
            overrules[at] = self._history.overrules_snapshot(
                side, actors.item(at), targets.item(at), actions[at], seconds[at]
            )
        transitions = is_firsts.astype(np.intp), codes
        visits = np.where(is_firsts, _VISIT, _VISIT_BY) * (_IS_VISIT[codes] & (times >= self._visits_since))
        now = before.copy()
        np.bitwise_and.at(now, places, ~(_CLEARED[transitions] * overrules))
        np.bitwise_or.at(now, places, _ADDED[transitions] * overrules & _NO_VISIT | visits)
        self._pairs.put(pairs, now)
        self._count(pairs, before, now)

    def _forget_the_erased(self) -> None:
        """Their events leave the store, so a worker that starts now will never see them."""
        nonblocking.about_to_block()
        rows = []
        for table, known in zip(self._users, self._erased, strict=True):
            new = table.erased - known
            rows.append([row for row in map(table.row, new) if row is not None])
            known |= new
        pairs, bits = self._pairs.pop_of_users(*rows)
        if len(pairs):
            self._count(pairs, bits, self._bits_at_build(pairs))

    def _count(self, pairs: Ints, before: Ints, now: Ints) -> None:
        for side, rows, counted in zip(self.sides, np.divmod(pairs, 2**32), _COUNTED, strict=True):
            side.add(rows, counted[now] - counted[before])

    def _bits_at_build(self, pairs: Ints) -> Ints:
        relations = self._model.sides[0].relations
        return _bits_of_pairs(relations.starts, relations.others, relations.bits, pairs) & _NO_VISIT

    def _has_new_erasures(self) -> bool:
        return sum(len(table.erased) for table in self._users) > sum(map(len, self._erased))


@compiled
def _bits_of_pairs(starts: Ints, others: Ints, bits: Ints, pairs: Ints) -> Ints:
    """`Relations.between` for many pairs. It is 0 for a row that the snapshot lacks."""
    found = np.zeros(len(pairs), np.intp)
    for number, pair in enumerate(pairs):
        user, other = pair >> 32, pair & 0xFFFFFFFF
        if user + 1 < len(starts):
            at = starts[user] + np.searchsorted(others[starts[user] : starts[user + 1]], other)
            if at < starts[user + 1] and others[at] == other:
                found[number] = bits[at]
    return found
