"""Lays a user's events in the store over their relations in the snapshot."""

import math
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from requited.data.actions import CODES, EFFECTS, Action, Kind, overrules_log
from requited.data.times import DAY
from requited.model import Model
from requited.model.history import events_between
from requited.model.relations import (
    DISLIKED,
    DISLIKED_BY,
    after,
    current_action,
    reversed_bits,
    with_expired_passes,
)
from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, Floats, Ints, are_in
from requited.state.users import UserTable
from requited.state.viewer import GIVEN, MOST_NEWEST, RECEIVED, TIME_COLUMNS, UserRelations, Viewer
from requited.store import PairEvent
from requited.store.records import History

_FEWEST_CACHED, _MOST_CACHED = 256, 1_000_000
"""Pairs of one user, and of all. Each takes 44 bytes."""
_NO_BITS = np.empty(0, np.uint16)


class _Cached(NamedTuple):
    side: int
    revision: int
    relations: UserRelations


class PairHistory:
    """Makes each user's `UserRelations`. It is thread-safe.

    Those of users with many pairs are cached, so that their next request reads only the events since.
    """

    def __init__(self, model: Model, tables: Sequence[UserTable], built_at: int) -> None:
        self._model, self._tables, self._built_at = model, tables, built_at
        self._stray_events: dict[str, list[PairEvent]] = defaultdict(list)
        for actor, target, action, seconds in model.stray_events:
            seconds = math.nan if seconds is None else seconds
            self._stray_events[actor].append(PairEvent("", target, action, True, seconds))
            self._stray_events[target].append(PairEvent("", actor, action, False, seconds))
        times = (one.seconds for side in model.own_sides for one in (side.rating_times, side.block_times))
        self.end_of_log = float(max(seconds.max(initial=-math.inf) for seconds in times))
        """A later event, as most are, overrules all that the snapshot holds."""
        self._cache: OrderedDict[str, _Cached] = OrderedDict()
        self._cached_pairs, self._caching = 0, threading.Lock()

    def known_until(self, user_id: str) -> int:
        """The revision after which the user's events must be read."""
        cached = self._cache.get(user_id)
        return cached.revision if cached else self._built_at

    def relations(self, user_id: str, side: int, history: History) -> UserRelations | None:
        """None if `history` goes on from what is no longer cached. Then read it again from the build."""
        cached, revision = self._cache.get(user_id), history.revisions.latest
        if cached is None or cached.side != side:
            cached = _Cached(side, self._built_at, self._in_snapshot(user_id, side))
        if history.since > cached.revision:
            return None
        relations = cached.relations
        if history.pairs and revision > cached.revision:
            relations = self._with_stored(relations, user_id, side, history.pairs)
        if self._model.pass_days is not None and time.time() >= relations.valid_until:
            relations = _with_expiry(relations, self._model.pass_days * DAY)
        if len(relations.rows) >= _FEWEST_CACHED and revision >= cached.revision:
            self._keep(user_id, _Cached(side, revision, relations))
        return relations

    def forget(self, user_ids: Sequence[str], side: int) -> None:
        """Drop what is cached of users who have left or rejoined that side, and of whoever has met them."""
        if not (user_ids and self._cache):
            return
        table = self._tables[side]
        rows = np.array([row for row in map(table.row, user_ids) if row is not None], np.intp)
        with self._caching:
            dropped = self._cache.keys() & user_ids | {
                user_id
                for user_id, (own_side, _, relations) in self._cache.items()
                if self._tables[1 - own_side] is table and are_in(rows, relations.rows).any()
            }
            self._cached_pairs -= sum(len(self._cache.pop(user_id).relations.rows) for user_id in dropped)

    def rated_at(self, viewer: Viewer, rows: Ints) -> Floats:
        """When each of those rows gave their current rating of the viewer. NaN for one without a time."""
        relations = viewer.relations
        seconds: Floats = relations.times[relations.rows.searchsorted(rows), RECEIVED]
        if viewer.row is not None and len(unread := np.isnan(seconds).nonzero()[0]):
            logged = self._model.sides[1 - viewer.side].rating_times
            seconds[unread] = logged.find_all(rows[unread], np.array(viewer.row))
        return seconds

    def overrules_snapshot(self, side: int, actor: int, target: int, action: Action, seconds: float) -> bool:
        """Whether a stored event between those rows counts against the snapshot's current one of its kind."""
        logged_at = self._logged_time(side, actor, target, EFFECTS[action].kind)
        return math.isnan(logged_at) or _overrules(
            action, seconds, self._model.sides[side].relations.between(actor, target), logged_at
        )

    def _logged_time(self, side: int, actor: int | None, target: int | None, kind: Kind) -> float:
        """NaN if the snapshot has no such rating or block, or no time for it."""
        built = self._model.sides[side]
        if actor is None or target is None or kind not in ("rating", "block"):
            return math.nan
        return (built.block_times if kind == "block" else built.rating_times).find(actor, target)

    def _in_snapshot(self, user_id: str, side: int) -> UserRelations:
        """The user's row of the snapshot, and over it those of the snapshot's events that go by id."""
        own, others, one_id_space = self._tables[side], self._tables[1 - side], self._model.one_id_space
        row = own.row(user_id)
        rows, bits = (
            own.built.relations.row(row) if row is not None and own.in_snapshot(row) else (NO_ROWS, _NO_BITS)
        )
        if len(rows) > MOST_NEWEST:
            about_to_block()
        rows, times = rows.astype(np.intp), np.full((len(rows), len(TIME_COLUMNS)), np.nan)
        if len(rows) > (MOST_NEWEST if self._model.pass_days is None else 0):
            oneself = np.full(len(rows), row)
            times[:, GIVEN] = own.built.rating_times.find_all(oneself, rows)
            times[:, RECEIVED] = others.built.rating_times.find_all(rows, oneself)
        relations = UserRelations(rows, bits, bits, times, others.built_count)

        by_id = self._stray_events.get(user_id, [])
        if not one_id_space:  # Between namesakes, one pair's unblock or like says nothing of the other's.
            by_id = [event for event in by_id if event.action in ("block", "unmatch")]
        elif own is not others and (not own.in_snapshot(row) or user_id in own.departed):
            by_id = [*by_id, *self._before_changing_side(user_id, 1 - side)]
        return self._with_events(relations, user_id, side, by_id, always=True) if by_id else relations

    def _before_changing_side(self, user_id: str, old_side: int) -> Iterator[PairEvent]:
        """Their events on the side that they have left. Those hold with whoever has left the other."""
        built = self._model.sides[old_side]
        if (row := built.ids.find(user_id)) is None:
            return
        people = built.relations.row(row)[0].tolist()
        for other, other_id in zip(people, self._tables[1 - old_side].ids(people), strict=True):
            for action, outgoing, seconds in events_between(self._model, old_side, row, other):
                yield PairEvent("", other_id, action, outgoing, seconds)

    def _with_stored(
        self, relations: UserRelations, user_id: str, side: int, stored: list[PairEvent]
    ) -> UserRelations:
        own, others, one_id_space = self._tables[side], self._tables[1 - side], self._model.one_id_space
        theirs = [
            event
            for event in stored
            # Not a namesake's on the other side, nor one that an erasure has yet to delete.
            if (one_id_space or event.side == (own if event.outgoing else others).built.name)
            and event.other not in others.erased
        ]
        # In order of time: someone who has changed side can have two current events of one kind on a pair.
        return self._with_events(relations, user_id, side, sorted(theirs, key=attrgetter("timestamp")))

    def _with_events(
        self, relations: UserRelations, user_id: str, side: int, events: list[PairEvent], always: bool = False
    ) -> UserRelations:
        """Each event counts if it overrules the current one of its kind, or else `always`."""
        user, others = self._tables[side].row(user_id), self._tables[1 - side]
        named = others.rows_or_add([event.other for event in events])
        relations = _copy_with_rows(relations, named)
        bits, times = relations.bits, relations.times
        places = relations.rows.searchsorted(named).tolist()
        for (_, _, action, outgoing, seconds), other, at in zip(events, named.tolist(), places, strict=True):
            kind, held = EFFECTS[action].kind, bits.item(at)
            if (column := TIME_COLUMNS.get((kind, outgoing))) is not None:
                held_at = times.item(at, column)
                if math.isnan(held_at) and seconds <= self.end_of_log:
                    actor, target = (user, other) if outgoing else (other, user)
                    held_at = self._logged_time(side if outgoing else 1 - side, actor, target, kind)
                is_first = always or math.isnan(held_at)
                if not (
                    is_first
                    or _overrules(action, seconds, held if outgoing else reversed_bits(held), held_at)
                ):
                    continue
                times[at, column] = seconds
            bits[at] = after(held, action, outgoing)
        return relations

    def _keep(self, user_id: str, entry: _Cached) -> None:
        with self._caching:
            if old := self._cache.pop(user_id, None):
                self._cached_pairs -= len(old.relations.rows)
            self._cache[user_id] = entry
            self._cached_pairs += len(entry.relations.rows)
            while self._cached_pairs > _MOST_CACHED and len(self._cache) > 1:
                self._cached_pairs -= len(self._cache.popitem(last=False)[1].relations.rows)


