"""What each person is and what they ask for, as arrays with one row a person."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.sets import SetTest

OPERATORS = ("=", "!=", "<", "<=", ">", ">=")
EARTH_RADIUS_KM = 6371.0088
MOST_DEGREES = 90, 360
"""Of a latitude, and of a longitude."""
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
      If s is `negated`, they share none.
    - `reach[i]` is NaN, or they have known places at most `reach[i]` km apart on a great circle.
    - For each of the `choices`: i accepts j under at least one of its alternatives.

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
    """(people, 2): latitude and longitude in degrees, NaN if unknown. Of several places, the first."""
    reach: Floats
    """(people,), in km."""
    negated: tuple[int, ...] = ()
    several: NDArray[np.object_] = field(default_factory=lambda: np.empty(0, object))
    """(people,), or empty: for someone with several places, all their unit vectors. For others, None."""
    choices: tuple[tuple["Criteria", ...], ...] = ()
    """The rules that have an `or`. No alternative has choices of its own."""
    has_several: Bools = field(init=False, repr=False)
    any_has_several: bool = field(init=False, repr=False)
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
        has_several = np.zeros(len(self), bool)
        has_several[: len(self.several)] = [one is not None for one in self.several]
        object.__setattr__(self, "several", self.several if len(self.several) else np.full(len(self), None))
        object.__setattr__(self, "has_several", has_several)
        object.__setattr__(self, "any_has_several", bool(self.has_several.any()))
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
            parts[0].negated,
            np.concatenate([part.several for part in parts]),
            tuple(
                tuple(map(cls.concatenate, zip(*choices, strict=True)))
                for choices in zip(*(part.choices for part in parts), strict=True)
            ),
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
            self.negated,
            self.several[people],
            tuple(tuple(one.take(people) for one in choice) for choice in self.choices),
        )

    def put(self, indices: Ints | int, people: "Criteria") -> None:
        """Overwrite ascending rows in place. A set that changes costs a copy of its matrix."""
        self.check_same_rules(people)
        rows = np.atleast_1d(indices)
        if len(people) != len(rows) or not 0 <= rows[0] <= rows[-1] < len(self):
            raise ValueError(f"cannot put {len(people)} people in row {indices} of {len(self)}")
        object.__setattr__(self, "any_has_several", self.any_has_several or people.any_has_several)
        for name in ("values", "bounds", "places", "reach", "globe", "bits", "several", "has_several"):
            getattr(self, name)[rows] = getattr(people, name)
        for name in ("has", "wants"):
            rules = zip(getattr(self, name), getattr(people, name), strict=True)
            object.__setattr__(self, name, tuple(_with_rows(sets, rows, new) for sets, new in rules))
        for own, new in zip(self.alternatives, people.alternatives, strict=True):
            own.put(rows, new)

    def check_same_rules(self, other: "Criteria") -> None:
        own, theirs = ((one.operators, len(one.has), one.negated, len(one.choices)) for one in (self, other))
        if own != theirs:
            raise ValueError("the criteria are for different rules")

    @property
    def alternatives(self) -> list["Criteria"]:
        """Those of all the choices."""
        return [one for choice in self.choices for one in choice]

    def with_wishes_of(self, others: "Criteria") -> "Criteria":
        """The same people, each asking for what the one in their row of `others` does."""
        choices = tuple(
            tuple(map(Criteria.with_wishes_of, own, theirs))
            for own, theirs in zip(self.choices, others.choices, strict=True)
        )
        return replace(self, bounds=others.bounds, wants=others.wants, reach=others.reach, choices=choices)

    def asking_nothing(self) -> "Criteria":
        wants = tuple(csr_array(sets.shape, dtype=bool) for sets in self.wants)
        return replace(self, bounds=self.bounds * np.nan, wants=wants, reach=self.reach * np.nan, choices=())

    def asks_anything(self) -> bool:
        """Whether anyone does, outside the choices."""
        is_unbound = np.isnan(self.bounds).all() and np.isnan(self.reach).all()
        return not is_unbound or any(sets.nnz for sets in self.wants)

    def fits_bits(self, rule: int, others: "Criteria") -> bool:
        """Whether `bits` settle these people's wishes under that set rule."""
        members = min(self.wants[rule].shape[1], others.has[rule].shape[1])
        return members <= MEMBERS_IN_BITS and rule not in self.negated

    def set_tests(self, others: "Criteria") -> list[SetTest]:
        """These people's wishes under the set rules that `bits` do not settle."""
        return [
            SetTest(wants, others.has[rule], rule in self.negated)
            for rule, wants in enumerate(self.wants)
            if not self.fits_bits(rule, others) and wants.nnz
        ]

    def points(self, people: Ints) -> tuple[Floats, Ints]:
        """(places, 3): all of those people's unit vectors, in order. Also where each person's begin."""
        firsts, counts = self.globe.take(people, 0)[:, :3], np.ones(len(people), np.intp)
        if not self.any_has_several:
            return firsts, np.arange(len(people))
        positions = np.flatnonzero(self.has_several.take(people)).tolist()
        found = {at: own for at in positions if (own := self.several[people[at]]) is not None}
        counts[list(found)] = list(map(len, found.values()))
        points, starts = firsts.repeat(counts, axis=0), counts.cumsum() - counts
        for at, own in found.items():
            points[starts[at] : starts[at] + len(own)] = own
        return points, starts

    def boxes(self, people: Ints) -> tuple[Floats, Floats]:
        """Those rows of `globe` twice: with the least of each person's coordinates, and with the greatest."""
        low = self.globe.take(people, 0)
        if not (self.any_has_several and len(people)):
            return low, low
        high, (points, starts) = low.copy(), self.points(people)
        low[:, :3], high[:, :3] = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        return low, high


def as_indices(selection: Ints | slice, people: int) -> Ints:
    if isinstance(selection, slice):
        return np.arange(*selection.indices(people))
    return np.asarray(selection, np.intp)


def are_on_globe(places: Floats) -> Bools:
    """(n,), from (n, 2) latitudes and longitudes in degrees."""
    return np.asarray((np.abs(places) <= MOST_DEGREES).all(axis=1))


def unit_vectors(places: Floats) -> Floats:
    """(n, 3), from (n, 2) latitudes and longitudes in degrees. NaN for an unknown or impossible place."""
    north, east = np.radians(places).T
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    points[~are_on_globe(places)] = np.nan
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
