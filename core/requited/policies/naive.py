"""Whom the user likes best, whatever the chance of being liked back."""

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.pipeline.query import Query
from requited.pipeline.retrieve import search
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.base import Policy
from requited.policies.scenarios import RowScores, Scenario


class NaiveScorer(Scorer):
    """By the inner product in the viewer's own direction. An answer gives it as a preference."""

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        return self.products(vectors, self.scoring.liking(self.side))

    @property
    def search_vector(self) -> Floats:
        return self.liking_part(self.side)

    def boosted(self, scores: Floats, factors: Floats) -> Floats:
        """A boost multiplies the odds of a like, or a preference that is linear."""
        return (
            scores + np.log(factors) if self.scoring.link == "logistic" else super().boosted(scores, factors)
        )

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return list(self.scoring.preference(np.array(scores)).tolist())


class Naive(Policy):
    name = "naive"
    summary = "The user's preference alone"

    def plan(self, query: Query) -> Plan:
        return Plan([search], NaiveScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return lambda rows: scenario.market.p[rows]


POLICY = Naive()
