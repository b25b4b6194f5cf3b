"""The order in which each user of side b reads their applicants."""

from typing import NamedTuple

import numpy as np

from requited.evaluation.pairs import Pairs
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.workers import OneThread, Threads, cached_blocks


class Queues(NamedTuple):
    """Everyone who could apply, best liked first. Of equally liked applicants, the lower row comes first.

    User j's queue is the span `starts[j]:starts[j + 1]` of `entries` and `q`.
    """

    starts: Ints
    entries: Ints
    """Positions in the flattened matrices of the pairs."""
    q: Floats
    openings: Floats


def queues_of(pairs: Pairs, threads: Threads | None = None) -> Queues:
    size, q = pairs.candidates.size, pairs.q.ravel()
    entries: Ints = np.empty(size, np.int32) if size < 2**31 else np.empty(size, np.int64)
    starts = np.zeros(pairs.n_b + 2, np.int64)
    _group_by_candidate(pairs.candidates.ravel(), starts, entries)
    queues = Queues(starts[:-1], entries, np.empty_like(q), pairs.openings)

    def sort(users: slice) -> None:
        span = slice(starts[users.start], starts[users.stop])
        lengths, liking = np.diff(starts[users.start : users.stop + 1]), q.take(entries[span])
        # As np.lexsort, in under half the time: a SIMD sort by liking, then a radix sort by owner.
        owners = np.arange(len(lengths), dtype=np.min_scalar_type(len(lengths))).repeat(lengths)
        order = _stable_descending(liking)
        order = order[np.argsort(owners[order], kind="stable")]
        entries[span], queues.q[span] = entries[span][order], liking[order]

    list((threads or OneThread()).map(sort, [(users,) for users in cached_blocks(pairs.n_b, size)]))
    return queues


def _stable_descending(values: Floats) -> Ints:
    """NumPy's SIMD sorts are not stable, so a second one orders equal values by their index."""
    order = np.argsort(values)[::-1]
    ranks = np.cumsum(np.diff(values[order], prepend=np.inf) != 0)
    stable: Ints = np.sort(ranks << 32 | order) & (2**32 - 1)
    return stable


@compiled
def _group_by_candidate(candidates: Ints, starts: Ints, entries: Ints) -> None:
    """A counting sort. `starts[j + 1]` is user j's next free place, and so ends as the start of j + 1."""
    for entry in range(len(candidates)):
        if candidates[entry] != NOBODY:
            starts[candidates[entry] + 2] += 1
    for user in range(1, len(starts)):
        starts[user] += starts[user - 1]
    for entry in range(len(candidates)):
        if candidates[entry] != NOBODY:
            entries[starts[candidates[entry] + 1]] = entry
            starts[candidates[entry] + 1] += 1
