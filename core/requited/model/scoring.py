"""The layout of the paper's (2d+2)-dimensional vectors. No other module knows it.

    side a: [phi1, phi2, 2β·log A, 1]        side b: [psi1, psi2, 1, 2β·log B]

The inner product of two of them is 2β·log μ. Sides are numbered 0 (a) and 1 (b), and a direction has the
number of the side that does the liking.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from requited.numerics.arrays import Floats

Link = Literal["logistic", "linear"]


@dataclass(frozen=True)
class Scoring:
    d: int
    beta: float
    link: Link
    """Whether one direction's dot product is the log-odds of a like, or the probability itself."""
    spread_width: int = 0
    """How many of each direction's d coordinates, at its end, are seeded draws that keep lists apart."""
    outside_option: float = 0.0
    """What staying unmatched is worth. It is taken off every surplus, half in each congestion term."""

    @property
    def width(self) -> int:
        return 2 * self.d + 2

    def liking(self, direction: int) -> slice:
        """The columns whose dot product says how much a user of that side likes the other."""
        return slice(direction * self.d, (direction + 1) * self.d - self.spread_width)

    def spread(self, direction: int) -> slice:
        """The columns of that direction's seeded draws."""
        return slice((direction + 1) * self.d - self.spread_width, (direction + 1) * self.d)

    def factors(self, vectors: Floats) -> Floats:
        """A view of [phi1, phi2] or [psi1, psi2], whose dot product is the surplus."""
        return vectors[..., : 2 * self.d]

    def congestion(self, side: int, vectors: Floats) -> Floats:
        """A view of the congestion terms: 2β·log A or 2β·log B, less half of the outside option."""
        return vectors[..., 2 * self.d + side]

    def join(self, halves: tuple[Floats, Floats]) -> Floats:
        """Factors from each direction's embeddings, which are padded to d columns."""
        return np.hstack([np.pad(half, ((0, 0), (0, self.d - half.shape[1]))) for half in halves])

    def halves(self, vectors: Floats) -> Floats:
        """A view of the learnt columns, as (…, 2 directions, d less the spread)."""
        return self.factors(vectors).reshape(*vectors.shape[:-1], 2, self.d)[
            ..., : self.d - self.spread_width
        ]

    def vectors(self, side: int, factors: Floats, log_potential: Floats) -> Floats:
        """(users, 2d+2) in float32, from (users, 2d) factors and each user's log A or log B."""
        vectors = np.ones((len(factors), self.width), dtype=np.float32)
        self.factors(vectors)[:] = factors
        self.congestion(side, vectors)[:] = 2 * self.beta * log_potential - self.outside_option / 2
        return vectors

    def mirrored(self, vectors: Floats) -> Floats:
        """In one pool, the same people's vectors as the other side: each pair of halves changes places."""
        d = self.d
        return vectors[..., np.r_[d : 2 * d, 0:d, 2 * d + 1, 2 * d]].copy(order="C")

    def probability(self, dot: Floats) -> Floats:
        probability: Floats = expit(dot) if self.link == "logistic" else np.clip(dot, 0, 1)
        return probability

    def preference(self, dot: Floats) -> Floats:
        """What `reciprocal` multiplies: the probability, but linear scores above 1 keep their order."""
        return self.probability(dot) if self.link == "logistic" else np.maximum(dot, 0)
