"""What each person is and what they ask for, as arrays with one row a person."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from requited.numerics.arrays import Floats, Ints

OPERATORS = ("=", "!=", "<", "<=", ">", ">=")
EARTH_RADIUS_KM = 6371.0088
MEMBERS_IN_BITS = 63
"""A set's first members are bits of one word. The last bit means "anyone": everybody has it."""
UNKNOWN_GAP = 9.0
"""The squared chord to an unknown place. No two points of the unit sphere are over 4 apart."""

_ANYONE = np.uint64(1 << MEMBERS_IN_BITS)
_WHOLE_GLOBE = 5.0
_SLACK_KM = 1e-7
"""Rounding must not part two spellings of one place, such as longitudes 180 and −180."""

Words = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Criteria:
    """Person i accepts person j when all of these hold.

    - For each c of C comparisons: `bounds[i, c]` is NaN, or `values[j, c]` is known and
      `values[j, c] operators[c] bounds[i, c]`.
    - For each s of S sets: row i of `wants[s]` is empty, or shares a column with row j of `has[s]`.
    - `reach[i]` is NaN, or both places are known and at most `reach[i]` km apart on a great circle.

    Change people with `put`, which keeps the derived arrays right.
    """

    values: Floats
    """(people, C)."""
    bounds: Floats
    """(people, C)."""
    operators: tuple[str, ...]
    has: tuple[csr_array, ...]
    """S boolean matrices, (people, members). Columns that a matrix lacks count as empty."""
    wants: tuple[csr_array, ...]
    places: Floats
    """(people, 2): latitude and longitude in degrees, NaN if unknown."""
    reach: Floats
    """(people,), in km."""
    globe: Floats = field(init=False, repr=False)
    """(people, 4): the place as a unit vector, then the reach as a squared chord, infinite if unbound."""
    bits: Words = field(init=False, repr=False)
    """(people, 2, S): the first members of `has` and of `wants`. Wanting nothing is wanting anyone."""

    def __post_init__(self) -> None:
        for name in ("values", "bounds", "places", "reach"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), np.float64))
        for name in ("has", "wants"):
            object.__setattr__(self, name, tuple(map(_without_stored_zeros, getattr(self, name))))
        object.__setattr__(self, "operators", tuple(self.operators))
        self._check()
        bits = np.empty((len(self), 2, len(self.has)), np.uint64)
        for rule, (has, wants) in enumerate(zip(self.has, self.wants, strict=True)):
            bits[:, 0, rule] = _first_members(has) | _ANYONE
            bits[:, 1, rule] = np.where(np.diff(wants.indptr) > 0, _first_members(wants), _ANYONE)
        object.__setattr__(self, "bits", bits)
        object.__setattr__(self, "globe", _on_unit_sphere(self.places, self.reach))

    def _check(self) -> None:
        people = len(self)
        if unknown := set(self.operators) - set(OPERATORS):
            raise ValueError(f"unknown operators {sorted(unknown)}")
        if not self.values.shape == self.bounds.shape == (people, len(self.operators)):
            raise ValueError("values and bounds need a row for each person and a column for each operator")
        if self.places.shape != (people, 2) or self.reach.ndim != 1:
            raise ValueError("each person needs one latitude, one longitude and one reach")
        if len(self.has) != len(self.wants) or any(s.shape[0] != people for s in self.has + self.wants):
            raise ValueError("has and wants need a matrix for each rule, with a row for each person")

    def __len__(self) -> int:
        return len(self.reach)

    @classmethod
    def none(cls, people: int) -> "Criteria":
        """People under no rule."""
        nothing = np.empty((people, 0))
        return cls(nothing, nothing, (), (), (), np.full((people, 2), np.nan), np.full(people, np.nan))

    @classmethod
    def concatenate(cls, parts: Sequence["Criteria"]) -> "Criteria":
        for part in parts:
            parts[0].check_same_rules(part)
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.bounds for part in parts]),
            parts[0].operators,
            tuple(map(_stacked, zip(*(part.has for part in parts), strict=True))),
            tuple(map(_stacked, zip(*(part.wants for part in parts), strict=True))),
            np.concatenate([part.places for part in parts]),
            np.concatenate([part.reach for part in parts]),
        )

    def take(self, indices: Ints | slice) -> "Criteria":
        """A copy of those people."""
        people = as_indices(indices, len(self))
        return Criteria(
            self.values[people],
            self.bounds[people],
            self.operators,
            tuple(sets[people] for sets in self.has),
            tuple(sets[people] for sets in self.wants),
            self.places[people],
            self.reach[people],
        )

    def put(self, indices: Ints | int, people: "Criteria") -> None:
        """Overwrite ascending rows in place. A set that changes costs a copy of its matrix."""
        self.check_same_rules(people)
        rows = np.atleast_1d(indices)
        if len(people) != len(rows) or not 0 <= rows[0] <= rows[-1] < len(self):
            raise ValueError(f"cannot put {len(people)} people in row {indices} of {len(self)}")
        for name in ("values", "bounds", "places", "reach", "globe", "bits"):
            getattr(self, name)[rows] = getattr(people, name)
        for name in ("has", "wants"):
            rules = zip(getattr(self, name), getattr(people, name), strict=True)
            object.__setattr__(self, name, tuple(_with_rows(sets, rows, new) for sets, new in rules))

    def check_same_rules(self, other: "Criteria") -> None:
        if self.operators != other.operators or len(self.has) != len(other.has):
            raise ValueError("the criteria are for different rules")


