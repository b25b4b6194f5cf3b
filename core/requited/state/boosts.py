"""The boosts of one side's users."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from requited.data.users import Boost
from requited.numerics.arrays import NO_ROWS, Bools, Floats, Ints


@dataclass(frozen=True)
class Boosts:
    """Ascending `rows`, and the fields of each one's `Boost`. It never changes."""

    rows: Ints
    factors: Floats
    until: Floats
    revisions: Ints

    @classmethod
    def of(cls, by_row: Mapping[int, Boost]) -> "Boosts":
        rows = sorted(by_row)
        fields = (np.array([by_row[row][field] for row in rows]) for field in range(len(Boost._fields)))
        return cls(np.array(rows, np.intp), *fields)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def revision(self) -> int:
        return int(self.revisions.max(initial=0))

    def in_force(self, now: float, revision: int) -> "Boosts":
        """Those that were set by that revision, and have not ended."""
        return self.where((self.until > now) & (self.revisions <= revision))

    def where(self, kept: Bools) -> "Boosts":
        return Boosts(self.rows[kept], self.factors[kept], self.until[kept], self.revisions[kept])

    def factors_of(self, rows: Ints) -> Floats:
        """1 for a row without a boost. There must be some boost."""
        places = self.rows.searchsorted(rows)
        return np.where(
            self.rows.take(places, mode="clip") == rows, self.factors.take(places, mode="clip"), 1
        )


NO_BOOSTS = Boosts(NO_ROWS, np.empty(0), np.empty(0), NO_ROWS)
