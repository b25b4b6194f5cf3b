"""Inner-product search over one side of a snapshot."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import faiss
import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, NOBODY, Floats, Ints, reached_by
from requited.numerics.nearby import ZONE_ROWS, rows_in
from requited.numerics.quantised import QuantisedVectors

MOST_SELECTED = 4096
"""The most rows that FAISS is given by id. With more, its extra time would be over a tenth of a request."""
_QUANTISED_COST = 0.2
"""Of a quantised row, against one that FAISS visits by id."""
_MOST_WITHOUT_BLOCKING = 100_000
"""Rows that can be searched in a few milliseconds."""


class Hits(NamedTuple):
    rows: Ints
    bound: float
    """Nobody else who was searched has a higher inner product. It is −∞ if there is nobody else."""


class VectorIndex:
    """The snapshot's FAISS `IndexFlatIP` over (users, 2d+2) vectors, which all workers share.

    FAISS searches the whole side, or the rows that rules and conditions leave. Only for thousands of
    consecutive rows does a scan of `QuantisedVectors` take its place. Either way a product is approximate,
    and is raised by its worst error. So a caller who scores the highest exactly can rule out all the rest.

    `zones` are those of `ZoneMap`, or None for the whole side.
    """

    def __init__(self, vectors: Floats, index: faiss.Index) -> None:
        self._vectors, self._index = vectors, index
        largest = max(-vectors.min(initial=0), vectors.max(initial=0))
        self._rounding_error = float(2 * vectors.shape[1] * np.finfo(np.float32).eps * largest)
        """The most that float32 adds to a product, for each unit of the query."""
        self._quantised: QuantisedVectors | None = None
        self._quantising = threading.Lock()

    def nearest(self, query: Floats, zones: Ints | None, depth: int) -> Hits:
        """About `depth` rows of those zones: those with the highest products with the (2d+2,) `query`."""
        if zones is None:
            return self.nearest_for_many(query[None], depth)[0]
        if self._count(zones) > MOST_SELECTED:
            rows, products = self._quantised_vectors().upper_products(query, zones, self._error(query))
            bound = reached_by(products, depth)
            return Hits(rows.compress(products >= bound), bound)
        rows = rows_in(zones, len(self._vectors))
        parameters = faiss.SearchParameters(sel=faiss.IDSelectorArray(rows))
        [products], [found] = self._index.search(query[None], min(depth, len(rows) + 1), params=parameters)
        return self._hits(query, found, products)

    def nearest_for_many(self, queries: Floats, depth: int) -> list[Hits]:
        """In the whole side, for (n, 2d+2) queries. For thousands, FAISS makes it one matrix product."""
        products, found = self._index.search(queries, min(depth, self._count(None) + 1))
        return list(map(self._hits, queries, found, products))

    def products(
        self, query: Floats, zones: Ints | None, keep: Callable[[Ints], Ints] | None = None
    ) -> tuple[Ints, Floats]:
        """Every row of those zones, and its product. `keep` filters the rows first, if that saves work."""
        count = self._count(zones)
        zones = np.arange(-(-count // ZONE_ROWS)) if zones is None else zones
        if keep or count <= MOST_SELECTED:
            rows = rows_in(zones, len(self._vectors))
            rows = keep(rows) if keep else rows
            if len(rows) <= max(MOST_SELECTED, _QUANTISED_COST * count):
                return rows, self.products_of(query, rows)
        return self._quantised_vectors().upper_products(query, zones, self._error(query))

    def products_of(self, query: Floats, rows: Ints) -> Floats:
        """The product of each of those rows, which are int64."""
        products = np.empty(len(rows), np.float32)
        query_at, products_at, rows_at = map(faiss.swig_ptr, (query, products, rows))
        if len(rows):  # FAISS raises an error for no rows.
            self._index.compute_distance_subset(1, query_at, len(rows), products_at, rows_at)
        return products + self._error(query)

    def warm_up(self) -> None:
        if len(self._vectors) > MOST_SELECTED:
            self._quantised_vectors().upper_products(self._vectors[0], NO_ROWS, 0.0)

    def _hits(self, query: Floats, found: Ints, products: Floats) -> Hits:
        """From FAISS's answer, which is best first, and padded with NOBODY where the rows ran out."""
        return Hits(found, -np.inf if found[-1] == NOBODY else products.item(-1) + self._error(query))

    def _error(self, query: Floats) -> float:
        return self._rounding_error * float(np.abs(query).sum())

    def _count(self, zones: Ints | None) -> int:
        """The rows to search. A non-blocking caller stops here if they are many."""
        count = len(self._vectors) if zones is None else len(zones) * ZONE_ROWS
        if count > _MOST_WITHOUT_BLOCKING:
            about_to_block()
        return count

    def _quantised_vectors(self) -> QuantisedVectors:
        if self._quantised is None:
            about_to_block()
            with self._quantising:
                self._quantised = self._quantised or QuantisedVectors(self._vectors)
        return self._quantised
