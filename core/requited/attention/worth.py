"""What showing one person to one viewer earns, in matches. Compiled kernels use the same functions."""

from typing import Any, NamedTuple

import numpy as np

from requited.attention.outlook import Terms
from requited.numerics.arrays import Bools, Floats

_LONG_SHOT = 0.02
"""What is left of a like that is not worth its price. Such people come last, but in a sensible order."""
_DEFERENCE = 0.4
"""The share of pairs in which the other would have come to go first."""
_EXPLORATION = 0.5
"""What it is worth to learn about someone unknown, in the viewer's cards."""
_SPREAD = 0.1
"""Prices make many people nearly equal. Without a draw, all lists would have the same few on top."""


def asking(p: Any, q: Any, need: Any, returning: Any, price: Any) -> Any:
    """A like is worth the chance of a yes, less the price of the card that it takes from the other."""
    return p * returning * np.maximum(q * need - price, _LONG_SHOT * q * need)


def forgone(p: Any, q: Any, need: Any, returning: Any, price: Any, own_returning: Any, own_price: Any) -> Any:
    """What the pair would have earned the other way round, beyond the other's next best card."""
    return _DEFERENCE * returning * np.maximum(q * own_returning * (p * need - own_price) - price, 0)


def learning(share: Any, own_price: Any, returning: Any, novelty: Any) -> Any:
    return share * _EXPLORATION * own_price * returning * novelty


def spread(own_lot: Any, lot: Any) -> Any:
    """A factor near 1, the same in every process."""
    product = own_lot * lot * 9973
    return 1 + _SPREAD * (2 * (product - np.floor(product)) - 1)  # Many times quicker than `% 1`.


def lots(numbers: Any) -> Any:
    """For `spread`: a number from 1 to 2 for each user's own."""
    multiple = (numbers + 1) * 0.6180339887498949
    return 1 + (multiple - np.floor(multiple))


class Worth(NamedTuple):
    """The parts of each card's worth. An admirer has only the first, and anyone else only the others."""

    answering: Floats
    asking: Floats
    forgone: Floats
    learning: Floats

    @classmethod
    def of(cls, p: Floats, q: Floats, admirer: Bools, own: Terms, others: Terms, draw: Floats) -> "Worth":
        """The viewer's terms are broadcast against the others'. `draw` is the pairs' `spread`."""
        pair = p, q, own.need * others.need, others.returning, others.price
        stranger = ~admirer * draw
        return cls(
            answering=admirer * p * own.need * others.need,
            asking=stranger * asking(*pair),
            forgone=stranger * others.browses * forgone(*pair, own.returning, own.price),
            learning=learning(stranger, own.price, others.returning, others.novelty),
        )

    @property
    def total(self) -> Floats:
        return self.answering + self.asking - self.forgone + self.learning
