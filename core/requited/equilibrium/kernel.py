"""Sums over the kernel K = exp(surplus / 2β), a cache-sized tile at a time and always in logs.

One set of exponentials serves both half-steps of a sweep, and no users × users matrix is held.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from requited.equilibrium.exponential import HIGHEST, LOWEST, exponentiate_products
from requited.equilibrium.margins import best_response
from requited.equilibrium.problem import Factors
from requited.numerics.arrays import Floats
from requited.numerics.workers import TILE_COLUMNS, TILE_ROWS, blocks

_STRIP_ENTRIES = 32_000_000
_SHIFT_COLUMNS = 128
"""The columns whose largest exponent is the first try at a shift."""
_TRUSTED_SUM = 1e12
"""A row whose shifted sum lies within this factor of 1 lost nothing to clamping."""

Precision = type[np.floating[Any]]


@dataclass(frozen=True)
class Kernel:
    """K, never held whole. It is summed a strip of rows at a time, each row shifted to avoid overflow."""

    surplus: Floats | Factors
    precision: Precision
    """float32 is for factors only."""

    @classmethod
    def of(cls, surplus: Floats | Factors, precision: Precision) -> "Kernel":
        if isinstance(surplus, Factors):
            surplus = Factors(*(np.ascontiguousarray(f, precision) for f in (surplus.x, surplus.y)))
        return cls(surplus, precision)

    def log_row_sums(self, beta: float, log_b: Floats, rows: slice) -> Floats:
        """log (K·B) for `rows`."""
        strips = self._strips(beta, log_b, rows, None, keep=False)
        return np.concatenate([np.log(sums) - shift for _, shift, sums, _ in strips])

    def sweep(
        self, beta: float, log_b: Floats, rows: slice, guess: Floats | None, capacity: Floats
    ) -> tuple[Floats, Floats]:
        """Both half-steps from one set of exponentials.

        Gives log (K·B) for `rows`, and the column sums of μ once those rows have made their best response.
        `guess` is the first of these from an earlier sweep; it and `capacity` cover `rows` only.
        """
        log_sums, matched = np.empty(len(capacity)), np.zeros(len(log_b))
        for strip, shift, sums, terms in self._strips(beta, log_b, rows, guess, keep=True):
            log_sums[strip] = np.log(sums) - shift
            log_scale = best_response(log_sums[strip], capacity[strip]) - shift
            scale = np.where(log_scale > -80, np.exp(log_scale), 0).astype(self.precision)
            matched += scale @ terms
        return log_sums, matched

    def _strips(
        self, beta: float, log_b: Floats, rows: slice, guess: Floats | None, keep: bool
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """For each strip of rows: a shift per row, and the sums and (if kept) terms of K·B·exp(shift)."""
        width, column_terms = len(log_b), log_b.astype(self.precision)
        height = min(TILE_ROWS, max(_STRIP_ENTRIES // width, 16)) if keep else TILE_ROWS
        buffer = np.empty((height, width if keep else TILE_COLUMNS), self.precision)
        for local in blocks(rows.stop - rows.start, height):
            strip = slice(rows.start + local.start, rows.start + local.stop)
            terms = buffer[: local.stop - local.start]
            if guess is None:
                shift = -self._largest(beta, strip, column_terms[:_SHIFT_COLUMNS])
            else:
                shift = -guess[local].astype(self.precision)
            sums = self._exponentials(beta, strip, shift, column_terms, terms)
            if not (sums.min() > 1 / _TRUSTED_SUM and sums.max() < _TRUSTED_SUM):
                shift = -self._largest(beta, strip, column_terms)
                sums = self._exponentials(beta, strip, shift, column_terms, terms)
            yield local, shift, sums, terms

    def _exponentials(self, beta: float, strip: slice, shift: Floats, log_b: Floats, out: Floats) -> Floats:
        if isinstance(self.surplus, Factors) and self.precision is np.float32:
            x = self.surplus.x[strip] * np.float32(0.5 / beta)
            return exponentiate_products(x, self.surplus.y, shift, log_b, out)
        sums = np.zeros(len(shift))
        for span in blocks(len(log_b), TILE_COLUMNS):
            tile = self.exponents(beta, strip, span)
            tile += log_b[span]
            tile += shift[:, None]
            sums += np.exp(tile.clip(5 * LOWEST, HIGHEST, out=tile), out=tile).sum(axis=1)
            if out.shape[1] == len(log_b):
                out[:, span] = tile
        return sums

    def _largest(self, beta: float, strip: slice, log_b: Floats) -> Floats:
        spans = blocks(len(log_b), TILE_COLUMNS)
        largest: Floats = np.max(
            [(self.exponents(beta, strip, s) + log_b[s]).max(axis=1) for s in spans], axis=0
        )
        return largest

    def exponents(self, beta: float, rows: slice, columns: slice) -> Floats:
        """A block of surplus / 2β."""
        scale = self.precision(0.5 / beta)
        if isinstance(self.surplus, Factors):
            return (self.surplus.x[rows] * scale) @ self.surplus.y[columns].T
        return self.surplus[rows, columns] * scale
