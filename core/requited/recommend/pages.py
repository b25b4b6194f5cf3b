"""One page: people from the snapshot with newcomers and changed profiles merged in, and the next cursor."""

import heapq
import math
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from requited.errors import InputError
from requited.numerics.arrays import Ints
from requited.policies.order import Order
from requited.recommend.cursors import Cursor, fingerprint
from requited.recommend.newcomers import Newcomers
from requited.recommend.screen import Screen
from requited.recommend.search import START, Ranked, SideSearch, top
from requited.recommend.tiers import STORED
from requited.recommend.viewer import Viewer
from requited.state.serving import ServingState

_NEWCOMER, _REVISED = -1, -2
"""In place of a tier."""

Scored = tuple[str, float]
"""An id and its score."""
_Entry = tuple[int, float, int]
"""Tier, key and index."""


class Pager:
    """`listing` names the list, so that a cursor serves no other."""

    def __init__(
        self, state: ServingState, viewer: Viewer, order: type[Order], listing: str, cursor: str | None
    ) -> None:
        self._model_name, self._listing = state.snapshot.name, f"{listing}:{viewer.side}:{viewer.id}"
        model, others = state.model, 1 - viewer.side
        if cursor:
            self.cursor = Cursor.decode(cursor, self._model_name, self._listing, model.scoring.width)
        elif state.vectors[viewer.side].needs_fold_in(viewer):
            folded = state.vectors[viewer.side].of(viewer)
            self.cursor = Cursor(vector=folded.expected if order.by_probability else folded.drawn)
        else:
            self.cursor = Cursor()
        self._revised = state.revised(others, up_to=self.cursor.revision)
        if cursor:
            self._revised = self._revised.as_of(self.cursor.revision)
        elif len(self._revised.indices):
            self.cursor.revision = self._revised.latest
        self.set_aside = self._revised.indices
        """Whom the tiers must leave out, since `page` ranks them or has shown them."""
        if self.cursor.set_aside:
            self.set_aside = np.append(self.set_aside, list(self.cursor.set_aside))
        if self.cursor.vector is None and viewer.index is None:
            raise InputError("the cursor is not a newcomer's")
        self._state, self._viewer, self._kind = state, viewer, order

    @cached_property
    def search(self) -> SideSearch:
        state, viewer, others, vector = self._state, self._viewer, 1 - self._viewer.side, self.cursor.vector
        own = state.model.sides[viewer.side].vectors[viewer.index] if vector is None else vector
        return SideSearch(
            state.snapshot.indexes[others],
            state.model.sides[others].vectors,
            partial(state.coarse, others),
            state.longest_vector[others],
            self._kind(state.model.scoring, viewer.side, own),
        )

    def page(
        self,
        tiers: dict[int, list[Ranked]],
        newcomers: Newcomers,
        screen: Screen,
        k: int,
        among: Ints | None = None,
    ) -> tuple[list[Scored], str | None]:
        """The items and the next cursor. `tiers` hold k + 1 people if there are so many.

        `among` are the only built users who belong on the list, if not all do.
        """
        entries = [(tier, key, index) for tier, people in tiers.items() for key, index in people]
        if newcomers.ids or len(self._revised.indices):
            bar = min(map(_priority, entries)) if len(entries) > k else -math.inf
            joining = (
                self._best_revised(screen, among, bar, k + 1),
                self._best_newcomers(newcomers, screen, bar, k + 1),
            )
            if any(joining):
                entries = list(islice(heapq.merge(entries, *joining, key=_priority, reverse=True), k + 1))
        shown = entries[:k]
        built = [entry for entry in shown if entry[0] != _NEWCOMER]
        joined = [newcomers.ids[row] for tier, _, row in shown if tier == _NEWCOMER]
        built_ids, joined_ids = iter(screen.roster.ids([index for _, _, index in built])), iter(joined)
        ids = [next(joined_ids if tier == _NEWCOMER else built_ids) for tier, _, _ in shown]
        items = list(zip(ids, map(self.search.order.score, [key for _, key, _ in shown]), strict=True))
        return items, self._cursor_after(built, joined) if len(entries) > k else None

    def _best_revised(self, screen: Screen, among: Ints | None, bar: float, count: int) -> list[_Entry]:
        revised = self._revised
        if not len(revised.indices):
            return []
        people = revised.indices[self.search.order.contenders(revised.vectors, revised.longest_vector, bar)]
        people = people if among is None else np.intersect1d(people, among)
        people = screen.without(np.fromiter(self.cursor.set_aside, np.intp)).admitted(people)
        keys = self.search.order.keys(revised.vectors[revised.indices.searchsorted(people)])
        return [(_REVISED, key, index) for key, index in top(keys, people, START, count)]

    def _best_newcomers(self, newcomers: Newcomers, screen: Screen, bar: float, count: int) -> list[_Entry]:
        vectors = newcomers.expected if self.search.order.by_probability else newcomers.drawn
        rows = self.search.order.contenders(vectors, newcomers.longest_vector, bar)
        if not len(rows):
            return []
        ids = [newcomers.ids[row] for row in rows.tolist()]
        shown = self.cursor.newcomers
        rows = rows[[at for at in screen.admitted_newcomers(ids) if fingerprint(ids[at]) not in shown]]
        if not len(rows):
            return []
        return [
            (_NEWCOMER, key, row)
            for key, row in top(self.search.order.keys(vectors[rows]), rows, START, count)
        ]

    def _cursor_after(self, built: list[_Entry], joined: list[str]) -> str:
        before = self.cursor
        in_tiers = [entry for entry in built if entry[0] != _REVISED]
        tier, after = (in_tiers[-1][0], in_tiers[-1][1:]) if in_tiers else (before.tier, before.after)
        cursor = replace(
            before,
            tier=tier,
            after=after,
            newcomers=before.newcomers.union(map(fingerprint, joined)),
            set_aside=before.set_aside.union(index for tier, _, index in built if tier == _REVISED),
            rank=before.rank + len(built) + len(joined),
        )
        return self.encode(cursor)

    def encode(self, cursor: Cursor) -> str:
        return cursor.encode(self._model_name, self._listing)


def _priority(entry: _Entry) -> float:
    """Nobody joins ahead of the list that the policy stored."""
    return math.inf if entry[0] == STORED else entry[1]
