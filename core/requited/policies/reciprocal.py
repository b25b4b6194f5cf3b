"""The product of both preferences: the chance of a match if nobody competed."""

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.pipeline.query import Query
from requited.pipeline.retrieve import search
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.base import Policy
from requited.policies.scenarios import RowScores, Scenario

_LARGEST_EXPONENT, _FLOAT32_MARGIN = 30, 1.0001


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
        """Both links are log-concave, so for a sum s of the two products, p · q ≤ link(s / 2)²."""
        if self.scoring.link == "logistic":  # NumPy's exp is many times quicker than SciPy's expit.
            link = 1 / (1 + np.exp(np.minimum(products * -0.5, _LARGEST_EXPONENT)))
        else:
            link = self.scoring.preference(products / 2)
        bounds: Floats = link * link * _FLOAT32_MARGIN
        return bounds


class Reciprocal(Policy):
    name = "reciprocal"
    summary = "Both preferences, multiplied"

    def plan(self, query: Query) -> Plan:
        return Plan([search], ReciprocalScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return lambda rows: scenario.market.p[rows] * scenario.market.q[rows]


POLICY = Reciprocal()
