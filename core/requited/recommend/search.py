"""The best people after a point in an order: among a few, or exactly among a whole side."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter

import faiss
import numpy as np

from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.coarse import CoarseVectors
from requited.policies.order import Order

Ranked = tuple[float, int]
"""A person's key and index."""

START: Ranked = (math.inf, NOBODY)
_DEPTHS = (256, 4096)
_NEARBY_DEPTHS = (96, 1024, 8192)
_FEW, _LANES_PER_LEADER = 256, 8
_SCAN_ROWS = 8192

Admitted = Callable[[Ints], Ints]


def in_order(people: Iterable[Ranked]) -> list[Ranked]:
    return sorted(sorted(people, key=itemgetter(1)), key=itemgetter(0), reverse=True)


def top(keys: Floats, indices: Ints, after: Ranked, count: int) -> list[Ranked]:
    if after != START:
        later = (keys < after[0]) | ((keys == after[0]) & (indices > after[1]))
        keys, indices = keys[later], indices[later]
    if len(keys) > max(2 * count, _FEW):
        near = np.flatnonzero(keys >= np.partition(keys, -count)[-count])
        keys, indices = keys[near], indices[near]
    best = np.lexsort((indices, -keys))[:count]
    return list(zip(keys.take(best).tolist(), indices.take(best).tolist(), strict=True))


def leaders(
    people: Ints, score: Callable[[Ints], Floats], admitted: Admitted, fewest: int
) -> Iterator[tuple[Ints, float]]:
    """Ever more of the highest scoring, each time with a score that nobody else reaches. None of a few."""
    if len(people) > _FEW:
        scores = score(people)
        for depth in _NEARBY_DEPTHS:
            if fewest < depth < len(people):
                floor = _reached_by(scores, depth)
                if len(found := admitted(people.compress(scores >= floor))) >= fewest:
                    yield found, floor


def _reached_by(scores: Floats, count: int) -> float:
    """A score that at least `count` reach, and seldom many more. Only the best of each lane are ranked."""
    lanes = min(_LANES_PER_LEADER * count, len(scores))
    tops = scores[: len(scores) // lanes * lanes].reshape(-1, lanes).max(axis=0)
    tops.partition(-count)
    return float(tops[-count])


@dataclass(frozen=True)
class Probe:
    """What the index found for a query: nobody else has a float32 inner product above `floor`."""

    found: Ints
    floor: float


def probe(index: faiss.Index, queries: Floats, depth: int, allowed: Bools | None = None) -> list[Probe]:
    parameters = None
    if allowed is not None:
        bitmap = np.packbits(allowed, bitorder="little")
        parameters = faiss.SearchParameters(sel=faiss.IDSelectorBitmap(bitmap))
    dots, labels = index.search(queries, depth, params=parameters)
    return [Probe(row[row != NOBODY], float(floor)) for row, floor in zip(labels, dots[:, -1], strict=True)]


@dataclass(slots=True)
class SideSearch:
    """The index proposes, in float32. Its answer stands only where no one that it left out could be ahead."""

    index: faiss.Index
    vectors: Floats
    coarse: Callable[[], CoarseVectors]
    longest_vector: float
    order: Order

    def best(self, allowed: Bools, after: Ranked, count: int, first: Probe | None = None) -> list[Ranked]:
        """`first` is a probe that was made beforehand, in a batch."""
        if first and (proven := self._proven(first.found[allowed[first.found]], first.floor, after, count)):
            return proven
        for depth in _DEPTHS:
            if count < depth < np.count_nonzero(allowed):
                [found] = probe(self.index, self.order.query[None], depth, allowed)
                if proven := self._proven(found.found, found.floor, after, count):
                    return proven
        return self._scanned(np.flatnonzero(allowed), after, count)

    def best_of(self, people: Ints, admitted: Admitted, after: Ranked, count: int) -> list[Ranked]:
        """For the part of a side that rules leave. The index would pass over all of the rest."""
        for found, floor in leaders(people, self._highest_dots, admitted, count):
            if proven := self._proven(found, floor, after, count):
                return proven
        return self._scanned(admitted(people), after, count)

    def contenders(self, people: Ints, bar: float) -> Ints:
        """Those whose key may reach `bar`."""
        return people.take(self.order.contenders(self.vectors.take(people, axis=0), self.longest_vector, bar))

    def _highest_dots(self, people: Ints) -> Floats:
        products, errors = self.coarse().estimates(people, self.order.query)
        products += errors
        return products

    def _scanned(self, everyone: Ints, after: Ranked, count: int) -> list[Ranked]:
        parts = (everyone[start : start + _SCAN_ROWS] for start in range(0, len(everyone), _SCAN_ROWS))
        return in_order(chain.from_iterable(self.among(part, after, count) for part in parts))[:count]

    def among(self, indices: Ints, after: Ranked, count: int) -> list[Ranked]:
        return top(self.keys(indices), indices, after, count)

    def keys(self, indices: Ints) -> Floats:
        return self.order.keys(self.vectors.take(indices, axis=0))

    def _proven(self, found: Ints, floor: float, after: Ranked, count: int) -> list[Ranked] | None:
        ranked = self.among(found, after, count)
        ceiling = self.order.ceiling(np.asarray(floor), self.longest_vector)
        return ranked if len(ranked) == count and ranked[-1][0] > ceiling else None
