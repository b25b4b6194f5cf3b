"""The user who asks, and what has passed between them and the other side up to this request."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from requited.data.actions import BLOCKING, HIDING, overrules_log
from requited.data.experiments import Arm
from requited.model import Model
from requited.model.fold_in import UserVectors
from requited.model.relations import EFFECTS, LIKED_BY, is_waiting
from requited.state.users import UserTable
from requited.store import PairEvent


@dataclass(slots=True)
class Viewer:
    """The user whom a request is for."""

    id: str
    side: int
    row: int | None
    """In their side's `UserTable`. None for an id that nothing has added yet."""
    in_snapshot: bool
    at_build: dict[int, int]
    """Their `Relation` bits with each row of the other side, as the snapshot has them."""
    relations: dict[int, int]
    """The same bits after the store's events."""
    changed: set[int]
    """The rows that those events name."""
    revision: int = 0
    """The store's, when the events were read."""
    frequency_capped: Sequence[str] = ()
    """The ids that have been shown to them so often as to be left out for now."""
    arm: Arm | None = None
    folded: UserVectors | None = None
    """Their vectors from fold-in, once this request has needed them."""

    @property
    def admirers(self) -> list[int]:
        """The rows whose like waits for their answer."""
        return [row for row, bits in self.relations.items() if bits & LIKED_BY and is_waiting(bits)]


class _LoggedEvent(NamedTuple):
    """An event that the snapshot holds, as one of its two users sees it."""

    other: str
    action: str
    outgoing: bool
    time: float


class PairHistory:
    """Lays a user's events in the store over their relations in the snapshot."""

    def __init__(self, model: Model, tables: Sequence[UserTable]) -> None:
        self._model, self._tables = model, tables
        self._stray_events: dict[str, list[_LoggedEvent]] = defaultdict(list)
        for actor, target, action, time in model.stray_events:
            seconds = math.nan if time is None else time
            self._stray_events[actor].append(_LoggedEvent(target, action, True, seconds))
            self._stray_events[target].append(_LoggedEvent(actor, action, False, seconds))

    def viewer(self, user_id: str, side: int, stored: list[PairEvent]) -> Viewer:
        """Three layers, each over the last: the snapshot's row, its events that go by id, and `stored`."""
        own, others, one_id_space = self._tables[side], self._tables[1 - side], self._model.one_id_space
        row, at_build = own.row(user_id), {}
        if row is not None and own.in_snapshot(row):
            people, bits = own.built.relations.row(row)
            at_build = dict(zip(people.tolist(), bits.tolist(), strict=True))
        viewer = Viewer(user_id, side, row, own.in_snapshot(row), at_build, at_build.copy(), set())

        by_id, times_by_id = self._stray_events.get(user_id, []), {}
        if one_id_space and own is not others and (not viewer.in_snapshot or user_id in own.departed):
            by_id = [*by_id, *self._before_changing_side(user_id, 1 - side)]
        for other_id, action, outgoing, time in by_id:
            # Between namesakes, one pair's unblock or like says nothing of the other's.
            if one_id_space or action == "block":
                _apply(viewer, others.row_or_add(other_id), action, outgoing)
            times_by_id[other_id, action in BLOCKING, outgoing] = time

        # In order of time: someone who has changed side can have two events of one kind on a pair.
        for actor_side, other_id, action, outgoing, time in sorted(stored, key=attrgetter("timestamp")):
            if not one_id_space and actor_side != (own if outgoing else others).built.name:
                continue  # It concerns a namesake on the other side.
            other, is_blocking = others.row_or_add(other_id), action in BLOCKING
            logged = times_by_id.get((other_id, is_blocking, outgoing), math.nan)
            if other in at_build or (is_blocking and viewer.in_snapshot and others.in_snapshot(other)):
                assert row is not None
                logged = self._logged_time(side, row, other, is_blocking, outgoing)
            if math.isnan(logged) or overrules_log(is_blocking, action in HIDING, time, logged):
                _apply(viewer, other, action, outgoing)
        return viewer

    def _logged_time(self, side: int, user: int, other: int, is_blocking: bool, outgoing: bool) -> float:
        actors = self._model.sides[side if outgoing else 1 - side]
        times = actors.block_times if is_blocking else actors.rating_times
        return times.find(user, other) if outgoing else times.find(other, user)

    def _before_changing_side(self, user_id: str, old_side: int) -> Iterator[_LoggedEvent]:
        """Their relations on the side that they have left. Those hold with whoever has left the other."""
        built = self._model.sides[old_side]
        if (row := built.ids.find(user_id)) is None:
            return
        people, bits = (part.tolist() for part in built.relations.row(row))
        for other, other_id, held in zip(people, self._tables[1 - old_side].ids(people), bits, strict=True):
            for (action, outgoing), (_, bit) in EFFECTS.items():
                if held & bit:
                    time = self._logged_time(old_side, row, other, action in BLOCKING, outgoing)
                    yield _LoggedEvent(other_id, action, outgoing, time)


def _apply(viewer: Viewer, other: int, action: str, outgoing: bool) -> None:
    cleared, bit = EFFECTS[action, outgoing]
    viewer.relations[other] = viewer.relations.get(other, 0) & ~cleared | bit
    viewer.changed.add(other)
