"""Who may be shown in one request. Every path passes its candidates through here."""

from collections.abc import Iterable, Iterator

import numpy as np

from requited.arrays import Bools, Ints
from requited_service.live.roster import Roster
from requited_service.live.viewer import Viewer
from requited_service.ranking.filters import parse_filters


class Screen:
    def __init__(
        self,
        roster: Roster,
        viewer: Viewer,
        hiding: int,
        exclude: Iterable[str] = (),
        filters: Iterable[str] = (),
    ) -> None:
        self.roster = roster
        self._conditions = parse_filters(filters, roster)
        self._hidden = {other for other, bits in viewer.relations.items() if bits & hiding}
        self._hidden_newcomers = {other for other, bits in viewer.with_newcomers.items() if bits & hiding}
        for user_id in self._ids(exclude):
            index = roster.built.ids.find(user_id)
            if index is None:
                self._hidden_newcomers.add(user_id)
            else:
                self._hidden.add(index)

    def _ids(self, exclude: Iterable[str]) -> Iterator[str]:
        """A value may list ids between commas, unless it is an id itself."""
        for value in exclude:
            yield from value.split(",") if "," in value and value not in self.roster else [value]

    def admits(self, indices: Ints) -> Bools:
        admitted = self.roster.active[indices]
        people = indices.tolist()
        if not self._hidden.isdisjoint(people):
            admitted &= np.array([person not in self._hidden for person in people])
        for condition in self._conditions:
            admitted &= condition.holds(condition.column.codes[indices])
        return admitted

    def everyone(self) -> Bools:
        """`admits` for the whole side."""
        admitted = self.roster.active.copy()
        admitted[list(self._hidden)] = False
        for condition in self._conditions:
            admitted &= condition.holds(condition.column.codes.copy())
        return admitted

    def admits_newcomers(self, ids: list[str]) -> Bools:
        shown = [user not in self._hidden_newcomers and self.roster.is_active_newcomer(user) for user in ids]
        admitted = np.array(shown, bool)
        for condition in self._conditions:
            records = map(self.roster.newcomers.get, ids)
            values = [record.attributes.get(condition.name) if record else None for record in records]
            codes = {value: condition.column.code(value) for value in set(values)}
            admitted &= condition.holds(np.array([codes[value] for value in values], np.int32))
        return admitted
