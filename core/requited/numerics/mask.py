"""Who may meet whom. This is the definition, in plain NumPy. `pair_keys` and `nearby` are its quick forms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from requited.errors import InputError
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.criteria import UNKNOWN_GAP, Criteria, Words, as_indices, outgrows_bits
from requited.numerics.sets import wants_are_met
from requited.numerics.workers import blocks

if TYPE_CHECKING:
    from requited.numerics.tiling import SortedTiling

__all__ = ["Criteria", "Mask", "check_mask_shape", "part_of"]

_PAIRS_AT_ONCE = 1_000_000
"""Bounds the float64 temporaries of a large block."""
_WORTH_SORTING = 20_000_000
"""Pairs, from which counting repays the sorting and the compiled test."""
_COMPARISONS: dict[str, Callable[[Floats, Floats], Bools]] = {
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
        for strip in blocks(len(rows), _PAIRS_AT_ONCE // width):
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
        a, b = _Chosen.of(self.rows, rows), _Chosen.of(self.columns, columns)
        allowed: Bools = _squared_chords(a, b) <= np.minimum(a.globe[:, 3:], b.globe[:, 3])
        _clear_rejected(a, b, allowed)
        _clear_rejected(b, a, allowed.T)
        if self.own_column is not None:
            allowed &= self.own_column.take(rows)[:, None] != columns % len(self.columns)
        return allowed


def part_of(mask: Mask | Bools, rows: Ints, columns: Ints) -> Mask | Bools:
    """`Mask.take`, for a boolean matrix too."""
    return mask.take(rows, columns) if isinstance(mask, Mask) else mask[np.ix_(rows, columns)]


def check_mask_shape(mask: Mask | Bools | None, shape: tuple[int, ...]) -> None:
    if mask is not None and mask.shape != shape:
        raise InputError(f"the mask has shape {mask.shape}, but the market {shape}")


class _Chosen(NamedTuple):
    """Some rows of a Criteria, without the cost of making another."""

    source: Criteria
    people: Ints
    values: Floats
    bounds: Floats
    globe: Floats
    bits: Words

    @classmethod
    def of(cls, source: Criteria, people: Ints) -> "_Chosen":
        values, bounds = source.values.take(people, 0), source.bounds.take(people, 0)
        return cls(source, people, values, bounds, source.globe.take(people, 0), source.bits.take(people, 0))


def _squared_chords(a: _Chosen, b: _Chosen) -> Floats:
    """(a, b): squared distances through the unit sphere. Unlike a dot product, they are exact nearby."""
    squares = np.subtract(a.globe.T[:3, :, None], b.globe.T[:3, None], order="C")
    squares *= squares
    gaps: Floats = np.fmin(squares[0] + squares[1] + squares[2], UNKNOWN_GAP)
    return gaps


def _clear_rejected(viewers: _Chosen, others: _Chosen, accepted: Bools) -> None:
    """Clear `accepted` (viewers, others) wherever a comparison or a set fails."""
    unbound = np.isnan(viewers.bounds)
    for rule, operator in enumerate(viewers.source.operators):
        holds = _COMPARISONS[operator](others.values[:, rule], viewers.bounds[:, rule, None])
        holds |= unbound[:, rule, None]
        accepted &= holds
    for rule, (wants, has) in enumerate(zip(viewers.source.wants, others.source.has, strict=True)):
        if outgrows_bits(wants, has):
            accepted &= wants_are_met(wants, viewers.people, has, others.people)
        else:
            accepted &= (viewers.bits[:, 1, rule, None] & others.bits[:, 0, rule]).astype(bool)


def _positions(chosen: Ints, people: int) -> Ints:
    """(people + 1,): where each person stands in `chosen`, or NOBODY. The last maps NOBODY to itself."""
    positions = np.full(people + 1, NOBODY)
    positions[chosen] = np.arange(len(chosen))
    positions[NOBODY] = NOBODY
    if np.count_nonzero(positions != NOBODY) < np.count_nonzero(chosen != NOBODY):
        raise ValueError("a mask with own_column cannot hold one person twice")
    return positions
