"""Step 4, score: what a policy's scorer must give. The scorers themselves are in `policies/`."""

from abc import ABC, abstractmethod

import numpy as np

from requited.model import Scoring
from requited.numerics.arrays import Floats, Ints


class Scorer(ABC):
    """One viewer's scores for the other side. Higher is better."""

    stable_across_pages = True
    """Whether a built user's score is the same on every page. If not, the cursor must name everyone shown."""
    spare_depth = 24
    """How many extra candidates a search takes at first. The looser the `upper_bounds`, the more it needs."""

    def __init__(self, scoring: Scoring, side: int, vector: Floats) -> None:
        """`side` and the (2d+2,) `vector` are the viewer's."""
        self.scoring, self.side, self.vector = scoring, side, vector
        self._exact_vector = vector.astype(np.float64)

    @abstractmethod
    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        """(n,), for n rows and their (n, 2d+2) vectors."""

    @property
    @abstractmethod
    def search_vector(self) -> Floats:
        """(2d+2,) in float32: what to search FAISS with."""

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        """(n,): the most that each row can score, if its product with `search_vector` is at most its entry.

        They keep a search exact. This default is for scores that are that product.
        """
        return products

    def boosted(self, scores: Floats, factors: Floats) -> Floats:
        """The scores of people with those boosts, where 1 is none. This default is for chances and values."""
        return np.where(scores > 0, scores * factors, scores)

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        """The `score` that an answer gives for each entry of a page."""
        return scores

    def products(self, vectors: Floats, columns: slice = slice(None)) -> Floats:
        """With the viewer's vector, in float64.

        Unlike a matrix product, `vecdot` rounds a row alike wherever it stands, as a cursor needs.
        """
        products: Floats = np.vecdot(vectors[:, columns].astype(np.float64), self._exact_vector[columns])
        return products

    def liking_part(self, *directions: int) -> Floats:
        """The viewer's vector, with zeros in all but the learnt columns of those directions."""
        part = np.zeros(len(self.vector), np.float32)
        for columns in map(self.scoring.liking, directions):
            part[columns] = self.vector[columns]
        return part
