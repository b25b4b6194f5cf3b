"""One snapshot, kept level with the event store."""

import math
import threading
import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeVar, cast

import numpy as np

from requited.data.attributes import AGE, age_at
from requited.data.ids import id_text
from requited.data.names import POOL
from requited.data.sets import loose_parts
from requited.data.users import ATTRIBUTE_FIELD, UserRecord
from requited.data.values import value_text
from requited.errors import InputError, UnknownUserError
from requited.model.cosines import Cosines
from requited.model.fold_in import UserVectors
from requited.model.rulebook import Rulebook
from requited.model.texts import Texts
from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, Ints
from requited.numerics.nearby import MaskRow
from requited.snapshot import Snapshot
from requited.state.assignment import Assignment
from requited.state.index import VectorIndex
from requited.state.pairs import PairHistory
from requited.state.successes import Successes
from requited.state.users import UserTable
from requited.state.vectors import SideVectors, VectorTable
from requited.state.viewer import Viewer
from requited.store import Store, StoreUnavailableError, experiments
from requited.store.records import History, Revisions

_COPIES_PER_FOLD_IN = 32
"""A refresh copies all of a side's folded vectors, and so many take about as long as one fold-in."""
_FOLDED_PER_REFRESH = 512


class StoreRestoredError(StoreUnavailableError):
    """The store has lost writes that this state has taken in, so a new state must be made."""

    def __init__(self) -> None:
        super().__init__("the event store was restored from a backup, so the model must be loaded again")


class OnlineFeatureSet(Protocol):
    """Features that a policy derives from everyone's events since the build."""

    def __init__(self, state: "ServingState") -> None: ...

    def follow(self, revision: int, *, backlog_too: bool) -> None:
        """Take in the store's events, at least as far as that revision. A backlog is very many of them."""


_Features = TypeVar("_Features", bound=OnlineFeatureSet)


