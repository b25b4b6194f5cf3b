"""Content similarity, called `likeness` in reports and snapshots: liking people with a similar profile.

Factors hold what many users share, and lose a small town or a rare skill. Feature hashing keeps every one of
them, with a little noise, and the similarity of two profiles is still an inner product.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from requited.model.features import Codebook
from requited.numerics.arrays import Bools, Floats, Ints, hashed
from requited.numerics.workers import blocks

SLOTS_PER_FEATURE = 8
"""With fewer, two unrelated features that share a slot would look much alike."""
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class ContentSimilarity:
    """The `width` columns that one direction appends to its factors. For features x and hashed projection P:

        target j: t[j] = P(as_target · x[j])
        actor i:  P(as_actor · x[i]) + Σ share[r] · t[r], over those whom i rated (see `rating_shares`)

    The fields are stored in a snapshot's manifest under these names.
    """

    width: int
    as_target: tuple[float, ...]
    as_actor: tuple[float, ...]
    """Both have a weight for each attribute."""
    heeds_dislikes: bool
    exact: tuple[int, ...] = ()
    """The heaviest features, ascending. Each has one of the first columns to itself, free of noise."""

    def scaled(self, by: float) -> "ContentSimilarity":
        as_target, as_actor = (tuple(by * one for one in own) for own in (self.as_target, self.as_actor))
        return replace(self, as_target=as_target, as_actor=as_actor)

    def target_factors(self, codebook: Codebook, features: csr_array) -> Floats:
        return self._projected(codebook, features, self.as_target)

    def actor_factors(self, codebook: Codebook, features: csr_array) -> Floats:
        return self._projected(codebook, features, self.as_actor)

    def _projected(self, codebook: Codebook, features: csr_array, weights: tuple[float, ...]) -> Floats:
        projected = np.zeros((features.shape[0], self.width), np.float32)
        for rows in blocks(len(projected), _ROWS_AT_ONCE):
            part = features[rows] if len(projected) > _ROWS_AT_ONCE else features
            values = part.data * np.array(weights, np.float32)[codebook.attribute_of(part.indices)]
            # Without the attributes that have no weight, which are often most.
            weighted = np.flatnonzero(values)
            slots, signs = self._slots(part.indices[weighted])
            starts = weighted.searchsorted(part.indptr) * SLOTS_PER_FEATURE
            entries = (values[weighted, None] * signs).ravel(), slots.ravel(), starts
            projected[rows] = csr_array(entries, shape=projected[rows].shape).toarray()
        return projected

    def _slots(self, columns: Ints) -> tuple[Ints, Floats]:
        """(columns, SLOTS_PER_FEATURE): each feature's coordinates, and its share in each."""
        slots, shares = _hashed_slots(columns, self.width - len(self.exact))
        places = self._exact.searchsorted(columns)
        is_exact = (places != self._exact.searchsorted(columns, "right"))[:, None]
        return (
            np.where(is_exact, places[:, None], len(self.exact) + slots),
            np.where(is_exact, np.float32(1 / SLOTS_PER_FEATURE), shares),
        )

    @cached_property
    def _exact(self) -> Ints:
        return np.array(self.exact, np.intp)


def rating_shares(actor: Ints, liked: Bools, weight: Floats, heeds_dislikes: bool) -> Floats:
    """The weight of each rated person's factors in the actor's, as in Rocchio's relevance feedback.

    That gives the mean of the liked less the mean of the disliked, each shrunk by one more rating of zero.
    """
    group = 2 * actor.astype(np.intp) + liked
    shares = weight / (np.bincount(group, weight)[group] + 1)
    return np.where(liked, shares, -shares * heeds_dislikes).astype(np.float32)


def _hashed_slots(columns: Ints, width: int) -> tuple[Ints, Floats]:
    """A count sketch with a slot in each of SLOTS_PER_FEATURE equal lanes, so that no matrix is stored."""
    lanes = np.arange(SLOTS_PER_FEATURE, dtype=np.uint64)
    bits = hashed(columns.astype(np.uint64)[:, None] * np.uint64(SLOTS_PER_FEATURE) + lanes + np.uint64(1))
    lane_width = np.uint64(width // SLOTS_PER_FEATURE)
    slots = lanes * lane_width + (bits >> np.uint64(32)) % lane_width
    size = np.float32(SLOTS_PER_FEATURE**-0.5)
    return slots.astype(np.int32), np.where(bits >> np.uint64(63), size, -size)
