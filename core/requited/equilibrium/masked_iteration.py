"""IPFP at one β under a mask: each exact sweep samples a sparse sketch, whose solution is the next step.

Margins are always measured by exact sums, never on the sketch. Someone with nobody allowed has A = √capacity.
In one pool, each step takes the mean of log A and log B.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from requited.equilibrium import newton
from requited.equilibrium.iteration import PATIENCE
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.margins import best_response
from requited.equilibrium.masked_kernel import MaskedSums
from requited.equilibrium.problem import Equilibrium, Problem
from requited.equilibrium.rescaling import Components
from requited.equilibrium.sketch import LONGEST_STEP, PairDraws, SampledPairs, Sketch, pairs_per_row
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.tiling import TiledPass, Tiling
from requited.numerics.workers import Workers

_MOST_MISSED = 0.1
_NEARLY_SOLVED, _WORTH_A_PROBE = 0.01, 1
_LARGEST_SKETCH = 4_000_000
_FEW_PAIRS = 4
_PARTNER_SHARE = 0.3
"""The weight of each fixed partner, beside all of a column's drawn pairs."""


@dataclass(frozen=True, eq=False)
class _MaskedSweep:
    """Side a's best response to `log_b`, and the sums there."""

    log_a: Floats
    log_b: Floats
    log_row_sums: Floats
    log_column_sums: Floats
    pairs: SampledPairs
    residual: float
    objective: float


