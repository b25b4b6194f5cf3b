"""Iterative proportional fitting (IPFP) at one β, without a mask."""

from dataclasses import dataclass

import numpy as np

from requited.equilibrium import newton
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.margins import best_response
from requited.equilibrium.problem import Equilibrium, Problem
from requited.equilibrium.rescaling import rescaling
from requited.numerics.arrays import Floats
from requited.numerics.workers import Workers, row_jobs

PATIENCE = 40
"""Sweeps after which Newton steps are worth a try."""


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

    def improves_on(self, other: "_Sweep") -> bool:
        return self.objective < other.objective or self.residual < other.residual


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
    unmatched_a, unmatched_b = np.exp(2 * log_a), np.exp(2 * log_b)
    objective = problem.weight_b * (unmatched_b / 2 - m * log_b).sum()
    objective -= problem.weight_a * (unmatched_a / 2 + n * log_a).sum()
    response = best_response(np.log(matched) - log_b, m)
    residual = np.abs((unmatched_b + matched) / m - 1).max()
    next_log_b = response - rescaling(problem, log_a, response)
    return _Sweep(log_a, log_b, log_sums, float(residual), objective, next_log_b)


def iterate(
    kernel: Kernel, workers: Workers, problem: Problem, log_b: Floats, tol: float, max_iterations: int
) -> Equilibrium:
    """Sweep from `log_b` until the margins hold, by Anderson steps or, once those stall, by Newton's."""
    ceiling = 0.5 * np.log(problem.capacity_b)
    mixer = _Anderson(np.sqrt(problem.capacity_b), memory=20)
    best = _sweep(problem, kernel, workers, np.minimum(log_b, ceiling), None)
    iterations = 1
    newton_from = PATIENCE if sum(problem.surplus.shape) <= newton.MOST_USERS else max_iterations
    while best.residual > tol and iterations < max_iterations:
        proposal = mixer.propose(best.log_b, best.next_log_b)
        if iterations >= newton_from:
            steps = newton.newton_steps(problem, best.log_a, best.log_b, best.residual)
            if steps is None:
                newton_from = iterations + PATIENCE
            else:
                proposal = best.log_b + steps[1]
        # Backtrack towards the plain IPFP step, which always lowers the dual.
        for trust in (1, 0.3, 0.05, 0)[: max_iterations - iterations]:
            log_b = np.minimum(best.next_log_b + trust * (proposal - best.next_log_b), ceiling)
            trial = _sweep(problem, kernel, workers, log_b, best.log_sums)
            iterations += 1
            if trial.improves_on(best) or not trust:
                best = trial
                break
    return Equilibrium(best.log_a, best.log_b, iterations, best.residual, best.residual <= tol)


class _Anderson:
    """Anderson acceleration: mixes the last `memory` iterates so that their weighted steps nearly cancel."""

    def __init__(self, weights: Floats, memory: int) -> None:
        self._weights = weights
        self._step_changes = np.empty((memory, len(weights)))
        self._image_changes = np.empty_like(self._step_changes)
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0

    def propose(self, point: Floats, image: Floats) -> Floats:
        """The next point to try. `image` is the plain iteration's successor to `point`."""
        step = (image - point) * self._weights
        last, self._last = self._last, (step, image)
        if last is None:
            return image
        slot = self._count % len(self._step_changes)
        length = np.linalg.norm(step - last[0]) + 1e-300
        self._step_changes[slot] = (step - last[0]) / length
        self._image_changes[slot] = (image - last[1]) / length
        self._count += 1
        changes = self._step_changes[: self._count]
        mix = np.linalg.solve(changes @ changes.T + 1e-10 * np.eye(len(changes)), changes @ step)
        proposal: Floats = image - mix @ self._image_changes[: self._count]
        return proposal
