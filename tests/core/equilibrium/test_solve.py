import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from requited import Factors, InputError, solve_equilibrium
from requited.equilibrium.exponential import exponentiate
from requited.equilibrium.problem import Problem
from requited.equilibrium.reference import textbook_ipfp
from requited.equilibrium.solve import solve_exactly
from requited.model.scoring import Scoring


def papers_surplus(n_a, n_b, crowding=0.5):
    popularity = np.linspace(1, 0, n_a)[:, None] + np.linspace(1, 0, n_b)
    return crowding * popularity + (1 - crowding) * np.random.default_rng(0).random((2, n_a, n_b)).sum(axis=0)


def gaussian_factors(n_a, n_b, d=8, scale=0.6):
    rng = np.random.default_rng(1)
    return Factors(scale * rng.normal(size=(n_a, d)), rng.normal(size=(n_b, d)))


def margin_error(surplus, beta, solution, n=1, m=1):
    mu = np.exp(surplus / (2 * beta) + solution.log_a[:, None] + solution.log_b)
    rows, columns = np.exp(2 * solution.log_a) + mu.sum(axis=1), np.exp(2 * solution.log_b) + mu.sum(axis=0)
    return max(np.abs(rows / n - 1).max(), np.abs(columns / m - 1).max())


@pytest.mark.parametrize("beta", [0.01, 0.1, 1, 10])
@pytest.mark.parametrize("shape", [(150, 100), (100, 100), (3, 700)])
@pytest.mark.parametrize("crowding", [0.5, 1])
def test_margins_hold(beta, shape, crowding):
    surplus = papers_surplus(*shape, crowding)
    solution = solve_equilibrium(surplus, beta)
    assert solution.converged
    assert margin_error(surplus, beta, solution) < 1.01e-9


@pytest.mark.parametrize("shape", [(200, 200), (200, 130)])
def test_nearly_an_assignment_converges(shape):
    factors = gaussian_factors(*shape)
    solution = solve_equilibrium(factors, 0.01)
    assert solution.iterations < 300
    assert margin_error(factors.x @ factors.y.T, 0.01, solution) < 1.01e-9


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    beta=st.floats(0.01, 10),
    offset=st.floats(-30, 30),
    seed=st.integers(0, 1000),
)
def test_any_small_market_with_capacities_is_solved(shape, beta, offset, seed):
    rng = np.random.default_rng(seed)
    surplus, n, m = offset + 2 * rng.random(shape), *(rng.choice([0.5, 1, 3, 40], size) for size in shape)
    solution = solve_equilibrium(surplus, beta, 1e-8, n, m)
    assert solution.converged
    assert margin_error(surplus, beta, solution, n, m) < 1.01e-8


def test_one_pair_has_its_closed_form():
    assert np.exp(2 * solve_equilibrium([[3.0]]).log_a) == pytest.approx([1 / (1 + np.exp(1.5))])


def test_agrees_with_the_papers_algorithm_in_far_fewer_sweeps():
    surplus, capacity = papers_surplus(150, 100), np.arange(100) % 2 + 0.5
    ours, papers = (solve(surplus, 1, 1e-11, None, capacity) for solve in (solve_equilibrium, textbook_ipfp))
    np.testing.assert_allclose(ours.log_a, papers.log_a, atol=1e-8)
    np.testing.assert_allclose(ours.log_b, papers.log_b, atol=1e-8)
    assert textbook_ipfp(surplus).iterations == 40  # as the paper prints
    assert ours.iterations < 10


def test_a_balanced_market_takes_at_most_ten_sweeps():
    surplus = papers_surplus(1000, 1000)
    solution = solve_equilibrium(surplus)
    assert solution.iterations <= 10
    assert margin_error(surplus, 1, solution) < 1e-9


@pytest.mark.parametrize(("tol", "agreement"), [(1e-10, 1e-8), (1e-4, 1e-3)])
def test_factored_and_dense_solves_agree(tol, agreement):
    factors = gaussian_factors(2500, 1700)
    factored, dense = solve_equilibrium(factors, 0.7, tol), solve_equilibrium(factors.x @ factors.y.T, 0.7)
    np.testing.assert_allclose(factored.log_a, dense.log_a, atol=agreement)
    np.testing.assert_allclose(factored.log_b, dense.log_b, atol=agreement)


def test_factors_never_become_a_matrix():
    factors = gaussian_factors(20_000, 3000)
    solve_equilibrium(gaussian_factors(2, 2), tol=1e-3)  # compiles
    tracemalloc.start()
    solution = solve_equilibrium(factors, tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.converged
    assert peak < 20_000 * 3000  # bytes: a quarter of the matrix in float32


def test_the_vectors_inner_product_is_two_beta_log_mu():
    factors, scoring = gaussian_factors(60, 40), Scoring(4, 0.7, "linear", outside_option=1.5)
    surplus = factors.x @ factors.y.T - 1.5
    papers, ours = textbook_ipfp(surplus, 0.7), solve_equilibrium(surplus, 0.7)
    mu = np.exp(surplus / 1.4) * np.outer(np.exp(papers.log_a), np.exp(papers.log_b))
    a, b = scoring.vectors(0, factors.x, ours.log_a), scoring.vectors(1, factors.y, ours.log_b)
    assert a.shape == (60, 2 * 4 + 2)
    np.testing.assert_allclose(a @ b.T, 1.4 * np.log(mu), atol=1e-5)


def test_a_weighted_user_stands_for_copies_of_them():
    surplus = papers_surplus(6, 5)
    copies = solve_equilibrium(np.tile(surplus, (3, 2)))
    weighted = solve_exactly(Problem(surplus, 1, np.ones(6), np.ones(5), weight_a=3, weight_b=2), 1e-9)
    np.testing.assert_allclose(weighted.log_b, copies.log_b[:5], atol=1e-7)


def test_the_fast_exponential_is_accurate():
    values = np.linspace(-55, 35, 3001, dtype=np.float32)
    expected = np.exp(values.astype(float))
    exponentiate(values)
    np.testing.assert_allclose(values, expected, rtol=1e-5)


def test_an_unfinished_solve_says_so_and_is_frozen():
    surplus = papers_surplus(50, 50)
    solution = solve_equilibrium(surplus, 0.01, max_iterations=3)
    assert (solution.converged, solution.iterations) == (False, 3)
    assert solution.residual == pytest.approx(margin_error(surplus, 0.01, solution))
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.converged = True
    with pytest.raises(ValueError, match="read-only"):
        solution.log_a[0] = 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"surplus": [[np.nan]]}, "NaN or infinity"),
        ({"surplus": [[1, -np.inf]]}, "NaN or infinity"),
        ({"surplus": [1, 2]}, "must be a matrix"),
        ({"surplus": np.empty((0, 3))}, "at least one row"),
        ({"surplus": [["x"]]}, "real numbers"),
        ({"beta": 0}, "beta must be a positive"),
        ({"beta": np.nan}, "beta must be a positive"),
        ({"tol": -1}, "tol must be positive"),
        ({"capacity_a": [1, 2]}, "capacity_a must hold 1 numbers"),
        ({"capacity_b": [1, 0]}, "capacity_b must be positive"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve_equilibrium(**{"surplus": [[1, 2]]} | arguments)


def test_factors_of_two_widths_are_refused():
    with pytest.raises(InputError, match="differ in width"):
        Factors(np.ones((2, 3)), np.ones((2, 4)))
