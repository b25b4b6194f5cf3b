"""The first pages of a list that follows prices: the best cards now, of those that it has not yet shown.

Worths change between pages, so no position would hold. The cursor names everyone shown instead, and after
`PRICED_ENTRIES` the list goes on in the policy's fixed order, without them.
"""

import heapq
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import NOBODY, Ints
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
            people = appraiser.contenders(screen.everyone(), k + 1)
        else:
            newcomers = newcomers.share_of(self.viewer.id)
        entries: list[tuple[float, int | str]] = [*self._best_newcomers(appraiser, newcomers, k + 1)]
        for rows in blocks(len(people), _SCAN_ROWS):
            entries += top(appraiser.built(people[rows]).worth.total, people[rows], START, k + 1)
        best = [person for _, person in heapq.nlargest(k + 1, entries, key=lambda entry: entry[0])]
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
        listed = screen.admitted(row[row != NOBODY])
        if len(listed) <= k:
            return None
        changed = (
            self.view.pulse.returned(others),
            screen.roster.unlisted,
            self.view.revised(others).indices,
        )
        unforeseen = np.concatenate([admirers, *(_share(some, viewer.id) for some in changed)])
        if len(unforeseen := screen.admitted(unforeseen)):
            return np.union1d(listed, unforeseen)
        return np.sort(listed)

    def _best_newcomers(
        self, appraiser: Appraiser, newcomers: Newcomers, count: int
    ) -> list[tuple[float, str]]:
        vectors = dict(zip(newcomers.ids, newcomers.expected, strict=True))
        if waiting := [user for user, bits in self.viewer.with_newcomers.items() if is_waiting(bits)]:
            admirers = self.view.newcomers_among(1 - self.viewer.side, waiting)
            vectors.update(zip(admirers.ids, admirers.expected, strict=True))
        shown = self.cursor.newcomers
        ids = sorted(user for user in vectors if not shown or fingerprint(user) not in shown)
        if ids:
            ids = [ids[row] for row in np.flatnonzero(self.screen.admits_newcomers(ids))]
        if not ids:
            return []
        worth = appraiser.newcomers(ids, np.array([vectors[user] for user in ids], np.float32)).worth.total
        return [(key, ids[row]) for key, row in top(worth, np.arange(len(ids)), START, count)]


def _share(people: Ints, user_id: str) -> Ints:
    """As for newcomers: a bounded part, such that each is in the share of equally many users."""
    shares = max(math.ceil(len(people) / NEWCOMERS_PER_SHARE), 1)
    return people[fingerprint(user_id) % shares :: shares]
