"""One side's vectors now: the snapshot's, and folded-in ones for newcomers and changed profiles."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from requited.model import Model
from requited.model.fold_in import FoldIn, UserVectors
from requited.model.relations import LIKED, RATED
from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, Bools, Floats, Ints, are_in
from requited.numerics.nearby import MaskRow, rows_in
from requited.state.users import UserTable
from requited.state.viewer import Viewer

_CACHED_VECTORS = 4096

_Attributes = tuple[tuple[str, str | None], ...]
_Allowed = Callable[[_Attributes], Ints | None]


@dataclass(frozen=True)
class VectorTable:
    """The vectors by which a side is ranked. It never changes, so a request sees one version throughout.

    Attributes:
        built: (built users, 2d+2), mapped from the snapshot.
        rows: (m,), ascending: the users whose vector is folded in. Theirs replaces any in `built`.
        folded: (m, 2, 2d+2): the `UserVectors` of each.
        revisions: (m,): the store's revision at each one's last change.
    """

    built: Floats
    rows: Ints
    folded: Floats
    revisions: Ints

    def take(self, rows: Ints, drawn: bool) -> Floats:
        """(len(rows), 2d+2): each row's drawn vector, or else its expected one."""
        vectors = self.built.take(rows, axis=0, mode="clip")
        if len(self.rows):
            slots = self.rows.searchsorted(rows)
            if len(at := (self.rows.take(slots, mode="clip") == rows).nonzero()[0]):
                vectors[at] = self.folded[slots[at], 0 if drawn else 1]
        return vectors

    def is_folded(self, rows: Ints) -> Bools:
        return are_in(rows, self.rows)

    def without_pending(self, rows: Ints) -> Ints:
        """Of ascending rows: all but the newcomers who are yet to be folded in."""
        if not len(rows) or self.folded_rows.issuperset(rows[rows.searchsorted(len(self.built)) :].tolist()):
            return rows
        return rows[(rows < len(self.built)) | self.is_folded(rows)]

    @cached_property
    def folded_rows(self) -> frozenset[int]:
        return frozenset(self.rows.tolist())

    @cached_property
    def revision(self) -> int:
        """Of the last change to a built user's vector."""
        return int(self.revisions[self.rows < len(self.built)].max(initial=0))

    def as_of(self, revision: int) -> "VectorTable":
        """With the snapshot's vector for each built user who has changed since, so that pages hold still."""
        if revision >= self.revision:
            return self
        kept = (self.revisions <= revision) | (self.rows >= len(self.built))
        return VectorTable(self.built, self.rows[kept], self.folded[kept], self.revisions[kept])

    def updated(
        self, vectors: Mapping[int, UserVectors | None], revisions: Mapping[int, int]
    ) -> "VectorTable":
        """With those rows' vectors replaced. None takes a row's out."""
        kept = ~np.isin(self.rows, list(vectors))
        new = {row: pair for row, pair in vectors.items() if pair is not None}
        rows = np.append(self.rows[kept], np.array(list(new), np.intp))
        folded = np.concatenate([self.folded[kept], *(np.array([pair]) for pair in new.values())])
        changed_at = np.append(self.revisions[kept], np.array([revisions[row] for row in new], np.int64))
        order = np.argsort(rows)
        return VectorTable(self.built, rows[order], folded[order], changed_at[order])