class MaskedIteration:
    """Solves each stage of one masked problem, from tiles and components that are found once.

    Weights w and w′ are folded away: A·√w, B·√w′ and K·√(w·w′) solve a market of capacities w·n and w′·m.
    """

    def __init__(
        self,
        problem: Problem,
        kernel: Kernel,
        tiling: Tiling,
        workers: Workers,
        quantile: float = 1,
        probe: Callable[[Floats, Floats], float] | None = None,
    ) -> None:
        """The residual is that `quantile` of the margins' errors.

        A `probe` estimates it from log A and log B, and spares the last sweep, which would only measure it.
        """
        self._quantile, self._probe = quantile, probe
        tiled = TiledPass(tiling, np.arange(tiling.shape[0]), keep=True)
        self._sums, self._components = MaskedSums(kernel, tiled, workers), Components.of(tiled, tiling.shape)
        self._alone = self._components.partners[:, 0] == NOBODY
        self._tiling, self._symmetric = tiling, problem.symmetric
        self._n, self._m = problem.weight_a * problem.capacity_a, problem.weight_b * problem.capacity_b
        self._fold_a, self._fold_b = 0.5 * np.log(problem.weight_a), 0.5 * np.log(problem.weight_b)
        self._rng, self._pairs_per_row = np.random.default_rng(0), pairs_per_row(*tiling.shape)
        if probe:  # Each sweep is dear then, and a finer sketch saves one.
            self._pairs_per_row = min(2 * self._pairs_per_row, tiling.shape[1])
        self._most_per_row = max(self._pairs_per_row, _LARGEST_SKETCH // tiling.shape[0])

    def __call__(self, problem: Problem, log_b: Floats, tol: float, max_iterations: int) -> Equilibrium:
        """Sweep from `log_b` until the margins hold. `problem` may differ from the first only in β."""
        ceiling = 0.5 * np.log(self._m)
        start = np.where(self._alone, ceiling, np.minimum(log_b + self._fold_b, ceiling))
        best, iterations, radius = self._sweep(problem.beta, start), 1, LONGEST_STEP
        newton_from = PATIENCE if sum(problem.surplus.shape) <= newton.MOST_USERS else max_iterations
        while best.residual > tol and iterations < max_iterations:
            plain, proposal, before = self._plain_step(best), None, best.residual
            if iterations >= newton_from:
                proposal = self._newton_step(problem, best)
                newton_from = iterations + PATIENCE if proposal is None else newton_from
            if proposal is None and self._sketch_misses_many(best):
                proposal = plain
            if proposal is None:
                log_a, log_b = self._sketch(best).solve(best.residual, radius, self._components)
                proposal = self._next_log_b(log_a, log_b)
                if self._probe and before < _WORTH_A_PROBE:
                    logs = self._unfolded(log_a, proposal)
                    if (residual := self._probe(*logs)) <= tol:
                        return Equilibrium(*logs, iterations, residual, True)
            # Backtrack towards the plain IPFP step, which always lowers the dual.
            for trust in (1, 0.3, 0)[: max_iterations - iterations]:
                trial = self._sweep(problem.beta, np.minimum(plain + trust * (proposal - plain), ceiling))
                iterations += 1
                if self._improves(trial, best) or not trust:
                    best, radius = trial, min(2 * radius, LONGEST_STEP) if trust == 1 else radius / 4
                    break
            # So close, a stall means that the sketch lacks the few pairs that join two balanced towns.
            if before < _NEARLY_SOLVED and (best.residual > before / 2 or trust < 1):
                self._pairs_per_row = min(4 * self._pairs_per_row, self._most_per_row)
        logs = self._unfolded(best.log_a, best.log_b)
        return Equilibrium(*logs, iterations, best.residual, best.residual <= tol)

    def _unfolded(self, log_a: Floats, log_b: Floats) -> tuple[Floats, Floats]:
        log_b = log_b - self._fold_b
        return log_b if self._symmetric else log_a - self._fold_a, log_b

    def _sweep(self, beta: float, log_b: Floats) -> _MaskedSweep:
        n, m = self._n, self._m
        draws = PairDraws(self._rng.random(len(n)), self._pairs_per_row)
        sums = self._sums(beta, log_b + self._fold_a + self._fold_b, n, draws)
        log_a, unmatched_b = best_response(sums.log_sums, n), np.exp(2 * log_b)
        log_column_sums = np.where(self._alone, -np.inf, np.log(sums.matched + 1e-300) - log_b)
        # The convex dual, whose minimum is the equilibrium, at the point that would be the answer.
        objective = (unmatched_b / 2 - m * log_b).sum()
        if self._symmetric:
            matched = np.exp(np.minimum(log_b + sums.log_sums, 600))
            objective += matched.sum() / 2
        else:
            matched = sums.matched
            objective -= (np.exp(2 * log_a) / 2 + n * log_a).sum()
        errors = np.abs((unmatched_b + matched) / m - 1)
        residual = float(np.quantile(errors, self._quantile, method="higher"))
        return _MaskedSweep(log_a, log_b, sums.log_sums, log_column_sums, sums.pairs, residual, objective)

    def _improves(self, trial: _MaskedSweep, best: _MaskedSweep) -> bool:
        """The residual decides only where rounding hides the change in the dual."""
        rise = trial.objective - best.objective
        return rise < 0 or (trial.residual < best.residual and rise < 1e-5 * self._m.sum())

    def _next_log_b(self, log_a: Floats, log_b: Floats) -> Floats:
        """In one pool the mean of the two is no worse than they are, as the dual is convex and symmetric."""
        return (log_a + log_b) / 2 if self._symmetric else log_b

    def _plain_step(self, sweep: _MaskedSweep) -> Floats:
        response = best_response(sweep.log_column_sums, self._m)
        shift_a, shift_b = self._components.rescaling(sweep.log_a, response, self._n, self._m)
        return self._next_log_b(sweep.log_a + shift_a, response + shift_b)

    def _sketch_misses_many(self, sweep: _MaskedSweep) -> bool:
        """A sketch is drawn from the current μ, so it misses columns that are about to get far more."""
        rise = best_response(sweep.log_column_sums, self._m) - sweep.log_b
        return bool(np.mean(rise > 1) > _MOST_MISSED)

    def _newton_step(self, problem: Problem, sweep: _MaskedSweep) -> Floats | None:
        log_a, log_b = sweep.log_a - self._fold_a, sweep.log_b - self._fold_b
        steps = newton.newton_steps(problem, log_a, log_b, sweep.residual, self._tiling)
        return None if steps is None else self._next_log_b(sweep.log_a + steps[0], sweep.log_b + steps[1])

    def _sketch(self, sweep: _MaskedSweep) -> Sketch:
        drawn = sweep.pairs.matches(sweep.log_a + sweep.log_row_sums, (len(self._n), len(self._m)))
        matches = drawn + self._fixed_pairs(sweep, np.bincount(drawn.indices, minlength=len(self._m)))
        return Sketch(matches, sweep.log_a, sweep.log_b, sweep.log_column_sums, self._m)

    def _fixed_pairs(self, sweep: _MaskedSweep, times_drawn: Ints) -> csr_array:
        """Extra pairs for rarely drawn columns: one that a long step left behind would take every match."""
        columns = np.flatnonzero((times_drawn < _FEW_PAIRS) & ~self._alone).astype(np.int32)
        partners = self._components.partners[columns]
        matched = np.exp(sweep.log_b + sweep.log_column_sums)[columns]
        # A column well matched by so few pairs is nearly a component, which extra pairs would hide.
        weights = matched * np.where(matched < 0.3 * self._m[columns], _PARTNER_SHARE, 1e-6) + 1e-300
        where = partners.ravel(), columns.repeat(partners.shape[1])
        return csr_array((weights.repeat(partners.shape[1]), where), shape=(len(self._n), len(self._m)))
