"""The examination functions v(k): how likely a user is to look at position k, counted from 1.

`log` exceeds 1 at the top of a list. As in the paper's experiments, each probability p·v is capped at 1.
"""

import math
from typing import get_args

import numpy as np

from requited.data.names import Examination
from requited.errors import InputError
from requited.numerics.arrays import Floats
from requited.numerics.compiled import in_kernel

_NAMES = get_args(Examination)
_INV, _EXP, _LOG = map(_NAMES.index, ("inv", "exp", "log"))


def curve_number(examination: Examination) -> int:
    """What compiled code takes in place of the name."""
    if examination not in _NAMES:
        raise InputError(f"unknown examination function {examination!r}: choose from {', '.join(_NAMES)}")
    return _NAMES.index(examination)


@in_kernel
def value_and_slope(curve: int, position: float) -> tuple[float, float]:
    """v(k) and v′(k), where v is 1/k, exp(1 − k), 1/ln(k + 1) or 1/log₂(k + 1)."""
    if curve == _INV:
        value = 1 / position
        return value, -value * value
    if curve == _EXP:
        value = math.exp(1 - position)
        return value, -value
    inverse_log = 1 / math.log(position + 1)
    value = inverse_log if curve == _LOG else math.log(2) * inverse_log
    return value, -value * inverse_log / (position + 1)


def attention(examination: Examination, length: int, capacity: float = 1.0) -> Floats:
    """v down a list. A user with c openings reads c times as deep: position k gets v(1 + (k−1)/c)."""
    curve, depth = curve_number(examination), float(capacity)
    return np.array([value_and_slope(curve, 1 + ahead / depth)[0] for ahead in range(length)])
