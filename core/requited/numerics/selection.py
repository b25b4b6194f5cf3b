"""Picking the highest of a few thousand float32 values, in loops that vectorise and do not branch."""

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled, in_kernel

_MINUS_INFINITY = -0x7F800001
"""Its bits, after `in_float_order`."""


@in_kernel
def in_float_order(bits: np.int32) -> np.int32:
    """Map a float32's bits to an integer that sorts as the float does. The map is its own inverse."""
    return np.int32(bits ^ ((bits >> np.int32(31)) & np.int32(2**31 - 1)))


@compiled
def highest_places(values: Floats, most: int) -> Ints:
    """The ascending indices of the `most` highest values above −∞, the first of equals. Overwrites them."""
    keys = values.view(np.int32)
    for at in range(len(keys)):
        keys[at] = in_float_order(keys[at])
    # Bisect for the least bar that at most `most` are over.
    low, bar, over = _MINUS_INFINITY - 1, 2**31 - 1, 0
    while over < most and bar - low > 1:
        middle, count = (low + bar) // 2, np.int32(0)
        for at in range(len(keys)):
            count = np.int32(count + np.int32(keys[at] > np.int32(middle)))
        if count > most:
            low = middle
        else:
            bar, over = middle, int(count)
    places, found = np.empty(most + 1, np.int32), 0
    ties = most - over if bar > _MINUS_INFINITY else 0
    for at in range(len(keys)):
        places[found] = at
        found += keys[at] > bar
        if ties and keys[at] == bar:
            found, ties = found + 1, ties - 1
    return places[:found]
