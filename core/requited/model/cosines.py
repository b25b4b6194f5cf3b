"""How alike two people of one side are."""

from functools import cached_property

import numpy as np

from requited.model.scoring import Scoring
from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats, Ints, evenly_spaced
from requited.numerics.workers import blocks

ROWS_AT_ONCE = 16_384
_LEAST_NORM = 1e-6


class Cosines:
    """Between the learnt columns of both directions, less their mean on the side that has those vectors."""

    def __init__(self, vectors: Floats, scoring: Scoring) -> None:
        self._vectors = vectors
        self.columns: Ints = np.r_[scoring.liking(0), scoring.liking(1)]

    @cached_property
    def mean(self) -> Floats:
        about_to_block()
        mean: Floats = evenly_spaced(self._vectors, ROWS_AT_ONCE)[:, self.columns].mean(axis=0, dtype=float)
        return mean

    @cached_property
    def norms(self) -> Floats:
        """(users,): each one's distance from the mean."""
        about_to_block()
        parts = (self._centred(self._vectors[rows])[1] for rows in blocks(len(self._vectors), ROWS_AT_ONCE))
        return np.concatenate(list(parts), dtype=np.float32)

    def directions(self, vectors: Floats) -> Floats:
        """(n, columns): unit vectors, from (n, 2d+2). The product of two is their cosine."""
        centred, norms = self._centred(vectors)
        return centred / norms[:, None]

    def _centred(self, vectors: Floats) -> tuple[Floats, Floats]:
        centred = vectors.take(self.columns, axis=1) - self.mean
        return centred, np.maximum(np.sqrt(np.vecdot(centred, centred)), _LEAST_NORM)
