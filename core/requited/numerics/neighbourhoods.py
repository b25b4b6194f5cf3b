"""An order of one side in which neighbours may meet much the same people. It affects speed alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.criteria import MEMBERS_IN_BITS, Criteria, Words

_FEWEST_TO_SPLIT = 64
_FAR_REACHING = (4, 32)
"""In typical reaches. One such person among the others would have their whole strip look as far."""
_COMMON = 1 / 32


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """A spatial partition of one side, as by a k-d tree, and a sort order within it."""

    labels: Ints
    """(people,): each person's neighbourhood, an area that is small beside a typical reach."""
    ranks: Ints
    """(people,): their place when sorted by neighbourhood, then by categories, then by numbers."""

    @classmethod
    def of(cls, people: Criteria, others: Criteria) -> "Neighbourhoods":
        parts, labels = [people, *people.alternatives], np.zeros(len(people), np.int64)
        for own, theirs in zip(parts, [others, *others.alternatives], strict=True):
            limits = np.concatenate([own.globe[:, 3], theirs.globe[:, 3]])
            if len(limits := limits[np.isfinite(limits)]):
                typical = float(np.sqrt(np.median(limits.clip(0))))
                reach_class = np.searchsorted(np.square(typical * np.array(_FAR_REACHING)), own.globe[:, 3])
                reach_class[own.has_several] = len(_FAR_REACHING) + 1
                labels = _areas(own.globe[:, :3], typical) * (len(_FAR_REACHING) + 2) + reach_class
                break
        keys = [key for part in parts for key in _category_keys(part)]
        keys += [key for part in parts for key in _number_keys(part)]
        ranks = np.empty(len(people), np.int64)
        ranks[np.lexsort([labels, *keys][::-1])] = np.arange(len(people))
        return cls(labels, ranks)

    def runs(self, people: Ints, most: int) -> list[Ints]:
        """`people` in order, cut into runs of at most `most` that each stay in one neighbourhood."""
        if not len(people):
            return []
        people = people[np.argsort(self.ranks[people])]
        together = np.split(people, np.flatnonzero(np.diff(self.labels[people])) + 1)
        return [run for group in together for run in np.array_split(group, -(-len(group) // most))]


def _areas(points: Floats, reach: float) -> Ints:
    """Labels from halving boxes in space, where the date line and the poles are nothing special."""
    labels, count = np.zeros(len(points), np.int64), 0
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    pending = [(known, np.ascontiguousarray(points[known].T))] if len(known) else []
    while pending:
        people, coordinates = pending.pop()
        low, high = coordinates.min(axis=1), coordinates.max(axis=1)
        axis = np.argmax(high - low)
        below = coordinates[axis] < (low[axis] + high[axis]) / 2
        # A town is dense in the middle, and its outskirts are no reason to cut it.
        compact = high[axis] - low[axis] <= 2 * reach and coordinates[axis].std() <= reach / 4
        if compact or len(people) < _FEWEST_TO_SPLIT or not below.any():
            count += 1
            labels[people] = count
        else:
            pending += [(people[half], coordinates.compress(half, axis=1)) for half in (below, ~below)]
    return labels


def _category_keys(people: Criteria) -> list[NDArray[Any]]:
    """Keys that bring people with like criteria together, the most selective first."""
    equal = [rule for rule, operator in enumerate(people.operators) if operator == "="]
    keys: list[NDArray[Any]] = [*people.values.T[equal], *people.bounds.T[equal]]
    for rule, sets in enumerate(zip(people.has, people.wants, strict=True)):
        for role, members in enumerate(() if rule in people.negated else sets):
            large = members.shape[1] > MEMBERS_IN_BITS
            keys.append(_first_member(members) if large else _if_common(people.bits[:, role, rule]))
    return keys


def _number_keys(people: Criteria) -> list[NDArray[Any]]:
    ordered = [rule for rule, operator in enumerate(people.operators) if operator not in ("=", "!=")]
    bounds = people.bounds.T[ordered]
    return [*np.isnan(bounds), *people.values.T[ordered], *bounds]


def _first_member(sets: csr_array) -> Ints:
    """Each set's first member. All NOBODY where most sets have several, as it would only undo later keys."""
    sizes, first = np.diff(sets.indptr), np.full(sets.shape[0], NOBODY)
    if 2 * np.count_nonzero(sizes > 1) <= len(sizes):
        first[sizes > 0] = sets.indices[sets.indptr[:-1][sizes > 0]]
    return first


def _if_common(words: Words) -> Words:
    _, kind, counts = np.unique(words, return_inverse=True, return_counts=True)
    return np.where(counts[kind] >= _COMMON * len(words), words, np.uint64(0))
