"""The first pages of a list that follows prices: the best cards now, of those that it has not yet shown.

Worths change between pages, so no position would hold. The cursor names everyone shown instead, and after
`PRICED_ENTRIES` the list goes on in the policy's fixed order, without them.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import NOBODY, Floats, Ints, places_in
from requited.numerics.workers import blocks
from requited.recommend.appraisal import Appraiser
from requited.recommend.cursors import Cursor, fingerprint
from requited.recommend.newcomers import NEWCOMERS_PER_SHARE, Newcomers
from requited.recommend.screen import Screen
from requited.recommend.search import START, top
from requited.recommend.view import LiveView
from requited.recommend.viewer import Viewer, is_waiting

PRICED_ENTRIES = 300
_SCAN_ROWS = 16_384


class PricedPage(NamedTuple):
    ids: list[str]
    cursor: Cursor | None
    searched: bool
    """Whether it took a search of the whole side."""


@dataclass(slots=True)
class PricedList:
    view: LiveView
    viewer: Viewer
    screen: Screen
    cursor: Cursor

    def page(self, k: int) -> PricedPage:
        appraiser, others = Appraiser(self.view, self.viewer), 1 - self.viewer.side
        screen = self.screen.without(np.array(list(self.cursor.set_aside), np.intp))
        newcomers = self.view.newcomers(others)
        people = self._contenders(screen, appraiser.admirers, k)
        searched = people is None
        if people is None:
            people = appraiser.contenders(screen.within_reach(), screen.admitted, k + 1)
        else:
            newcomers = newcomers.share_of(self.viewer.id)
        best = _best(appraiser, people, *self._admitted(newcomers), k + 1)
        built, joined = (
            [one for one in best[:k] if isinstance(one, int)],
            [one for one in best[:k] if isinstance(one, str)],
        )
        built_ids = iter(screen.roster.ids(built))
        cursor = replace(
            self.cursor,
            set_aside=self.cursor.set_aside.union(built),
            newcomers=self.cursor.newcomers.union(map(fingerprint, joined)),
        )
        ids = [one if isinstance(one, str) else next(built_ids) for one in best[:k]]
        return PricedPage(ids, cursor if len(best) > k else None, searched)

    def _contenders(self, screen: Screen, admirers: Ints, k: int) -> Ints | None:
        """Ascending: the nightly candidates, and those whom the build could not foresee. None if too few."""
        viewer, others = self.viewer, 1 - self.viewer.side
        candidates = self.view.model.sides[viewer.side].candidates
        if candidates is None or not self.cursor.has_nightly_lists:
            return None
        row = candidates[viewer.index]
        listed = row[row != NOBODY]
        changed = self.view.pulse.returned(others), screen.unlisted(), self.view.revised(others).indices
        unforeseen = [admirers, *(_share(some, viewer.id) for some in changed if len(some))]
        people = screen.admitted(np.array(sorted({*np.concatenate([listed, *unforeseen]).tolist()}), np.intp))
        return people if len(places_in(people, listed)) > k else None

    def _admitted(self, newcomers: Newcomers) -> tuple[list[str], Floats]:
        """In order of id, with their vectors, and with any admirers who are not among them."""
        groups, shown = [newcomers], self.cursor.newcomers
        if waiting := [user for user, bits in self.viewer.with_newcomers.items() if is_waiting(bits)]:
            groups.append(self.view.newcomers_among(1 - self.viewer.side, waiting))
        vectors = {
            group.ids[row]: group.expected[row]
            for group in groups
            if group.ids
            for row in self.screen.admitted_newcomers(group.ids)
        }
        ids = sorted(user for user in vectors if not shown or fingerprint(user) not in shown)
        return ids, np.array([vectors[user] for user in ids], np.float32)


def _best(appraiser: Appraiser, people: Ints, ids: list[str], vectors: Floats, count: int) -> list[int | str]:
    """Indices and newcomers' ids. Of equal cards, a newcomer's comes first, and then the lower index."""
    parts = blocks(len(people), _SCAN_ROWS) or [slice(0)]
    worths = [appraiser.cards(people[rows]).worth.total for rows in parts[:-1]]
    worths.append(appraiser.cards(people[parts[-1]], ids, vectors).worth.total)
    numbers = np.concatenate([people, np.arange(-len(ids), 0)])
    return [ids[one] if one < 0 else one for _, one in top(np.concatenate(worths), numbers, START, count)]


def _share(people: Ints, user_id: str) -> Ints:
    """As for newcomers: a bounded part, such that each is in the share of equally many users."""
    shares = max(math.ceil(len(people) / NEWCOMERS_PER_SHARE), 1)
    return people[fingerprint(user_id) % shares :: shares]
