"""What each card is worth to one viewer, at this moment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from requited.attention.kernels import strangers_worth
from requited.attention.outlook import Terms
from requited.attention.worth import Worth, lots, spread
from requited.numerics.arrays import Bools, Floats, Ints, are_in, places_in
from requited.recommend.cursors import fingerprint
from requited.recommend.view import LiveView
from requited.recommend.viewer import DISLIKED_BY, RATED_BY, Viewer, is_waiting
from requited.shortlists.heaps import row_products

_NEWCOMERS_ROW = -1
_FEW = 256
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

    def contenders(self, people: Ints, count: int) -> Ints:
        """Of `people`, ascending, a few among whom are the `count` best."""
        if len(people) <= count + _FEW:
            return people
        worths, revised = self._rough_worths(people), self._view.revised(self._others).indices
        special = places_in(people, np.concatenate([self.admirers, self._refusers, revised]))
        worths[special] = np.inf
        most = min(count + len(special) + _SPARE, len(people))
        return people.compress(worths >= np.partition(worths, -most)[-most])

    def _rough_worths(self, people: Ints) -> Floats:
        """As if each were a stranger, with the vector that the build gave them."""
        scoring, vectors = self._view.model.scoring, self._view.model.sides[self._others].vectors
        p, q = (
            scoring.rough_probability(
                row_products(vectors, people, self._vector, columns.start, columns.stop)
            )
            for columns in map(scoring.liking, (self._viewer.side, self._others))
        )
        return strangers_worth(people, p, q, self.own, self._lot.item(), self._view.pulse.terms(self._others))

    def built(self, indices: Ints, vectors: Floats | None = None) -> Cards:
        """`indices` are ascending. Their `vectors` are looked up unless given."""
        if vectors is None:
            vectors = self._view.model.sides[self._others].vectors.take(indices, axis=0)
            revised = self._view.revised(self._others)
            if len(revised.indices):
                are_revised = are_in(indices, revised.indices)
                vectors[are_revised] = revised.vectors[revised.indices.searchsorted(indices[are_revised])]
        admirer, refuser = are_in(indices, self.admirers), are_in(indices, self._refusers)
        return self._cards(vectors, admirer, refuser, *self._built_terms(self._others, indices))

    def newcomers(self, ids: Sequence[str], vectors: Floats) -> Cards:
        bits = [self._viewer.with_newcomers.get(user, 0) for user in ids]
        admirer, refuser = np.array(list(map(is_waiting, bits)), bool), np.array(bits, int) & DISLIKED_BY != 0
        return self._cards(vectors, admirer, refuser, *self._newcomers_terms(self._others, ids))

    def _cards(
        self, vectors: Floats, admirer: Bools, refuser: Bools, terms: Terms, their_lots: Floats
    ) -> Cards:
        scoring = self._view.model.scoring
        p, q = (
            scoring.probability(np.vecdot(vectors[:, columns], self._vector[columns]))
            for columns in map(scoring.liking, (self._viewer.side, self._others))
        )
        q[refuser] = 0
        return Cards(
            p, q, admirer, terms, Worth.of(p, q, admirer, self.own, terms, spread(self._lot, their_lots))
        )

    def _built_terms(self, side: int, indices: Ints) -> tuple[Terms, Floats]:
        """And their lots."""
        return Terms(*[column.take(indices) for column in self._view.pulse.terms(side)]), lots(indices)

    def _newcomers_terms(self, side: int, ids: Sequence[str]) -> tuple[Terms, Floats]:
        outlook = self._view.model.sides[side].known_outlook.take(np.full(len(ids), _NEWCOMERS_ROW))
        numbers = np.array(list(map(fingerprint, ids)), np.int64)
        return outlook.terms(self._view.pulse.of_newcomers(side, ids)), lots(numbers)
