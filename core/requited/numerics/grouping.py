"""Groups of users who weigh the other side alike, so that one choice of candidates serves a whole group."""

from collections.abc import Sequence
from dataclasses import dataclass

import faiss
import numpy as np
from scipy.special import softmax

from requited.numerics.arrays import Floats, Ints, evenly_spaced
from requited.numerics.workers import blocks

_USERS_PER_GROUP, _MOST_GROUPS = 256, 1024
_SAMPLE = 8192
_ENTRIES_PER_BATCH = 32_000_000


@dataclass(frozen=True)
class Groups:
    """k-means clusters of the users x, scoring `x @ y.T`. In group g, x ~ N(centres[g], sizes[g]·shape)."""

    members: Sequence[Ints]
    centres: Floats
    sizes: Floats
    shape: Floats
    features: Floats
    """Each row of y, and then yᵀ·shape·y."""

    @classmethod
    def of(cls, x: Floats, y: Floats, rng: np.random.Generator) -> "Groups":
        metric = _metric(y)
        count = int(np.clip(len(x) // _USERS_PER_GROUP, 1, _MOST_GROUPS))
        seed = int(rng.integers(2**31))
        means = faiss.Kmeans(metric.shape[1], count, niter=8, seed=seed, min_points_per_centroid=1)
        means.train(evenly_spaced(x, 48 * count) @ metric)
        labels = np.concatenate([means.assign(x[rows] @ metric)[1] for rows in blocks(len(x), 65_536)])
        order = np.argsort(labels, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

        centres = np.array([x[users].mean(axis=0) for users in members])
        offsets = [
            evenly_spaced(x[users], 64) - centre for users, centre in zip(members, centres, strict=True)
        ]
        sizes = np.array([np.square(offset @ metric).sum(axis=1).mean() for offset in offsets]) + 1e-20
        pooled = np.concatenate(offsets)
        shape = pooled.T @ pooled / len(pooled)
        features = np.empty((len(y), y.shape[1] + 1), np.float32)
        for rows in blocks(len(y), 65_536):
            features[rows] = np.column_stack([y[rows], np.einsum("ij,ij->i", y[rows] @ shape, y[rows])])
        return cls(members, centres, sizes / sizes.mean(), shape, features)

    def interests(self, scale: float, offsets: Floats) -> Floats:
        """A row per group. `row @ features.T + offsets` is, up to a constant, the log of the mean share
        that the group's members give each y when their shares go as exp(scale · x·y + offset).
        """
        y = evenly_spaced(self.features, _SAMPLE)[:, :-1]
        offsets = evenly_spaced(offsets, _SAMPLE).astype(np.float32)
        centres, variances = scale * self.centres, scale**2 * self.sizes[:, None]
        # A member's shares sum to 1, so what counts is how far a y lies from the group's usual choice.
        usual = softmax(centres @ y.T + offsets, axis=1) @ y
        return np.hstack([centres - variances * (usual @ self.shape), variances / 2]).astype(np.float32)

    def batches(self) -> list[slice]:
        """Runs of groups whose interest in every y fits in memory at once."""
        return blocks(len(self.members), int(np.clip(_ENTRIES_PER_BATCH // len(self.features), 4, 32)))


def score_deviation(x: Floats, y: Floats) -> Floats:
    """For each row of x, the standard deviation of its scores over y."""
    deviation: Floats = np.linalg.norm(x @ _metric(y), axis=1)
    return deviation


def _metric(y: Floats) -> Floats:
    """A map of x under which distance is the standard deviation of the gap between two users' scores."""
    covariance = np.cov(evenly_spaced(y, _SAMPLE), rowvar=False, bias=True)
    variances, axes = np.linalg.eigh(np.atleast_2d(covariance))
    kept = variances >= 1e-6 * variances[-1]
    metric: Floats = (axes[:, kept] * np.sqrt(variances[kept].clip(0))).astype(np.float32)
    return metric
