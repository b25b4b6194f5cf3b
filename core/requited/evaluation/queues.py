"""The order in which each user of side b reads their applicants."""

from typing import NamedTuple

import numpy as np

from requited.evaluation.pairs import Pairs
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.workers import OneThread, Threads, blocks

_USERS_PER_JOB = 2**14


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
    size = pairs.candidates.size
    entries: Ints = np.empty(size, np.int32) if size < 2**31 else np.empty(size, np.int64)
    q = np.empty(size, pairs.q.dtype)
    queues = Queues(np.zeros(pairs.n_b + 1, np.int64), entries, q, pairs.openings)
    _fill(queues, pairs.candidates.ravel(), pairs.q.ravel())
    list(
        (threads or OneThread()).map(_sort, [(queues, users) for users in blocks(pairs.n_b, _USERS_PER_JOB)])
    )
    return queues


@compiled
def _fill(queues: Queues, candidates: Ints, q: Floats) -> None:
    """A counting sort by candidate, so time is linear in users. q is left negated, for `_sort`."""
    starts = queues.starts
    for candidate in candidates:
        if candidate != NOBODY:
            starts[candidate + 1] += 1
    for user in range(1, len(starts)):
        starts[user] += starts[user - 1]
    free = starts.copy()
    for entry, candidate in enumerate(candidates):
        if candidate != NOBODY:
            queues.entries[free[candidate]], queues.q[free[candidate]] = entry, -q[entry]
            free[candidate] += 1


@compiled
def _sort(queues: Queues, users: slice) -> None:
    """Plain loops here compile several times sooner than assignments to slices."""
    for user in range(users.start, users.stop):
        start, stop = queues.starts[user], queues.starts[user + 1]
        entries, negated = queues.entries[start:stop].copy(), queues.q[start:stop].copy()
        for place, source in enumerate(np.argsort(negated, kind="mergesort")):
            queues.entries[start + place], queues.q[start + place] = entries[source], -negated[source]
