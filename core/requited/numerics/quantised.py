"""Inner products from int8 scalar quantisation, for scans of many consecutive rows.

It is our own because FAISS is clearly slower at this: `benchmarks/search.py` compares them. FAISS takes one
vector at a time, while this layout lets each instruction serve many people, and skips a query's zeros.
"""

import numpy as np
from numpy.typing import NDArray

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import prefetch, vectorised
from requited.numerics.nearby import ZONE_ROWS
from requited.numerics.workers import blocks

_LARGEST_CODE = 127
_ZONES_AT_ONCE = 32


class QuantisedVectors:
    """x ≈ middle + step · code, with a middle and a step for each column of each zone of ZONE_ROWS rows."""

    def __init__(self, vectors: Floats) -> None:
        zones, width = -(-len(vectors) // ZONE_ROWS), vectors.shape[1]
        self._count, self._codes = len(vectors), np.empty((zones, width, ZONE_ROWS), np.int8)
        self._middles, self._steps = np.empty((2, zones, width), np.float32)
        for some in blocks(zones, _ZONES_AT_ONCE):
            rows = np.arange(some.start * ZONE_ROWS, some.stop * ZONE_ROWS)
            values = vectors.take(rows, axis=0, mode="clip").reshape(-1, ZONE_ROWS, width).swapaxes(0, 1)
            low, high = values.min(axis=0), values.max(axis=0)
            middle = self._middles[some] = low / 2 + high / 2
            step = self._steps[some] = (np.maximum(high - middle, middle - low) / _LARGEST_CODE).clip(1e-30)
            self._codes[some] = np.rint((values - middle) / step).transpose(1, 2, 0)

    def upper_products(self, query: Floats, zones: Ints, margin: float) -> tuple[Ints, Floats]:
        """The rows of those zones, and each one's product with `query` plus `margin` and the worst error."""
        rows, products = (np.empty((len(zones), ZONE_ROWS), kind) for kind in (np.intp, np.float32))
        columns = query.nonzero()[0]
        _scan(self._codes, self._middles, self._steps, zones, columns, query[columns], margin, rows, products)
        count = rows.ravel().searchsorted(self._count)  # The last zone is padded.
        return rows.ravel()[:count], products.ravel()[:count]


@vectorised
def _scan(
    codes: NDArray[np.int8],
    middles: Floats,
    steps: Floats,
    zones: Ints,
    columns: Ints,
    query: Floats,
    margin: float,
    rows: Ints,
    out: Floats,
) -> None:
    # Columns are added four at a time, so that each sum is loaded a quarter as often. Spares weigh nothing.
    weights, last = np.zeros(len(columns) + 3, np.float32), len(columns) - 1
    for number in range(len(zones)):
        zone, coming, offset = zones[number], zones[min(number + 1, len(zones) - 1)], np.float32(margin)
        for at in range(len(columns)):
            weights[at] = query[at] * steps[zone, columns[at]]
            # Half a step, and a little for the rounding of these sums.
            offset += query[at] * middles[zone, columns[at]] + np.float32(0.51) * abs(weights[at])
        for row in range(np.uint64(ZONE_ROWS)):
            rows[number, row], out[number, row] = zone * ZONE_ROWS + np.intp(row), offset
        for at in range(0, len(columns), 4):
            a, b = np.uint64(columns[at]), np.uint64(columns[min(at + 1, last)])
            c, d = np.uint64(columns[min(at + 2, last)]), np.uint64(columns[min(at + 3, last)])
            # The processor's own prefetching misses a jump of zones.
            for line in range(0, 4 * ZONE_ROWS, 64):
                prefetch(codes, coming, columns[at] * ZONE_ROWS + line)
            of_a, of_b, of_c, of_d = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
            for row in range(np.uint64(ZONE_ROWS)):
                out[number, row] += (
                    of_a * codes[zone, a, row]
                    + of_b * codes[zone, b, row]
                    + of_c * codes[zone, c, row]
                    + of_d * codes[zone, d, row]
                )
