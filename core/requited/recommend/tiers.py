"""The stretches of a user's list: the policy's stored list, the shortlist, and the rest of the side.

Which tier a person is in depends on the snapshot alone. So pages neither repeat nor skip anyone, even where
the shortlist is approximate; where it is exact, shortlist and index together give the brute-force order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.numerics.arrays import NOBODY, Ints, are_in
from requited.recommend.screen import Screen
from requited.recommend.search import START, Probe, Ranked, SideSearch
from requited.recommend.viewer import HIDDEN_AT_BUILD, Viewer

STORED, SHORTLIST, INDEX = range(3)
NO_ONE: Ints = np.empty(0, np.int32)
_SPARE = 4
"""A first page rescores only the front of the shortlist, and this many more in case of near ties."""


def unpadded(row: Ints) -> Ints:
    return row[row != NOBODY] if len(row) and row.item(-1) == NOBODY else row


@dataclass
class Tiers:
    viewer: Viewer
    screen: Screen
    search: SideSearch
    hiding: int
    stored: Ints
    shortlist: Ints
    """Like `stored`, without padding."""
    first_probe: Probe | None

    def read(self, tier: int, after: Ranked, count: int) -> dict[int, list[Ranked]]:
        """Up to `count` people from a position on, by tier, going no further than needed."""
        found = {}
        for number, read in enumerate((self._stored, self._shortlisted, self._searched)):
            if number >= tier and count:
                found[number] = read(after if number == tier else START, count)
                count -= len(found[number])
        return found

    def _stored(self, after: Ranked, count: int) -> list[Ranked]:
        if not len(self.stored):
            return []
        rest = self.stored[np.flatnonzero(self.stored == after[1]).max(initial=-1) + 1 :]
        people = self.screen.admitted(rest, count)
        return list(zip(self.search.keys(people).tolist(), people.tolist(), strict=True))

    def _shortlisted(self, after: Ranked, count: int) -> list[Ranked]:
        if not len(self.shortlist):
            return []
        listed = self.shortlist
        if len(self.stored):
            listed = listed[(listed[:, None] != self.stored).all(axis=1)]
        people = self.screen.admitted(listed, count + _SPARE if after == START else None)
        if len(self._returned):
            people = np.concatenate([people, self.screen.admitted(self._returned)])
        return self.search.among(people, after, count)

    def _searched(self, after: Ranked, count: int) -> list[Ranked]:
        listed = [self.stored, self.shortlist, self._returned] if len(self.shortlist) else [self.stored]
        screen = self.screen.without(np.concatenate(listed))
        if screen.has_rules:
            return self.search.best_of(screen.within_reach(), screen.admitted, after, count)
        return self.search.best(screen.marks(), after, count, self.first_probe)

    @cached_property
    def _returned(self) -> Ints:
        """Those who would be on the shortlist if the build had known them as they are now."""
        viewer, unlisted, unhidden = self.viewer, self.screen.unlisted(), []
        for other in viewer.changed if self.hiding == HIDDEN_AT_BUILD else viewer.at_build:
            if viewer.at_build.get(other, 0) & HIDDEN_AT_BUILD and not viewer.relations[other] & self.hiding:
                unhidden.append(other)
        if not (unhidden or len(unlisted)):
            return NO_ONE
        last = self.shortlist[-1:]
        bar = self.search.keys(last).item()
        people = self.search.contenders(np.concatenate([unlisted, np.array(unhidden, np.intp)]), bar)
        if not len(people):
            return NO_ONE
        people = np.unique(people[~are_in(people, np.sort(self.shortlist))])
        keys = self.search.keys(people)
        ahead: Ints = people[(keys > bar) | ((keys == bar) & (people < last))]
        return ahead
