"""Shortlists for the rebuild of a market too large to scan each night: last night's, brought up to date.

A random share of the users, and all who are new, are scanned in full.
"""

import math
from dataclasses import replace

import numpy as np

from requited.numerics.arrays import NOBODY, Bools, Ints
from requited.numerics.workers import LOCAL, Workers, blocks
from requited.shortlists.exact import ShortlistSearch
from requited.shortlists.grouped import LEAST_RECALL, Approximate, recall_of
from requited.shortlists.heaps import drop_hidden

_RESCANNED = 1 / 20
"""Of each side, drawn anew in each build, so that no pair stays overlooked for long."""
_PROBES, _ROWS_AT_ONCE = 1000, 8192


def carried_shortlists(
    search: ShortlistSearch, earlier: Ints, is_new: Bools, seed: int, workers: Workers = LOCAL
) -> Approximate | None:
    """Each user's `earlier` list, ranked again with the best of the new and the rescanned candidates.

    `earlier` (users, length) holds only candidates that are still allowed, and NOBODY. `is_new` marks the
    candidates that it could not have held. None if the recall@10 is under LEAST_RECALL.
    """
    rng, everyone = np.random.default_rng(seed), np.arange(len(earlier))
    is_scanned = is_new | (rng.random(len(is_new)) < _RESCANNED)
    among = search.allowed[is_scanned[search.allowed]]
    # The scanned fill about their own share of a list, so three times that is deep enough.
    depth = min(math.ceil(3 * is_scanned.mean() * search.length) + 1, search.length)
    partial = replace(search, length=depth).among(among)

    def merged(users: Ints, scanned: Ints) -> Ints:
        kept = np.where(is_scanned[earlier[users]], NOBODY, earlier[users]).astype(np.int32)
        drop_hidden(kept, users, *search.hidden)
        return search.in_order(users, np.hstack([kept, scanned]))[:, : search.length]

    is_rescanned = (rng.random(len(earlier)) < _RESCANNED) | (earlier[:, :10] == NOBODY).all(axis=1)
    carried = everyone[~is_rescanned]
    probes = rng.choice(carried, min(_PROBES, len(carried)), replace=False)
    recall = recall_of(search, probes, merged(probes, partial.exact_lists(probes))) if len(probes) else 0
    if recall < LEAST_RECALL:
        return None
    lists = np.full(earlier.shape, NOBODY, np.int32)
    runs = blocks(len(carried), _ROWS_AT_ONCE)
    scanned = partial.exact_lists(carried, workers)
    for rows, found in zip(
        runs, LOCAL.map(merged, [(carried[run], scanned[run]) for run in runs]), strict=True
    ):
        lists[carried[rows]] = found
    # Padding must mean that nobody is left.
    rest = np.flatnonzero(lists[:, -1] == NOBODY)
    lists[rest] = search.exact_lists(rest, workers)
    return Approximate(lists, recall)
