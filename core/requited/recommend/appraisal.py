"""What each card is worth to one viewer, at this moment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from requited.attention.kernels import strangers_worth
from requited.attention.outlook import Terms
from requited.attention.worth import Worth, lots, spread
from requited.numerics.arrays import Bools, Floats, Ints, are_in, places_in
from requited.recommend.cursors import fingerprint
from requited.recommend.search import Admitted, leaders
from requited.recommend.view import LiveView
from requited.recommend.viewer import DISLIKED_BY, RATED_BY, Viewer, is_waiting
from requited.shortlists.heaps import both_row_products

_NEWCOMERS_ROW = -1
_SPARE = 32
"""For near ties, which rounding may order either way."""


class Cards(NamedTuple):
    p: Floats
    q: Floats
    admirer: Bools
    terms: Terms
    worth: Worth


class Appraiser:
    def __init__(self, view: LiveView, viewer: Viewer) -> None:
        view.pulse.follow(viewer.revision)
        self._view, self._viewer, self._others = view, viewer, 1 - viewer.side
        self._vector = view.vectors[viewer.side].latest(viewer).copy()
        received = sorted(pair for pair in viewer.relations.items() if pair[1] & RATED_BY)
        self.admirers = np.array([other for other, bits in received if is_waiting(bits)], np.intp)
        """Those in the snapshot, ascending."""
        # They are listed only under --show-turned-down.
        self._refusers = np.array([other for other, bits in received if bits & DISLIKED_BY], np.intp)
        if viewer.index is None:
            terms, self._lot = self._newcomers_terms(viewer.side, [viewer.id])
        else:
            terms, self._lot = self._built_terms(viewer.side, np.array([viewer.index]))
        # They are here, so they are as likely to come again as if they had rated someone.
        outlook = view.model.sides[viewer.side].known_outlook
        row = _NEWCOMERS_ROW if viewer.index is None else viewer.index
        self.own = terms._replace(returning=outlook.returning_if_seen[[row]])

    def contenders(self, people: Ints, admitted: Admitted, count: int) -> Ints:
        """Of `people`, ascending, a few who are admitted, among whom are the `count` best."""
        revised = self._view.revised(self._others).indices
        special = places_in(people, np.concatenate([self.admirers, self._refusers, revised]))

        def worths(people: Ints) -> Floats:
            rough = self._rough_worths(people)
            rough[special] = np.inf
            return rough

        for found, _ in leaders(people, worths, admitted, count + len(special) + _SPARE):
            return found
        return admitted(people)

    def _rough_worths(self, people: Ints) -> Floats:
        """As if each were a stranger, with the vector that the build gave them."""
        scoring, vectors = self._view.model.scoring, self._view.model.sides[self._others].vectors
        own, theirs = map(scoring.liking, (self._viewer.side, self._others))
        odds = both_row_products(vectors, people, self._vector, own.start, theirs.start, own.stop - own.start)
        p, q = scoring.rough_probability(odds)
        return strangers_worth(people, p, q, self.own, self._lot.item(), self._view.pulse.terms(self._others))

    def cards(self, indices: Ints, ids: Sequence[str] = (), vectors: Floats | None = None) -> Cards:
        """Of some built users, ascending, and then of some newcomers, who have those `vectors`."""
        others = self._view.model.sides[self._others].vectors.take(indices, axis=0)
        revised = self._view.revised(self._others)
        if len(revised.indices):
            are_revised = are_in(indices, revised.indices)
            others[are_revised] = revised.vectors[revised.indices.searchsorted(indices[are_revised])]
        terms, their_lots = self._built_terms(self._others, indices)
        if vectors is not None and ids:
            more, more_lots = self._newcomers_terms(self._others, ids)
            terms = Terms._make(map(np.concatenate, zip(terms, more, strict=True)))
            others, their_lots = np.concatenate([others, vectors]), np.concatenate([their_lots, more_lots])
        scoring, relations = self._view.model.scoring, self._viewer.with_newcomers
        p, q = (
            scoring.probability(np.vecdot(others[:, columns], self._vector[columns]))
            for columns in map(scoring.liking, (self._viewer.side, self._others))
        )
        admirer = np.zeros(len(others), bool)
        admirer[places_in(indices, self.admirers)] = True
        if len(self._refusers):
            q[places_in(indices, self._refusers)] = 0
        for row, user in enumerate(ids, len(indices)):
            if bits := relations.get(user):
                admirer[row], q[row] = is_waiting(bits), 0 if bits & DISLIKED_BY else q[row]
        worth = Worth.of(p, q, admirer, self.own, terms, spread(self._lot, their_lots))
        return Cards(p, q, admirer, terms, worth)

    def _built_terms(self, side: int, indices: Ints) -> tuple[Terms, Floats]:
        """And their lots."""
        return Terms._make([column.take(indices) for column in self._view.pulse.terms(side)]), lots(indices)

    def _newcomers_terms(self, side: int, ids: Sequence[str]) -> tuple[Terms, Floats]:
        numbers = np.array(list(map(fingerprint, ids)), np.int64)
        return self._view.pulse.newcomers_terms(side, ids), lots(numbers)
