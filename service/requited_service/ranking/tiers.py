"""The stretches of a user's list, each in an order of its own.

Which tier a person is in depends on the snapshot alone. So pages neither repeat nor skip anyone, even where
the shortlist is approximate; where it is exact, shortlist and index together give the brute-force order.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.arrays import NOBODY, Floats, Ints
from requited_service.live.viewer import HIDDEN_AT_BUILD, Viewer
from requited_service.ranking.screen import Screen
from requited_service.ranking.search import START, Probe, Ranked, Search, top

DRAWN, SHORTLIST, INDEX = range(3)
NO_ONE: Ints = np.empty(0, np.int32)


def unpadded(row: Ints) -> Ints:
    return row[row != NOBODY]


@dataclass
class Tiers:
    viewer: Viewer
    screen: Screen
    search: Search
    hiding: int
    drawn: Ints
    shortlist: Ints
    """Like `drawn`, without padding."""
    first_probe: Probe | None

    def read(self, tier: int, after: Ranked, count: int) -> Iterator[tuple[int, list[Ranked]]]:
        """Up to `count` people from a position on, tier by tier, going no further than needed."""
        for number, read in enumerate((self._drawn, self._shortlisted, self._searched)):
            if number >= tier and count:
                people = read(after if number == tier else START, count)
                count -= len(people)
                yield number, people

    def _drawn(self, after: Ranked, count: int) -> list[Ranked]:
        if not len(self.drawn):
            return []
        rest = self.drawn[np.flatnonzero(self.drawn == after[1]).max(initial=-1) + 1 :]
        people = rest[self.screen.admits(rest)][:count]
        return list(zip(self._keys(people).tolist(), people.tolist(), strict=True))

    def _shortlisted(self, after: Ranked, count: int) -> list[Ranked]:
        if not len(self.shortlist):
            return []
        people, keys = self._head
        admitted = self.screen.admits(people)
        if len(self.drawn):
            admitted &= (people[:, None] != self.drawn).all(axis=1)
        return top(keys[admitted], people[admitted], after, count)

    def _searched(self, after: Ranked, count: int) -> list[Ranked]:
        allowed = self.screen.everyone()
        allowed[self._head[0]] = allowed[self.drawn] = False
        return self.search.best(allowed, after, count, self.first_probe)

    @cached_property
    def _head(self) -> tuple[Ints, Floats]:
        """The shortlist, and those who would be on it if the build had not hidden them."""
        people = self.shortlist
        keys = self._keys(people)
        now, revived = self.viewer.relations, self.screen.roster.revived
        returned = [
            other
            for other, bits in self.viewer.at_build.items()
            if bits & HIDDEN_AT_BUILD and not now[other] & self.hiding
        ]
        if not (returned or len(revived)):
            return people, keys
        extra = np.union1d(np.array(returned, np.int32), revived)
        extra_keys = self._keys(extra)
        worst = keys.min(initial=math.inf)
        last = people[keys == worst].max(initial=NOBODY)
        ahead = (extra_keys > worst) | ((extra_keys == worst) & (extra < last))
        return np.concatenate([people, extra[ahead]]), np.concatenate([keys, extra_keys[ahead]])

    def _keys(self, people: Ints) -> Floats:
        return self.search.order.keys(self.search.vectors.take(people, axis=0))
