"""Sums over the kernel K = exp(surplus / 2β) on the allowed pairs alone, a tile at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from requited.equilibrium.exponential import LOWEST, exponentiate_allowed
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.margins import best_response, log_or_nothing
from requited.equilibrium.problem import Factors
from requited.equilibrium.sketch import PairDraws, SampledPairs
from requited.numerics.arrays import Floats, Ints
from requited.numerics.products import products_by_rows
from requited.numerics.tiling import Tile, TiledPass
from requited.numerics.workers import Workers


@dataclass(frozen=True, eq=False)
class RowSums:
    log_sums: Floats
    """(rows,): log (K·B), which is −∞ for a row with nobody and for one that is not in the pass."""
    matched: Floats
    """(columns,): the column sums of μ after the rows' best response, if their capacities were given."""
    pairs: SampledPairs
    """Empty unless draws were given."""


class MaskedSums:
    """Computes `RowSums` for any β and B over one set of tiles, which the workers are sent once."""

    def __init__(self, kernel: Kernel, tiled: TiledPass, workers: Workers) -> None:
        self._shared, self._workers = workers.share((kernel, tiled)), workers
        self._jobs, self._shape = len(tiled), kernel.surplus.shape

    def __call__(
        self, beta: float, log_b: Floats, capacity: Floats | None = None, draws: PairDraws | None = None
    ) -> RowSums:
        """`log_b` is (columns,). `capacity` is (rows,), even where the pass holds only some of them."""
        inputs = self._workers.share((log_b, capacity, draws))
        log_sums, matched, pairs = np.full(self._shape[0], -np.inf), np.zeros(self._shape[1]), []
        jobs = [(self._shared, job, beta, inputs) for job in range(self._jobs)]
        for rows, part in self._workers.map(_sum_job, jobs):
            log_sums[rows] = part.log_sums
            matched += part.matched
            pairs.append(part.pairs)
        return RowSums(log_sums, matched, SampledPairs.concatenate(pairs))


def _sum_job(
    shared: tuple[Kernel, TiledPass],
    job: int,
    beta: float,
    inputs: tuple[Floats, Floats | None, PairDraws | None],
) -> tuple[Ints, RowSums]:
    """The job's rows, and their sums in that order."""
    (kernel, tiled), (log_b, capacity, draws) = shared, inputs
    rows: list[Ints] = [np.empty(0, np.int64)]
    log_sums: list[Floats] = [np.empty(0)]
    matched, pairs = np.zeros(len(log_b)), []
    for tile in tiled.tiles(job):
        tile_matched = np.zeros(len(tile.columns))
        for part, terms, sums, part_log_sums in tile_terms(kernel, beta, tile, log_b[tile.columns]):
            rows.append(part.rows)
            log_sums.append(part_log_sums)
            if capacity is not None:
                row_matches = np.exp(best_response(part_log_sums, capacity[part.rows]) + part_log_sums)
                scale = row_matches / np.maximum(sums, 1)
                # Products this small would be denormal numbers, which are slow.
                scale[scale < 1e-30] = 0
                tile_matched += scale.astype(terms.dtype) @ terms
            if draws is not None:
                pairs.append(SampledPairs.of(terms, sums, part.rows, part.columns, draws))
        matched[tile.columns] += tile_matched
    return np.concatenate(rows), RowSums(np.concatenate(log_sums), matched, SampledPairs.concatenate(pairs))


def tile_terms(
    kernel: Kernel, beta: float, tile: Tile, log_b: Floats
) -> Iterator[tuple[Tile, Floats, Floats, Floats]]:
    """Parts of the tile, each with K·B there, the row sums of those terms, and log (K·B).

    Each row's largest term is scaled to 1, and the next part overwrites them. `log_b` is for the columns.
    """
    surplus, scale = kernel.surplus, kernel.precision(0.5 / beta)
    if isinstance(surplus, Factors):
        exponents = products_by_rows(surplus.x[tile.rows] * scale, surplus.y, tile.columns)
    else:
        exponents = iter([(slice(None), surplus[tile.rows].take(tile.columns, axis=1) * scale)])
    log_b = log_b.astype(kernel.precision)
    for rows, terms in exponents:
        allowed = tile.allowed[rows]
        if kernel.precision is np.float32:
            largest, sums = exponentiate_allowed(terms, log_b, allowed.view(np.uint8))
        else:
            terms += log_b
            largest = np.where(allowed, terms, -np.inf).max(axis=1)
            terms -= largest[:, None]
            np.exp(terms.clip(5 * LOWEST, 0, out=terms), out=terms)
            terms *= allowed
            sums = terms.sum(axis=1)
        yield Tile(tile.rows[rows], tile.columns, allowed), terms, sums, log_or_nothing(sums) + largest
