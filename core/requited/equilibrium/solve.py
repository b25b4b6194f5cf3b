"""The exact solver: IPFP with rescaling, Anderson steps, and β lowered in stages when it is small."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from requited.arrays import Floats
from requited.equilibrium.acceleration import Anderson, rescaling
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.problem import Equilibrium, Factors, Problem
from requited.errors import InputError
from requited.margins import best_response
from requited.workers import LOCAL, Workers, row_jobs

MAX_ITERATIONS = 10_000
_STAGE_TOLERANCE = 0.02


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

    Args:
        surplus: The matrix p + q, with side a as rows, or `Factors(x, y)` standing for `x @ y.T`.
        beta: The scale of the preference noise. The smaller, the closer μ is to an assignment.
        tol: The largest relative error of a margin that counts as converged.
        capacity_a: How many matches each user of side a can take; 1 by default.
        capacity_b: The same for side b.
        max_iterations: The number of sweeps after which the result is returned with `converged` false.
    """
    if not tol > 0:
        raise InputError(f"tol must be positive, not {tol}")
    if max_iterations < 1:
        raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
    return solve_exactly(
        Problem.of(surplus, beta, capacity_a, capacity_b), tol, max_iterations=max_iterations
    )


def solve_exactly(
    problem: Problem,
    tol: float,
    start: Floats | None = None,
    workers: Workers = LOCAL,
    max_iterations: int = MAX_ITERATIONS,
) -> Equilibrium:
    """`start` is a guess at log B."""
    largest, contrast = surplus_scale(problem.surplus)
    # Rounding an exponent of size x to float32 moves its term by about x·6e-8.
    single = isinstance(problem.surplus, Factors) and tol >= 2e-7 * (100 + largest / problem.beta)
    kernel = workers.share(Kernel.of(problem.surplus, np.float32 if single else np.float64))
    betas = [problem.beta]
    while start is None and contrast / (2 * betas[0]) > 4:
        betas.insert(0, 2 * betas[0])
    log_b, spent = 0.5 * np.log(problem.capacity_b) if start is None else start, 0
    for beta in betas[:-1]:
        if (allowed := (max_iterations - spent) // 2) > 0:
            stage = _iterate(replace(problem, beta=beta), kernel, workers, log_b, _STAGE_TOLERANCE, allowed)
            log_b, spent = stage.log_b, spent + stage.iterations
        log_b = 2 * log_b - 0.5 * np.log(problem.capacity_b)  # β·log(B/√m) changes little with β
    solution = _iterate(problem, kernel, workers, log_b, tol, max_iterations - spent)
    return replace(solution, iterations=spent + solution.iterations)


def surplus_scale(surplus: Floats | Factors) -> tuple[float, float]:
    """From a few hundred rows and columns: the size of an entry, and its spread net of row and column means."""
    rows, columns = (slice(None, None, -(-length // 256)) for length in surplus.shape)
    if isinstance(surplus, Factors):
        x, y = surplus.x[rows].astype(np.float64), surplus.y[columns]
        sample, largest = x @ y.T, (np.abs(x) @ np.abs(y).T).max()
    else:
        sample = surplus[rows, columns].astype(np.float64)
        largest = np.abs(sample).max()
    return float(largest), float((sample - sample.mean(axis=0) - sample.mean(axis=1)[:, None]).std())


@dataclass(frozen=True)
class _Sweep:
    """Side a's best response to `log_b`. Side a's margins then hold, so the residual is side b's."""

    log_a: Floats
    log_b: Floats
    log_sums: Floats
    residual: float
    objective: float
    """The convex dual, whose minimum is the equilibrium. A plain IPFP step never raises it."""
    next_log_b: Floats


def _sweep(problem: Problem, kernel: Kernel, workers: Workers, log_b: Floats, guess: Floats | None) -> _Sweep:
    n, m = problem.capacity_a, problem.capacity_b
    weighted = workers.share(log_b + np.log(problem.weight_b))
    jobs = [
        (kernel, problem.beta, weighted, rows, None if guess is None else guess[rows], n[rows])
        for rows in row_jobs(len(n), len(m))
    ]
    parts, matched = [], np.full(len(m), 1e-300)
    for part, columns in workers.map(Kernel.sweep, jobs):
        parts.append(part)
        matched += columns * (problem.weight_a / problem.weight_b)
    log_sums = np.concatenate(parts)
    log_a = best_response(log_sums, n)
    single_a, single_b = np.exp(2 * log_a), np.exp(2 * log_b)
    objective = problem.weight_b * (single_b / 2 - m * log_b).sum()
    objective -= problem.weight_a * (single_a / 2 + n * log_a).sum()
    response = best_response(np.log(matched) - log_b, m)
    residual = np.abs((single_b + matched) / m - 1).max()
    return _Sweep(
        log_a, log_b, log_sums, float(residual), objective, response - rescaling(problem, log_a, response)
    )


def _iterate(
    problem: Problem, kernel: Kernel, workers: Workers, log_b: Floats, tol: float, max_iterations: int
) -> Equilibrium:
    ceiling = 0.5 * np.log(problem.capacity_b)
    mixer = Anderson(np.sqrt(problem.capacity_b), memory=20)
    best = _sweep(problem, kernel, workers, np.minimum(log_b, ceiling), None)
    iterations = 1
    while best.residual > tol and iterations < max_iterations:
        proposal = mixer.propose(best.log_b, best.next_log_b)
        for trust in (1, 0.3, 0):
            log_b = np.minimum(best.next_log_b + trust * (proposal - best.next_log_b), ceiling)
            trial = _sweep(problem, kernel, workers, log_b, best.log_sums)
            iterations += 1
            if trial.objective < best.objective or trial.residual < best.residual or not trust:
                best = trial
                break
            if iterations == max_iterations:
                break
    return Equilibrium(best.log_a, best.log_b, iterations, best.residual, best.residual <= tol)
