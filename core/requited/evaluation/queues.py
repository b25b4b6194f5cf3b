"""The order in which each user of side b reads their applicants."""

from typing import NamedTuple

import numpy as np

from requited.arrays import NOBODY, Floats, Ints
from requited.compiled import compiled
from requited.evaluation.pairs import Pairs


class Queues(NamedTuple):
    """Everyone who could apply, best liked first. Of equally liked applicants, the lower row comes first.

    User j's queue is the span `starts[j]:starts[j + 1]` of `entries` and `q`.
    """

    starts: Ints
    entries: Ints
    """Positions in the flattened matrices of the pairs."""
    q: Floats
    openings: Floats


def queues_of(pairs: Pairs) -> Queues:
    size = pairs.candidates.size
    entries: Ints = np.empty(size, np.int32) if size < 2**31 else np.empty(size, np.int64)
    q = np.empty(size, pairs.q.dtype)
    starts = _group(pairs.candidates.ravel(), pairs.q.ravel(), pairs.n_b, entries, q)
    return Queues(starts, entries, q, pairs.openings)


@compiled
def _group(candidates: Ints, q: Floats, n_b: int, entries: Ints, queued_q: Floats) -> Ints:
    """A counting sort by candidate and then a short sort in each queue, so time is linear in users."""
    starts = np.zeros(n_b + 1, np.int64)
    for candidate in candidates:
        if candidate != NOBODY:
            starts[candidate + 1] += 1
    starts = np.cumsum(starts)
    free = starts.copy()
    for entry, candidate in enumerate(candidates):
        if candidate != NOBODY:
            entries[free[candidate]] = entry
            queued_q[free[candidate]] = q[entry]
            free[candidate] += 1
    for user in range(n_b):
        span = slice(starts[user], starts[user + 1])
        order = np.argsort(-queued_q[span], kind="mergesort")
        entries[span] = entries[span][order]
        queued_q[span] = queued_q[span][order]
    return starts
