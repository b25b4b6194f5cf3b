"""A side's vectors in one byte a number, for searches that would otherwise wait on memory.

The products that they give are only near the true ones, and each comes with a bound on its error. So they
can rule most people out of a search that stays exact.
"""

import numpy as np
from numpy.typing import NDArray

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled, prefetch, vectorised

_BLOCK = 128
"""Consecutive people, whose bytes lie column by column."""
_FEWEST_FOR_A_BLOCK = 16
"""Fewer of a block are read from the float32 rows."""
_LARGEST_BYTE = 127
_AHEAD = 8
"""Rows. The processor's own prefetching stops at each page of a mapped file."""


Estimates = tuple[Floats, Floats]
"""Products, and for each the most that it is off by, beyond what a float32 product would be."""


class CoarseVectors:
    def __init__(self, vectors: Floats) -> None:
        blocks, width = -(-len(vectors) // _BLOCK), vectors.shape[1]
        self._vectors, self._bytes = vectors, np.zeros((blocks, width, _BLOCK), np.int8)
        self._middles, self._steps = np.empty((2, blocks, width), np.float32)
        _round(vectors, self._bytes, self._middles, self._steps)

    def estimates(self, people: Ints, query: Floats) -> Estimates:
        """Of `vectors[people] @ query`. `people` ascend. Columns in which the query is 0 are passed over."""
        arrays = self._vectors, self._bytes, self._middles, self._steps
        # A read-only query would be another type, to be compiled anew.
        return _estimate(*arrays, people, query.copy())


@compiled
def _round(vectors: Floats, rounded: NDArray[np.int8], middles: Floats, steps: Floats) -> None:
    for block in range(len(rounded)):
        rows = vectors[block * _BLOCK : (block + 1) * _BLOCK]
        for column in range(vectors.shape[1]):
            low = high = rows[0, column]
            for row in range(len(rows)):
                low, high = min(low, rows[row, column]), max(high, rows[row, column])
            middle = middles[block, column] = np.float32(low / 2 + high / 2)
            reach = max(high - middle, middle - low)
            step = steps[block, column] = np.float32(max(reach / _LARGEST_BYTE, 1e-30))
            for row in range(len(rows)):
                rounded[block, column, row] = np.rint((rows[row, column] - middle) / step)


@vectorised
def _estimate(
    vectors: Floats, rounded: NDArray[np.int8], middles: Floats, steps: Floats, people: Ints, query: Floats
) -> Estimates:
    products, errors = np.empty(len(people), np.float32), np.zeros(len(people), np.float32)
    columns, sums, start = np.flatnonzero(query).astype(np.uint32), np.empty(_BLOCK, np.float32), 0
    # Columns are added four at a time, so that each sum is loaded a quarter as often.
    padded, weights = np.append(columns, np.zeros(3, np.uint32)), np.zeros(len(columns) + 3, np.float32)
    while start < len(people):
        block, stop = people[start] // _BLOCK, min(start + _BLOCK, len(people))
        if people[stop - 1] // _BLOCK != block:
            stop = start + 1
            while people[stop] // _BLOCK == block:
                stop += 1
        if stop - start < _FEWEST_FOR_A_BLOCK:
            for at in range(start, stop):
                for line in range(0, 4 * len(query) + 63, 64):
                    prefetch(vectors, people[min(at + _AHEAD, len(people) - 1)], line)
                row, total = np.uint64(people[at]), np.float32(0)
                for column in range(np.uint64(len(query))):
                    total += query[column] * vectors[row, column]
                products[at] = total
        else:
            coming = people[min(stop, len(people) - 1)] // _BLOCK
            sums[:], middle, error = 0, np.float32(0), np.float32(0)
            for at in range(len(columns)):
                weights[at] = query[columns[at]] * steps[block, columns[at]]
                middle += query[columns[at]] * middles[block, columns[at]]
                error += abs(weights[at])
            for at in range(0, len(columns), 4):
                a, b, c, d = padded[at], padded[at + 1], padded[at + 2], padded[at + 3]
                for line in range(0, 4 * _BLOCK, 64):
                    prefetch(rounded, coming, a * _BLOCK + line)
                of_a, of_b, of_c, of_d = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
                for place in range(np.uint64(_BLOCK)):
                    sums[place] += (
                        of_a * rounded[block, a, place]
                        + of_b * rounded[block, b, place]
                        + of_c * rounded[block, c, place]
                        + of_d * rounded[block, d, place]
                    )
            for at in range(np.uint64(start), np.uint64(stop)):
                products[at] = middle + sums[np.uint64(people[at] - block * _BLOCK)]
                errors[at] = np.float32(0.51) * error  # Half a step, and the rounding of these sums.
        start = stop
    return products, errors
