"""Names for the array types in signatures, and the conventions that go with them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

NOBODY = -1
"""Pads a row of user indices that has fewer people than columns."""

NO_ROWS: Ints = np.empty(0, np.intp)
SPLITMIX64 = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
"""The constants of that random number generator."""

_Array = TypeVar("_Array", bound=NDArray[Any])


def evenly_spaced(rows: _Array, most: int) -> _Array:
    """A view of at most `most` evenly spaced rows: a sample that needs no seed."""
    return rows[:: max(-(-len(rows) // most), 1)]  # type: ignore[return-value]


def padded(array: _Array, length: int, value: object) -> _Array:
    """A copy that goes on with rows of `value`, up to `length`."""
    rest = np.full((length - len(array), *array.shape[1:]), value, array.dtype)
    return np.concatenate([array, rest])  # type: ignore[return-value]


def read_only(array: _Array) -> _Array:
    """A view as a mapped snapshot gives it. A kernel would be compiled again for a writable array."""
    view = array.view()
    view.flags.writeable = False
    return view


def reached_by(values: Floats, count: int) -> float:
    """A level that at least `count` values reach, and seldom many more. −∞ if there are no more."""
    if len(values) <= count:
        return -np.inf
    if len(values) > 64 * count:  # Then it is enough to rank the highest of every eight.
        values = values[: len(values) // 8 * 8].reshape(8, -1).max(axis=0)
    return float(np.partition(values, -count)[-count])


def are_in(people: Ints, ascending: Ints) -> Bools:
    """`np.isin`, without its set-up, which costs a request more than the answer does."""
    if not len(ascending):
        return np.zeros(len(people), bool)
    found: Bools = ascending.take(ascending.searchsorted(people), mode="clip") == people
    return found


def distinct(values: Ints) -> Ints:
    """`np.unique`, by a sort. For millions of distinct integers, NumPy's hash table is far slower."""
    ascending = np.sort(values)
    return ascending.compress(np.append(True, ascending[1:] != ascending[:-1])[: len(values)])


def hashed(bits: Any, multipliers: Sequence[int] = SPLITMIX64) -> Any:
    """Mix a 64-bit integer, or each of an array of uint64. Stored arms and vectors depend on the result."""
    for multiplier in multipliers:
        bits = (bits ^ (bits >> 30)) * multiplier & (2**64 - 1)
    return bits
