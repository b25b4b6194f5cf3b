"""Inner-product search over one side of a snapshot, by FAISS."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import faiss
import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import ZONE_ROWS, rows_in
from requited.numerics.workers import blocks

_FEWEST_TO_QUANTISE = 1024
"""Fewer rows than this are searched as quickly in the flat index."""
_QUANTISED_COST = 0.5
"""Of scanning a quantised row, against visiting a flat one."""
_MOST_WITHOUT_BLOCKING = 200_000
"""Rows that can be searched in a few milliseconds."""
_SIMD_WIDTH = 16
_ROWS_PER_ADD = 65_536
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)


class Hits(NamedTuple):
    """(n,) rows, and an upper bound on each one's inner product with the query."""

    rows: Ints
    products: Floats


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

    def nearest(self, query: Floats, zones: Ints, depth: int) -> Hits:
        """The `depth` rows of those zones with the highest products, best first, and padded with NOBODY."""
        count = len(zones) * ZONE_ROWS
        depth = min(depth, count + 1)
        if count <= _FEWEST_TO_QUANTISE:
            rows = rows_in(zones, len(self._vectors))
            parameters = faiss.SearchParameters(sel=faiss.IDSelectorArray(rows))
            [products], [found] = self._flat.search(query[None], depth, params=parameters)
            return Hits(found, products + float(np.abs(query) @ self._rounding_error))
        products, found = np.empty(depth, np.float32), np.empty(depth, np.int64)
        self._in_zones("search_preassigned_c", query, depth, zones, *map(faiss.swig_ptr, (products, found)))
        return Hits(found, products + float(np.abs(query) @ self._quantising_error))

    def nearest_for_many(self, queries: Floats, depth: int) -> list[Hits]:
        """In the whole side, for (n, 2d+2) queries. For thousands, FAISS makes it one matrix product."""
        products, found = self._flat.search(queries, min(depth, len(self._vectors) + 1))
        return list(map(Hits, found, products + (np.abs(queries) @ self._rounding_error)[:, None]))

    def products(self, query: Floats, zones: Ints, keep: Callable[[Ints], Ints] | None = None) -> Hits:
        """Of every row in those zones. `keep` is a filter of rows, which is applied if that saves work."""
        count = len(zones) * ZONE_ROWS
        if keep or count <= _FEWEST_TO_QUANTISE:
            _block_if_many(zones)
            rows = rows_in(zones, len(self._vectors))
            rows = keep(rows) if keep else rows
            if len(rows) <= max(_FEWEST_TO_QUANTISE, _QUANTISED_COST * count):
                products = np.empty(len(rows), np.float32)
                query_at, products_at, rows_at = map(faiss.swig_ptr, (query, products, rows))
                self._flat.compute_distance_subset(1, query_at, len(rows), products_at, rows_at)
                return Hits(rows, products + float(np.abs(query) @ self._rounding_error))
        result = faiss.RangeSearchResult(1)
        self._in_zones("range_search_preassigned_c", query, -math.inf, zones, result)
        count = int(faiss.rev_swig_ptr(result.lims, 2)[1])
        rows, products = (faiss.rev_swig_ptr(array, count) for array in (result.labels, result.distances))
        return Hits(rows.copy(), products + float(np.abs(query) @ self._quantising_error))

    def warm_up(self) -> None:
        if len(self._vectors) > _FEWEST_TO_QUANTISE:
            self._quantised_index()

    def _in_zones(self, method: str, query: Floats, limit: float, zones: Ints, *results: object) -> None:
        """Call a C++ method of the quantised index. The Python ones would share one `nprobe`."""
        _block_if_many(zones)
        index, parameters = self._quantised_index(), faiss.SearchParametersIVF()
        padded, to_centroids = np.zeros(index.d, np.float32), np.zeros(len(zones), np.float32)
        padded[: len(query)], parameters.nprobe = query, len(zones)
        query_at, *zones_at = map(faiss.swig_ptr, (padded, zones, to_centroids))
        getattr(index, method)(1, query_at, limit, *zones_at, *results, False, parameters)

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


def _block_if_many(zones: Ints) -> None:
    if len(zones) * ZONE_ROWS > _MOST_WITHOUT_BLOCKING:
        about_to_block()
