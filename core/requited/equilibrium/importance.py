"""Sums over the kernel by importance sampling, with one sample for each group of like-minded users.

A group's heavy columns are all taken, so their terms are exact. The rest are drawn in proportion to the
group's interest in them and weighted up. The weights are then tilted until the sample's mean factors equal
those of the columns that it stands for, which cancels the first-order error of every member's sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from requited.equilibrium.exponential import exponentiate
from requited.equilibrium.kernel import Kernel
from requited.equilibrium.masked_kernel import MaskedSums, tile_terms
from requited.equilibrium.problem import Factors
from requited.equilibrium.sketch import PairDraws, SampledPairs, pairs_per_row
from requited.numerics.arrays import Floats, Ints, evenly_spaced
from requited.numerics.grouping import Groups
from requited.numerics.mask import Mask
from requited.numerics.tiling import STRIP_ROWS, TiledPass, Tiling
from requited.numerics.tracking import tracked
from requited.numerics.workers import Workers, blocks

_UNIFORM_SHARE = 0.1
"""Of the sample. It bounds every weight, however badly a column's importance was judged."""
COST_OF_A_SAMPLE = 2
"""Under a mask, in exact pairs: it must also be drawn, and tested against the rules."""
_FEWEST_ROWS = 1024
"""Grouping a smaller neighbourhood costs about as much as summing it exactly."""
_FEWEST_ALLOWED = 64
"""Someone who may meet fewer of their group's sample is summed exactly."""


@dataclass(frozen=True)
class SamplingInput:
    x: Floats
    groups: Groups
    uniforms: Floats
    """Each group reads its own window of them. They are fixed, so a sample changes little between sweeps."""


class SampledSums:
    """Estimates log (K·B) for the rows of x."""

    def __init__(self, x: Floats, y: Floats, beta: float, rng: np.random.Generator, workers: Workers) -> None:
        self._groups, self._beta, self._workers = Groups.of(x, y, rng), beta, workers
        self._shared = workers.share(SamplingInput(x, self._groups, rng.random(2 * len(y), np.float32)))

    def estimate(self, log_b: Floats, samples: int) -> Floats:
        by_group = np.concatenate(list(self._workers.map(_estimate_batch, self.jobs(log_b, samples))))
        log_sums = np.empty_like(by_group)
        log_sums[np.concatenate(self._groups.members)] = by_group
        return log_sums

    def jobs(self, log_b: Floats, samples: int) -> list[tuple[Any, ...]]:
        """The arguments of `_estimate_batch`, for each batch of groups."""
        interests = self._groups.interests(0.5 / self._beta, log_b)
        shared_b = self._workers.share(log_b.astype(np.float32))
        return [
            (self._shared, batch, interests[batch], self._beta, shared_b, samples)
            for batch in self._groups.batches()
        ]


def _estimate_batch(
    shared: SamplingInput, batch: slice, interests: Floats, beta: float, log_b: Floats, samples: int
) -> Floats:
    log_sums = []
    for members, columns, log_weights in _draw_samples(shared, batch, interests, log_b, samples):
        kernel = Kernel(Factors(shared.x[members], shared.groups.features[columns, :-1]), np.float32)
        log_sums.append(kernel.log_row_sums(beta, log_b[columns] + log_weights, slice(0, len(members))))
    return np.concatenate(log_sums)


