import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from requited import Factors, InputError, solve_equilibrium
from requited.equilibrium import importance, masked_iteration, sampled, sketch, start
from requited.equilibrium.margins import best_response
from requited.equilibrium.problem import Problem
from requited.equilibrium.solve import solve_exactly
from requited.equilibrium.start import Earlier, first_guess, log_kernel_sums, masked_guess, sample_users
from requited.numerics import products
from requited.numerics.mask import Criteria, Mask
from requited.shortlists import exact_shortlists
from tests.support.criteria import TOWNS, brute_mask, daters, one_pool

pytestmark = pytest.mark.filterwarnings("error")

OPPOSITES = ~np.eye(2, dtype=bool)
MIXED = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 1]], bool)


def factors_for(shape, sharpness=3, level=10, pool=False, width=8):
    """At β = ½ the surplus is the exponent: `level`, give or take `sharpness`."""
    rng = np.random.default_rng(1)
    x, y = (rng.normal(0, (sharpness / width**0.5) ** 0.5, (users, width)) for users in shape)
    y = np.roll(x, width // 2, axis=1) if pool else y
    return Factors(np.column_stack([x, np.full(len(x), level)]), np.column_stack([y, np.ones(len(y))]))


def two_sides(n_a, n_b, towns=TOWNS):
    rng = np.random.default_rng(0)
    return Mask(daters(rng, n_a, towns), daters(rng, n_b, towns))


def margin_errors(problem, solution, allowed):
    surplus = problem.surplus
    surplus = surplus.x @ surplus.y.T if isinstance(surplus, Factors) else surplus
    exponents = surplus / (2 * problem.beta) + solution.log_a[:, None] + solution.log_b
    mu = np.exp(exponents, where=allowed, out=np.zeros(allowed.shape))
    rows = (np.exp(2 * solution.log_a) + problem.weight_b * mu.sum(axis=1)) / problem.capacity_a
    columns = (np.exp(2 * solution.log_b) + problem.weight_a * mu.sum(axis=0)) / problem.capacity_b
    return np.abs(rows - 1), np.abs(columns - 1)


def assert_solved(problem, allowed, tol, most_sweeps=60):
    solution = solve_exactly(problem, tol, max_iterations=most_sweeps)
    assert solution.converged
    assert max(errors.max() for errors in margin_errors(problem, solution, allowed)) < 1.05 * tol
    return solution


@pytest.mark.parametrize("tol", [1e-3, 1e-9], ids=["float32", "float64"])
@pytest.mark.parametrize("form", ["factors", "dense surplus", "dense mask", "weights"])
def test_margins_hold_with_components_loners_and_capacities(tol, form):
    mask, rng = two_sides(500, 350), np.random.default_rng(2)
    factors, allowed = factors_for(mask.shape), brute_mask(mask)
    surplus = factors.x @ factors.y.T if form == "dense surplus" else factors
    capacities = (rng.choice([0.5, 1, 4], users) for users in mask.shape)
    problem = Problem.of(surplus, 0.5, *capacities, mask=allowed if form == "dense mask" else mask)
    assert_solved(replace(problem, weight_a=3, weight_b=40) if form == "weights" else problem, allowed, tol)


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_a_forbidden_pair_counts_for_nothing_however_large_its_surplus(tol):
    factors = Factors(np.array([[200.0, 0], [0, 200]]), np.array([[0, 1.0], [1, 0]]))
    solution = solve_exactly(Problem.of(factors, 0.5, mask=np.eye(2, dtype=bool)), tol)
    np.testing.assert_allclose(np.exp(2 * solution.log_b), 0.5, rtol=2 * tol)


@pytest.mark.parametrize("beta", [0.1, 0.01])
@pytest.mark.parametrize("pool", [False, True])
def test_nearly_an_assignment_converges(beta, pool):
    mask = one_pool(daters(np.random.default_rng(0), 250)) if pool else two_sides(250, 250)
    problem = Problem.of(factors_for(mask.shape, 2, 3, pool), beta, mask=mask, symmetric=pool)
    assert_solved(problem, brute_mask(mask), 1e-8, most_sweeps=300)


def test_newton_steps_see_the_mask(monkeypatch):
    monkeypatch.setattr(masked_iteration, "PATIENCE", 1)
    monkeypatch.setattr(masked_iteration, "_MOST_MISSED", -1)  # no sketches
    mask = two_sides(150, 150)
    assert_solved(Problem.of(factors_for(mask.shape), 0.5, mask=mask), brute_mask(mask), 1e-9)


@pytest.mark.parametrize("bridges", [0, 1, 10])
@pytest.mark.parametrize("sharpness", [0.5, 3])
def test_balanced_towns_that_barely_trade_converge_quickly(bridges, sharpness):
    rng, town = np.random.default_rng(0), np.repeat(np.arange(6), 100)
    allowed = town[:, None] == town
    allowed[rng.integers(600, size=6 * bridges), rng.integers(600, size=6 * bridges)] = True
    problem = Problem.of(factors_for(allowed.shape, sharpness, level=25), 0.5, mask=allowed)
    assert_solved(problem, allowed, 1e-7, most_sweeps=40)


def test_sharp_dating_rules_reach_the_tolerance_of_the_beta_search():
    mask = two_sides(1500, 1500)
    problem = Problem.of(factors_for(mask.shape, 6.5, level=28), 0.5, mask=mask)
    assert_solved(problem, brute_mask(mask), 0.02, most_sweeps=25)


@pytest.mark.parametrize("seeking", [None, OPPOSITES, MIXED], ids=["anyone", "bipartite", "mixed"])
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_one_pool_has_one_potential(seeking, tol):
    rng = np.random.default_rng(0)
    mask, capacity = one_pool(daters(rng, 500, seeking=seeking)), rng.choice([1, 3], 500)
    problem = Problem.of(
        factors_for(mask.shape, pool=True), 0.5, capacity, capacity, mask=mask, symmetric=True
    )
    allowed = brute_mask(mask)
    solution = assert_solved(problem, allowed, tol)
    np.testing.assert_array_equal(solution.log_a, solution.log_b)
    assert solution.residual == pytest.approx(margin_errors(problem, solution, allowed)[0].max(), rel=0.1)


@pytest.mark.parametrize("pool", [False, True])
def test_a_mask_that_allows_nothing_leaves_everyone_unmatched(pool):
    people = daters(np.random.default_rng(0), 5).take(np.zeros(30, int))
    factors = factors_for((30, 30), pool=True)
    problem = Problem.of(factors, 0.05, 4, 4, mask=Mask(people, people), symmetric=pool)
    for solution in (solve_exactly(problem, 1e-9), sampled.solve_by_sampling(factors, problem, seed=0)):
        assert solution.converged
        np.testing.assert_allclose(np.exp([solution.log_a, solution.log_b]), 2)


def test_a_mask_that_allows_everything_changes_nothing():
    factors = factors_for((200, 150))
    masked = solve_exactly(Problem.of(factors, 0.5, mask=Mask(Criteria.none(200), Criteria.none(150))), 1e-10)
    np.testing.assert_allclose(masked.log_b, solve_equilibrium(factors, 0.5, 1e-10).log_b, atol=1e-7)


def test_kernel_sums_are_over_allowed_pairs_and_a_loner_keeps_their_capacity():
    mask, log_b = two_sides(300, 700), np.random.default_rng(0).normal(size=700)
    factors = factors_for(mask.shape)
    log_sums = log_kernel_sums(factors.x, factors.y, 0.5, log_b, mask=mask)
    truth = (np.exp(factors.x @ factors.y.T + log_b) * brute_mask(mask)).sum(axis=1)
    np.testing.assert_allclose(np.exp(log_sums), truth, rtol=1e-4)
    assert best_response(log_sums, np.full(300, 9.0))[0] == pytest.approx(np.log(3))


def test_the_first_guess_of_a_small_market_is_its_masked_solution():
    mask = two_sides(400, 300)
    factors = factors_for(mask.shape, level=0)
    problem = Problem.of(factors, 0.5, mask=mask)
    guess = first_guess(factors, problem, sample_users(factors, np.random.default_rng(0)), None)
    assert np.quantile(np.abs(guess - solve_exactly(problem, 1e-6).log_b), 0.9) < 0.05


@pytest.mark.parametrize("seed", range(30))
def test_any_small_masked_market_is_solved(seed):
    rng, pool = np.random.default_rng(seed), seed % 3 == 0
    shape = rng.integers(1, 40, 2)[[0, 0] if pool else [0, 1]]
    surplus, allowed = rng.uniform(-30, 30) + 2 * rng.random(shape), rng.random(shape) < rng.random() ** 2
    n, m = (rng.choice([0.5, 1, 3, 40] if seed % 2 else [1], users) for users in shape)
    if pool:
        surplus, allowed, m = (surplus + surplus.T) / 2, np.triu(allowed, 1) | np.triu(allowed, 1).T, n
    problem = Problem.of(surplus, 10 ** rng.uniform(-2, 1), n, m, mask=allowed, symmetric=pool)
    assert_solved(problem, allowed, 1e-8, most_sweeps=500)


def test_a_mask_of_another_shape_and_an_uneven_pool_are_refused():
    with pytest.raises(InputError, match="mask has shape"):
        Problem.of(np.zeros((2, 3)), 1, mask=np.ones((3, 2), bool))
    with pytest.raises(InputError, match="symmetric"):
        Problem.of(np.zeros((2, 2)), 1, 1, 2, symmetric=True)


class PicklingWorkers:
    def share(self, value):
        return pickle.loads(pickle.dumps(value))

    def map(self, function, jobs):
        return (self.share(self.share(function)(*job)) for job in jobs)


def sampled_problem(kind):
    rng = np.random.default_rng(0)
    mask = {
        "ages": lambda: two_sides(2500, 2200, None),
        "towns": lambda: two_sides(2500, 2500, TOWNS[[0, 0, 0, 0, 1, 3]]),
        "diagonal": lambda: one_pool(Criteria.none(2200)),
        "bipartite": lambda: one_pool(daters(rng, 2600, None, OPPOSITES)),
    }[kind]()
    pool = mask.own_column is not None
    return Problem.of(factors_for(mask.shape, 1, pool=pool, width=4), 0.5, mask=mask, symmetric=pool)


@pytest.mark.parametrize("kind", ["ages", "towns", "diagonal", "bipartite"])
def test_every_users_exact_margin_bears_out_the_sampled_solvers_error(monkeypatch, kind):
    monkeypatch.setattr(sampled, "_FIRST_SAMPLES", 256)
    monkeypatch.setattr(sampled, "COST_OF_A_SAMPLE", 0)
    monkeypatch.setattr(importance, "COST_OF_A_SAMPLE", 0.5)
    monkeypatch.setattr(importance, "_FEWEST_ROWS", 700)
    problem = sampled_problem(kind)
    solution = sampled.solve_by_sampling(problem.surplus, problem, seed=0, workers=PicklingWorkers())
    errors = margin_errors(problem, solution, problem.mask.block(slice(None), slice(None)))
    error = max(np.quantile(side, 0.99) for side in errors)
    assert solution.converged
    assert error < sampled.BOUND
    assert solution.residual == pytest.approx(error, rel=0.3)
    assert np.array_equal(solution.log_a, solution.log_b) == problem.symmetric


@pytest.mark.parametrize("kind", ["towns", "diagonal"])
def test_exact_sweeps_from_a_guess_stop_once_nearly_all_margins_are_met(monkeypatch, kind):
    monkeypatch.setattr(start, "SAMPLE", 100)
    problem = sampled_problem(kind)
    solution = sampled.solve_by_sampling(problem.surplus, problem, seed=0)
    errors = margin_errors(problem, solution, problem.mask.block(slice(None), slice(None)))
    assert solution.converged
    assert max(np.quantile(side, 0.99) for side in errors) == pytest.approx(solution.residual, rel=0.3)
    assert max(np.quantile(side, 0.99) for side in errors) < sampled.BOUND


def test_probing_spares_the_sweep_that_would_only_measure(monkeypatch):
    monkeypatch.setattr(start, "SAMPLE", 100)

    def sweeps():
        problems = map(sampled_problem, ("ages", "towns", "diagonal"))
        return sum(sampled.solve_by_sampling(one.surplus, one, seed=0).iterations for one in problems)

    probed = sweeps()
    monkeypatch.setattr(masked_iteration, "_WORTH_A_PROBE", 0)
    assert probed < sweeps()


def test_an_earlier_solution_is_carried_over_unless_it_is_of_another_market(monkeypatch):
    monkeypatch.setattr(start, "SAMPLE", 100)
    mask, rng = two_sides(2500, 2500, TOWNS[[0, 1]]), np.random.default_rng(0)
    old = factors_for(mask.shape, 2, level=0)
    solved = solve_exactly(Problem.of(old, 0.5, mask=mask), 1e-3)
    logs = [np.where(rng.random(2500) < 0.03, np.nan, known) for known in (solved.log_a, solved.log_b)]
    moved = Factors(old.x, old.y + rng.normal(0, 0.03, old.y.shape))
    problem = Problem.of(moved, 0.5, mask=mask)
    truth = solve_exactly(problem, 1e-3).log_b
    warm, cold = (masked_guess(moved, problem, 0, earlier) for earlier in (Earlier(old, *logs), None))
    assert np.isfinite(warm).all()
    assert np.median(np.abs(warm - truth)) < np.median(np.abs(cold - truth)) / 4
    assert np.median(np.abs(warm - truth)) < np.median(np.abs(solved.log_b - truth))
    unrelated = Earlier(Factors(old.x, 3 * old.y[::-1]), *logs)
    np.testing.assert_array_equal(masked_guess(moved, problem, 0, unrelated), cold)


def test_margins_hold_when_every_pass_is_cut_small(monkeypatch):
    monkeypatch.setattr(products, "_ENTRIES_IN_CACHE", 0)
    monkeypatch.setattr(sketch, "_PAIRS_PER_JOB", 1000)
    mask = two_sides(600, 700, None)
    assert_solved(Problem.of(factors_for(mask.shape), 0.5, mask=mask), brute_mask(mask), 1e-3, 15)


def test_a_sampled_solve_that_misses_its_bound_says_so(monkeypatch):
    monkeypatch.setattr(sampled, "_FIRST_SAMPLES", 128)
    monkeypatch.setattr(sampled, "_MOST_SWEEPS", 1)
    monkeypatch.setattr(sampled, "COST_OF_A_SAMPLE", 0)
    problem = sampled_problem("ages")
    solution = sampled.solve_by_sampling(problem.surplus, problem, seed=0)
    assert not solution.converged
    assert solution.residual > sampled.BOUND


def test_memory_stays_under_half_a_bit_a_pair():
    users = 40_000
    mask = two_sides(users, users, np.random.default_rng(0).uniform(-60, 60, (40, 2)))
    factors = factors_for(mask.shape, 1, level=0)
    tracemalloc.start()
    solution = solve_exactly(Problem.of(factors, 0.5, mask=mask), 0.02)
    exact_shortlists(factors.x, factors.y, 10, mask=mask)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.converged
    assert peak < users * users / 16
