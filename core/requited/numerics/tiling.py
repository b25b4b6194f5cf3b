"""Passes over a mask's allowed pairs that skip most of the forbidden ones.

A strip is a block of up to STRIP_ROWS rows that may meet much the same columns. Its candidates are a superset
of those columns, and a tile is the dense block of a strip's rows against its candidates.

A rule with `or` is a mask for each alternative, and a chunk is skipped only if all of them rule it out, so
remote jobs do not undo the saving from distance. Someone with several places goes by the box around them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from requited.numerics.arrays import Bools, Ints
from requited.numerics.chunks import ChunkExtremes
from requited.numerics.criteria import Criteria
from requited.numerics.mask import Mask
from requited.numerics.neighbourhoods import Neighbourhoods
from requited.numerics.pair_keys import PairKeys
from requited.numerics.workers import LOCAL, blocks, row_jobs

STRIP_ROWS = 128
_CHUNK_COLUMNS = 32
_TILE_ENTRIES, _FEWEST_ROWS = 16_000_000, 48
_STRIPS_MEASURED = 256
_CANDIDATES_TRIED = 512, 8192
_KEPT_BYTES_PER_PERSON = 1024
_WORTH_COMPILING = 500_000
"""Pairs. A smaller mask is held whole, as NumPy tests all of it sooner than `PairKeys` is compiled."""


@dataclass(frozen=True, eq=False)
class Tile:
    """Every allowed pair of `rows`. People are numbered as the caller numbers them."""

    rows: Ints
    columns: Ints
    """Ascending, and perhaps none."""
    allowed: Bools
    """(rows, columns)."""

    def counts(self) -> Ints:
        # Row by row is several times quicker than with an axis.
        return np.array([np.count_nonzero(row) for row in self.allowed])


class Tiling:
    """The strips of a small mask that is held as a boolean matrix. `SortedTiling` has those of a `Mask`."""

    def __init__(self, allowed: Bools) -> None:
        self.shape, self._allowed = (allowed.shape[0], allowed.shape[1]), allowed

    def strips(self, rows: Ints) -> list[Ints]:
        return [rows[run] for run in blocks(len(rows), STRIP_ROWS)]

    def candidates(self, rows: Ints) -> Ints:
        """Ascending columns, among which are all that any of `rows` may meet."""
        return np.flatnonzero(self._allowed[rows].any(axis=0))

    def block(self, rows: Ints, columns: Ints) -> Bools:
        """(rows, columns): which of those pairs are allowed."""
        return self._allowed[rows].take(columns, axis=1)

    def tiles(self, strip: Ints, among: Ints | None = None) -> Iterator[Tile]:
        """The strip against `among` or else its candidates, in order, in pieces of bounded size."""
        columns = self.candidates(strip) if among is None else among
        for rows in blocks(len(strip), max(_TILE_ENTRIES // max(len(columns), 1), _FEWEST_ROWS)):
            allowed = self.block(strip[rows], columns)
            wanted = allowed.any(axis=0)
            # Dropping a column costs about half of the work that it would have caused.
            if 2 * np.count_nonzero(~wanted) <= len(columns):
                yield Tile(strip[rows], columns, allowed)
            else:
                yield Tile(strip[rows], columns[wanted], allowed.compress(wanted, axis=1))

    def visited_pairs(self, rows: Ints | None = None) -> int:
        """The pairs in the strips of `rows`, or of everyone, from evenly spaced strips."""
        rows = np.arange(self.shape[0]) if rows is None else rows
        return self._visited(self.strips(rows))

    def _visited(self, strips: list[Ints]) -> int:
        measured = strips[:: max(len(strips) // _STRIPS_MEASURED, 1)]
        pairs = sum(len(strip) * len(self.candidates(strip)) for strip in measured)
        return pairs * sum(map(len, strips)) // max(sum(map(len, measured)), 1)

    def jobs(self, rows: Ints) -> list[list[Ints]]:
        """The strips of `rows`, dealt out in turn, so that no job gets all of a large town."""
        strips = self.strips(rows)
        if not strips:
            return []
        count = min(len(row_jobs(len(rows), self._visited(strips) // len(rows))), len(strips))
        return [strips[first::count] for first in range(count)]

    def counts(self, rows: Ints) -> Ints:
        """How many columns each of `rows` may meet."""
        counts = np.zeros(self.shape[0], np.int64)

        def count(strips: Sequence[Ints]) -> None:
            for tile in (tile for strip in strips for tile in self.tiles(strip)):
                counts[tile.rows] = tile.counts()

        list(LOCAL.map(count, [(job,) for job in self.jobs(np.unique(rows % len(counts)))]))
        return counts[rows]


class SortedTiling(Tiling):
    """Both sides are sorted so that neighbours have like criteria, and the columns are cut into chunks."""

    def __init__(self, rows: Criteria, columns: Criteria, own_column: Ints | None) -> None:
        self.shape = len(rows), len(columns)
        self._keys = keys = PairKeys.of(rows, columns, own_column)
        self._is_small = len(rows) * len(columns) < _WORTH_COMPILING
        if self._is_small:
            self._allowed = Mask(rows, columns, own_column).block(slice(None), slice(None))
        self.row_order = Neighbourhoods.of(rows, columns)
        self.column_order = self.row_order if columns is rows else Neighbourhoods.of(columns, rows)
        chunks = self.column_order.runs(np.arange(len(columns)), _CHUNK_COLUMNS)
        order, self._sizes = np.concatenate([np.empty(0, int), *chunks]), np.array([*map(len, chunks)], int)
        self._sorted, self._starts = order.astype(np.int32), np.cumsum(self._sizes) - self._sizes
        self._is_in_order = bool((np.diff(order) > 0).all())
        self._chunks = ChunkExtremes(keys, order, self._starts)

    def strips(self, rows: Ints) -> list[Ints]:
        return self.row_order.runs(rows, STRIP_ROWS)

    def block(self, rows: Ints, columns: Ints) -> Bools:
        return super().block(rows, columns) if self._is_small else self._keys.block(rows, columns)

    def candidates(self, rows: Ints) -> Ints:
        return self._members(np.flatnonzero(self._chunks.may_meet(rows)))

    def some_candidates(self, rows: Ints, most: int, rng: np.random.Generator) -> Ints:
        """At most so many of `candidates`, in whole chunks drawn at random."""
        chunks = np.flatnonzero(self._chunks.may_meet(rows))
        chunks = rng.choice(chunks, min(len(chunks), most), replace=False)
        return self._members(np.sort(chunks[np.cumsum(self._sizes[chunks]) <= most]))

    def with_nobody(self) -> Ints:
        """The rows that may meet no column. A few candidates clear most rows, so few must see them all."""
        rows, rng = np.arange(self.shape[0]), np.random.default_rng(0)
        for most in _CANDIDATES_TRIED:
            has_nobody = np.ones(self.shape[0], bool)
            for strip in self.strips(rows):
                has_nobody[strip] = ~self.block(strip, self.some_candidates(strip, most, rng)).any(axis=1)
            rows = rows[has_nobody[rows]]
        isolated: Ints = rows[self.counts(rows) == 0]
        return isolated

    def _members(self, chunks: Ints) -> Ints:
        """Ascending, as `chunks` must be."""
        sizes = self._sizes[chunks]
        offsets = np.repeat(self._starts[chunks] + sizes - np.cumsum(sizes), sizes)
        members: Ints = self._sorted[np.arange(len(offsets)) + offsets]
        return members if self._is_in_order else np.sort(members)


def tiling_of(mask: Mask | Bools) -> Tiling:
    return mask.tiling() if isinstance(mask, Mask) else Tiling(np.asarray(mask, bool))


class TiledPass:
    """The non-empty tiles of `rows`, split into jobs. `keep` caches them as bits, up to 1 kB a person."""

    def __init__(self, tiling: Tiling, rows: Ints, keep: bool) -> None:
        self._tiling, self._jobs = tiling, tiling.jobs(rows)
        budget = _KEPT_BYTES_PER_PERSON * sum(tiling.shape) // max(len(self._jobs), 1) if keep else 0
        self._kept = list(LOCAL.map(self._packed, [(job, budget) for job in self._jobs])) if keep else []

    def __len__(self) -> int:
        """The number of jobs."""
        return len(self._jobs)

    def tiles(self, job: int) -> Iterator[Tile]:
        kept = self._kept[job] if self._kept else []
        for rows, columns, bits in (packed for strip in kept for packed in strip):
            yield Tile(rows, columns, np.unpackbits(bits, axis=1, count=len(columns)).view(bool))
        for strip in self._jobs[job][len(kept) :]:
            yield from self._fresh(strip)

    def _fresh(self, strip: Ints) -> Iterator[Tile]:
        return (tile for tile in self._tiling.tiles(strip) if len(tile.columns))

    def _packed(self, strips: list[Ints], budget: int) -> list[list[tuple[Ints, Ints, NDArray[np.uint8]]]]:
        kept = []
        for strip in strips:
            packed = [(t.rows, t.columns, np.packbits(t.allowed, axis=1)) for t in self._fresh(strip)]
            budget -= sum(columns.nbytes + bits.nbytes for _, columns, bits in packed)
            if budget < 0:
                break
            kept.append(packed)
        return kept
