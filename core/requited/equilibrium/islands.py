"""The connected parts of a masked market. Each has its own direction A·g, B/g that moves no match."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from requited.equilibrium.margins import best_response
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.compiled import compiled, in_kernel
from requited.numerics.tiling import TiledPass
from requited.numerics.workers import LOCAL

_PARTNERS, _MOST_SURVEYS = 8, 4


@dataclass(frozen=True, eq=False)
class Islands:
    of_rows: Ints
    """(rows,): labels from 0. Someone with nobody allowed is an island."""
    of_columns: Ints
    count: int
    partners: Ints
    """(columns, 8): rows from all over those that the column may meet, with repeats; or NOBODY."""

    @classmethod
    def of(cls, tiled: TiledPass, shape: tuple[int, int]) -> "Islands":
        rows, count = shape[0], min(max(len(tiled), 1), _MOST_SURVEYS)
        surveys = LOCAL.map(
            _survey, [(tiled, range(first, len(tiled), count), shape) for first in range(count)]
        )
        forests, (partners, *others) = zip(*surveys, strict=True)
        for number, theirs in enumerate(others, 1):
            is_their_slot = np.arange(_PARTNERS) % count == number
            np.copyto(partners, theirs, where=(theirs != NOBODY) & ((partners == NOBODY) | is_their_slot))
        people, parents = sum(shape), np.concatenate(forests)
        links = np.ones(len(parents), bool), (np.tile(np.arange(people), count), parents)
        components, labels = connected_components(csr_array(links, shape=(people, people)), directed=False)
        return cls(labels[:rows], labels[rows:], components, partners)

    def rescaling(self, log_a: Floats, log_b: Floats, n: Floats, m: Floats) -> tuple[Floats, Floats]:
        """What to add to `log_a` and `log_b`: ±log g, where g²ΣA² − ΣB²/g² = Σn − Σm on each island."""
        gap = np.bincount(self.of_rows, n, self.count) - np.bincount(self.of_columns, m, self.count)
        single_a, single_b = (
            self._log_sums(self.of_rows, 2 * log_a),
            self._log_sums(self.of_columns, 2 * log_b),
        )
        log_g, two_sided = np.zeros(self.count), np.isfinite(single_a + single_b)
        single_a, single_b, gap = single_a[two_sided], single_b[two_sided], gap[two_sided]
        # A gap that is only rounding would outweigh the few unmatched of a balanced island.
        gap[np.abs(gap) < 1e-13 * np.bincount(self.of_rows, n, self.count)[two_sided]] = 0
        log_ratio = np.log(np.where(gap == 0, 1, np.abs(gap))) - (single_a + single_b) / 2
        log_g[two_sided] = (single_b - single_a) / 4 - np.sign(gap) * best_response(
            log_ratio, np.ones(())
        ) / 2
        return log_g[self.of_rows], -log_g[self.of_columns]

    def _log_sums(self, labels: Ints, logs: Floats) -> Floats:
        """log Σ exp(logs) on each island; −∞ where it has nobody of that side."""
        largest = np.full(self.count, -np.inf)
        np.maximum.at(largest, labels, logs)
        sums = np.bincount(labels, np.exp(logs - largest[labels]), self.count)
        log_sums: Floats = largest + np.log(np.maximum(sums, 1))
        return log_sums


def _survey(tiled: TiledPass, jobs: range, shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """From those jobs' tiles: a union-find forest of the rows and then the columns, and the partners."""
    parents, offers = np.arange(sum(shape), dtype=np.int32), np.zeros(shape[1], np.int64)
    partners = np.full((shape[1], _PARTNERS), NOBODY, np.int32)
    for tile in (tile for job in jobs for tile in tiled.tiles(job)):
        rows, columns = tile.rows.astype(np.int32), tile.columns.astype(np.int32)
        _join(
            parents, rows, shape[0] + columns, tile.allowed.view(np.uint8), np.zeros(len(columns), np.uint8)
        )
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
    """The first tile fills a column's slots. The k-th takes one of them with a chance of slots / k."""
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
