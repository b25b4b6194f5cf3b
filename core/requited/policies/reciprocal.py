"""The product of both preferences: the chance of a match if nobody competed."""

from requited.numerics.arrays import Floats
from requited.policies.base import Policy, RowScores, Scenario
from requited.policies.order import Order, liking_query


class ReciprocalOrder(Order):
    by_probability = True

    @property
    def query(self) -> Floats:
        return liking_query(self.scoring, self.vector, 0, 1)

    def keys(self, vectors: Floats) -> Floats:
        forward, backward = (self.dots(vectors, self.scoring.liking(direction)) for direction in (0, 1))
        return self.scoring.preference(forward) * self.scoring.preference(backward)

    def ceiling(self, dots: Floats, longest_vector: float) -> Floats:
        # Both links are log-concave, so for a given sum the product is highest at equal halves.
        return self.scoring.preference(super().ceiling(dots, longest_vector) / 2) ** 2


class Reciprocal(Policy):
    name = "reciprocal"
    summary = "Both preferences, multiplied"
    order = ReciprocalOrder

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return lambda rows: scenario.market.p[rows] * scenario.market.q[rows]


POLICY = Reciprocal()
