"""The linear-time solver: IPFP on sampled sums, which checks itself against exact margins.

1. A sample of each side is solved exactly and extended to everyone (`start.py`).
2. Each side is split by k-means into at most 1,024 groups that weigh the other side alike, and each group's
   sums come from one sample of columns (`importance.py`).
3. After each sweep, the exact margins of freshly drawn users are computed, from those outside the first
   sample. Where sampling noise keeps them from BOUND, the samples grow, up to the whole side.

Under a mask, each area samples the columns within its reach. Small areas, and people who may meet under 64 of
their sample, are summed exactly. A mask with fewer pairs than the samples would hold is swept whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from requited.equilibrium.importance import COST_OF_A_SAMPLE, MaskedSampledSums, SampledSums
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.margins import best_response
from requited.equilibrium.masked_iteration import MaskedIteration
from requited.equilibrium.masked_kernel import MaskedSums
from requited.equilibrium.problem import Equilibrium, Factors, Problem
from requited.equilibrium.rescaling import rescaling
from requited.equilibrium.sketch import LONGEST_STEP, Sketch
from requited.equilibrium.solve import solve_exactly
from requited.equilibrium.start import Earlier, first_guess, log_kernel_sums, masked_guess, sample_users
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.tiling import TiledPass, Tiling, tiling_of
from requited.numerics.workers import LOCAL, Workers

BOUND = 0.02
"""On the 99th percentile of the margins' relative errors."""
_SAFETY = 0.8
"""The check is itself a sample, so it must pass with room to spare."""
_FIRST_SAMPLES, _NOISE_PROBES, _CHECK_PROBES = 4096, 256, 1024
_MOST_SWEEPS = 100
_MASKED_GROWTH = 8
"""Under a mask the samples grow about fourfold, and their noise doubles the sweeps."""


@dataclass
class _SampledSide:
    factors: Floats
    capacity: Floats
    sums: SampledSums
    unsampled: Ints
    """The users who had no part in the first guess."""
    log_potential: Floats
    samples: int = _FIRST_SAMPLES


def solve_by_sampling(
    factors: Factors,
    problem: Problem,
    seed: int,
    previous: Floats | None = None,
    workers: Workers = LOCAL,
    earlier: Earlier | None = None,
) -> Equilibrium:
    """Sweep in time users × samples, growing the samples until the margins are within BOUND.

    The result's `residual` is the 99th percentile of the exact margin errors of freshly drawn users. A mask
    with fewer pairs than the samples would hold is swept exactly, from `earlier`. Any other market starts
    from the `previous` log B.
    """
    if (mask := problem.pair_mask()) is not None:
        return _solve_masked(factors, problem, mask, seed, previous, earlier, workers)
    rng, beta = np.random.default_rng(seed), problem.beta
    x, y = (np.ascontiguousarray(part, np.float32) for part in (factors.x, factors.y))
    rows, columns = sample_users(factors, rng)
    log_b = first_guess(factors, problem, (rows, columns), previous)
    sums_a, sums_b = SampledSums(x, y, beta, rng, workers), SampledSums(y, x, beta, rng, workers)
    a = _SampledSide(x, problem.capacity_a, sums_a, _rest(len(x), rows), np.zeros(len(x)))
    b = _SampledSide(y, problem.capacity_b, sums_b, _rest(len(y), columns), log_b)

    def margin_error(side: _SampledSide, other: _SampledSide, probes: int) -> float:
        users = rng.choice(side.unsampled, min(probes, len(side.unsampled)), replace=False)
        log_sums = log_kernel_sums(side.factors[users], other.factors, beta, other.log_potential)
        return _margin_error(side.log_potential[users], log_sums, side.capacity[users])

    sweeps, error = 0, np.inf
    while error > _SAFETY * BOUND and sweeps < _MOST_SWEEPS:
        noise = []
        for side, other in ((a, b), (b, a)):
            log_sums = side.sums.estimate(other.log_potential, side.samples)
            side.log_potential = best_response(log_sums, side.capacity)
            # Right after its own half-step, all that is wrong with a side's margins is the sampling.
            noise.append(margin_error(side, other, _NOISE_PROBES))
        shift = rescaling(problem, a.log_potential, b.log_potential)
        a.log_potential, b.log_potential = a.log_potential + shift, b.log_potential - shift
        sweeps, error = sweeps + 1, margin_error(a, b, _CHECK_PROBES)
        if error <= _SAFETY * BOUND:
            error = max(error, margin_error(b, a, _CHECK_PROBES))
        for side, other, measured in zip((a, b), (b, a), noise, strict=True):
            side.samples = _next_samples(side.samples, measured, error, len(other.factors))
    return Equilibrium(a.log_potential, b.log_potential, sweeps, error, error <= _SAFETY * BOUND)


def is_swept_whole(visited_pairs: int, users: int) -> bool:
    """Whether a mask leaves fewer pairs than the samples would hold."""
    return visited_pairs <= _MASKED_GROWTH * COST_OF_A_SAMPLE * _FIRST_SAMPLES * users