class ServingState:
    """All that a request reads. It is thread-safe.

    Users are held in memory and follow the store. A viewer's own events are read anew for each request, and
    that one query also tells whether any user has changed.

    Attributes:
        users, vectors, indexes: By side. In one pool, both sides have the same.
        built_at: The store's revision when the build read it; 0 if the store was since restored from before.
        assignment: Of the experiment that is running.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        store: Store | None,
        *,
        show_turned_down: bool = False,
        most_folded_in_a_request: float = math.inf,
        follows_clock: bool = True,
    ) -> None:
        """More newcomers at once than `most_folded_in_a_request`, or changed profiles, are a burst.

        With that limit, requests leave bursts and backlogs of events to `catch_up`.
        Unless it `follows_clock`, `now` in the rules stays the time of the build.
        """
        self.snapshot, self.store, self.show_turned_down = snapshot, store, show_turned_down
        self.model = model = snapshot.model
        rulebook = Rulebook(model.rules, model.attribute_types, model.now)
        rulebooks = rulebook.by_side([side.attributes for side in model.own_sides])
        profile_names = list(model.profiles.codebook.coders) if model.profiles else []
        types, measures = model.attribute_types, model.second_stage.measures
        tables = [
            UserTable(side, types, own if model.rules else None, profile_names, measures)
            for side, own in zip(model.own_sides, rulebooks, strict=True)
        ]
        self.users, self._timed_tables = (tables[0], tables[-1]), tables if follows_clock else []
        vectors = [SideVectors(model, side, self.users) for side in range(len(tables))]
        self.vectors = vectors[0], vectors[-1]
        ranked = (1,) if model.one_pool else (0, 1)
        indexes = [VectorIndex(model.sides[side].vectors, snapshot.indexes[side]) for side in ranked]
        self.indexes = indexes[0], indexes[-1]
        self.cosines = [Cosines(side.vectors, model.scoring) for side in model.sides]
        self.assignment: Assignment | None = None
        self.feature_sets: dict[type[OnlineFeatureSet], OnlineFeatureSet] = {}
        self._checkpoint = store.checkpoint() if store else None
        self._latest_revision = 0
        built = snapshot.report.store_checkpoint if snapshot.report else None
        self.built_at = self._users_revision = store.revision_at(built) if store else 0
        self.pairs = PairHistory(model, self.users, self.built_at)
        self._most_folded = most_folded_in_a_request
        closes = any(side.successes is not None for side in model.sides)
        self._successes = Successes(model, self.users, self.built_at) if closes else None
        self._following_users, self._adding_features = threading.Lock(), threading.Lock()
        if store:
            self._apply(store.erased_users())
            self._follow_experiment(store)
        self.follow_users()

    def viewer(self, user_id: str, side_name: str | None, history: History | None = None) -> Viewer:
        """Reflects every write, by any process, from before this call or the `read_ahead` of `history`."""
        history = history or self._history(user_id)
        for table in self._timed_tables:
            table.follow_clock()
        side = self.side_of(user_id, side_name)
        if user_id in self.users[side].erased:
            raise UnknownUserError(f"user {user_id!r} was erased")
        viewer, name = self._viewer(user_id, side, history), self.model.sides[side].name
        viewer.frequency_capped = [other for own, other in history.frequency_capped if own == name]
        if assignment := self.assignment:
            viewer.arm = assignment.arm(side, user_id)
        return viewer

    def read_ahead(self, user_ids: Sequence[str], with_features: bool) -> dict[str, History]:
        """Several users' events in one query, so that their lists need no further trip to the store."""
        if self.store is None or not user_ids:
            return {}
        histories = self._histories(
            {user: self.pairs.known_until(user) for user in map(self.user_id, user_ids)}
        )
        for kind in self.feature_sets if with_features else ():
            self.online_features(kind, next(iter(histories.values())).revisions.latest)
        return histories

    def vectors_to_rank(self, viewer: Viewer, revision: int = 0, named: Ints = NO_ROWS) -> VectorTable:
        """The other side's vectors, after folding in whoever is outdated.

        A burst is left to `catch_up`, but for new admirers, newcomers whom the request has `named`, and
        changes up to the cursor's `revision`, which another worker may already have shown.
        """
        side = 1 - viewer.side
        vectors, built = self.vectors[side], self.users[side].built_count
        if outdated := vectors.outdated:
            changed, new = [row for row in outdated if row < built], [row for row in outdated if row >= built]
            # All or none, so that `VectorTable.revision` stands for every change up to it.
            if len(changed) > self._most_folded and min(map(outdated.__getitem__, changed)) > revision:
                changed = []
            if max(len(new), len(self.users[side].newcomers) / _COPIES_PER_FOLD_IN) > self._most_folded:
                wanted = np.append(viewer.relations.admirers, named)
                new = wanted[wanted >= built].tolist()
            vectors.refresh(changed + new, partial(self._viewer_of_row, side))
        return vectors.table

    def vectors_of_row(self, side: int, row: int) -> UserVectors:
        """One user's vectors as others rank them, even if they are inactive or part of a burst."""
        return self.vectors[side].as_ranked(row, partial(self._viewer_of_row, side))

    def online_features(self, kind: type[_Features], revision: int = 0) -> _Features:
        """The features of that kind as of that revision. After their first use, `catch_up` feeds them."""
        if kind not in self.feature_sets:
            about_to_block()
            with self._adding_features:
                if kind not in self.feature_sets:
                    self.feature_sets = {**self.feature_sets, kind: kind(self)}
        self.feature_sets[kind].follow(revision, backlog_too=self._most_folded == math.inf)
        return cast(_Features, self.feature_sets[kind])

    def follow_users(self) -> int:
        """Take in every change to users. Gives the store's latest revision."""
        return self._history("").revisions.latest

    def catch_up(self) -> None:
        """The background's work: take in every write, and fold in everyone who is outdated."""
        if self.store and self._checkpoint:
            now = self.store.checkpoint()
            if now != self._checkpoint and not self.store.has_passed(self._checkpoint):
                raise StoreRestoredError
            self._checkpoint = now
        revision = self.follow_users()
        for features in self.feature_sets.values():
            features.follow(revision, backlog_too=True)
        for side in range(len(self.model.own_sides)):
            outdated = sorted(self.vectors[side].outdated)
            # Changed profiles go together, as in `vectors_to_rank`. Newcomers appear as they become ready.
            ends = range(
                bisect_left(outdated, self.users[side].built_count), len(outdated), _FOLDED_PER_REFRESH
            )
            for start, end in pairwise([0, *ends, len(outdated)]):
                self.vectors[side].refresh(outdated[start:end], partial(self._viewer_of_row, side))

    def warm_up(self) -> None:
        """Make the indexes and load the kernels that requests use, so that none waits for them."""
        for index in self.indexes if self.model.rules or self.feature_sets else ():
            index.warm_up()
        no_bits = np.empty(0, np.uint16)
        self.vectors[0].fold_in.moved(self.model.sides[0].vectors[0], NO_ROWS, no_bits, no_bits)
        Texts.of([]).positions_in(self.users[0].built.ids)
        coordinates = self.users[0].coordinates
        self.model.second_stage.pair_odds(0, coordinates[:1], coordinates, NO_ROWS[None])
        if (criteria := self.users[0].criteria) is not None:
            MaskRow(criteria, 0, criteria).allows(criteria, NO_ROWS)

    def has_later_writes(self) -> bool:
        """Whether the store knows something that the snapshot does not."""
        return self.store is not None and self.store.checkpoint().revision > self.built_at

    def user_id(self, given: object) -> str:
        """An id as a file would give it. A snapshot of format 1 may hold ids with space around them."""
        user_id = id_text(given)
        if isinstance(given, str) and user_id != given and any(given in table for table in self.users):
            return given
        return user_id

    def side_of(self, user_id: str, side_name: str | None, adding: bool = False) -> int:
        """`adding` is for a write, which in one pool needs no side even for an unknown id."""
        if side_name is not None:
            return self.model.side_number(side_name)
        on_first, on_second = user_id in self.users[0], user_id in self.users[1]
        if self.model.one_pool:
            if on_first or adding:
                return 0
            raise UnknownUserError(f"unknown user {user_id!r}: for a newcomer, give side, as {POOL!r}")
        if on_first != on_second:
            return int(on_second)
        choice = " or ".join(repr(side.name) for side in self.model.sides)
        if on_first and all(user_id in table.erased for table in self.users):
            return 0
        if on_first:
            raise InputError(f"id {user_id!r} is on both sides: give side, as {choice}")
        raise UnknownUserError(f"unknown user {user_id!r}: for a newcomer, give side, as {choice}")

    def _viewer(self, user_id: str, side: int, history: History) -> Viewer:
        while (relations := self.pairs.relations(user_id, side, history)) is None:
            history = self._histories({user_id: self.built_at})[user_id]
        row = self.users[side].row(user_id)
        return Viewer(
            user_id, side, row, self.users[side].in_snapshot(row), relations, history.revisions.latest
        )

    def _viewer_of_row(self, side: int, row: int) -> Viewer:
        [user_id] = self.users[side].ids([row])
        return self._viewer(user_id, 0 if self.model.one_pool else side, self._history(user_id))

    def _history(self, user_id: str) -> History:
        return self._histories({user_id: self.pairs.known_until(user_id)})[user_id]

    def _histories(self, since: Mapping[str, int]) -> dict[str, History]:
        if self.store is None:
            return dict.fromkeys(since, History([], Revisions(0, 0), []))
        seen_before, histories = self._latest_revision, self.store.histories(since)
        revisions = next(iter(histories.values())).revisions
        if revisions.latest < seen_before:
            raise StoreRestoredError
        self._latest_revision = revisions.latest
        self._follow_users_to(self.store, revisions.of_users)
        return histories

    def _follow_users_to(self, store: Store, revision: int) -> None:
        if revision > self._users_revision:
            about_to_block()
            with self._following_users:
                if revision > self._users_revision:
                    records, until = store.changed_users(self._users_revision)
                    self._apply(records)
                    if self._successes:
                        self._successes.follow(store, until)
                    self._follow_experiment(store)
                    self._users_revision = until

    def _follow_experiment(self, store: Store) -> None:
        running = experiments.running(store)
        if running != (self.assignment.experiment if self.assignment else None):
            self.assignment = Assignment(running, self.users) if running else None

    def _apply(self, records: Sequence[UserRecord]) -> None:
        for side in range(len(self.model.own_sides)):
            own = [self._over_snapshot(record, side) for record in records if self._concerns(record, side)]
            table = self.users[side]
            moved = [one.id for one in own if one.erased or one.departed or one.id in table.departed]
            self.vectors[side].mark_outdated(table.apply(own))
            self.pairs.forget(moved, side)
            # As after a build, an attribute that one side has is unknown on the other, not absent.
            for name in self.users[side].attributes:
                self.users[1 - side].attribute(name)

    def _concerns(self, record: UserRecord, side: int) -> bool:
        names = [one.name for one in self.model.sides]
        if self.model.one_pool:
            return not record.departed  # Whatever side it names, from when the market had two.
        # Before the first build, an erasure's side may have been mistyped.
        erases_everywhere = record.erased and (self.model.one_id_space or record.side not in names)
        return record.side == names[side] or erases_everywhere

    def _over_snapshot(self, record: UserRecord, side: int) -> UserRecord:
        if record.erased:
            return record
        for name in {one.name for one in self.model.sides} if self.model.one_id_space else [record.side]:
            if overruled := self.model.overruled.get((name, record.id)):
                record = record.without([f for f, at in overruled.items() if record.set_at.get(f, 0) == at])
        built = self.users[side].as_built(record.id)
        if built is None and self.model.one_id_space:
            built = self.users[1 - side].as_built(record.id)
        if built:
            # The build has read as a set what a PUT before it could not know to be one.
            split = [
                ATTRIBUTE_FIELD + name
                for name, text in record.attributes.items()
                if text and (parts := loose_parts(text)) and value_text(parts) == built.attributes.get(name)
            ]
            record = record.without(split).laid_over(built)
        if born := self.model.age_from:
            age = age_at(record.attributes.get(born), time.time())
            record = replace(record, attributes={**record.attributes, AGE: age})
        return record
