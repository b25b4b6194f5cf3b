"""A step for a masked market, from solving a sketch of it: a sparse market of pairs sampled from μ.

Rules give IPFP many slow directions: one for each connected component, each town that barely trades with the
next, each band of ages. A sketch with two dozen pairs a person has nearly the same ones, and a pass over it
costs next to nothing, so it is solved by Newton's method. Its capacities are set so that its margins are
wrong by just what the market's are: at the equilibrium the step is zero, whichever pairs were drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from requited.equilibrium.margins import best_response, log_or_nothing
from requited.equilibrium.rescaling import Components
from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled, in_kernel, vectorised
from requited.numerics.workers import LOCAL, OneThread, blocks

LONGEST_STEP = 3.0
"""Of one Newton step, in log B."""
_NEWTON_STEPS, _CG_STEPS = 5, 30
_IMPROVEMENT = 0.1
"""Of the margins' errors. The sketch is too rough for a closer solution to be any better."""
_TINY = 1e-100
_PAIRS_PER_JOB, _MOST_JOBS = 1_000_000, 4
_PAIRS_PER_PERSON, _RUN, _REFINEMENTS = 24, 64, 4


class PairDraws(NamedTuple):
    """How one pass samples its pairs: a uniform number for each row, and how many pairs a row."""

    uniforms: Floats
    per_row: int


@dataclass(frozen=True, eq=False)
class SampledPairs:
    """A few pairs a row that stand for all of μ: the heavy ones, and a weighted draw of the rest."""

    rows: Ints
    columns: Ints
    shares: Floats
    """Of the row's sum. A row's shares add up to about 1."""

    @classmethod
    def of(cls, terms: Floats, sums: Floats, rows: Ints, columns: Ints, draws: PairDraws) -> "SampledPairs":
        """From `terms` (rows, columns), whose rows add up to `sums`."""
        count = min(draws.per_row, len(columns))
        positions, shares = np.zeros((len(rows), count + 1), np.int32), np.zeros((len(rows), count + 1))
        _sample_rows(terms, sums, draws.uniforms[rows], positions, shares)
        row, slot = np.nonzero(shares)
        return cls(rows[row], columns[positions[row, slot]], shares[row, slot])

    @classmethod
    def concatenate(cls, parts: Sequence["SampledPairs"]) -> "SampledPairs":
        nobody = np.empty(0, np.int32)
        return cls(
            np.concatenate([nobody, *(part.rows for part in parts)], dtype=np.int32),
            np.concatenate([nobody, *(part.columns for part in parts)], dtype=np.int32),
            np.concatenate([np.empty(0), *(part.shares for part in parts)]),
        )

    def matches(self, log_row_matches: Floats, shape: tuple[int, int]) -> csr_array:
        """The sparse stand-in for μ, given the log of each row's sum."""
        totals = np.exp(log_row_matches.clip(-600, 200))
        return csr_array((self.shares * totals[self.rows], (self.rows, self.columns)), shape=shape)


def pairs_per_row(rows: int, columns: int) -> int:
    """More where columns outnumber rows, so that each column is drawn about as often."""
    return min(_PAIRS_PER_PERSON * max(round(columns / rows), 1), columns)


@vectorised
def _sample_rows(terms: Floats, sums: Floats, uniforms: Floats, positions: Ints, shares: Floats) -> None:
    """Systematic sampling with chances min(term / threshold, 1), and weights that undo the chances."""
    width, count = terms.shape[1], positions.shape[1] - 1
    for i in range(len(terms)):
        if sums[i] == 0:
            continue
        threshold = _threshold(terms[i], sums[i], count)
        due, found = (1 - uniforms[i]) * threshold, 0
        for start in range(0, width, _RUN):
            first, last, run = np.uint64(start), np.uint64(min(start + _RUN, width)), terms.dtype.type(0)
            for j in range(first, last):
                run += terms[i, j] if terms[i, j] < threshold else threshold
            if run < due:
                due -= run
                continue
            for j in range(first, last):
                due -= min(terms[i, j], threshold)
                if due <= 0 and terms[i, j] > 0 and found <= count:
                    positions[i, found], shares[i, found] = j, max(terms[i, j], threshold) / sums[i]
                    due, found = due + threshold, found + 1


