"""The paper's policy: by μ, the pair's mass in the transferable-utility equilibrium."""

import numpy as np

from requited.equilibrium.problem import Problem
from requited.equilibrium.solve import solve_exactly
from requited.errors import InputError
from requited.numerics.arrays import Floats, Ints
from requited.pipeline.query import Query
from requited.pipeline.retrieve import search, shortlist
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.base import Policy
from requited.policies.scenarios import RowScores, Scenario


class TuScorer(Scorer):
    """2β·log μ, which is the inner product of the two vectors."""

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        return self.products(vectors)

    @property
    def search_vector(self) -> Floats:
        return self.vector

    def boosted(self, scores: Floats, factors: Floats) -> Floats:
        """A boost multiplies μ."""
        return scores + 2 * self.scoring.beta * np.log(factors)


class Tu(Policy):
    name = "tu"
    summary = "Mutual interest, less congestion"
    uses_drawn_vectors = True

    def plan(self, query: Query) -> Plan:
        return Plan([shortlist, search], TuScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        market = scenario.market
        congestion = 2 * market.beta * _log_b(scenario)
        if (factors := market.surplus) is None:
            return lambda rows: market.p[rows] + market.q[rows] + congestion
        return lambda rows: factors.x[rows] @ factors.y.T + congestion


def _log_b(scenario: Scenario) -> Floats:
    market = scenario.market
    # The looser tolerance lets factors be solved in float32.
    surplus, tol = (market.p + market.q, 1e-9) if market.surplus is None else (market.surplus, 5e-3)
    problem = Problem.of(surplus, market.beta, market.capacity_a, market.capacity_b, mask=market.allowed)
    equilibrium = solve_exactly(problem, tol, workers=scenario.threads)
    if not equilibrium.converged:
        raise InputError(f"the equilibrium does not converge at β = {market.beta:g}: try a larger β")
    return equilibrium.log_b


POLICY = Tu()