class SideVectors:
    """Folds in one side's users, both to rank for them (`of`) and to rank them for others (`table`).

    Fold-in is slow, and a write that hides someone must never wait for it. So a write only marks a row as
    `outdated`, and `refresh` follows later.
    """

    def __init__(self, model: Model, side: int, tables: Sequence[UserTable]) -> None:
        self._model, self._built, self._users = model, model.sides[side].vectors, tables[side]
        self._taste, allowed = model.scoring.liking(side), partial(_allowed, tables[side], tables[1 - side])
        self.fold_in = FoldIn(model, side)
        self._fold_in_ratings = lru_cache(_CACHED_VECTORS)(partial(_fold_in, self.fold_in, allowed))
        self._fold_in_profile = lru_cache(_CACHED_VECTORS)(partial(_revise, self.fold_in, allowed))
        # Given embeddings and preference tables describe a user well without any rating.
        self._fitted_to_ratings = model.scoring.link == "logistic" and bool(
            np.bitwise_or.reduce(model.sides[side].relations.bits) & RATED
        )
        # In one pool, people rank as side a and are ranked as side b.
        ranked = model.sides[1 if model.one_pool else side].vectors
        self.table = VectorTable(ranked, NO_ROWS, np.empty((0, 2, ranked.shape[1]), np.float32), NO_ROWS)
        self.outdated: dict[int, int] = {}
        """The revision of each row that `table` is behind on. It is replaced, never changed in place."""
        self._marking, self._updating = threading.Lock(), threading.Lock()

    def needs_fold_in(self, viewer: Viewer) -> bool:
        """Whether the snapshot lacks the viewer's vector, or has one that no longer fits them."""
        return (
            not viewer.in_snapshot
            or viewer.row in self._users.profile_changed
            or self._has_first_ratings(viewer)
        )

    def of(self, viewer: Viewer) -> UserVectors:
        """The vectors that rank for the viewer."""
        if viewer.row is None or not viewer.in_snapshot:
            return self._from_ratings(viewer)
        built = self._with_current_profile(viewer.row)
        if not self._has_first_ratings(viewer):
            return UserVectors(built, built)
        # The build knew how others take to this user. Only their own taste is new.
        vectors = UserVectors(built.copy(), built.copy())
        for vector, folded in zip(vectors, self._from_ratings(viewer), strict=True):
            vector[self._taste] = folded[self._taste]
        return vectors

    def after_latest_ratings(self, viewer: Viewer) -> Floats:
        """Their expected vector, moved by their ratings since the build even if it knew them well."""
        vector, relations = self.of(viewer).expected, viewer.relations
        if relations.bits is relations.at_build or not (viewer.in_snapshot and self._fitted_to_ratings):
            return vector
        places = relations.newest_ratings
        before, now = relations.at_build.take(places), relations.bits.take(places)
        if not np.count_nonzero((before ^ now) & RATED) or self._has_first_ratings(viewer):
            return vector
        return self.fold_in.moved(vector, relations.rows.take(places), before, now)

    def as_ranked(self, row: int, viewer_of: Callable[[int], Viewer]) -> UserVectors:
        """The vectors by which others rank that row now. Only a newcomer's follow their ratings."""
        if self._users.in_snapshot(row):
            vectors = UserVectors(*[self._with_current_profile(row)] * 2)
        else:
            vectors = self._from_ratings(viewer_of(row))
        return UserVectors(*map(self._model.scoring.mirrored, vectors)) if self._model.one_pool else vectors

    def mark_outdated(self, revisions: Mapping[int, int]) -> None:
        with self._marking:
            self.outdated = {**self.outdated, **revisions}

    def refresh(self, rows: Iterable[int], viewer_of: Callable[[int], Viewer]) -> None:
        """Bring `table` up to date for those rows. Threads do so side by side, so none waits for a burst."""
        users, outdated = self._users, self.outdated
        if not (taken := {row: outdated[row] for row in rows if row in outdated}):
            return
        about_to_block()
        vectors: dict[int, UserVectors | None] = {}
        for row in taken:
            is_needed = row in users.profile_changed if users.in_snapshot(row) else users.active[row]
            vectors[row] = self.as_ranked(row, viewer_of) if is_needed else None
        with self._updating:
            # A row that is no longer outdated has had a vector at least as new from another thread.
            self.table = self.table.updated({r: v for r, v in vectors.items() if r in self.outdated}, taken)
            with self._marking:
                self.outdated = {row: at for row, at in self.outdated.items() if taken.get(row) != at}

    def _has_first_ratings(self, viewer: Viewer) -> bool:
        """Whether the build had no rating of theirs to fit their taste to, and now there is one."""
        relations = viewer.relations
        return (
            self._fitted_to_ratings
            and relations.bits is not relations.at_build
            and not relations.had_rated_at_build
            and len(relations.newest_ratings) > 0
        )

    def _with_current_profile(self, row: int) -> Floats:
        if row in self._users.profile_changed:
            return self._fold_in_profile(row, self._attributes(row))
        built: Floats = self._built[row]
        return built

    def _from_ratings(self, viewer: Viewer) -> UserVectors:
        if viewer.folded is None:
            relations, places = viewer.relations, viewer.relations.newest_ratings
            # As bytes, which a cache can take for a key.
            rated, liked = relations.rows[places].astype(np.int32), relations.bits[places] & LIKED != 0
            ratings = rated.tobytes(), liked.tobytes()
            viewer.folded = self._fold_in_ratings(viewer.id, *ratings, self._attributes(viewer.row))
        return viewer.folded

    def _attributes(self, row: int | None) -> _Attributes:
        return tuple((self._users.rule_values(row) | self._users.profile(row)).items())


# Functions, not methods: a cache of bound methods would be a cycle that keeps an old snapshot mapped.
def _fold_in(
    fold_in: FoldIn, allowed: _Allowed, user_id: str, rated: bytes, liked: bytes, attributes: _Attributes
) -> UserVectors:
    ratings = np.frombuffer(rated, np.int32), np.frombuffer(liked, bool)
    return fold_in.vectors(user_id, *ratings, allowed(attributes), dict(attributes))


def _revise(fold_in: FoldIn, allowed: _Allowed, row: int, attributes: _Attributes) -> Floats:
    return fold_in.revised(row, dict(attributes), allowed(attributes))


def _allowed(own: UserTable, others: UserTable, attributes: _Attributes) -> Ints | None:
    """Whom the rules let such a person meet. It is as of the build, so that every worker gets the same."""
    if own.built_rulebook is None or others.built_criteria is None:
        return None
    rules = MaskRow(own.built_rulebook.person(dict(attributes)), 0, others.built_criteria)
    zones = others.zones_within_reach(rules)
    assert zones is not None
    rows = rows_in(zones, others.built_count)
    return rows.compress(rules.allows(others.built_criteria, rows))
