"""Sampled sums under a mask. Each neighbourhood samples the columns within its own reach."""

import numpy as np

from requited.equilibrium.importance import SampledSums, SamplingInput, draw_samples
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.masked_kernel import MaskedSums, tile_terms
from requited.equilibrium.problem import Factors
from requited.equilibrium.thinning import Lottery, ThinnedPairs, pairs_per_row
from requited.numerics.arrays import Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.tiling import STRIP_ROWS, TiledPass, Tiling
from requited.numerics.tracking import tracked
from requited.numerics.workers import Workers, blocks

COST_OF_A_SAMPLE = 2
"""In exact pairs: it must also be drawn, and tested against the mask."""
_FEWEST_ROWS = 1024
"""Grouping a smaller neighbourhood costs about as much as summing it exactly."""
_FEWEST_ALLOWED = 64
"""Someone who may meet fewer of their group's sample is summed exactly."""


class MaskedSampledSums:
    """Estimates log (K·B) over the allowed pairs, for the rows of x."""

    def __init__(self, factors: Factors, mask: Mask, beta: float, seed: int, workers: Workers) -> None:
        self._kernel, self._beta, self._seed, self._workers = (
            Kernel.of(factors, np.float32),
            beta,
            seed,
            workers,
        )
        self._factors, self._tiling = factors, mask.tiling()
        rows, columns = (np.arange(people) for people in mask.shape)
        self._column_runs = self._tiling.column_order.runs(columns, STRIP_ROWS)
        self._neighbourhoods = self._tiling.row_order.runs(rows, len(rows))
        self._widths = [
            self._tiling.visited_pairs(people) / len(people) if len(people) >= _FEWEST_ROWS else 0
            for people in self._neighbourhoods
        ]

    def exact(self, log_b: Floats, rows: Ints) -> Floats:
        """log (K·B) for distinct `rows`."""
        return self._exact_sums(rows)(self._beta, log_b).log_sums[rows]

    def estimate(self, log_b: Floats, samples: int, rng: np.random.Generator) -> tuple[Floats, ThinnedPairs]:
        """For every row, with a few of its pairs."""
        shape = self._tiling.shape
        lottery = Lottery(rng.random(shape[0]), pairs_per_row(*shape))
        log_sums, pairs = np.full(shape[0], np.nan), []
        shared = self._workers.share((self._kernel, self._tiling, log_b, lottery))
        appeal = self._local_appeal(log_b)
        crowded = [
            rows
            for rows, width in zip(self._neighbourhoods, self._widths, strict=True)
            if width > COST_OF_A_SAMPLE * samples
        ]
        for rows in tracked(crowded, list(map(len, crowded)), "this pass"):
            # Made anew, from one seed: all neighbourhoods together would hold many copies of the columns.
            columns, seeded = self._tiling.candidates(rows), np.random.default_rng(self._seed)
            x, y = (
                part.astype(np.float32, copy=False)
                for part in (self._factors.x[rows], self._factors.y[columns])
            )
            people = self._workers.share((rows, columns))
            jobs = SampledSums(x, y, self._beta, seeded, self._workers).jobs(appeal[columns], samples)
            for part in self._workers.map(_estimate_batch, [(shared, people, *job) for job in jobs]):
                for users, sums, drawn in part:
                    log_sums[users] = sums
                    pairs.append(drawn)
        rest = np.flatnonzero(np.isnan(log_sums))
        exact = self._exact_sums(rest)(self._beta, log_b, lottery=lottery)
        log_sums[rest] = exact.log_sums[rest]
        return log_sums, ThinnedPairs.concatenate([*pairs, exact.pairs])

    def _exact_sums(self, rows: Ints) -> MaskedSums:
        return MaskedSums(self._kernel, TiledPass(self._tiling, rows, keep=False), self._workers)

    def _local_appeal(self, log_b: Floats) -> Floats:
        """log B beside that of people under like rules. Otherwise one age in surplus takes every draw."""
        appeal = log_b.copy()
        for run in self._column_runs:
            appeal[run] -= np.median(log_b[run])
        return appeal


def _estimate_batch(
    market: tuple[Kernel, Tiling, Floats, Lottery],
    people: tuple[Ints, Ints],
    shared: SamplingInput,
    batch: slice,
    interests: Floats,
    beta: float,
    appeal: Floats,
    samples: int,
) -> list[tuple[Ints, Floats, ThinnedPairs]]:
    """Rows, their log sums and their pairs. Rows that the sample does not serve are left out."""
    (kernel, tiling, log_b, lottery), (rows, columns) = market, people
    terms_b, estimates = log_b.copy(), []
    for members, drawn, log_weights in draw_samples(shared, batch, interests, appeal, samples):
        sample = columns[drawn]
        terms_b[sample] = log_b[sample] + log_weights
        for strip in blocks(len(members), STRIP_ROWS):
            for tile in tiling.tiles(rows[members[strip]], among=sample):
                if len(tile.columns) < _FEWEST_ALLOWED:
                    continue
                for part, terms, sums, log_sums in tile_terms(kernel, beta, tile, terms_b[tile.columns]):
                    served = part.counts() >= _FEWEST_ALLOWED
                    pairs = ThinnedPairs.of(terms, sums * served, part.rows, part.columns, lottery)
                    estimates.append((part.rows[served], log_sums[served], pairs))
    return estimates
