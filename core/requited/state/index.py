"""Inner-product search over one side of a snapshot, by FAISS."""

import math
import threading
from collections.abc import Callable

import faiss
import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import ZONE_ROWS, rows_in
from requited.numerics.workers import blocks

_FEWEST_TO_QUANTISE = 1024
"""Fewer rows than this are searched as quickly in the flat index."""
_QUANTISED_COST = 0.4
"""Of scanning a quantised row, against visiting a flat one."""
_MOST_WITHOUT_BLOCKING = 200_000
"""Rows that can be searched in a few milliseconds."""
_SIMD_WIDTH = 16
_ROWS_PER_ADD = 65_536
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)


class VectorIndex:
    """Two FAISS indexes over the same (users, 2d+2) vectors. Both are exhaustive within the rows searched.

    - The snapshot's `IndexFlatIP` is shared by all workers. It serves for few rows, or scattered ones.
    - For many rows, memory is the limit, so each worker makes an `IndexIVFScalarQuantizer` with a byte for
      each number. Its lists are not clusters but the zones of `ZoneMap`: runs of rows of one place.

    Their products are approximate, so each is raised by the worst error. A caller who scores the highest
    exactly can then tell whether anyone else might have done better.
    """

    def __init__(self, vectors: Floats, flat: faiss.Index) -> None:
        self._vectors, self._flat = vectors, flat
        self._low, self._high = vectors.min(axis=0), vectors.max(axis=0)
        # The most that each column adds to a product's error, for each unit of the query.
        largest = np.maximum(-self._low, self._high).astype(np.float64)
        self._rounding_error = 2 * vectors.shape[1] * _FLOAT32_EPSILON * largest
        self._quantising_error = self._rounding_error + 0.51 * (self._high - self._low) / 255
        self._quantised: faiss.Index | None = None
        self._lock = threading.Lock()

    def search(
        self, query: Floats, zones: Ints, keep: Callable[[Ints], Ints] | None = None
    ) -> tuple[Ints, Floats]:
        """The rows of those zones, and an upper bound on each one's product with the (2d+2,) `query`.

        `keep` is a filter of rows. It is applied if that saves work; if not, the rows it drops come too.
        """
        count = len(zones) * ZONE_ROWS
        if count > _MOST_WITHOUT_BLOCKING:
            about_to_block()
        if keep or count <= _FEWEST_TO_QUANTISE:
            rows = rows_in(zones, len(self._vectors))
            rows = keep(rows) if keep else rows
            if len(rows) <= max(_FEWEST_TO_QUANTISE, _QUANTISED_COST * count):
                return rows, self._flat_products(query, rows) + float(np.abs(query) @ self._rounding_error)
        return self._scan_zones(query, zones)

    def search_batch(self, queries: Floats, depth: int) -> tuple[Ints, Floats]:
        """The `depth` best of the whole side for each of (n, 2d+2) queries, with their bounds, as (n, depth).

        For thousands of queries, FAISS makes it one matrix product.
        """
        products, rows = self._flat.search(queries, min(depth, len(self._vectors)))
        return rows, products + (np.abs(queries) @ self._rounding_error)[:, None]

    def warm_up(self) -> None:
        if len(self._vectors) > _FEWEST_TO_QUANTISE:
            self._quantised_index()

    def _flat_products(self, query: Floats, rows: Ints) -> Floats:
        products = np.empty(len(rows), np.float32)
        query_at, products_at, rows_at = map(faiss.swig_ptr, (query, products, rows))
        self._flat.compute_distance_subset(1, query_at, len(rows), products_at, rows_at)
        return products

    def _scan_zones(self, query: Floats, zones: Ints) -> tuple[Ints, Floats]:
        """A range search with no limit, which costs FAISS about what its best hundred would."""
        index, result = self._quantised_index(), faiss.RangeSearchResult(1)
        padded, to_centroids = np.zeros(index.d, np.float32), np.zeros(len(zones), np.float32)
        padded[: len(query)] = query
        # By the C++ method, since the Python one takes `nprobe` from the index, which threads share.
        parameters = faiss.SearchParametersIVF()
        parameters.nprobe = len(zones)
        query_at, *zones_at = map(faiss.swig_ptr, (padded, zones, to_centroids))
        index.range_search_preassigned_c(1, query_at, -math.inf, *zones_at, result, False, parameters)
        count = int(faiss.rev_swig_ptr(result.lims, 2)[1])
        rows, products = (faiss.rev_swig_ptr(array, count) for array in (result.labels, result.distances))
        return rows.copy(), products + float(np.abs(query) @ self._quantising_error)

    def _quantised_index(self) -> faiss.Index:
        if self._quantised is None:
            about_to_block()
            with self._lock:
                if self._quantised is None:
                    self._quantised = self._quantise()
        return self._quantised

    def _quantise(self) -> faiss.Index:
        users, width = self._vectors.shape
        padding = (0, 0), (0, -width % _SIMD_WIDTH)  # FAISS vectorises only such widths.
        width, zones = width + padding[1][1], math.ceil(users / ZONE_ROWS)
        index = faiss.IndexIVFScalarQuantizer(
            faiss.IndexFlatIP(width), width, zones, faiss.ScalarQuantizer.QT_8bit, faiss.METRIC_INNER_PRODUCT
        )
        index.by_residual, index.is_trained = False, True
        index.sq.train(np.pad([self._low, self._high], padding))
        for rows in blocks(users, _ROWS_PER_ADD):
            vectors, zone_of_row = np.pad(self._vectors[rows], padding), np.r_[rows] // ZONE_ROWS
            index.add_core(len(vectors), faiss.swig_ptr(vectors), None, faiss.swig_ptr(zone_of_row))
        return index
