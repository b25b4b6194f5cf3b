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
        owners = np.arange(users.start, users.stop).repeat(np.diff(starts[users.start : users.stop + 1]))
        liking = q[entries[span]]
        # Complex numbers sort by their real part and then by the other: np.lexsort, in half the time.
        order = np.argsort(owners - 1j * liking, kind="stable")
        entries[span], queues.q[span] = entries[span][order], liking[order]

    list((threads or OneThread()).map(sort, [(users,) for users in cached_blocks(pairs.n_b, size)]))
    return queues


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