def as_indices(selection: Ints | slice, people: int) -> Ints:
    if isinstance(selection, slice):
        return np.arange(*selection.indices(people))
    return np.asarray(selection, np.intp)


def outgrows_bits(wants: csr_array, has: csr_array) -> bool:
    """Whether two people could share a member that `Criteria.bits` does not hold."""
    return min(wants.shape[1], has.shape[1]) > MEMBERS_IN_BITS


def unit_vectors(places: Floats) -> Floats:
    """(n, 3), from (n, 2) latitudes and longitudes in degrees. NaN for an unknown or impossible place."""
    north, east = np.radians(places).T
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    points[~(np.abs(places) <= (90, 360)).all(axis=1)] = np.nan
    return points


def _on_unit_sphere(places: Floats, reach: Floats) -> Floats:
    angle = (reach + _SLACK_KM) / EARTH_RADIUS_KM
    squared_chord = np.select(
        [np.isnan(reach), reach < 0, angle >= np.pi],
        [np.inf, -1, _WHOLE_GLOBE],
        np.square(2 * np.sin(angle.clip(0, np.pi) / 2)),
    )
    return np.column_stack([unit_vectors(places), squared_chord])


def _without_stored_zeros(sets: csr_array) -> csr_array:
    if sets.dtype != bool or not sets.data.all():
        sets = sets.astype(bool, copy=True)
        sets.eliminate_zeros()
    return sets


def _first_members(sets: csr_array) -> Words:
    owners, first = np.repeat(np.arange(sets.shape[0]), np.diff(sets.indptr)), sets.indices < MEMBERS_IN_BITS
    words = np.zeros(sets.shape[0], np.uint64)
    np.bitwise_or.at(words, owners[first], np.uint64(1) << sets.indices[first].astype(np.uint64))
    return words


def widened(sets: csr_array, members: int) -> csr_array:
    """The same sets, with empty columns up to `members`."""
    return csr_array((sets.data, sets.indices, sets.indptr), shape=(sets.shape[0], members))


def _stacked(parts: Sequence[csr_array]) -> csr_array:
    members = max(part.shape[1] for part in parts)
    return csr_array(vstack([widened(part, members) for part in parts], format="csr"))


def _with_rows(sets: csr_array, rows: Ints, new: csr_array) -> csr_array:
    """`sets` with those ascending rows replaced. SciPy's own assignment would take many times as long."""
    if np.array_equal(sets[rows].indptr, new.indptr) and np.array_equal(sets[rows].indices, new.indices):
        return sets
    # Cut at both ends of each row, so that every second piece is one to replace.
    pieces = np.split(sets.indices, np.column_stack([sets.indptr[rows], sets.indptr[rows + 1]]).ravel())
    pieces[1::2] = np.split(new.indices, new.indptr[1:-1])
    members, sizes = np.concatenate(pieces), np.diff(sets.indptr, prepend=np.int32(0))
    sizes[rows + 1] = np.diff(new.indptr)
    shape = sets.shape[0], max(sets.shape[1], new.shape[1])
    return csr_array((np.ones(len(members), bool), members, sizes.cumsum(dtype=sizes.dtype)), shape=shape)
