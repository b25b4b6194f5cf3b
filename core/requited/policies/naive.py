"""Whom the user likes best, whatever the chance of being liked back."""

import numpy as np

from requited.numerics.arrays import Floats
from requited.policies.base import Policy, RowScores, Scenario
from requited.policies.order import Order, liking_query


class NaiveOrder(Order):
    by_probability = True

    @property
    def query(self) -> Floats:
        return liking_query(self.scoring, self.vector, self.side)

    def keys(self, vectors: Floats) -> Floats:
        return self.dots(vectors, self.scoring.liking(self.side))

    def score(self, key: float) -> float:
        return float(self.scoring.preference(np.asarray(key)))


class Naive(Policy):
    name = "naive"
    summary = "The user's preference alone"
    order = NaiveOrder

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return lambda rows: scenario.market.p[rows]


POLICY = Naive()
