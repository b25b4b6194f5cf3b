"""The vectors of one side's users, whether the build fitted them or not."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import repeat

import numpy as np

from requited.model import Model
from requited.model.fold_in import FoldIn, UserVectors
from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import Seeker
from requited.recommend.criteria import LiveCriteria
from requited.recommend.roster import Roster
from requited.recommend.viewer import RATED, Viewer

_CACHED_VECTORS = 4096

_Ratings = tuple[tuple[int, bool], ...]
_Attributes = tuple[tuple[str, str | None], ...]


def _allowed(others: LiveCriteria | None, attributes: _Attributes) -> Ints | None:
    """Against the others as they were built, so that every worker gets the same whenever it asks."""
    if others is None:
        return None
    seeker = Seeker(others.rulebook.person(dict(attributes)), 0)
    people = others.chunks.within_reach(seeker, others.at_build, np.empty(0, np.intp))
    return people.compress(seeker.allowed(others.at_build, people))


def _fold(
    fold_in: FoldIn, others: LiveCriteria | None, user_id: str, ratings: _Ratings, attributes: _Attributes
) -> UserVectors:
    rated, liked = np.array(ratings, np.int64).reshape(-1, 2).T
    return fold_in.vectors(user_id, rated, liked.astype(bool), _allowed(others, attributes), dict(attributes))


def _revise(fold_in: FoldIn, others: LiveCriteria | None, index: int, attributes: _Attributes) -> Floats:
    return fold_in.revised(index, dict(attributes), _allowed(others, attributes))


class SideVectors:
    def __init__(self, model: Model, side: int, rosters: Sequence[Roster]) -> None:
        self._vectors, self._roster = model.sides[side].vectors, rosters[side]
        self._taste = model.scoring.liking(side)
        self.fold_in = FoldIn(model, side)
        shared = self.fold_in, rosters[1 - side].criteria
        self._fold = lru_cache(_CACHED_VECTORS)(partial(_fold, *shared))
        self._revise = lru_cache(_CACHED_VECTORS)(partial(_revise, *shared))
        # Given embeddings and preference tables describe a user well without any rating.
        self._fitted_to_ratings = model.scoring.link == "logistic" and bool(
            np.bitwise_or.reduce(model.sides[side].relations.bits) & RATED
        )

    def needs_fold_in(self, viewer: Viewer) -> bool:
        return viewer.index is None or viewer.index in self._roster.revised or self._has_new_taste(viewer)

    def of(self, viewer: Viewer) -> UserVectors:
        if viewer.index is None:
            return self._folded(viewer)
        built = self.of_built(viewer.index)
        if not self._has_new_taste(viewer):
            return UserVectors(built, built)
        # The build knew how others take to this user. Only their own taste is new.
        folded, vectors = self._folded(viewer), UserVectors(built.copy(), built.copy())
        vectors.drawn[self._taste] = folded.drawn[self._taste]
        vectors.expected[self._taste] = folded.expected[self._taste]
        return vectors

    def latest(self, viewer: Viewer) -> Floats:
        """Their expected vector, moved by their ratings since the build even if it knew them well."""
        vector = self.of(viewer).expected
        if viewer.index is None or not self._fitted_to_ratings or self._has_new_taste(viewer):
            return vector
        at_build, now = viewer.at_build, viewer.relations
        if not any((now[other] ^ at_build.get(other, 0)) & RATED for other in viewer.changed):
            return vector
        before = bytes(map(at_build.get, now, repeat(0)))
        bits = np.frombuffer(before + bytes(now.values()), np.uint8)
        return self.fold_in.moved(
            vector, np.fromiter(now, np.intp, len(now)), bits[: len(now)], bits[len(now) :]
        )

    def of_built(self, index: int) -> Floats:
        """With their profile as it is now, but no rating since the build."""
        if index in self._roster.revised:
            return self._revise(index, self._attributes(index))
        built: Floats = self._vectors[index]
        return built

    def _has_new_taste(self, viewer: Viewer) -> bool:
        return self._fitted_to_ratings and viewer.has_only_new_ratings()

    def _folded(self, viewer: Viewer) -> UserVectors:
        return self._fold(viewer.id, viewer.ratings(), self._attributes(viewer.key))

    def _attributes(self, user: int | str) -> _Attributes:
        return tuple((self._roster.rule_values(user) | self._roster.profile(user)).items())
