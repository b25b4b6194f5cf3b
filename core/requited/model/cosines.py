"""What a search by cosine needs beside the inner-product index: a side's mean, norms and clusters."""

import math
from functools import cached_property

import faiss
import numpy as np

from requited.model import Scoring
from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats, Ints, evenly_spaced
from requited.numerics.workers import blocks

_ROWS_AT_ONCE = 16_384
_SAMPLED_PER_CLUSTER, _ITERATIONS = 40, 8
_LEAST_NORM = 1e-6


class CosineIndex:
    """Cosines are between the learnt columns of both directions, less their mean on the side."""

    def __init__(self, vectors: Floats, scoring: Scoring) -> None:
        about_to_block()
        self._vectors = vectors
        self.columns: Ints = np.r_[scoring.liking(0), scoring.liking(1)]
        self.mean: Floats = evenly_spaced(vectors, _ROWS_AT_ONCE)[:, self.columns].mean(axis=0, dtype=float)
        parts = (self._centred(vectors[rows])[1] for rows in blocks(len(vectors), _ROWS_AT_ONCE))
        self.norms: Floats = np.concatenate(list(parts)).astype(np.float32)

    def directions(self, vectors: Floats) -> Floats:
        """(n, columns): unit vectors, from (n, 2d+2). The product of two is their cosine."""
        centred, norms = self._centred(vectors)
        return centred / norms[:, None]

    def near(self, direction: Floats, count: int) -> Ints:
        """The rows of the nearest clusters, as many clusters as hold `count`. It is an inverted file."""
        if "_clusters" not in vars(self):
            about_to_block()
        centroids, members, sizes = self._clusters
        nearest = np.argsort(centroids @ -direction.astype(np.float32))
        enough = sizes.take(nearest).cumsum().searchsorted(count) + 1
        return np.concatenate([members[cluster] for cluster in nearest[:enough].tolist()])

    @cached_property
    def _clusters(self) -> tuple[Floats, list[Ints], Ints]:
        """By spherical k-means. It is seeded, so every worker has the same."""
        count = round(2 * math.sqrt(len(self._vectors)))
        sample = self.directions(evenly_spaced(self._vectors, _SAMPLED_PER_CLUSTER * count))
        means = faiss.Kmeans(
            len(self.columns), count, niter=_ITERATIONS, spherical=True, min_points_per_centroid=1
        )
        means.train(sample.astype(np.float32))
        parts = (self.directions(self._vectors[rows]) for rows in blocks(len(self._vectors), _ROWS_AT_ONCE))
        labels = np.concatenate([means.assign(part.astype(np.float32))[1] for part in parts])
        sizes = np.bincount(labels, minlength=count)
        return means.centroids, np.split(labels.argsort(kind="stable"), sizes.cumsum()[:-1]), sizes

    def _centred(self, vectors: Floats) -> tuple[Floats, Floats]:
        centred = vectors.take(self.columns, axis=1) - self.mean
        return centred, np.maximum(np.sqrt(np.vecdot(centred, centred)), _LEAST_NORM)
