"""How a request ranks: by a float64 key, highest first, and then by index. Every path agrees on it."""

import math
from abc import ABC, abstractmethod

import numpy as np

from requited.model import Scoring
from requited.numerics.arrays import Floats, Ints

_ROUNDING = float(np.finfo(np.float32).eps)


class Order(ABC):
    """One user's order of the other side. `vectors` are (people, 2d+2) throughout."""

    by_probability = False
    """Whether a newcomer is ranked by their expected vector, without the draw that spreads lists."""
    follows_shortlist = False
    """Whether the nightly shortlist is the top of this order. If not, each request searches the index."""

    def __init__(self, scoring: Scoring, side: int, vector: Floats) -> None:
        self.scoring, self.side, self.vector = scoring, side, vector
        self._exact = vector.astype(np.float64)

    @property
    @abstractmethod
    def query(self) -> Floats:
        """What to search the index with. `ceiling` says how its inner products bound the keys."""

    @abstractmethod
    def keys(self, vectors: Floats) -> Floats:
        """One for each row, in float64."""

    def ceiling(self, dots: Floats, longest_vector: float) -> Floats:
        """The highest key of anyone whose float32 inner product with `query` is at most `dots`.

        As it stands, it is for keys that are those inner products.
        """
        error = len(self._exact) * _ROUNDING * math.sqrt(self._exact @ self._exact) * longest_vector
        return dots.astype(np.float64) + error

    def score(self, key: float) -> float:
        """What an answer shows for a key."""
        return key

    def contenders(self, vectors: Floats, longest_vector: float, bar: float) -> Ints:
        """The rows whose key may reach `bar`, found at the cost of a float32 product."""
        return (self.ceiling(vectors @ self.query, longest_vector) >= bar).nonzero()[0]

    def dots(self, vectors: Floats, columns: slice = slice(None)) -> Floats:
        """Unlike a matrix product, vecdot rounds a row alike wherever it stands, as a cursor needs."""
        dots: Floats = np.vecdot(vectors[:, columns].astype(np.float64), self._exact[columns])
        return dots


def liking_query(scoring: Scoring, vector: Floats, *directions: int) -> Floats:
    """A user's vector with all but the learnt columns of those directions at zero."""
    query = np.zeros(len(vector), vector.dtype)
    for columns in map(scoring.liking, directions):
        query[columns] = vector[columns]
    return query
