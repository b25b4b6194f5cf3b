import numpy as np
import pytest

from requited import Factors, solve_equilibrium
from requited.equilibrium import sampled
from requited.equilibrium.problem import Problem
from requited.equilibrium.solve import solve_exactly
from requited.equilibrium.start import first_guess, sample_users


def market(d, sharpness):
    """At β = ½ the surplus is the exponent."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((6000, d), np.float32), rng.standard_normal((4500, d), np.float32)
    factors = Factors(x * np.float32(sharpness / d**0.5), y)
    return factors, Problem.of(factors, 0.5, capacity_b=rng.integers(1, 3, 4500))


@pytest.mark.parametrize(("d", "sharpness"), [(16, 0.5), (4, 4)])
def test_every_users_exact_margin_bears_out_the_reported_error(monkeypatch, d, sharpness):
    monkeypatch.setattr(sampled, "_FIRST_SAMPLES", 256)
    factors, problem = market(d, sharpness)
    solution = sampled.solve_by_sampling(factors, problem, seed=0)
    log_a, log_b = solution.log_a.astype(np.float32), solution.log_b.astype(np.float32)
    mu = np.exp(factors.x @ factors.y.T + log_a[:, None] + log_b)
    margins = np.exp(2 * log_a) + mu.sum(axis=1), (np.exp(2 * log_b) + mu.sum(axis=0)) / problem.capacity_b
    error = max(np.quantile(np.abs(side - 1), 0.99) for side in margins)
    assert solution.converged
    assert 1e-3 < error < 0.02
    assert solution.residual == pytest.approx(error, rel=0.3)


def test_a_solve_that_misses_its_bound_says_so(monkeypatch):
    monkeypatch.setattr(sampled, "_FIRST_SAMPLES", 64)
    monkeypatch.setattr(sampled, "_MOST_SWEEPS", 1)
    solution = sampled.solve_by_sampling(*market(8, 4), seed=0)
    assert not solution.converged
    assert solution.residual > sampled.BOUND


def test_a_market_smaller_than_the_sample_is_solved_whole():
    factors = Factors(np.float32([[1, 0], [0, 1], [1, 1]]), np.float32([[1, 2], [1, 2]]))
    solution = sampled.solve_by_sampling(factors, Problem.of(factors, 1), seed=0)
    np.testing.assert_allclose(solution.log_b, solve_equilibrium(factors).log_b, atol=0.02)


def test_last_nights_solution_saves_sweeps_and_a_stale_one_is_ignored():
    factors, problem = market(4, 4)
    sample = sample_users(factors, np.random.default_rng(0))
    fresh = first_guess(factors, problem, sample, None)
    cold = solve_exactly(problem, 1e-3, fresh)
    previous = np.where(np.arange(4500) % 100 == 0, np.nan, cold.log_b)
    assert (
        solve_exactly(problem, 1e-3, first_guess(factors, problem, sample, previous)).iterations
        < cold.iterations
    )
    np.testing.assert_array_equal(first_guess(factors, problem, sample, previous[::-1]), fresh)
