"""Sums over the kernel K = exp(surplus / 2β), a cache-sized tile at a time and always in logs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from requited.arrays import Floats
from requited.equilibrium.exponential import exponentiate
from requited.equilibrium.problem import Factors
from requited.margins import best_response
from requited.workers import blocks

TILE_ROWS, TILE_COLUMNS = 192, 512
_STRIP_ENTRIES = 32_000_000
_TRUSTED_SUM = 1e12
"""A row whose shifted sum lies within this factor of 1 lost nothing to clamping."""

Precision = type[np.floating[Any]]


@dataclass(frozen=True)
class Kernel:
    surplus: Floats | Factors
    precision: Precision

    @classmethod
    def of(cls, surplus: Floats | Factors, precision: Precision) -> "Kernel":
        if isinstance(surplus, Factors):
            surplus = Factors(*(np.ascontiguousarray(f, precision) for f in (surplus.x, surplus.y)))
        return cls(surplus, precision)

    def log_row_sums(self, beta: float, log_b: Floats, rows: slice, guess: Floats | None = None) -> Floats:
        """log (K·B) for `rows`."""
        strips = self._strips(beta, log_b, rows, guess, keep=False)
        return np.concatenate([np.log(sums) - shift for _, shift, sums, _ in strips])

    def sweep(
        self, beta: float, log_b: Floats, rows: slice, guess: Floats | None, capacity: Floats
    ) -> tuple[Floats, Floats]:
        """Both half-steps from one set of exponentials.

        Gives log (K·B) for `rows`, and the column sums of μ once those rows have made their best response.
        `guess` is the first of these from an earlier sweep; it and `capacity` cover `rows` only.
        """
        log_sums, matched = np.empty(len(capacity)), np.zeros(len(log_b))
        for strip, shift, sums, tiles in self._strips(beta, log_b, rows, guess, keep=True):
            log_sums[strip] = np.log(sums) - shift
            log_scale = best_response(log_sums[strip], capacity[strip]) - shift
            scale = np.where(log_scale > -80, np.exp(log_scale), 0).astype(self.precision)
            matched += np.concatenate([scale @ tile for tile in tiles])
        return log_sums, matched

    def _strips(
        self, beta: float, log_b: Floats, rows: slice, guess: Floats | None, keep: bool
    ) -> Iterator[tuple[slice, Floats, Floats, list[Floats]]]:
        """For each strip of rows: a shift per row, and the sums and (if kept) tiles of K·B·exp(shift)."""
        width = len(log_b)
        height = min(TILE_ROWS, max(_STRIP_ENTRIES // width, 16)) if keep else TILE_ROWS
        spans = blocks(width, TILE_COLUMNS)
        column_terms = log_b.astype(self.precision)
        room = np.empty((len(spans) if keep else 1, height * min(width, TILE_COLUMNS)), self.precision)

        def exponentials(strip: slice, shift: Floats) -> tuple[Floats, list[Floats]]:
            sums, tiles = np.zeros(len(shift)), []
            for number, (span, tile) in enumerate(self._exponents(beta, strip, spans)):
                tiles.append(room[number % len(room), : tile.size].reshape(tile.shape))
                exponentiate(tile, shift, column_terms[span], tiles[-1], sums)
            return sums, tiles

        def largest(strip: slice, spans: list[slice]) -> Floats:
            maxima = [
                (tile + column_terms[span]).max(axis=1) for span, tile in self._exponents(beta, strip, spans)
            ]
            return np.max(maxima, axis=0)  # type: ignore[no-any-return]

        for local in blocks(rows.stop - rows.start, height):
            strip = slice(rows.start + local.start, rows.start + local.stop)
            shift = -(largest(strip, spans[:1]) if guess is None else guess[local].astype(self.precision))
            sums, tiles = exponentials(strip, shift)
            if not (sums.min() > 1 / _TRUSTED_SUM and sums.max() < _TRUSTED_SUM):
                shift = -largest(strip, spans)
                sums, tiles = exponentials(strip, shift)
            yield local, shift, sums, tiles

    def _exponents(self, beta: float, strip: slice, spans: list[slice]) -> Iterator[tuple[slice, Floats]]:
        """Tiles of surplus / 2β. Each overwrites the one before."""
        scale, height = self.precision(0.5 / beta), strip.stop - strip.start
        room = np.empty(height * spans[0].stop, self.precision)
        left = (self.surplus.x[strip] * scale) if isinstance(self.surplus, Factors) else self.surplus[strip]
        for span in spans:
            tile = room[: height * (span.stop - span.start)].reshape(height, -1)
            if isinstance(self.surplus, Factors):
                np.dot(left, self.surplus.y[span].T, out=tile)
            else:
                np.multiply(left[:, span], scale, out=tile)
            yield span, tile