@in_kernel
def _threshold(terms: Floats, total: float, count: int) -> float:
    """About the t at which Σ min(term / t, 1) = `count`.

    So where one pair holds nearly all of a row, the weak links to the rest of the market are still drawn.
    """
    real = terms.dtype.type
    threshold = real(total / count)
    for _ in range(_REFINEMENTS):
        heavy, light, present = real(0), real(0), real(0)
        for j in range(np.uint64(len(terms))):
            heavy += real(terms[j] >= threshold)
            present += real(terms[j] > 0)
            light += terms[j] if terms[j] < threshold else real(0)
        if present <= count:
            return real(0)  # type: ignore[return-value]
        if heavy >= count or light == 0:
            break
        previous, threshold = threshold, real(light / (count - heavy))
        if threshold > 0.7 * previous:
            break
    return threshold  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class _Point:
    """The rows' best response to `log_b`. μ is `row_scale[:, None] * pairs * column_scale`."""

    log_a: Floats
    log_b: Floats
    row_scale: Floats
    column_scale: Floats
    matched: Floats
    shortfall: Floats
    objective: float


class Sketch:
    """The sparse market. Offsets scale its rows and columns, so that its sums start at the market's."""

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

    def solve(self, residual: float, radius: float, components: Components | None) -> tuple[Floats, Floats]:
        """log A and log B. `residual` is the market's largest error; no Newton step exceeds `radius`."""
        log_a, log_column_sums = self._log_a, self._column_offset
        for _ in range(_NEWTON_STEPS):
            log_b = best_response(log_column_sums, self._m)
            if components:
                shift_a, shift_b = components.rescaling(log_a, log_b, self._n, self._m)
                log_b = log_b + shift_b
                self._row_offset = self._row_offset - shift_a
                self._column_offset = self._column_offset - shift_b
            point = self._respond(log_b)
            if self._error(point) > _IMPROVEMENT * min(residual, 1):
                point = self._newton(point, radius)
            log_a = point.log_a
            log_column_sums = log_or_nothing(point.row_scale @ self._pairs) + self._column_offset
            if self._error(point) <= _IMPROVEMENT * min(residual, 1):
                break
        return log_a, best_response(log_column_sums, self._m)

    def _error(self, point: _Point) -> float:
        return float(np.abs(point.shortfall / self._m).max())

    def _respond(self, log_b: Floats) -> _Point:
        column_scale = np.exp(np.minimum(log_b + self._column_offset, 200))
        log_a = best_response(np.log(self._pairs @ column_scale + _TINY**2) + self._row_offset, self._n)
        row_scale = np.exp(log_a + self._row_offset)
        matched, unmatched_b = (row_scale @ self._pairs) * column_scale, np.exp(2 * log_b)
        objective = (unmatched_b / 2 - self._m * log_b).sum() - (
            np.exp(2 * log_a) / 2 + self._n * log_a
        ).sum()
        return _Point(
            log_a, log_b, row_scale, column_scale, matched, self._m - unmatched_b - matched, objective
        )

    def _newton(self, point: _Point, radius: float) -> _Point:
        """A damped Newton step in log B: the Schur complement of the rows, by conjugate gradients."""
        pairs, scale = self._pairs, point.column_scale
        count = min(pairs.nnz // _PAIRS_PER_JOB + 1, _MOST_JOBS)
        runs = blocks(pairs.shape[0], -(-pairs.shape[0] // count))
        threads = LOCAL if count > 1 else OneThread()
        row_weights = np.square(np.minimum(point.row_scale, 1 / _TINY)) / (self._n + np.exp(2 * point.log_a))
        # The Hessian is diagonally dominant, so this damping holds every entry of the step within `radius`.
        own = 2 * np.exp(2 * point.log_b) + point.matched + np.abs(point.shortfall) / radius + 1e-13 * self._m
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
            log_b = np.minimum(point.log_b + length * step.clip(-radius, radius), 0.5 * np.log(self._m))
            trial = self._respond(log_b)
            if trial.objective < point.objective or self._error(trial) < self._error(point):
                return trial
        return point


@compiled
def _through_rows(
    rows: slice, starts: Ints, columns: Ints, pairs: Floats, weights: Floats, step: Floats, product: Floats
) -> Floats:
    """Add those rows' part of `pairs.T @ (weights * (pairs @ step))` to `product`, in one pass."""
    for row in range(rows.start, rows.stop):
        entries, total = range(np.uint64(starts[row]), np.uint64(starts[row + 1])), 0.0
        for entry in entries:
            total += pairs[entry] * step[np.uint64(columns[entry])]
        total *= weights[row]
        for entry in entries:
            product[np.uint64(columns[entry])] += pairs[entry] * total
    return product
