"""What the log's times add to the vectors for `live`: terms for a pair, and how an answer differs.

For an actor i and a target j, all in log-odds:

    like    = their dot product + Σ curve(distance, or j's attribute − i's) + what each has viewed
    first   = like + level                                         i likes j, who has not liked i
    reply   = slope · like + as_reader[i] + as_admirer[j]          i returns a like that j sends now
    answer  = reply + staleness(its age) + superlike               i returns j's like, which is waiting

The terms for each user are among `live`'s batch features. Every default means that nothing was learnt.
The fields are stored in a snapshot's manifest under these names.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from requited.data.attributes import AttributeType
from requited.data.places import LATITUDE, LONGITUDE
from requited.data.times import DAY
from requited.numerics.arrays import Floats, Ints, read_only
from requited.numerics.compiled import compiled, prefetch
from requited.numerics.criteria import EARTH_RADIUS_KM, unit_vectors


@dataclass(frozen=True)
class Curve:
    """A function that is linear between ascending knots, and flat beyond them."""

    knots: tuple[float, ...] = (0,)
    values: tuple[float, ...] = (0,)

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.knots, self.values)


def ramps(values: Floats, knots: Floats) -> Floats:
    """(n, knots − 1): how far each value is along each stretch, from 0 to 1. A curve is a sum of them."""
    along: Floats = ((values[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)
    return along


@dataclass(frozen=True)
class PairMeasures:
    """What is measured between an actor and a target: their distance in km, and then each gap."""

    distance: bool = False
    gaps: Mapping[str, AttributeType] = field(default_factory=dict)
    """Attributes, of which the measure is the target's value less the actor's."""

    def __len__(self) -> int:
        return self.distance + len(self.gaps)

    @property
    def names(self) -> list[str]:
        return ["distance"] * self.distance + [f"gap in {name}" for name in self.gaps]

    @property
    def attributes(self) -> dict[str, AttributeType]:
        place: dict[str, AttributeType] = {LATITUDE: "number", LONGITUDE: "number"} if self.distance else {}
        return place | dict(self.gaps)

    def coordinates(self, quantities: Floats) -> Floats:
        """From (users, `attributes`), with NaN for unknown. A place becomes three columns, in km."""
        if self.distance:
            points = EARTH_RADIUS_KM * unit_vectors(quantities[:, :2])
            quantities = np.hstack([points, quantities[:, 2:]])
        # So that neither a gap nor a curve's slope overflows float32.
        return quantities.clip(-1e30, 1e30).round(20).astype(np.float32)

    def between(self, actors: Floats, targets: Floats) -> Floats:
        """(pairs, measures), from the coordinates of each pair's two people."""
        gaps = targets - actors
        return np.column_stack([np.linalg.norm(gaps[:, :3], axis=1), gaps[:, 3:]]) if self.distance else gaps


@dataclass(frozen=True)
class DirectionTerms:
    """The weights of the formulas above, for the side that acts."""

    curves: tuple[Curve, ...] = ()
    """One for each of the `PairMeasures`. An unknown measure adds nothing."""
    viewed: float = 0
    """For an actor who has viewed the target. The next is for the reverse."""
    viewed_by: float = 0
    level: float = 0
    slope: float = 1
    staleness: Curve = Curve()
    """Of a like's age in days."""
    superlike: float = 0

    def reply(self, like: Any, as_reader: Any, as_admirer: Any) -> Any:
        return self.slope * like + (as_reader + as_admirer)

    def waiting(self, seconds: Floats, is_superlike: Any) -> Floats:
        """`answer` less `reply`, for likes of those ages. One without a time (NaN) is taken to be old."""
        odds: Floats = self.staleness(np.fmin(seconds / DAY, np.inf)) + self.superlike * is_superlike
        return odds


@dataclass(frozen=True)
class SecondStage:
    directions: tuple[DirectionTerms, DirectionTerms] = (DirectionTerms(), DirectionTerms())
    measures: PairMeasures = field(default_factory=PairMeasures)
    end_of_log: float = 0
    """In epoch seconds. Ages count from here or from the newest event since, so an old export ages nobody."""

    @cached_property
    def weighs_views(self) -> bool:
        return any(one.viewed or one.viewed_by for one in self.directions)

    def pair_odds(self, side: int, own: Floats, others: Floats, people: Ints) -> Floats:
        """(2, users, n): the curves' sum for each user's like of each of n people, and then for the reverse.

        `own` and `others` are coordinates. `people` holds rows of `others`: (users, n), or (1, n) for all.
        """
        odds = np.zeros((2, len(own), people.shape[1]), np.float32)
        if len(self.measures):
            # One type for each argument, so that the kernel is compiled once.
            own, others = read_only(own), read_only(others)
            _add_curves(
                odds, own, others, people.astype(np.intp), self._stretches[side], self.measures.distance
            )
        return odds

    @cached_property
    def _stretches(self) -> list[Floats]:
        """By side: (its own direction and the reverse, measures, knots, 3), as `_add_curves` takes them."""
        most = max(len(curve.knots) for direction in self.directions for curve in direction.curves)
        curves = np.zeros((2, len(self.measures), most, 3), np.float32)
        for of_direction, direction in zip(curves, self.directions, strict=True):
            for rows, curve in zip(of_direction, direction.curves, strict=True):
                rows[0, 2], widths = curve.values[0], np.diff(curve.knots)
                rows[1 : len(curve.knots)] = np.c_[curve.knots[:-1], widths, np.diff(curve.values) / widths]
        return [curves, curves[::-1].copy()]


@compiled
def _add_curves(odds: Floats, own: Floats, others: Floats, people: Ints, curves: Floats, place: bool) -> None:
    """A curve is its first value, and a (start, width, slope) for each stretch. That form vectorises."""
    n, zero = people.shape[1], np.float32(0)
    theirs, measured = np.empty((own.shape[1], n), np.float32), np.empty(n, np.float32)
    for user in range(len(own)):
        if user < len(people):  # A row that all share is gathered once.
            for other in people[user]:
                prefetch(others, other, 0)
            for column in range(own.shape[1]):
                for at in range(n):
                    theirs[column, at] = others[people[user, at], column]
        for measure in range(curves.shape[1]):
            is_distance = place and measure == 0
            if is_distance:
                x, y, z = own[user, 0], own[user, 1], own[user, 2]
                for at in range(n):
                    dx, dy, dz = theirs[0, at] - x, theirs[1, at] - y, theirs[2, at] - z
                    measured[at] = np.sqrt(dx * dx + dy * dy + dz * dz)
            else:
                column = measure + 2 * place  # A place has three.
                values, value = theirs[column], own[user, column]
                for at in range(n):
                    measured[at] = values[at] - value
            for direction in range(2):
                sign = np.float32(-1 if direction and not is_distance else 1)
                total, curve = odds[direction, user], curves[direction, measure]
                first = curve[0, 2]
                for at in range(n):
                    total[at] += first if measured[at] == measured[at] else zero
                for stretch in range(1, len(curve)):
                    start, width, slope = curve[stretch, 0], curve[stretch, 1], curve[stretch, 2]
                    for at in range(n if slope else 0):
                        along = sign * measured[at] - start
                        along = along if along > zero else zero  # NaN becomes 0 too.
                        total[at] += slope * (along if along < width else width)
