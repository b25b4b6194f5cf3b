"""Shortlists for a market too large to scan: each group of like-minded users scans only its own best."""

from dataclasses import dataclass

import numpy as np

from requited.numerics.arrays import NOBODY, Floats, Ints, evenly_spaced
from requited.numerics.grouping import Groups, score_deviation
from requited.numerics.workers import LOCAL, Workers
from requited.shortlists.exact import ShortlistSearch

LEAST_RECALL = 0.95
_AIM = 0.985
_PROBES, _TOP = 1000, 10
_LARGEST_SHARE = 0.5
"""Of the candidates. Scanning more than this saves too little to be worth an approximation."""
_SPARSE_MASK = 0.1
"""Where the exact scan skips all but this share, a group's best are mostly out of its members' reach."""
_SHARPNESS = 4
"""The best of a million scores lie about this many standard deviations above their mean."""


@dataclass(frozen=True)
class Approximate:
    lists: Ints
    recall: float
    """At 10, against exact lists of users who had no part in setting the depth."""


def grouped_shortlists(search: ShortlistSearch, seed: int, workers: Workers = LOCAL) -> Approximate | None:
    """Cluster the queries, and scan for each cluster only the candidates that it ranks highest.

    One sample of users sets how many, and another measures the recall. None if that is under LEAST_RECALL.
    """
    rng, pool = np.random.default_rng(seed), search.candidates[search.allowed]
    # What the exact scan looks at for one user.
    width = search.tiling.visited_pairs() / max(len(search.queries), 1) if search.tiling else len(pool)
    if width * _LARGEST_SHARE < 8 * search.length or width < _SPARSE_MASK * len(pool):
        return None
    # A query's length does not change its order, so all are scaled to scores of one standard deviation.
    groups = Groups.of(search.queries / (score_deviation(search.queries, pool)[:, None] + 1e-9), pool, rng)
    interests = groups.interests(_SHARPNESS, np.zeros(len(pool)))
    trial, audit = np.array_split(rng.permutation(len(search.queries))[: 2 * _PROBES], 2)
    depth = max(_needed_depth(search, groups, interests, trial), 8 * search.length)
    if depth > _LARGEST_SHARE * width or not len(audit):
        return None

    shared = workers.share(search), workers.share(groups)
    jobs = [(*shared, batch, interests[batch], depth) for batch in groups.batches()]
    lists = np.empty((len(search.queries), search.length), np.int32)
    for batch, found in zip(groups.batches(), workers.map(_scan_batch, jobs), strict=True):
        lists[np.concatenate(groups.members[batch])] = found
    # Padding must mean that nobody is left, not that the user has met everyone in their group's share.
    short = np.flatnonzero(lists[:, -1] == NOBODY)
    lists[short] = search.exact_lists(short)

    recall = recall_of(search, audit, lists[audit])
    return Approximate(lists, recall) if recall >= LEAST_RECALL else None


def recall_of(search: ShortlistSearch, users: Ints, lists: Ints) -> float:
    """The recall@10 of those users' lists."""
    truth = search.exact_lists(users)[:, :_TOP]
    listed = (truth[:, :, None] == lists[:, None, :_TOP]).any(axis=2)
    if search.tiling is not None and (truth != NOBODY).any():
        listed = listed[truth != NOBODY]  # a mask can leave many with nobody, who would flatter the recall
    return float(listed.mean())


def _scan_batch(search: ShortlistSearch, groups: Groups, batch: slice, interests: Floats, depth: int) -> Ints:
    lists = []
    for users, interest in zip(groups.members[batch], interests @ groups.features.T, strict=True):
        lists.append(search.scan(users, search.allowed[interest >= np.partition(interest, -depth)[-depth]]))
    return np.concatenate(lists)


def _needed_depth(search: ShortlistSearch, groups: Groups, interests: Floats, users: Ints) -> int:
    """How far down their group's order the users' true best lie."""
    group_of = np.empty(len(search.queries), int)
    for group, members in enumerate(groups.members):
        group_of[members] = group
    sample, shares = np.ascontiguousarray(evenly_spaced(groups.features, 32_768)), [np.zeros(1)]
    for interest, best in zip(interests[group_of[users]], search.exact_lists(users)[:, :_TOP], strict=True):
        own = groups.features[np.searchsorted(search.allowed, best[best != NOBODY])] @ interest
        shares.append((sample @ interest >= own[:, None]).mean(axis=1))
    return int(np.quantile(np.concatenate(shares), _AIM) * len(search.allowed))
