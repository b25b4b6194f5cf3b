"""Who may meet whom. This is the definition, in plain NumPy. `pair_keys` and `nearby` are its quick forms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from requited.errors import InputError
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, as_indices
from requited.numerics.workers import blocks

if TYPE_CHECKING:
    from requited.numerics.tiling import SortedTiling

__all__ = ["COMPARISONS", "Criteria", "Mask", "accepts", "check_mask_shape", "part_of"]

_PAIRS_AT_ONCE = 1_000_000
"""Bounds the float64 temporaries of a large block."""
_WORTH_SORTING = 20_000_000
"""Pairs, from which counting repays the sorting and the compiled test."""
COMPARISONS: dict[str, Callable[[Floats, Floats], Bools]] = {
    "=": np.equal,
    "!=": lambda value, bound: (value < bound) | (value > bound),  # an unknown value must fail
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


@dataclass(frozen=True, eq=False)
class Mask:
    """A pair is allowed when each accepts the other. Nothing is cached, so `Criteria.put` counts at once."""

    rows: Criteria
    columns: Criteria
    own_column: Ints | None = None
    """(rows,): the column that is the same person, or NOBODY. That pair is never allowed."""

    def __post_init__(self) -> None:
        self.rows.check_same_rules(self.columns)
        if self.own_column is not None and len(self.own_column) != len(self.rows):
            raise ValueError("own_column needs one entry for each row")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def T(self) -> "Mask":
        own_row = None if self.own_column is None else _positions(self.own_column, len(self.columns))[:-1]
        return Mask(self.columns, self.rows, own_row)

    def take(self, rows: Ints | slice, columns: Ints | slice) -> "Mask":
        """The mask of those people, in that order. With `own_column`, nobody may be taken twice."""
        own_column, width = None, len(self.columns)
        if self.own_column is not None:
            own_column = _positions(as_indices(columns, width) % max(width, 1), width)[self.own_column[rows]]
        return Mask(self.rows.take(rows), self.columns.take(columns), own_column)

    def block(self, rows: Ints | slice, columns: Ints | slice) -> Bools:
        """(rows, columns): which of those pairs are allowed."""
        rows, columns = as_indices(rows, len(self.rows)), as_indices(columns, len(self.columns))
        if len(rows) * len(columns) <= _PAIRS_AT_ONCE // 16:
            return self._allowed(rows, columns)
        width = min(len(columns), _PAIRS_AT_ONCE // 64)
        allowed = np.empty((len(rows), len(columns)), bool)
        parts = self.rows, self.columns, *self.rows.alternatives, *self.columns.alternatives
        pairs = _PAIRS_AT_ONCE // (16 if any(part.any_has_several for part in parts) else 1)
        for strip in blocks(len(rows), pairs // width):
            for span in blocks(len(columns), width):
                allowed[strip, span] = self._allowed(rows[strip], columns[span])
        return allowed

    def counts(self, rows: Ints | slice) -> Ints:
        """How many columns each of those rows may meet."""
        people, width = as_indices(rows, len(self.rows)), len(self.columns)
        if len(people) * width > _WORTH_SORTING:
            return self.tiling().counts(people)
        counts: Ints = self.block(people, slice(None)).sum(axis=1)
        return counts

    def visited_pairs(self) -> int:
        """About how many pairs one exact pass looks at: the allowed ones, and those in the same tiles."""
        return self.tiling().visited_pairs()

    def tiling(self) -> "SortedTiling":
        """The mask as it stands now, arranged for passes over all allowed pairs."""
        from requited.numerics.tiling import SortedTiling  # loads the compiler

        return SortedTiling(self.rows, self.columns, self.own_column)

    def _allowed(self, rows: Ints, columns: Ints) -> Bools:
        allowed = accepts(self.rows, rows, self.columns, columns)
        allowed &= accepts(self.columns, columns, self.rows, rows).T
        if self.own_column is not None:
            allowed &= self.own_column.take(rows)[:, None] != columns % len(self.columns)
        return allowed


def part_of(mask: Mask | Bools, rows: Ints, columns: Ints) -> Mask | Bools:
    """`Mask.take`, for a boolean matrix too."""
    return mask.take(rows, columns) if isinstance(mask, Mask) else mask[np.ix_(rows, columns)]


def check_mask_shape(mask: Mask | Bools | None, shape: tuple[int, ...]) -> None:
    if mask is not None and mask.shape != shape:
        raise InputError(f"the mask has shape {mask.shape}, but the market {shape}")


def accepts(viewers: Criteria, rows: Ints, others: Criteria, columns: Ints) -> Bools:
    """(rows, columns): whether each of those viewers accepts each of those others."""
    reach, bounds = viewers.globe[:, 3:][rows], viewers.bounds.take(rows, 0)
    if np.isinf(reach).all() or not len(columns):
        accepted = np.ones((len(rows), len(columns)), bool)
    else:
        accepted = _squared_chords(viewers.points(rows), others.points(columns)) <= reach
    values = others.values.take(columns, 0)
    for rule, operator in enumerate(viewers.operators):
        holds = COMPARISONS[operator](values[:, rule], bounds[:, rule, None])
        holds |= np.isnan(bounds[:, rule, None])
        accepted &= holds
    for rule in range(len(viewers.wants)):
        if viewers.fits_bits(rule, others):
            accepted &= (viewers.bits[rows, 1, rule, None] & others.bits[columns, 0, rule]).astype(bool)
    for test in viewers.set_tests(others):
        accepted &= test.holds(rows, columns)
    for own, theirs in zip(viewers.choices, others.choices, strict=True):
        accepted &= np.any([accepts(a, rows, b, columns) for a, b in zip(own, theirs, strict=True)], axis=0)
    return accepted


def _squared_chords(a: tuple[Floats, Ints], b: tuple[Floats, Ints]) -> Floats:
    """(a, b), from `Criteria.points`: squared distances through the unit sphere, between nearest places.

    Unlike a dot product, they are exact nearby.
    """
    squares = np.subtract(a[0].T[:, :, None], b[0].T[:, None], order="C")
    squares *= squares
    gaps: Floats = np.fmin(squares[0] + squares[1] + squares[2], UNKNOWN_GAP)
    for axis, (points, starts) in enumerate((a, b)):
        if len(points) > len(starts):
            gaps = np.minimum.reduceat(gaps, starts, axis)
    return gaps


def _positions(chosen: Ints, people: int) -> Ints:
    """(people + 1,): where each person stands in `chosen`, or NOBODY. The last maps NOBODY to itself."""
    positions = np.full(people + 1, NOBODY)
    positions[chosen] = np.arange(len(chosen))
    positions[NOBODY] = NOBODY
    if np.count_nonzero(positions != NOBODY) < np.count_nonzero(chosen != NOBODY):
        raise ValueError("a mask with own_column cannot hold one person twice")
    return positions
