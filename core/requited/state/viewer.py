"""The user who asks, and what has passed between them and the other side up to this request."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.data.experiments import Arm
from requited.model.fold_in import UserVectors
from requited.model.relations import (
    BLOCKED,
    BLOCKED_BY,
    HIDDEN,
    LIKED,
    LIKED_BY,
    RATED,
    UNMATCHED,
    VIEWED,
    VIEWED_BY,
    is_waiting,
)
from requited.numerics.arrays import NO_ROWS, Floats, Ints

MOST_NEWEST = 500
"""Of a user's admirers and of their ratings, a request works on no more than this many: the newest."""
_MOST_SEARCHED = 4000
GIVEN, RECEIVED = 0, 1
TIME_COLUMNS = {("rating", True): GIVEN, ("rating", False): RECEIVED, ("block", True): 2, ("block", False): 3}
"""By an event's kind, and whether it is the user's own. For other kinds, the order changes nothing."""


@dataclass
class UserRelations:
    """One user's state with each person whom they have an event with. Once made, it never changes.

    Attributes:
        rows: (n,), ascending, in the other side's `UserTable`. Those from `built_count` on are newcomers'.
        bits: (n,) `Relation` bits now. `at_build` has them as the snapshot does, and may be the same array.
        times: (n, 4), of the current events, by `TIME_COLUMNS`. NaN where there is none, or none was needed.
        valid_until: Under `--pass-days`, when the passes must next be checked for expiry.
    """

    rows: Ints
    bits: Ints
    at_build: Ints
    times: Floats
    built_count: int
    valid_until: float = -math.inf

    def of(self, rows: Ints) -> Ints:
        """The bits with each of those rows: 0 for someone with whom nothing has passed."""
        if not len(self.rows):
            return np.zeros(len(rows), np.uint16)
        if len(rows) > _MOST_SEARCHED:  # Then a table by row is quicker than a search for each.
            by_row = np.zeros(self.rows.item(-1) + 2, np.uint16)
            by_row[self.rows] = self.bits
            return by_row.take(rows, mode="clip")
        places = self.rows.searchsorted(rows)
        bits: Ints = self.bits.take(places, mode="clip") * (self.rows.take(places, mode="clip") == rows)
        return bits

    def unhidden(self, hiding: int) -> Ints:
        """The rows that the build left out of the user's lists, and that `hiding` does not hide now."""
        if self.bits is self.at_build and hiding == HIDDEN:
            return NO_ROWS
        return self.rows.compress((self.at_build & HIDDEN != 0) & (self.bits & hiding == 0))

    @cached_property
    def any_bits(self) -> int:
        """Those that are set with anyone."""
        return int(np.bitwise_or.reduce(self.bits))

    @cached_property
    def had_rated_at_build(self) -> bool:
        return bool(np.count_nonzero(self.at_build & RATED))

    @property
    def matches(self) -> Ints:
        """The rows of those who like the user and are liked back, with no block or unmatch since."""
        mutual = LIKED | LIKED_BY
        return self.rows.compress(self.bits & (mutual | BLOCKED | BLOCKED_BY | UNMATCHED) == mutual)

    @cached_property
    def admirers(self) -> Ints:
        """The ascending rows whose like waits for the user's answer."""
        return self.rows.compress(is_waiting(self.bits))

    @cached_property
    def with_views(self) -> Ints:
        """The rows that the user has viewed or been viewed by, and has not rated."""
        return self.rows.compress((self.bits & (VIEWED | VIEWED_BY) != 0) & (self.bits & HIDDEN == 0))

    @cached_property
    def newest_admirers(self) -> Ints:
        return self.rows.take(self._newest(is_waiting(self.bits).nonzero()[0], RECEIVED))

    @cached_property
    def newest_ratings(self) -> Ints:
        """Places in `rows`. Only ratings of the snapshot's users count: nobody else has a fitted vector."""
        of_built = self.bits[: self.rows.searchsorted(self.built_count)]
        return self._newest((of_built & RATED).nonzero()[0], GIVEN)

    def _newest(self, places: Ints, column: int) -> Ints:
        if len(places) <= MOST_NEWEST:
            return places
        ages = -self.times[:, column].take(places)  # NaN sorts last, as the oldest.
        return np.sort(places.take(np.argpartition(ages, MOST_NEWEST)[:MOST_NEWEST]))


@dataclass(slots=True)
class Viewer:
    """The user whom a request is for."""

    id: str
    side: int
    row: int | None
    """In their side's `UserTable`. None for an id that nothing has added yet."""
    in_snapshot: bool
    relations: UserRelations
    revision: int = 0
    """The store's, when their events were read."""
    frequency_capped: Sequence[str] = ()
    """The ids that have been shown to them so often as to be left out for now."""
    arm: Arm | None = None
    folded: UserVectors | None = None
    """Their vectors from fold-in, once this request has needed them."""

    @property
    def is_anonymous(self) -> bool:
        """Whether the list is for nobody in particular, as `/similar` is without a viewer."""
        return not self.id