def _solve_masked(
    factors: Factors,
    problem: Problem,
    mask: Mask | Bools,
    seed: int,
    previous: Floats | None,
    earlier: Earlier | None,
    workers: Workers,
) -> Equilibrium:
    """Plain half-steps stall under a mask, so each step solves a sketch of the pairs that both sides drew."""
    rng, (n, m) = np.random.default_rng(seed), (problem.capacity_a, problem.capacity_b)
    tiling = tiling_of(mask)
    if not isinstance(mask, Mask) or is_swept_whole(tiling.visited_pairs(), len(n) + len(m)):
        if (guess := masked_guess(factors, problem, seed, earlier)) is None:
            return solve_exactly(problem, _SAFETY * BOUND, None, workers, _MOST_SWEEPS)
        probe = _prober(factors, problem, (tiling, tiling_of(mask.T)), rng)
        iteration = MaskedIteration(problem, Kernel.of(factors, np.float32), tiling, workers, 0.99, probe)
        return iteration(problem, guess, _SAFETY * BOUND, _MOST_SWEEPS)

    rows, columns = sample_users(factors, rng)
    log_b = first_guess(factors, problem, (rows, columns), previous)
    sums_a = MaskedSampledSums(factors, mask, problem.beta, seed, workers)
    sums_b = sums_a
    if not problem.symmetric:
        sums_b = MaskedSampledSums(Factors(factors.y, factors.x), mask.T, problem.beta, seed + 1, workers)
    unsampled = _rest(len(n), rows), _rest(len(m), columns)
    samples_a = samples_b = _FIRST_SAMPLES
    sweeps, last_error = 0, np.inf
    while True:
        log_row_sums, by_rows = sums_a.estimate(log_b, samples_a, rng)
        log_a = best_response(log_row_sums, n)
        log_column_sums, by_columns = sums_b.estimate(log_a, samples_b, rng)
        response = best_response(log_column_sums, m)

        i, j = (rng.choice(users, min(_CHECK_PROBES, len(users)), replace=False) for users in unsampled)
        exact_a, exact_b = sums_a.exact(log_b, i), sums_b.exact(log_a, j)
        noise_a, noise_b = _margin_error(log_a[i], exact_a, n[i]), _margin_error(response[j], exact_b, m[j])
        if problem.symmetric:
            error = _margin_error(log_b[i], exact_a, n[i])
        else:
            error = max(noise_a, _margin_error(log_b[j], exact_b, m[j]))
        sweeps, converged = sweeps + 1, error <= _SAFETY * BOUND
        if converged or sweeps >= _MOST_SWEEPS:
            return Equilibrium(log_b if problem.symmetric else log_a, log_b, sweeps, error, converged)

        shape = len(n), len(m)
        matches = by_rows.matches(log_a + log_row_sums, shape)
        matches = matches + csr_array(by_columns.matches(log_b + log_column_sums, shape[::-1]).T)
        next_a, next_b = Sketch(matches, log_a, log_b, log_column_sums, m).solve(error, LONGEST_STEP, None)
        log_b = (next_a + next_b) / 2 if problem.symmetric else next_b
        # A step from noisy sums can be wrong by several times the noise, so a stall calls for more samples.
        unsettled, last_error = error if error < last_error / 2 else 0, error
        samples_a = _next_samples(samples_a, noise_a, unsettled, len(m))
        samples_b = _next_samples(samples_b, noise_b, unsettled, len(n))


def _prober(
    factors: Factors, problem: Problem, tilings: tuple[Tiling, Tiling], rng: np.random.Generator
) -> Callable[[Floats, Floats], float]:
    """The margin error of freshly drawn users, on the worse side."""
    kernels = Kernel.of(factors, np.float32), Kernel.of(Factors(factors.y, factors.x), np.float32)

    def error(side: int, own: Floats, theirs: Floats, capacity: Floats) -> float:
        users = rng.choice(len(own), min(_CHECK_PROBES, len(own)), replace=False)
        sums = MaskedSums(kernels[side], TiledPass(tilings[side], users, keep=False), LOCAL)
        return _margin_error(own[users], sums(problem.beta, theirs).log_sums[users], capacity[users])

    return lambda log_a, log_b: float(
        np.maximum(error(0, log_a, log_b, problem.capacity_a), error(1, log_b, log_a, problem.capacity_b))
    )


def _margin_error(log_potential: Floats, log_sums: Floats, capacity: Floats) -> float:
    """The 99th percentile of |A² + A·sum − capacity| / capacity."""
    margins = np.exp(2 * log_potential) + np.exp(np.minimum(log_potential + log_sums, 100))
    return float(np.quantile(np.abs(margins / capacity - 1), 0.99))


def _next_samples(samples: int, noise: float, error: float, most: int) -> int:
    """The next sweep's sample size. Noise falls as its square root."""
    # While the sweeps themselves are far from settled, a better sample would be wasted.
    wanted = max(0.6 * BOUND, 0.25 * error)
    if noise <= wanted:
        return samples
    return min(int(samples * np.clip((noise / wanted) ** 2, 1.5, 3)), most)


def _rest(users: int, sample: Ints) -> Ints:
    return np.setdiff1d(np.arange(users), sample) if users > 2 * len(sample) else np.arange(users)
