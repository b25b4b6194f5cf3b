"""Who may be shown in one request. Every path passes its candidates through here."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import filterfalse, islice

import numpy as np

from requited.data.ids import MAX_ID_LENGTH, SPACES
from requited.nonblocking import about_to_block
from requited.numerics.arrays import Bools, Ints, are_in, places_in
from requited.recommend.attributes import UNKNOWN
from requited.recommend.eligibility import Eligibility
from requited.recommend.filters import parse_filters
from requited.recommend.roster import Roster
from requited.recommend.viewer import Viewer

_NO_ONE: Ints = np.empty(0, np.intp)
_MOST_IN_HASTE = 100_000
"""People whom a request may search in a few milliseconds."""


class Screen:
    def __init__(
        self,
        roster: Roster,
        viewer: Viewer,
        hiding: int,
        exclude: Sequence[str] = (),
        filters: Sequence[str] = (),
        eligibility: Eligibility | None = None,
    ) -> None:
        self.roster, self._eligibility, self._circle = roster, eligibility, viewer.circle
        self._set_aside: Ints = _NO_ONE
        """Ascending."""
        self._conditions = parse_filters(filters, roster) if filters else []
        self._hidden = {other for other, bits in viewer.relations.items() if bits & hiding}
        self._hidden_newcomers = {other for other, bits in viewer.with_newcomers.items() if bits & hiding}
        for user_id in self._ids(exclude) if exclude else ():
            index = roster.built.ids.find(user_id)
            if index is None:
                self._hidden_newcomers.add(user_id)
            else:
                self._hidden.add(index)

    def without(self, indices: Ints) -> "Screen":
        """One that refuses these people too."""
        if not len(indices):
            return self
        screen = copy(self)
        screen._set_aside = np.sort(np.concatenate([self._set_aside, indices]), kind="stable")
        return screen

    def _ids(self, exclude: Iterable[str]) -> Iterator[str]:
        """A value may list ids between commas, unless it is an id itself."""
        for value in exclude:
            is_id = len(value) <= MAX_ID_LENGTH and value in self.roster
            yield from [value] if is_id else (part.strip(SPACES) for part in value.split(","))

    def admitted(self, indices: Ints, most: int | None = None) -> Ints:
        """The first `most` who may be shown, in the order given."""
        if len(self._set_aside):
            indices = indices[~are_in(indices, self._set_aside)]
        if self._circle:
            indices = indices.compress(self._circle.built.take(indices))
        if self._eligibility:
            indices = indices.compress(self._eligibility.among_built(indices))
        for condition in self._conditions:
            indices = indices.compress(condition.holds(condition.attribute.codes.take(indices)))
        shown = filterfalse(
            self._hidden.__contains__, indices.compress(self.roster.active.take(indices)).tolist()
        )
        return np.fromiter(islice(shown, most), np.intp)

    @property
    def has_rules(self) -> bool:
        return self._eligibility is not None

    def unlisted(self) -> Ints:
        """Ascending, with all who may be shown and whom the nightly lists may miss."""
        return self._eligibility.unlisted() if self._eligibility else self.roster.unlisted

    def within_reach(self) -> Ints:
        """Ascending, with all who may be shown. Scoring the others costs less than testing everyone."""
        if self._eligibility is None:
            return np.flatnonzero(self.marks())
        people = self._eligibility.within_reach()
        if len(people) > _MOST_IN_HASTE:
            about_to_block()
        for condition in self._conditions:
            people = people.compress(condition.holds(condition.attribute.codes.take(people)))
        kept = self.roster.active.take(people)
        if self._circle:
            kept &= self._circle.built.take(people)
        kept[places_in(people, self._refused())] = False
        return people[kept]

    def marks(self) -> Bools:
        """Whether each person of the side may be shown, where there are no rules."""
        if len(self.roster.built) > _MOST_IN_HASTE:
            about_to_block()
        admitted, refused = self.roster.active.copy(), self._refused()
        admitted[refused[refused < len(admitted)]] = False  # A cursor may name any index.
        if self._circle:
            admitted &= self._circle.built
        for condition in self._conditions:
            admitted &= condition.holds(condition.attribute.codes.copy())
        return admitted

    def _refused(self) -> Ints:
        return np.concatenate([self._set_aside, np.fromiter(self._hidden, np.intp, len(self._hidden))])

    def admitted_newcomers(self, ids: list[str]) -> list[int]:
        """Their positions in `ids`."""
        admitted = self._eligibility.among_newcomers(ids) if self._eligibility else np.ones(len(ids), bool)
        if self._circle:
            admitted &= np.array(list(map(self._circle.has_newcomer, ids)), bool)
        for condition in self._conditions:
            codes = condition.attribute.newcomer_codes
            admitted &= condition.holds(np.array([codes.get(user, UNKNOWN) for user in ids], np.int32))
        hidden, is_active = self._hidden_newcomers, self.roster.is_active_newcomer
        return [at for at in admitted.nonzero()[0].tolist() if ids[at] not in hidden and is_active(ids[at])]
