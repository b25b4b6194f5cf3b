"""A step for a masked market, from solving a sparse sketch of it.

Rules give IPFP many slow directions: one for each island, each town that barely trades with the next, each
band of ages, each handful of people who have only each other. A sketch with two dozen pairs a person has
nearly the same ones, and a pass over it costs next to nothing, so it is solved by Newton's method. Its
capacities are set so that its margins are wrong by just what the market's are: at the equilibrium the step
is zero, whichever pairs were drawn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from requited.equilibrium.islands import Islands
from requited.equilibrium.margins import best_response
from requited.equilibrium.masked_kernel import log_or_nothing
from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.workers import LOCAL, OneThread, blocks

LONGEST_STRIDE = 3.0
"""Of one Newton step, in log B."""
_NEWTON_STEPS, _CG_STEPS = 5, 30
_IMPROVEMENT = 0.1
"""Of the margins' errors. The sketch is too rough for a closer solution to be any better."""
_TINY = 1e-100
_PAIRS_PER_JOB, _MOST_JOBS = 1_000_000, 4


@dataclass(frozen=True, eq=False)
class _Responded:
    """The rows' best response to `log_b`. μ is `row_scale[:, None] * pairs * column_scale`."""

    log_a: Floats
    log_b: Floats
    row_scale: Floats
    column_scale: Floats
    matched: Floats
    shortfall: Floats
    objective: float


class Sketch:
    def __init__(
        self, matches: csr_array, log_a: Floats, log_b: Floats, log_column_sums: Floats, capacity_b: Floats
    ) -> None:
        """`matches` (rows, columns) stands for μ, where `log_a` is the best response to `log_b`.

        `log_column_sums` is the market's log (Kᵀ·A). A column that has anyone needs a pair in `matches`.
        """
        self._pairs = matches
        matches.data /= np.maximum(matches.sum(axis=0), 1e-300)[matches.indices]
        self._squares = matches.power(2)
        self._log_a, self._column_offset, self._m = log_a, log_column_sums, capacity_b
        self._n = np.exp(2 * log_a) + matches @ np.exp(log_b + log_column_sums) + _TINY
        self._row_offset = -log_a

    def solve(self, residual: float, stride: float, islands: Islands | None) -> tuple[Floats, Floats]:
        """log A and log B. `residual` is the market's largest error; no Newton step exceeds `stride`."""
        log_a, log_column_sums = self._log_a, self._column_offset
        for _ in range(_NEWTON_STEPS):
            log_b = best_response(log_column_sums, self._m)
            if islands:
                shift_a, shift_b = islands.rescaling(log_a, log_b, self._n, self._m)
                log_b = log_b + shift_b
                self._row_offset, self._column_offset = (
                    self._row_offset - shift_a,
                    self._column_offset - shift_b,
                )
            point = self._respond(log_b)
            if self._error(point) > _IMPROVEMENT * min(residual, 1):
                point = self._newton(point, stride)
            log_a = point.log_a
            log_column_sums = log_or_nothing(point.row_scale @ self._pairs) + self._column_offset
            if self._error(point) <= _IMPROVEMENT * min(residual, 1):
                break
        return log_a, best_response(log_column_sums, self._m)

    def _error(self, point: _Responded) -> float:
        return float(np.abs(point.shortfall / self._m).max())

    def _respond(self, log_b: Floats) -> _Responded:
        column_scale = np.exp(np.minimum(log_b + self._column_offset, 200))
        log_a = best_response(np.log(self._pairs @ column_scale + _TINY**2) + self._row_offset, self._n)
        row_scale = np.exp(log_a + self._row_offset)
        matched, single_b = (row_scale @ self._pairs) * column_scale, np.exp(2 * log_b)
        objective = (single_b / 2 - self._m * log_b).sum() - (np.exp(2 * log_a) / 2 + self._n * log_a).sum()
        return _Responded(
            log_a, log_b, row_scale, column_scale, matched, self._m - single_b - matched, objective
        )

    def _newton(self, point: _Responded, stride: float) -> _Responded:
        """On log B alone, with the rows eliminated, by conjugate gradients."""
        pairs, scale = self._pairs, point.column_scale
        count = min(pairs.nnz // _PAIRS_PER_JOB + 1, _MOST_JOBS)
        runs, threads = (
            blocks(pairs.shape[0], -(-pairs.shape[0] // count)),
            LOCAL if count > 1 else OneThread(),
        )
        row_weights = np.square(np.minimum(point.row_scale, 1 / _TINY)) / (self._n + np.exp(2 * point.log_a))
        # The Hessian is diagonally dominant, so this damping holds every entry of the step within `stride`.
        own = 2 * np.exp(2 * point.log_b) + point.matched + np.abs(point.shortfall) / stride + 1e-13 * self._m
        diagonal = np.maximum(own - scale * (row_weights @ self._squares) * scale, 1e-13 * self._m)

        def hessian(step: Floats) -> Floats:
            shared = pairs.indptr, pairs.indices, pairs.data, row_weights, scale * step
            parts = threads.map(_through_rows, [(rows, *shared, np.zeros(len(step))) for rows in runs])
            product: Floats = own * step - scale * sum(parts)
            return product

        shape = len(own), len(own)
        step, _ = cg(
            LinearOperator(shape, hessian, dtype=float),
            point.shortfall,
            rtol=0.05,
            maxiter=_CG_STEPS,
            M=LinearOperator(shape, lambda shortfall: shortfall / diagonal, dtype=float),
        )
        for length in (1, 0.3, 0.1):
            log_b = np.minimum(point.log_b + length * step.clip(-stride, stride), 0.5 * np.log(self._m))
            trial = self._respond(log_b)
            if trial.objective < point.objective or self._error(trial) < self._error(point):
                return trial
        return point


@compiled
def _through_rows(
    rows: slice, starts: Ints, columns: Ints, pairs: Floats, weights: Floats, step: Floats, product: Floats
) -> Floats:
    """Add those rows' part of `pairs.T @ (weights * (pairs @ step))` to `product`, in one pass over the pairs."""
    for row in range(rows.start, rows.stop):
        entries, total = range(np.uint64(starts[row]), np.uint64(starts[row + 1])), 0.0
        for entry in entries:
            total += pairs[entry] * step[np.uint64(columns[entry])]
        total *= weights[row]
        for entry in entries:
            product[np.uint64(columns[entry])] += pairs[entry] * total
    return product