def _overrules(action: Action, seconds: float, actors_bits: int, held_at: float) -> bool:
    """`overrules_log`, against the rating or block that those bits show, which is from the time `held_at`."""
    held = current_action(actors_bits, EFFECTS[action].kind)
    return bool(overrules_log(CODES[action], seconds, CODES[held], held_at))


def _copy_with_rows(relations: UserRelations, named: Ints) -> UserRelations:
    distinct: Ints = np.array(list(set(named.tolist())), np.intp)
    rows = np.concatenate([relations.rows, distinct.compress(~are_in(distinct, relations.rows))])
    old, order = len(relations.rows), rows.argsort(kind="stable")  # It is quick on what is nearly in order.
    bits, times = np.zeros((2, len(rows)), np.uint16), np.full((len(rows), len(TIME_COLUMNS)), np.nan)
    bits[0, :old], bits[1, :old], times[:old] = relations.bits, relations.at_build, relations.times
    now, at_build = bits.take(order, axis=1)
    return UserRelations(rows.take(order), now, at_build, times.take(order, axis=0), relations.built_count)


def _with_expiry(relations: UserRelations, lifetime: float) -> UserRelations:
    given, received = relations.times[:, GIVEN], relations.times[:, RECEIVED]
    bits = with_expired_passes(relations.bits, given, received, time.time() - lifetime)
    passes = np.concatenate([given[bits & DISLIKED != 0], received[bits & DISLIKED_BY != 0]])
    return replace(relations, bits=bits, valid_until=np.fmin.reduce(passes, initial=math.inf) + lifetime)
