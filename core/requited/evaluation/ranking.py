"""Sorting every row of a matrix of scores."""

import numpy as np

from requited.arrays import Floats, Ints


def best_columns(scores: Floats, length: int) -> Ints:
    """Each row's `length` highest columns, best first. Of equal scores, the lower column comes first.

    The column replaces the last bits of its score, so that NumPy's SIMD sort of plain integers does the
    work of a stable argsort, several times sooner.
    """
    column_bits = (1 << scores.shape[1].bit_length()) - 1
    keys = np.subtract(0.0, scores, dtype=np.float64).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # negative floats order backwards as integers
    keys &= ~column_bits
    keys |= np.arange(scores.shape[1])
    keys.sort(axis=1)
    columns: Ints = keys[:, :length] & column_bits
    return columns
