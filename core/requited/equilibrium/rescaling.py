"""An exact step along IPFP's slowest direction.

Multiplying A by g and dividing B by g moves no match, so plain IPFP crawls along that line. Summing the
margins of each side gives g directly: g²·ΣA² − ΣB²/g² = Σn − Σm. Under a mask, each connected component of
the graph of allowed pairs has a g of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from requited.equilibrium.margins import best_response
from requited.equilibrium.problem import Problem
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, in_kernel
from requited.numerics.tiling import TiledPass
from requited.numerics.workers import LOCAL

_PARTNERS, _MOST_FORESTS = 8, 4


def rescaling(problem: Problem, log_a: Floats, log_b: Floats) -> float:
    """log g for a market without a mask."""
    gap = problem.weight_a * problem.capacity_a.sum() - problem.weight_b * problem.capacity_b.sum()
    unmatched_a = _log_sum_exp(2 * log_a) + np.log(problem.weight_a)
    unmatched_b = _log_sum_exp(2 * log_b) + np.log(problem.weight_b)
    return float(_log_g(unmatched_a, unmatched_b, gap))


def _log_g(unmatched_a: Floats, unmatched_b: Floats, gap: Floats | Ints) -> Floats:
    """From log ΣA², log ΣB² and Σn − Σm. The quadratic in g² has the form of one user's margin equation."""
    log_ratio = np.log(np.where(gap == 0, 1, np.abs(gap))) - (unmatched_a + unmatched_b) / 2
    log_g: Floats = (unmatched_b - unmatched_a) / 4 - np.sign(gap) * best_response(log_ratio, np.ones(())) / 2
    return log_g


def _log_sum_exp(values: Floats) -> float:
    largest = values.max()
    return float(largest + np.log(np.exp(values - largest).sum()))


@dataclass(frozen=True, eq=False)
class Components:
    """The connected components of a mask, and a few allowed rows for each column, found in one pass."""

    of_rows: Ints
    """(rows,): labels from 0. Someone with nobody allowed is a component."""
    of_columns: Ints
    count: int
    partners: Ints
    """(columns, 8): rows from all over those that the column may meet, with repeats; or NOBODY."""

    @classmethod
    def of(cls, tiled: TiledPass, shape: tuple[int, int]) -> "Components":
        rows, count = shape[0], min(max(len(tiled), 1), _MOST_FORESTS)
        jobs = [(tiled, range(first, len(tiled), count), shape) for first in range(count)]
        forests, (partners, *others) = zip(*LOCAL.map(_forest_and_partners, jobs), strict=True)
        for number, theirs in enumerate(others, 1):
            is_their_slot = np.arange(_PARTNERS) % count == number
            np.copyto(partners, theirs, where=(theirs != NOBODY) & ((partners == NOBODY) | is_their_slot))
        people, parents = sum(shape), np.concatenate(forests)
        links = np.ones(len(parents), bool), (np.tile(np.arange(people), count), parents)
        components, labels = connected_components(csr_array(links, shape=(people, people)), directed=False)
        return cls(labels[:rows], labels[rows:], components, partners)

    def rescaling(self, log_a: Floats, log_b: Floats, n: Floats, m: Floats) -> tuple[Floats, Floats]:
        """What to add to `log_a` and to `log_b`: ±log g of each user's component."""
        gap = np.bincount(self.of_rows, n, self.count) - np.bincount(self.of_columns, m, self.count)
        unmatched_a = self._log_sums(self.of_rows, 2 * log_a)
        unmatched_b = self._log_sums(self.of_columns, 2 * log_b)
        log_g, two_sided = np.zeros(self.count), np.isfinite(unmatched_a + unmatched_b)
        # A gap that is only rounding would outweigh the few unmatched of a balanced component.
        gap[np.abs(gap) < 1e-13 * np.bincount(self.of_rows, n, self.count)] = 0
        log_g[two_sided] = _log_g(unmatched_a[two_sided], unmatched_b[two_sided], gap[two_sided])
        return log_g[self.of_rows], -log_g[self.of_columns]

    def _log_sums(self, labels: Ints, logs: Floats) -> Floats:
        """log Σ exp(logs) on each component; −∞ where it has nobody of that side."""
        largest = np.full(self.count, -np.inf)
        np.maximum.at(largest, labels, logs)
        sums = np.bincount(labels, np.exp(logs - largest[labels]), self.count)
        log_sums: Floats = largest + np.log(np.maximum(sums, 1))
        return log_sums


def _forest_and_partners(tiled: TiledPass, jobs: range, shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """From those jobs' tiles: a union-find forest of the rows and then the columns, and the partners."""
    parents, offers = np.arange(sum(shape), dtype=np.int32), np.zeros(shape[1], np.int64)
    partners = np.full((shape[1], _PARTNERS), NOBODY, np.int32)
    for tile in (tile for job in jobs for tile in tiled.tiles(job)):
        rows, columns = tile.rows.astype(np.int32), tile.columns.astype(np.int32)
        reached = np.zeros(len(columns), np.uint8)
        _join(parents, rows, shape[0] + columns, tile.allowed.view(np.uint8), reached)
        _offer_partners(rows, columns, tile.allowed, np.asarray(tile.allowed.any(axis=0)), offers, partners)
    return parents, partners


@compiled
def _join(parents: Ints, rows: Ints, columns: Ints, allowed: Ints, reached: Ints) -> None:
    """Union-find over a tile's allowed pairs. `reached` (columns,) starts as zeros.

    Nearly every row shares a column with those before it, so their columns are joined once for all of them.
    """
    leader = rows[0]
    for i in range(len(rows) + 1):
        shared = np.uint8(0)
        for j in range(np.uint64(len(columns) if i < len(rows) else 0)):
            shared |= allowed[i, j] & reached[j]
        if shared:
            _unite(parents, leader, rows[i])
        else:
            for j in range(len(columns)):
                if reached[j]:
                    _unite(parents, leader, columns[j])
                    reached[j] = 0
            if i == len(rows):
                return
            leader = rows[i]
        for j in range(np.uint64(len(columns))):
            reached[j] |= allowed[i, j]


@in_kernel
def _unite(parents: Ints, one: int, other: int) -> None:
    """Rem's algorithm: climb both trees, hanging each step under the lower parent, until they meet."""
    while parents[one] != parents[other]:
        if parents[one] < parents[other]:
            one, other = other, one
        above = parents[one]
        parents[one] = parents[other]
        one = above


@compiled
def _offer_partners(
    rows: Ints, columns: Ints, allowed: Bools, wanted: Bools, offers: Ints, partners: Ints
) -> None:
    """Reservoir sampling: the first tile fills a column's slots, the k-th takes one with chance slots/k."""
    slots = partners.shape[1]
    for j in range(len(columns)):
        if not wanted[j]:
            continue
        column = columns[j]
        offers[column] += 1
        first, drawn = partners[column, 0] == NOBODY, column % offers[column]
        for slot in range(0 if first else drawn, slots if first else min(drawn + 1, slots)):
            start = j + slot * len(rows) // slots
            for step in range(start, start + len(rows)):
                if allowed[step % len(rows), j]:
                    partners[column, slot] = rows[step % len(rows)]
                    break
