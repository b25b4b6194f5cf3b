"""Shortlists from a scan of every candidate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.mask import Mask, check_mask_shape, part_of
from requited.numerics.products import at_their_rank, products_by_rows
from requited.numerics.tiling import STRIP_ROWS, Tiling, tiling_of
from requited.numerics.workers import LOCAL, TILE_ROWS, Workers, blocks, row_jobs
from requited.shortlists.heaps import MaskedHeaps, keep_best, pair_products

_MASKED_SPAN = 2**14
_WORTH_NARROWING = 2_000_000_000
"""Pairs."""


@dataclass(frozen=True)
class ShortlistSearch:
    """A maximum inner product search of `candidates` (m, d) for each of `queries` (n, d), with filters."""

    queries: Floats
    candidates: Floats
    length: int
    hidden: tuple[Ints, Ints]
    """CSR `indptr` and sorted `indices` of the pairs to leave out."""
    allowed: Ints
    """The candidates that anyone may see, ascending."""
    tiling: Tiling | None = None
    """Of the mask between the queries and `candidates[allowed]`."""
    mask: Mask | Bools | None = None
    """Between the queries and all candidates."""
    narrow: tuple[Floats, Floats] | None = None
    """The queries and candidates `at_their_rank`, for the scan. The order comes from the whole ones."""

    @classmethod
    def of(
        cls,
        queries: Floats,
        candidates: Floats,
        length: int,
        hidden: csr_array | None,
        allowed: Bools | None,
        mask: Mask | Bools | None = None,
    ) -> "ShortlistSearch":
        if hidden is None:
            hidden = csr_array((len(queries), len(candidates)), dtype=bool)
        hidden.sort_indices()
        labels = np.arange(len(candidates)) if allowed is None else np.flatnonzero(allowed)
        queries, candidates = (np.ascontiguousarray(vectors, np.float32) for vectors in (queries, candidates))
        check_mask_shape(mask, (len(queries), len(candidates)))
        rows = np.asarray(hidden.indptr, np.int32), np.asarray(hidden.indices, np.int32)
        narrow = at_their_rank(queries, candidates) if len(queries) * len(labels) > _WORTH_NARROWING else None
        return cls(queries, candidates, length, rows, labels, None, mask, narrow).among(labels)

    def among(self, labels: Ints) -> "ShortlistSearch":
        """The same search of those candidates alone, which are ascending."""
        mask = self.mask
        if mask is not None and len(labels) < len(self.candidates):
            mask = part_of(mask, np.arange(len(self.queries)), labels)
        return replace(
            self, allowed=labels.astype(np.int32), tiling=None if mask is None else tiling_of(mask)
        )

    def exact_lists(self, users: Ints, workers: Workers = LOCAL) -> Ints:
        """The lists of `users` out of all who are allowed, with the work split into jobs."""
        shared = workers.share(self)
        if self.tiling is not None:
            distinct, positions = np.unique(users, return_inverse=True)
            lists, strips = np.empty((len(distinct), self.length), np.int32), self.tiling.jobs(distinct)
            found = workers.map(ShortlistSearch._scan_strips, [(shared, job) for job in strips])
            for job, part in zip(strips, found, strict=True):
                lists[np.searchsorted(distinct, np.concatenate(job))] = part
            return lists[positions]
        jobs = [(shared, users[rows]) for rows in row_jobs(len(users), len(self.allowed))]
        no_lists = np.empty((0, self.length), np.int32)
        return np.concatenate([no_lists, *workers.map(ShortlistSearch.scan, jobs)])

    def scan(self, users: Ints, among: Ints | None = None) -> Ints:
        """The lists of `users`, out of `among` (ascending) or else out of all who are allowed."""
        if self.tiling is not None:
            columns = None if among is None else np.searchsorted(self.allowed, among)
            return self._scan_strips([users[strip] for strip in blocks(len(users), STRIP_ROWS)], columns)
        labels = self.allowed if among is None else among
        queries, candidates = self.narrow or (self.queries, self.candidates)
        pool = candidates if len(labels) == len(candidates) else candidates[labels]
        lists = np.full((len(users), self.length), NOBODY, np.int32)
        for strip in blocks(len(users), TILE_ROWS):
            keep_best(queries[users[strip]], pool, labels, users[strip], *self.hidden, lists[strip])
            lists[strip] = self.in_order(users[strip], lists[strip])
        return lists

    def _scan_strips(self, strips: Sequence[Ints], columns: Ints | None = None) -> Ints:
        """The strips' lists one after another, under the mask. `columns` are positions in `allowed`."""
        assert self.tiling is not None
        lists: list[Ints] = [np.empty((0, self.length), np.int32)]
        queries, candidates = self.narrow or (self.queries, self.candidates)
        for users in strips:
            heaps = MaskedHeaps(users, self.length, *self.hidden)
            within_reach = self.tiling.candidates(users) if columns is None else columns
            for span in blocks(len(within_reach), _MASKED_SPAN):
                labels = self.allowed[within_reach[span]]
                allowed = self.tiling.block(users, within_reach[span])
                for rows, tile in products_by_rows(queries[users], candidates, labels):
                    heaps.offer(rows, tile, allowed[rows], labels)
            lists.append(self.in_order(users, heaps.best))
        return np.concatenate(lists)

    def in_order(self, users: Ints, lists: Ints) -> Ints:
        """By float64 score and then by index: the order in which the service ranks."""
        lists, scores = np.sort(lists, axis=1), np.empty(lists.shape)
        pair_products(self.queries[users], self.candidates, lists, 0, self.queries.shape[1], scores)
        return np.take_along_axis(lists, np.argsort(-scores, axis=1, kind="stable"), axis=1)


def exact_shortlists(
    queries: Floats,
    candidates: Floats,
    length: int,
    hidden: csr_array | None = None,
    allowed: Bools | None = None,
    workers: Workers = LOCAL,
    mask: Mask | Bools | None = None,
) -> Ints:
    """Each query's `length` best candidates, in order and padded with NOBODY.

    `hidden` marks pairs to leave out, and `allowed` the candidates that anyone may see. `mask`, of
    shape (queries, candidates), gives the pairs that the rules allow; only those are scanned.
    """
    search = ShortlistSearch.of(queries, candidates, length, hidden, allowed, mask)
    return search.exact_lists(np.arange(len(queries)), workers)