def _draw_samples(
    shared: SamplingInput, batch: slice, interests: Floats, log_b: Floats, samples: int
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each group of the batch: its members, its columns (ascending) and their log weights."""
    features, members = shared.groups.features, shared.groups.members
    importance = interests @ features.T
    draws = []
    for group, row in zip(range(batch.start, batch.stop), importance, strict=True):
        row += log_b
        row -= row.max()
        exponentiate(row)
        first = group * len(row) // len(members)
        draws.append(_draw(row, samples, shared.uniforms[first : first + len(row)]))
    tail_totals, tail_moments = importance.sum(axis=1), importance @ features

    for number, (columns, chances) in enumerate(draws):
        log_weights, tail = -np.log(chances), chances < 1
        if tail.sum() >= 8 * (features.shape[1] - 1):
            mass = importance[number, columns[tail]] / (chances[tail] * tail_totals[number])
            mean = tail_moments[number, :-1] / tail_totals[number]
            log_weights[tail] += _tilt(features[columns[tail], :-1] - mean, mass)
        yield members[batch.start + number], columns, log_weights


def _draw(importance: Floats, samples: int, uniforms: Floats) -> tuple[Ints, Floats]:
    """About `samples` columns and the chance that each had. Zeroes the importance of the certain ones."""
    share = samples / len(importance)
    ranked = np.sort(evenly_spaced(importance, 32_768))[::-1]
    # With the first k certain, the others share what is left of the sample; the right k gives the most.
    left = (1 - _UNIFORM_SHARE) * share * len(ranked) - np.arange(len(ranked))
    rate = np.float32((left / np.cumsum(ranked[::-1], dtype=np.float64)[::-1]).max())
    chances = importance * rate + np.float32(1 if share >= 1 else _UNIFORM_SHARE * share)
    columns = np.flatnonzero(uniforms < chances)
    chances = np.minimum(chances[columns], 1)
    importance[columns[chances == 1]] = 0
    return columns, chances


def _tilt(offsets: Floats, mass: Floats) -> Floats:
    """Log factors that bring `mass` to a sum of 1 and its mean offset, by one Newton step, to 0."""
    weighted = offsets.T * mass
    second = (weighted @ offsets).astype(np.float64)
    ridge = (1e-4 * np.trace(second) / len(second) + 1e-12) * np.eye(len(second))
    tilt = np.clip(offsets @ np.linalg.solve(second + ridge, -weighted.sum(axis=1)).astype(np.float32), -1, 1)
    log_factors: Floats = tilt - np.log(mass @ np.exp(tilt))
    return log_factors


class MaskedSampledSums:
    """Estimates log (K·B) over the allowed pairs, for the rows of x. Each area samples its own columns."""

    def __init__(self, factors: Factors, mask: Mask, beta: float, seed: int, workers: Workers) -> None:
        self._beta, self._seed, self._workers = beta, seed, workers
        self._factors, self._kernel, self._tiling = factors, Kernel.of(factors, np.float32), mask.tiling()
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

    def estimate(self, log_b: Floats, samples: int, rng: np.random.Generator) -> tuple[Floats, SampledPairs]:
        """log (K·B) for every row from about `samples` columns each, and pairs for a sketch."""
        shape = self._tiling.shape
        draws = PairDraws(rng.random(shape[:1]), pairs_per_row(*shape))
        log_sums, pairs = np.full(shape[0], np.nan), []
        shared = self._workers.share((self._kernel, self._tiling, log_b, draws))
        centred_b = self._centred(log_b)
        crowded = [
            rows
            for rows, width in zip(self._neighbourhoods, self._widths, strict=True)
            if width > COST_OF_A_SAMPLE * samples
        ]
        for rows in tracked(crowded, list(map(len, crowded)), "this pass"):
            # Made anew, from one seed: all neighbourhoods together would hold many copies of the columns.
            columns, seeded = self._tiling.candidates(rows), np.random.default_rng(self._seed)
            x = self._factors.x[rows].astype(np.float32, copy=False)
            y = self._factors.y[columns].astype(np.float32, copy=False)
            people = self._workers.share((rows, columns))
            jobs = SampledSums(x, y, self._beta, seeded, self._workers).jobs(centred_b[columns], samples)
            parts = self._workers.map(_estimate_masked_batch, [(shared, people, *job) for job in jobs])
            for users, sums, drawn in chain.from_iterable(parts):
                log_sums[users] = sums
                pairs.append(drawn)
        rest = np.flatnonzero(np.isnan(log_sums))
        exact = self._exact_sums(rest)(self._beta, log_b, draws=draws)
        log_sums[rest] = exact.log_sums[rest]
        return log_sums, SampledPairs.concatenate([*pairs, exact.pairs])

    def _exact_sums(self, rows: Ints) -> MaskedSums:
        return MaskedSums(self._kernel, TiledPass(self._tiling, rows, keep=False), self._workers)

    def _centred(self, log_b: Floats) -> Floats:
        """log B less its median under like rules. Otherwise one oversupplied age takes every draw."""
        centred_b = log_b.copy()
        for run in self._column_runs:
            centred_b[run] -= np.median(log_b[run])
        return centred_b


def _estimate_masked_batch(
    market: tuple[Kernel, Tiling, Floats, PairDraws],
    people: tuple[Ints, Ints],
    shared: SamplingInput,
    batch: slice,
    interests: Floats,
    beta: float,
    centred_b: Floats,
    samples: int,
) -> list[tuple[Ints, Floats, SampledPairs]]:
    """Rows, their log sums and their pairs. Rows that the sample does not serve are left out."""
    (kernel, tiling, log_b, draws), (rows, columns) = market, people
    terms_b, estimates = log_b.copy(), []
    for members, drawn, log_weights in _draw_samples(shared, batch, interests, centred_b, samples):
        sample = columns[drawn]
        terms_b[sample] = log_b[sample] + log_weights
        for strip in blocks(len(members), STRIP_ROWS):
            for tile in tiling.tiles(rows[members[strip]], among=sample):
                if len(tile.columns) < _FEWEST_ALLOWED:
                    continue
                for part, terms, sums, log_sums in tile_terms(kernel, beta, tile, terms_b[tile.columns]):
                    served = part.counts() >= _FEWEST_ALLOWED
                    pairs = SampledPairs.of(terms, sums * served, part.rows, part.columns, draws)
                    estimates.append((part.rows[served], log_sums[served], pairs))
    return estimates
