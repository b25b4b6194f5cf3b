"""The product of both preferences: the chance of a match if nobody competed."""

import numpy as np

from requited.equilibrium.exponential import fast_exp
from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import in_kernel, vectorised
from requited.pipeline.query import Query
from requited.pipeline.retrieve import search
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.base import Policy
from requited.policies.scenarios import RowScores, Scenario

_LOWEST_HALF, _FLOAT32_MARGIN = np.float32(-30), np.float32(1.001)


class ReciprocalScorer(Scorer):
    """p · q, where each is the link of one direction's inner product. It searches by the sum of those two."""

    spare_depth = 64

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        forward, backward = (self.products(vectors, self.scoring.liking(direction)) for direction in (0, 1))
        return self.scoring.preference(forward) * self.scoring.preference(backward)

    @property
    def search_vector(self) -> Floats:
        return self.liking_part(0, 1)

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        return _most_pq(products, self.scoring.link == "logistic")


@in_kernel
def most_pq(total: np.float32, is_logistic: bool) -> np.float32:
    """Both links are log-concave, so for a sum s of the two products, p · q ≤ link(s / 2)²."""
    half, zero, one = total * np.float32(0.5), np.float32(0), np.float32(1)
    link = one / (one + fast_exp(-max(half, _LOWEST_HALF))) if is_logistic else max(half, zero)
    return link * link * _FLOAT32_MARGIN


@vectorised
def _most_pq(sums: Floats, is_logistic: bool) -> Floats:
    bounds = np.empty(len(sums), np.float32)
    for at in range(len(sums)):
        bounds[at] = most_pq(sums[at], is_logistic)
    return bounds


class Reciprocal(Policy):
    name = "reciprocal"
    summary = "Both preferences, multiplied"

    def plan(self, query: Query) -> Plan:
        return Plan([search], ReciprocalScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def warm_up(self) -> None:
        _most_pq(np.empty(0, np.float32), True)

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return lambda rows: scenario.market.p[rows] * scenario.market.q[rows]


POLICY = Reciprocal()
