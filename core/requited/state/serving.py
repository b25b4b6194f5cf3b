"""One snapshot, kept level with the event store."""

import math
import threading
from collections.abc import Sequence
from functools import partial

from requited.data.ids import id_text
from requited.data.names import POOL
from requited.data.users import UserRecord
from requited.errors import InputError, UnknownUserError
from requited.model.fold_in import UserVectors
from requited.model.rulebook import Rulebook
from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats
from requited.numerics.coarse import CoarseVectors
from requited.recommend.assignment import Assignment
from requited.recommend.newcomers import NewcomerPool, Newcomers, longest
from requited.recommend.pulse import Pulse
from requited.recommend.revised import Revised, RevisedPool
from requited.recommend.roster import Roster
from requited.recommend.vectors import SideVectors
from requited.recommend.viewer import DISLIKED_BY, HIDDEN_AT_BUILD, Histories, Viewer
from requited.snapshot import Snapshot
from requited.store import Store, experiments
from requited.store.records import History, Revisions

_COPIED_FOR_ONE_FOLD = 32
"""Any change copies all of a side's newcomers, so a very large crowd counts as a burst."""


class ServingState:
    """Thread-safe. Users' records are held here; their events are read anew for each request."""

    def __init__(
        self,
        snapshot: Snapshot,
        store: Store | None,
        *,
        show_turned_down: bool = False,
        most_folded_in_a_request: float = math.inf,
    ) -> None:
        """A larger burst of newcomers than `most_folded_in_a_request` is left to `catch_up`."""
        self.snapshot, self.model = snapshot, snapshot.model
        self.hiding = HIDDEN_AT_BUILD & ~DISLIKED_BY if show_turned_down else HIDDEN_AT_BUILD
        """The relations that keep a person out of a user's recommendations."""
        model = self.model
        rulebook = Rulebook(model.rules, model.attribute_types) if model.rules else None
        # A roster holds the vectors of people as others see them: in one pool, those of side 1.
        self._listed_sides = (1,) if model.one_pool else (0, 1)
        learnt_from = list(model.profiles.codebook.coders) if model.profiles else []
        rosters = [
            Roster(model.sides[side], model.attribute_types, rulebook, learnt_from)
            for side in self._listed_sides
        ]
        self.rosters = rosters[0], rosters[-1]
        self._histories = Histories(self.model, self.rosters)
        self.vectors = [SideVectors(model, side, self.rosters) for side in range(len(model.own_sides))]
        self.longest_vector = [longest(side.vectors) for side in self.model.sides]
        self._coarse: dict[int, CoarseVectors] = {}
        self._pools = [NewcomerPool(self.model.scoring.width) for _ in (0, 1)]
        self._revised = [RevisedPool(self.model.scoring.width) for _ in (0, 1)]
        self._most_folded_in_a_request = most_folded_in_a_request
        self.store = store
        self._following, self._rounding = threading.Lock(), threading.Lock()
        checkpoint = snapshot.report.store_checkpoint if snapshot.report else None
        self._built_at = store.revision_at(checkpoint) if store else 0
        self._users_revision = self._built_at
        self.pulse = Pulse(snapshot, self.rosters, store, self._built_at)
        self.assignment: Assignment | None = None
        """Of the experiment that is running."""
        if store:
            self._apply(store.erased_users())
            self._follow_experiment(store)
        self.follow_users()

    def catch_up(self) -> None:
        """Take in every change to users, and give each newcomer and each changed profile a vector."""
        self.follow_users()
        for side, pool in enumerate(self._pools):
            pool.fold_in(partial(self._vectors_if_active, side))
            self._revised[side].update(partial(self._revised_vector, side))
        if self.pulse.is_wanted:
            self.pulse.follow(self._history("").revisions.latest)

    def has_later_writes(self) -> bool:
        """Whether the store knows something that the snapshot does not."""
        return self.store is not None and self.store.checkpoint().revision > self._built_at

    def follow_users(self) -> None:
        self._history("")

    def read_ahead(self, user_ids: Sequence[str], priced: bool) -> dict[str, History]:
        """Some users' events, in one query. `priced` is for lists that need everyone else's too."""
        if self.store is None or not user_ids:
            return {}
        histories = self.store.histories(set(map(self.user_id, user_ids)), self._built_at)
        revisions = next(iter(histories.values())).revisions
        self._follow_users_to(self.store, revisions.of_users)
        if priced:
            self.pulse.follow(revisions.latest)
        return histories

    def viewer(self, user_id: str, side_name: str | None, history: History | None = None) -> Viewer:
        """Reflects every write, by any process, from before this call or the `read_ahead` of `history`."""
        history = history or self._history(user_id)
        side = self.side_of(user_id, side_name)
        if user_id in self.rosters[side].erased:
            raise UnknownUserError(f"user {user_id!r} was erased")
        viewer = self._histories.viewer(user_id, side, history.pairs)
        viewer.revision = history.revisions.latest
        viewer.resting = [
            other for own, other in history.frequency_capped if own == self.model.sides[side].name
        ]
        if assignment := self.assignment:
            viewer.arm, viewer.circle = assignment.arm(side, user_id), assignment.circle(side, user_id)
        return viewer

    def user_id(self, given: object) -> str:
        """An id as a file would give it. A snapshot of format 1 may hold ids with space around them."""
        user_id = id_text(given)
        if isinstance(given, str) and user_id != given and any(given in roster for roster in self.rosters):
            return given
        return user_id

    def side_of(self, user_id: str, side_name: str | None, adding: bool = False) -> int:
        """`adding` is for a write, which in one pool needs no side even for an unknown id."""
        if side_name is not None:
            return self.model.side_number(side_name)
        on_first, on_second = user_id in self.rosters[0], user_id in self.rosters[1]
        if self.model.one_pool:
            if on_first or adding:
                return 0
            raise UnknownUserError(f"unknown user {user_id!r}: for a newcomer, give side, as {POOL!r}")
        if on_first != on_second:
            return int(on_second)
        choice = " or ".join(repr(side.name) for side in self.model.sides)
        if on_first and all(user_id in roster.erased for roster in self.rosters):
            return 0
        if on_first:
            raise InputError(f"id {user_id!r} is on both sides: give side, as {choice}")
        raise UnknownUserError(f"unknown user {user_id!r}: for a newcomer, give side, as {choice}")

    def vectors_of(self, side: int, user_id: str) -> UserVectors:
        """A user's vectors as others see them."""
        built = self.model.sides[side]
        index = built.ids.find(user_id)
        if index is not None:
            revised = self._revised_vector(side, index)
            vector = built.vectors[index] if revised is None else revised
            return UserVectors(vector, vector)
        own_side = 0 if self.model.one_pool else side
        own = self.vectors[own_side].of(
            self._histories.viewer(user_id, own_side, self._history(user_id).pairs)
        )
        if own_side == side:
            return own
        return UserVectors(*map(self.model.scoring.mirrored, (own.drawn, own.expected)))

    def coarse(self, side: int) -> CoarseVectors:
        """They are made when a search first needs them."""
        if side not in self._coarse:
            about_to_block()
            with self._rounding:
                self._coarse[side] = self._coarse.get(side) or CoarseVectors(self.model.sides[side].vectors)
        return self._coarse[side]

    def newcomers(self, side: int) -> Newcomers:
        pool = self._pools[side]
        work = max(len(pool.waiting), len(pool.ready.ids) / _COPIED_FOR_ONE_FOLD)
        if pool.waiting and work <= self._most_folded_in_a_request:
            pool.fold_in(partial(self._vectors_if_active, side))
        return pool.ready

    def newcomers_among(self, side: int, user_ids: Sequence[str]) -> Newcomers:
        """Every one of them who is active, even in a burst. Each is folded in once, not for each request."""
        return self._pools[side].among(user_ids, partial(self._vectors_if_active, side))

    def _vectors_if_active(self, side: int, user_id: str) -> UserVectors | None:
        return self.vectors_of(side, user_id) if self.rosters[side].is_active_newcomer(user_id) else None

    def revised(self, side: int, up_to: int = 0) -> Revised:
        """With every change `up_to` that revision, however many: another worker may have shown them."""
        pool = self._revised[side]
        is_behind = up_to and min(pool.waiting.copy().values(), default=math.inf) <= up_to
        if is_behind or 0 < len(pool.waiting) <= self._most_folded_in_a_request:
            pool.update(partial(self._revised_vector, side))
        return pool.ready

    def _revised_vector(self, side: int, index: int) -> Floats | None:
        """As others see them. None if their profile is that of the build."""
        if index not in self.rosters[side].revised:
            return None
        if side < len(self.vectors):
            return self.vectors[side].of_built(index)
        return self.model.scoring.mirrored(self.vectors[0].of_built(index))

    def _history(self, user_id: str) -> History:
        if self.store is None:
            return History([], Revisions(0, 0), [])
        history = self.store.history(user_id, self._built_at)
        self._follow_users_to(self.store, history.revisions.of_users)
        return history

    def _follow_users_to(self, store: Store, revision: int) -> None:
        if revision > self._users_revision:
            about_to_block()
            with self._following:
                if revision > self._users_revision:
                    records, until = store.changed_users(self._users_revision)
                    self._apply(records)
                    self._follow_experiment(store)
                    self._users_revision = until

    def _follow_experiment(self, store: Store) -> None:
        running = experiments.running(store)
        if running != (self.assignment.experiment if self.assignment else None):
            self.assignment = Assignment(running, self.rosters) if running else None

    def _apply(self, records: Sequence[UserRecord]) -> None:
        for side in self._listed_sides:
            roster, pool = self.rosters[side], self._pools[side]
            own = [self._over_snapshot(record, side) for record in records if self._concerns(record, side)]
            written = {index: one.revision for one in own if (index := roster.index(one.id)) is not None}
            were_revised = roster.revised.intersection(written)
            roster.apply(own)
            outdated = were_revised | roster.revised.intersection(written)
            self._revised[side].queue({index: written[index] for index in outdated})
            # As after a build, an attribute that one side has is unknown on the other, not absent.
            for name in list(roster.attributes):
                self.rosters[1 - side].attribute(name)
            pool.queue(record.id for record in own if roster.index(record.id) is None)

    def _concerns(self, record: UserRecord, side: int) -> bool:
        names = [one.name for one in self.model.sides]
        if self.model.one_pool:
            return not record.departed  # Whatever side it names, from when the market had two.
        # Before the first build, an erasure's side may have been mistyped.
        erases_everywhere = record.erased and (self.model.one_id_space or record.side not in names)
        return record.side == names[side] or erases_everywhere

    def _over_snapshot(self, record: UserRecord, side: int) -> UserRecord:
        built = self.rosters[side].as_built(record.id)
        if built is None and self.model.one_id_space:
            built = self.rosters[1 - side].as_built(record.id)
        return record.laid_over(built) if built else record
