"""The cold-start model: what a user's attributes say of their factors before any rating.

Each direction's learnt columns are the fitted ones (two biases, then factors), then content similarity's.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from requited.model.features import Codebook
from requited.model.similarity import ContentSimilarity, rating_shares
from requited.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SidePrior:
    weights: Floats
    """(common features, 2 directions, fitted columns): what each feature adds."""
    explained: Floats
    """(users, 2, fitted columns): what each user's features added at the build. The rest is their own."""
    average: Floats
    """(attributes, 2, learnt columns): what each attribute adds for the side's average user."""


@dataclass(frozen=True)
class Profiles:
    codebook: Codebook
    common: Ints
    """The features that enough users have to be given weights, ascending."""
    sides: tuple[SidePrior, ...]
    """In one pool, a single entry."""
    similarity: tuple[ContentSimilarity | None, ...]
    """Each direction's content similarity."""

    @property
    def fitted_width(self) -> int:
        return int(self.sides[0].weights.shape[2])

    @property
    def width(self) -> int:
        """Of a direction's learnt columns."""
        return self.fitted_width + max(
            similarity.width if similarity else 0 for similarity in self.similarity
        )

    def with_factors_scaled(self, scales: tuple[float, float]) -> "Profiles":
        """For a model in which each direction's factors, but not its two biases, were multiplied by those."""

        def scaled(array: Floats) -> Floats:
            array = array.copy()
            array[..., 2:] *= np.array(scales)[:, None]
            return array

        sides = tuple(SidePrior(*map(scaled, vars(prior).values())) for prior in self.sides)
        similarity = (one and one.scaled(by) for one, by in zip(self.similarity, scales, strict=True))
        return replace(self, sides=sides, similarity=tuple(similarity))

    def offsets(self, side: int, features: csr_array) -> Floats:
        """(rows, 2 directions, learnt columns): what each row of features adds to a user's factors."""
        if side == len(self.sides):  # the mirror of a pool
            return self.offsets(0, features)[:, ::-1]
        weights, fitted = self.sides[side].weights, self.fitted_width
        offsets = np.zeros((features.shape[0], 2, self.width), np.float32)
        added = self._among_common(features) @ weights.reshape(len(weights), 2 * fitted)
        offsets[..., :fitted] = added.reshape(len(offsets), 2, fitted)
        for direction, similarity in enumerate(self.similarity):
            if similarity:
                project = similarity.actor_factors if direction == side else similarity.target_factors
                offsets[:, direction, fitted : fitted + similarity.width] = project(self.codebook, features)
        return offsets

    def average(self, side: int) -> Floats:
        """(attributes, 2 directions, learnt columns), as `SidePrior.average`."""
        return self.sides[0].average[:, ::-1] if side == len(self.sides) else self.sides[side].average

    def taste_from(self, side: int, rated: Floats, liked: Bools) -> Floats:
        """What ratings add to a user's similarity columns. `rated` is (ratings, learnt columns)."""
        similarity, one_actor = self.similarity[side], np.zeros(len(liked), np.intp)
        if similarity is None:
            return np.zeros(self.width)
        taste: Floats = (
            rating_shares(one_actor, liked, np.ones(len(liked)), similarity.heeds_dislikes) @ rated
        )
        taste[: self.fitted_width] = 0
        return taste

    def _among_common(self, features: csr_array) -> csr_array:
        """`features[:, common]`, at a cost that does not grow with the vocabulary."""
        places = self.common.searchsorted(features.indices)
        kept = places != self.common.searchsorted(features.indices, "right")
        ends = np.append(0, np.cumsum(kept))[features.indptr]
        return csr_array((features.data[kept], places[kept], ends), shape=(len(ends) - 1, len(self.common)))
