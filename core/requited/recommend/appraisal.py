"""What each card is worth to one viewer, at this moment."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from requited.attention.cards import ADMIRER, REFUSER, STRANGER, Judge, card_worths, strangers_ceilings
from requited.attention.outlook import Terms
from requited.attention.worth import Worth, lots, spread
from requited.numerics.arrays import Floats, Ints, places_in
from requited.policies.order import liking_query
from requited.recommend.cursors import fingerprint
from requited.recommend.search import Admitted, leaders
from requited.recommend.viewer import DISLIKED_BY, RATED_BY, Viewer, is_waiting
from requited.state.serving import ServingState

_NEWCOMERS_ROW, _RETURNING = -1, Terms._fields.index("returning")


class Card(NamedTuple):
    p: float
    q: float
    admirer: bool
    own: Terms
    other: Terms
    worth: Worth


def _standings(relations: Mapping[Any, int]) -> dict[Any, int]:
    """Of all but strangers. A refuser is listed only under --show-turned-down."""
    return {
        other: REFUSER if bits & DISLIKED_BY else ADMIRER
        for other, bits in relations.items()
        if bits & RATED_BY and (bits & DISLIKED_BY or is_waiting(bits))
    }


class Appraiser:
    def __init__(self, state: ServingState, viewer: Viewer) -> None:
        state.pulse.follow(viewer.revision)
        self._state, self._viewer, self._others = state, viewer, 1 - viewer.side
        self._standings = _standings(viewer.relations) | _standings(viewer.with_newcomers)
        self.admirers = [other for other, standing in self._standings.items() if standing == ADMIRER]
        """Indices, and newcomers' ids."""
        # They are here, so they are as likely to come again as if they had rated someone.
        outlook, row = state.model.sides[viewer.side].known_outlook, viewer.index
        own = self._terms(viewer.side, viewer.key).copy()
        own[_RETURNING] = outlook.returning_if_seen.item(_NEWCOMERS_ROW if row is None else row)
        vector, scoring = state.vectors[viewer.side].latest(viewer).copy(), state.model.scoring
        like, reply = scoring.liking(viewer.side), scoring.liking(self._others)
        columns = like.start, reply.start, like.stop - like.start
        self._judge = Judge(
            vector, *columns, scoring.link == "logistic", own, float(lots(_number(viewer.key)))
        )

    def of_built(self, people: Ints) -> Floats:
        """`people` ascend."""
        vectors, revised = self._state.model.sides[self._others].vectors, self._state.revised(self._others)
        terms = self._state.pulse.terms(self._others)

        def worths_of(some: Ints, vectors: Floats, rows: Ints) -> Floats:
            return card_worths(
                self._judge, vectors, rows, terms, some, some, self._standings_of(some.tolist())
            )

        worths = worths_of(people, vectors, people)
        if len(revised.indices) and len(at := places_in(people, revised.indices)):
            worths[at] = worths_of(people[at], revised.vectors, revised.indices.searchsorted(people[at]))
        return worths

    def of_newcomers(self, ids: list[str], vectors: Floats, rows: Ints) -> Floats:
        """`rows` are theirs in `vectors`."""
        terms, numbers = (
            self._state.pulse.newcomers_terms(self._others, ids),
            np.array([*map(fingerprint, ids)]),
        )
        return card_worths(
            self._judge, vectors, rows, terms, np.arange(len(ids)), numbers, self._standings_of(ids)
        )

    def search(self, people: Ints, admitted: Admitted, count: int) -> tuple[Ints, Floats]:
        """Of `people`, ascending, a few admitted ones that include the `count` best, and their worths."""
        for found, ceiling in leaders(people, self.ceilings, admitted, count):
            worths = self.of_built(found)
            if np.count_nonzero(worths > ceiling) >= count:
                return found, worths
        return (found := admitted(people)), self.of_built(found)

    def ceilings(self, people: Ints) -> Floats:
        """An upper bound on each one's worth."""
        state, scoring = self._state, self._state.model.scoring
        likes, replies = (
            state.coarse(self._others).estimates(people, liking_query(scoring, self._judge.vector, direction))
            for direction in (self._viewer.side, self._others)
        )
        ceilings = strangers_ceilings(self._judge, people, likes, replies, state.pulse.terms(self._others))
        known = np.array([other for other in self._standings if isinstance(other, int)], np.intp)
        ceilings[places_in(people, np.append(known, state.revised(self._others).indices))] = np.inf
        return ceilings

    def card(self, other: int | str, vector: Floats) -> Card:
        """One worth in its parts. `vector` is the other's expected one."""
        scoring, standing = self._state.model.scoring, self._standings.get(other)
        p, q = (
            scoring.probability(vector[None, columns] @ self._judge.vector[columns].astype(np.float64))
            for columns in map(scoring.liking, (self._viewer.side, self._others))
        )
        q, admirer = q * (standing != REFUSER), np.array([standing == ADMIRER])
        own, theirs = (Terms(*row[:, None]) for row in (self._judge.terms, self._terms(self._others, other)))
        worth = Worth.of(p, q, admirer, own, theirs, spread(self._judge.lot, lots(_number(other))))
        return Card(p.item(), q.item(), admirer.item(), own, theirs, worth)

    def _standings_of(self, people: Sequence[int | str]) -> Ints:
        return np.frombuffer(bytes(map(self._standings.get, people, repeat(STRANGER))), np.uint8)

    def _terms(self, side: int, user: int | str) -> Floats:
        pulse = self._state.pulse
        row: Floats = (
            pulse.newcomers_terms(side, [user])[0] if isinstance(user, str) else pulse.terms(side)[user]
        )
        return row


def _number(user: int | str) -> int:
    """What draws their lot."""
    return fingerprint(user) if isinstance(user, str) else user
