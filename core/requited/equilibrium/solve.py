"""The exact solver. It checks the input, picks the precision, and lowers a small β in stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from requited.equilibrium.iteration import iterate
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.masked_iteration import MaskedIteration
from requited.equilibrium.problem import Equilibrium, Factors, Problem
from requited.errors import InputError
from requited.numerics.arrays import Floats
from requited.numerics.tiling import tiling_of
from requited.numerics.workers import LOCAL, Workers, one_blas_thread

MAX_ITERATIONS = 10_000
_STAGE_TOLERANCE = 0.1


def solve_equilibrium(
    surplus: ArrayLike | Factors,
    beta: float = 1.0,
    tol: float = 1e-9,
    capacity_a: ArrayLike | None = None,
    capacity_b: ArrayLike | None = None,
    *,
    max_iterations: int = MAX_ITERATIONS,
) -> Equilibrium:
    """Solve the transferable-utility matching equilibrium.

    It is μ = exp(surplus / 2β)·A·B, where A² + Σμ over each row and B² + Σμ over each column are the
    capacities (Choo and Siow, 2006).

    Args:
        surplus: The matrix p + q, (side a, side b), or `Factors(x, y)` standing for `x @ y.T`.
        beta: The scale of the preference noise. The smaller, the closer μ is to an assignment.
        tol: The largest relative error of a margin that counts as converged.
        capacity_a: How many matches each user of side a can take; 1 by default.
        capacity_b: The same for side b.
        max_iterations: The number of sweeps after which the result is returned with `converged` false.

    Returns:
        log A and log B, with one entry a user, and how well they meet the margins.

    Raises:
        InputError: For a wrong shape, a number that is not finite, or a setting that is not positive.

    >>> import numpy as np
    >>> import requited
    >>> surplus = np.array([[4.0, 0.0], [4.0, 2.0]])
    >>> solution = requited.solve_equilibrium(surplus, beta=0.5)
    >>> np.exp(surplus + solution.log_a[:, None] + solution.log_b).round(2)
    array([[0.67, 0.17],
           [0.33, 0.63]])
    """
    if not tol > 0:
        raise InputError(f"tol must be positive, not {tol}")
    if max_iterations < 1:
        raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
    problem = Problem.of(surplus, beta, capacity_a, capacity_b)
    return solve_exactly(problem, tol, max_iterations=max_iterations)


def solve_exactly(
    problem: Problem,
    tol: float,
    start: Floats | None = None,
    workers: Workers = LOCAL,
    max_iterations: int = MAX_ITERATIONS,
) -> Equilibrium:
    """Solve from `start`, a guess at log B. Without one, β is halved down from where the kernel is mild."""
    largest, contrast = surplus_scale(problem.surplus)
    # Rounding an exponent of size x to float32 moves its term by about x·6e-8.
    single = isinstance(problem.surplus, Factors) and tol >= 2e-7 * (100 + largest / problem.beta)
    kernel = Kernel.of(problem.surplus, np.float32 if single else np.float64)
    iteration: Callable[[Problem, Floats, float, int], Equilibrium]
    if (mask := problem.pair_mask()) is None:
        iteration = partial(iterate, workers.share(kernel), workers)
    else:
        iteration = MaskedIteration(problem, kernel, tiling_of(mask), workers)
    betas = [problem.beta]
    while start is None and contrast / (2 * betas[0]) > 4:
        betas.insert(0, 2 * betas[0])
    log_b, spent = 0.5 * np.log(problem.capacity_b) if start is None else start, 0
    with one_blas_thread():
        for beta in betas[:-1]:
            if (allowed := (max_iterations - spent) // 2) > 0:
                stage = iteration(replace(problem, beta=beta), log_b, _STAGE_TOLERANCE, allowed)
                log_b, spent = stage.log_b, spent + stage.iterations
            log_b = 2 * log_b - 0.5 * np.log(problem.capacity_b)  # β·log(B/√m) changes little with β
        solution = iteration(problem, log_b, tol, max_iterations - spent)
    return replace(solution, iterations=spent + solution.iterations)


def surplus_scale(surplus: Floats | Factors) -> tuple[float, float]:
    """From a sample: the size of an entry, and their standard deviation net of row and column means."""
    rows, columns = (slice(None, None, -(-length // 256)) for length in surplus.shape)
    if isinstance(surplus, Factors):
        x, y = surplus.x[rows].astype(np.float64), surplus.y[columns]
        sample, largest = x @ y.T, (np.abs(x) @ np.abs(y).T).max()
    else:
        sample = surplus[rows, columns].astype(np.float64)
        largest = np.abs(sample).max()
    return float(largest), float((sample - sample.mean(axis=0) - sample.mean(axis=1)[:, None]).std())
