"""What the rules need to know of one side's users, as the build left it and as the store has changed it."""

from itertools import repeat

import numpy as np

from requited.model import Side
from requited.model.rulebook import Person, Rulebook
from requited.numerics.arrays import Ints
from requited.numerics.mask import Criteria
from requited.numerics.nearby import Chunks, Gathered


class LiveCriteria:
    """One thread at a time may `put`, while any number read."""

    def __init__(self, built: Side, rulebook: Rulebook) -> None:
        self.rulebook = rulebook
        self.at_build = self.of_built = rulebook.criteria(built.attributes, np.arange(len(built)))
        self.chunks = Chunks(self.at_build)
        self.changed = np.zeros(len(built), bool)
        """Whom the nightly lists no longer fit, since they have moved or changed their wishes."""
        self.unlisted = Gathered(self.at_build, np.empty(0, np.intp))
        """The roster's."""
        # Row 0 stands for anyone of whom nothing is known.
        self.of_newcomers = rulebook.person({})
        self._newcomer_rows: dict[str, int] = {}

    def newcomer_rows(self, user_ids: list[str]) -> Ints:
        return np.fromiter(map(self._newcomer_rows.get, user_ids, repeat(0)), np.intp, len(user_ids))

    def put(self, user: int | str, attributes: Person) -> None:
        """`user` is an index in the snapshot, or a newcomer's id."""
        person = self.rulebook.person(attributes)
        if isinstance(user, int):
            if self.of_built is self.at_build:
                self.of_built = self.at_build.take(slice(None))
            self.of_built.put(user, person)
            self.changed[user] = True
            return
        row = self._newcomer_rows.get(user, len(self._newcomer_rows) + 1)
        if row == len(self.of_newcomers):
            self.of_newcomers = Criteria.concatenate([self.of_newcomers] * 2)
        self.of_newcomers.put(row, person)
        self._newcomer_rows[user] = row
