"""Inner-product search over one side of a snapshot, by FAISS."""

import math
import threading
from typing import NamedTuple

import faiss
import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.nearby import ZONE_ROWS
from requited.numerics.workers import blocks

_FEWEST_TO_QUANTISE = 2048
"""Fewer rows than this are searched as quickly in the flat index."""
_LEAST_DENSITY = 0.4
"""A quantised row costs about this share of a flat one. So sparser rows are cheaper to visit one by one."""
_SIMD_WIDTH = 16
_ROWS_PER_ADD = 65_536
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)


class Hits(NamedTuple):
    rows: Ints
    bound: float
    """No row that was searched and not found has a higher inner product. It is −∞ if all were found."""


class VectorIndex:
    """Two FAISS indexes over the same (users, 2d+2) vectors. Both are exhaustive within the rows searched.

    - The snapshot's `IndexFlatIP` is shared by all workers. An `IDSelectorArray` takes it to a few rows.
    - For many rows, memory is the limit, so each worker makes an `IndexIVFScalarQuantizer` with a byte for
      each number. Its lists are not clusters but the zones of `ZoneMap`: runs of rows of one place.

    Their products are approximate, and `Hits.bound` allows for the worst error. So a caller who scores the
    hits exactly can tell whether anyone else might have done better.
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

    def search(self, query: Floats, rows: Ints, depth: int) -> Hits:
        """The `depth` highest products with `query` among the ascending `rows`, or else their zones."""
        if not len(rows):
            return Hits(rows, -math.inf)
        depth = min(depth, len(rows) + 1)
        if len(rows) >= max(_FEWEST_TO_QUANTISE, 2 * depth):
            zone_of_row = rows // ZONE_ROWS
            zones = zone_of_row.compress(np.append(True, zone_of_row[1:] != zone_of_row[:-1]))
            if len(rows) >= _LEAST_DENSITY * len(zones) * ZONE_ROWS:
                return self._search_zones(query, zones, depth)
        selector = faiss.IDSelectorArray(rows)
        products, found = self._flat.search(query[None], depth, params=faiss.SearchParameters(sel=selector))
        return _hits(found[0], products[0], np.abs(query) @ self._rounding_error)

    def search_batch(self, queries: Floats, depth: int) -> list[Hits]:
        """The whole side for each of (n, 2d+2) queries. For thousands, FAISS makes it one matrix product."""
        products, found = self._flat.search(queries, min(depth, len(self._vectors) + 1))
        return list(map(_hits, found, products, np.abs(queries) @ self._rounding_error))

    def warm_up(self) -> None:
        if len(self._vectors) >= _FEWEST_TO_QUANTISE:
            self._quantised_index()

    def _search_zones(self, query: Floats, zones: Ints, depth: int) -> Hits:
        index = self._quantised_index()
        padded, to_centroids = np.zeros(index.d, np.float32), np.zeros(len(zones), np.float32)
        padded[: len(query)] = query
        products, found = np.empty(depth, np.float32), np.empty(depth, np.int64)
        # FAISS's Python wrapper takes `nprobe` from the index, which threads share. Its C++ call does not.
        arrays = map(faiss.swig_ptr, (zones, to_centroids, products, found))
        parameters = faiss.SearchParametersIVF(nprobe=len(zones))
        index.search_preassigned_c(1, faiss.swig_ptr(padded), depth, *arrays, False, parameters)
        return _hits(found, products, np.abs(query) @ self._quantising_error)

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


def _hits(found: Ints, products: Floats, error: float) -> Hits:
    """From one query's results, best first. FAISS pads them with −1 where the rows ran out."""
    if found[-1] == NOBODY:
        return Hits(found[found != NOBODY], -math.inf)
    return Hits(found, products.item(-1) + float(error))
