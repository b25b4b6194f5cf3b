"""A first guess for a large market, from a sample of it or from last night's solution."""

from typing import NamedTuple

import numpy as np

from requited.equilibrium.kernel import Kernel
from requited.equilibrium.margins import best_response
from requited.equilibrium.masked_kernel import MaskedSums
from requited.equilibrium.problem import Factors, Problem
from requited.equilibrium.solve import solve_exactly
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.mask import Mask, check_mask_shape, part_of
from requited.numerics.tiling import TiledPass, tiling_of
from requited.numerics.workers import LOCAL, row_jobs

SAMPLE = 2048
_SHARE_UNDER_A_MASK = 1 / 8
_PLAUSIBLE = 1.0
"""How far, in the median, an earlier log B may lie from the sample's and still be the better guess."""


class Earlier(NamedTuple):
    """The same users' factors and solution in an earlier market of the same β. Newcomers' logs are NaN."""

    factors: Factors
    log_a: Floats
    log_b: Floats


def log_kernel_sums(
    x: Floats, y: Floats, beta: float, log_b: Floats, mask: Mask | Bools | None = None
) -> Floats:
    """log (K·B) for every row of x, exactly. Under a mask it is −∞ for a row with nobody allowed."""
    kernel = Kernel.of(Factors(x, y), np.float32)
    if mask is not None:
        check_mask_shape(mask, (len(x), len(y)))
        tiled = TiledPass(tiling_of(mask), np.arange(len(x)), keep=False)
        return MaskedSums(kernel, tiled, LOCAL)(beta, log_b).log_sums
    jobs = [(beta, log_b, rows) for rows in row_jobs(len(x), len(y))]
    return np.concatenate(list(LOCAL.map(kernel.log_row_sums, jobs)))


def sample_users(factors: Factors, rng: np.random.Generator, share: float = 0) -> tuple[Ints, Ints]:
    """Ascending rows and columns: SAMPLE of each side, or that `share` of it if that is more."""
    rows, columns = (
        np.sort(rng.choice(users, min(users, max(SAMPLE, int(share * users))), replace=False))
        for users in factors.shape
    )
    return rows, columns


def masked_guess(factors: Factors, problem: Problem, seed: int, earlier: Earlier | None) -> Floats | None:
    """A guess at log B. None for a small market, whose sample would hold too few people of each town."""
    if _SHARE_UNDER_A_MASK * min(factors.shape) < SAMPLE:
        return None
    sample = sample_users(factors, np.random.default_rng(seed), _SHARE_UNDER_A_MASK)
    guess = _carried_over(earlier, factors, problem, sample[0]) if earlier else None
    return first_guess(factors, problem, sample, None) if guess is None else guess


def _carried_over(earlier: Earlier, factors: Factors, problem: Problem, rows: Ints) -> Floats | None:
    """Each column's earlier sum, moved by as much as its sum over the sampled `rows` has moved.

    Those rows first make their best response to the earlier log B. The sample errs alike both times, so
    its error cancels. None if the market has changed too much for that.
    """
    assert problem.mask is not None
    rows, capacity = rows[~np.isnan(earlier.log_a[rows])], problem.capacity_b
    if len(rows) < SAMPLE / 2 or np.isnan(earlier.log_b).all():
        return None
    beta, columns, log_weight = problem.beta, np.arange(len(capacity)), np.log(len(factors.x) / len(rows))
    mask = part_of(problem.mask, rows, columns)
    log_b = np.where(np.isnan(earlier.log_b), np.nanmedian(earlier.log_b), earlier.log_b)
    log_a = best_response(
        log_kernel_sums(factors.x[rows], factors.y, beta, log_b, mask), problem.capacity_a[rows]
    )
    tiled = TiledPass(tiling_of(mask.T), columns, keep=True)

    def log_column_sums(of: Factors, log_a: Floats) -> Floats:
        kernel = Kernel.of(Factors(of.y, of.x[rows]), np.float32)
        return MaskedSums(kernel, tiled, LOCAL)(beta, log_a + log_weight).log_sums

    now, before = log_column_sums(factors, log_a), log_column_sums(earlier.factors, earlier.log_a[rows])
    known = np.isfinite(now + earlier.log_b)
    change = now[known] - before[known]
    if not len(change) or np.median(np.abs(change - np.median(change))) > _PLAUSIBLE:
        return None
    matched = np.maximum(capacity - np.exp(2 * earlier.log_b), 1e-6 * capacity)
    log_sums = np.log(matched) - earlier.log_b
    log_sums[known] += change
    # A newcomer has the sample alone, and is more likely ordinary than alone if that holds nobody for them.
    sampled = np.where(np.isfinite(now), now, np.median(log_sums[known]))
    return best_response(np.where(np.isnan(log_sums), sampled, log_sums), capacity)


def first_guess(
    factors: Factors, problem: Problem, sample: tuple[Ints, Ints], previous: Floats | None
) -> Floats:
    """log B for everyone: each column's best response to the solved `sample`.

    The `previous` log B, which is NaN for newcomers, replaces that where the two roughly agree.
    """
    (rows, columns), (n_a, n_b), mask = sample, factors.shape, problem.mask
    small = Problem(
        Factors(factors.x[rows], factors.y[columns]),
        problem.beta,
        problem.capacity_a[rows],
        problem.capacity_b[columns],
        weight_a=n_a / len(rows),
        weight_b=n_b / len(columns),
        mask=None if mask is None else part_of(mask, rows, columns),
    )
    log_a = solve_exactly(small, 5e-3, max_iterations=300).log_a + np.log(small.weight_a)
    reached = None if mask is None else part_of(mask, rows, np.arange(n_b)).T
    log_sums = log_kernel_sums(factors.y, factors.x[rows], problem.beta, log_a, mask=reached)
    # Someone who may meet nobody in the sample is more likely ordinary than alone.
    if (met := np.isfinite(log_sums)).any():
        log_sums[~met] = np.median(log_sums[met])
    guess = best_response(log_sums, problem.capacity_b)
    if previous is None or np.isnan(previous).all():
        return guess
    change = guess - previous
    # A new fit may move every surplus by a constant, which last night's solution cannot know.
    shift = np.nanmedian(change)
    if np.nanmedian(np.abs(change - shift)) > _PLAUSIBLE:
        return guess
    return np.where(np.isnan(previous), guess, previous + shift)
