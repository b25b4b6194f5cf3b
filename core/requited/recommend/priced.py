"""The first pages of a list that follows prices: the best cards now, of those that it has not yet shown.

Worths change between pages, so no position would hold. The cursor names everyone shown instead, and after
`PRICED_ENTRIES` the list goes on in the policy's fixed order, without them.
"""

import math
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import NOBODY, Ints, places_in
from requited.recommend.appraisal import Appraiser
from requited.recommend.cursors import Cursor, fingerprint
from requited.recommend.newcomers import NEWCOMERS_PER_SHARE, Newcomers
from requited.recommend.screen import Screen
from requited.recommend.search import START, top
from requited.recommend.viewer import Viewer
from requited.state.serving import ServingState

PRICED_ENTRIES = 300


class PricedPage(NamedTuple):
    ids: list[str]
    cursor: Cursor | None
    searched: bool
    """Whether it took a search of the whole side."""


@dataclass(slots=True)
class PricedList:
    state: ServingState
    viewer: Viewer
    screen: Screen
    cursor: Cursor

    def page(self, k: int) -> PricedPage:
        appraiser, others = Appraiser(self.state, self.viewer), 1 - self.viewer.side
        screen = self.screen.without(np.array(list(self.cursor.set_aside), np.intp))
        newcomers = self.state.newcomers(others)
        people = self._contenders(screen, appraiser.admirers, k)
        searched = people is None
        if people is None:
            people, worths = appraiser.search(screen.within_reach(), screen.admitted, k + 1)
        else:
            worths, newcomers = appraiser.of_built(people), newcomers.share_of(self.viewer.id)
        cards = [*self._newcomers_cards(appraiser, newcomers), *top(worths, people, START, k + 1)]
        # Of equal cards, a newcomer's comes first, and then the lower index.
        best = [one for _, one in sorted(cards, key=itemgetter(0), reverse=True)[: k + 1]]
        built, joined = (
            [one for one in best[:k] if isinstance(one, int)],
            [one for one in best[:k] if isinstance(one, str)],
        )
        built_ids = iter(screen.roster.ids(built))
        cursor = replace(
            self.cursor,
            set_aside=self.cursor.set_aside.union(built),
            newcomers=self.cursor.newcomers.union(map(fingerprint, joined)),
            rank=self.cursor.rank + len(built) + len(joined),
        )
        ids = [one if isinstance(one, str) else next(built_ids) for one in best[:k]]
        return PricedPage(ids, cursor if len(best) > k else None, searched)

    def _contenders(self, screen: Screen, admirers: list[int | str], k: int) -> Ints | None:
        """Ascending: the nightly candidates, and those whom the build could not foresee. None if too few."""
        viewer, others = self.viewer, 1 - self.viewer.side
        candidates = self.state.model.sides[viewer.side].candidates
        if candidates is None or not self.cursor.has_nightly_lists:
            return None
        row = candidates[viewer.index]
        people = {*row.tolist(), *(other for other in admirers if isinstance(other, int))}
        people.discard(NOBODY)
        for some in self.state.pulse.returned(others), screen.unlisted(), self.state.revised(others).indices:
            if len(some):
                people.update(_share(some, viewer.id).tolist())
        admitted = screen.admitted(np.array(sorted(people), np.intp))
        return admitted if len(places_in(admitted, row)) > k else None

    def _newcomers_cards(self, appraiser: Appraiser, newcomers: Newcomers) -> list[tuple[float, str]]:
        """In order of id, with any admirers who are not among them."""
        groups, shown, worths = [newcomers], self.cursor.newcomers, dict[str, float]()
        if waiting := [other for other in appraiser.admirers if isinstance(other, str)]:
            groups.append(self.state.newcomers_among(1 - self.viewer.side, waiting))
        for group in groups:
            if group.ids and (rows := self.screen.admitted_newcomers(group.ids)):
                ids = [group.ids[row] for row in rows]
                found = appraiser.of_newcomers(ids, group.expected, np.array(rows))
                worths.update(zip(ids, found.tolist(), strict=True))
        return [
            (worths[user], user) for user in sorted(worths) if not shown or fingerprint(user) not in shown
        ]


def _share(people: Ints, user_id: str) -> Ints:
    """As for newcomers: a bounded part, such that each is in the share of equally many users."""
    shares = max(math.ceil(len(people) / NEWCOMERS_PER_SHARE), 1)
    return people[fingerprint(user_id) % shares :: shares]
