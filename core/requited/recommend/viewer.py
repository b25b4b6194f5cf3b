"""One user, and what has passed between them and the other side up to this request."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from requited.data.actions import BLOCKING, HIDING, overrules_log
from requited.data.experiments import Arm
from requited.model import Model, relations
from requited.model.relations import HIDDEN, Relation
from requited.recommend.assignment import Circle
from requited.recommend.roster import Roster
from requited.store import PairEvent

# Plain integers: arithmetic on enum members is many times slower.
LIKED, DISLIKED, BLOCKED, LIKED_BY, DISLIKED_BY, BLOCKED_BY = map(int, Relation)
RATED, RATED_BY = LIKED | DISLIKED, LIKED_BY | DISLIKED_BY
HIDDEN_AT_BUILD, ANSWERED = int(HIDDEN), int(relations.ANSWERED)

_TIMESTAMP = attrgetter("timestamp")
EFFECTS = {
    # (action, whether the viewer did it): (bits cleared, bit set)
    ("like", True): (RATED, LIKED),
    ("dislike", True): (RATED, DISLIKED),
    ("block", True): (BLOCKED, BLOCKED),
    ("unblock", True): (BLOCKED, 0),
    ("like", False): (RATED_BY, LIKED_BY),
    ("dislike", False): (RATED_BY, DISLIKED_BY),
    ("block", False): (BLOCKED_BY, BLOCKED_BY),
    ("unblock", False): (BLOCKED_BY, 0),
}


def is_waiting(bits: int) -> bool:
    """Whether the other has liked the viewer, and has had no answer."""
    return bits & (ANSWERED | LIKED_BY) == LIKED_BY


@dataclass(slots=True)
class Viewer:
    id: str
    side: int
    index: int | None
    """None for a newcomer."""
    at_build: dict[int, int]
    """Relation bits by the other's index, as in the snapshot."""
    relations: dict[int, int]
    """The same, now."""
    changed: set[int]
    """Those whom an event in the store names."""
    with_newcomers: dict[str, int]
    revision: int = 0
    """The store's, when their events were read."""
    resting: Sequence[str] = ()
    """Those who have been shown to them so often as to be left out for now."""
    arm: Arm | None = None
    circle: Circle | None = None

    @property
    def key(self) -> int | str:
        """How a roster knows them."""
        return self.id if self.index is None else self.index

    def bits(self, other: int | None, other_id: str) -> int:
        return self.with_newcomers.get(other_id, 0) if other is None else self.relations.get(other, 0)

    def ratings(self) -> tuple[tuple[int, bool], ...]:
        """Whom in the snapshot the viewer has rated, and whether with a like."""
        return tuple(
            sorted((other, bool(bits & LIKED)) for other, bits in self.relations.items() if bits & RATED)
        )

    def has_only_new_ratings(self) -> bool:
        return (
            bool(self.changed)
            and not any(bits & RATED for bits in self.at_build.values())
            and any(bits & RATED for bits in self.relations.values())
        )


class Histories:
    """Lays a user's events in the store over their relations in the snapshot."""

    def __init__(self, model: Model, rosters: Sequence[Roster]) -> None:
        self._model, self._rosters = model, rosters
        self._stray_events: dict[str, list[_Logged]] = defaultdict(list)
        for actor, target, action, time in model.stray_events:
            seconds = math.nan if time is None else time
            self._stray_events[actor].append(_Logged(target, action, True, seconds))
            self._stray_events[target].append(_Logged(actor, action, False, seconds))

    def viewer(self, user_id: str, side: int, stored: list[PairEvent]) -> Viewer:
        own, others = self._rosters[side], self._rosters[1 - side]
        index, one_id_space = own.index(user_id), self._model.one_id_space
        at_build: dict[int, int] = {}
        if index is not None:
            people, bits = own.built.relations.row(index)
            at_build = dict(zip(people.tolist(), bits.tolist(), strict=True))
        viewer = Viewer(user_id, side, index, at_build, at_build.copy(), set(), {})

        by_id = self._stray_events.get(user_id, [])
        if own is others:
            _note(viewer, index, user_id, "block", True)  # One pool: nobody is shown themselves.
        elif one_id_space and (index is None or user_id in own.departed):
            # They may have stood on the other side: they are never shown themselves, and their past holds.
            _note(viewer, others.index(user_id), user_id, "block", True)
            by_id = [*by_id, *self._before_moving(user_id, 1 - side)]
        times_by_id = {}
        for other_id, action, outgoing, time in by_id:
            # Between namesakes, one pair's unblock or like says nothing of the other's.
            if one_id_space or action == "block":
                _note(viewer, others.index(other_id), other_id, action, outgoing)
            times_by_id[other_id, action in BLOCKING, outgoing] = time

        # Someone who has changed side can have two events of a kind on a pair, one from each side.
        for actor_side, other_id, action, outgoing, time in sorted(stored, key=_TIMESTAMP):
            if not one_id_space and actor_side != (own if outgoing else others).built.name:
                continue  # It concerns a namesake on the other side.
            other, is_blocking = others.index(other_id), action in BLOCKING
            logged = times_by_id.get((other_id, is_blocking, outgoing), math.nan)
            if index is not None and other is not None and (is_blocking or other in at_build):
                logged = self._logged_time(side, index, other, is_blocking, outgoing)
            if math.isnan(logged) or overrules_log(is_blocking, action in HIDING, time, logged):
                _note(viewer, other, other_id, action, outgoing)
        return viewer

    def _logged_time(self, side: int, user: int, other: int, is_blocking: bool, outgoing: bool) -> float:
        actors = self._model.sides[side if outgoing else 1 - side]
        times = actors.block_times if is_blocking else actors.rating_times
        return times.find(user, other) if outgoing else times.find(other, user)

    def _before_moving(self, user_id: str, old_side: int) -> Iterator["_Logged"]:
        """Their relations in the snapshot. They matter with anyone who has changed side too."""
        index = self._rosters[old_side].index(user_id)
        if index is None:
            return
        people, bits = (part.tolist() for part in self._model.sides[old_side].relations.row(index))
        for other, other_id, held in zip(people, self._rosters[1 - old_side].ids(people), bits, strict=True):
            for (action, outgoing), (_, bit) in EFFECTS.items():
                if held & bit:
                    time = self._logged_time(old_side, index, other, action in BLOCKING, outgoing)
                    yield _Logged(other_id, action, outgoing, time)


class _Logged(NamedTuple):
    """An event that the snapshot holds, with the other person by id."""

    other: str
    action: str
    outgoing: bool
    time: float


def _note(viewer: Viewer, other: int | None, other_id: str, action: str, outgoing: bool) -> None:
    cleared, bit = EFFECTS[action, outgoing]
    if other is None:
        viewer.with_newcomers[other_id] = viewer.with_newcomers.get(other_id, 0) & ~cleared | bit
    else:
        viewer.relations[other] = viewer.relations.get(other, 0) & ~cleared | bit
        viewer.changed.add(other)
