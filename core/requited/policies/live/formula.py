"""The score of `live`: the matches that one impression is expected to earn.

With p the chance that the viewer likes the other person, and q the reverse:

    an admirer, whose like waits    p · need
    anyone else                     p · returning · (q · need − price) · jitter

`returning` and `price` are the other's `ScoreTerms`, and `need` is the product of both people's. Requests,
pricing and simulations all use these functions: on numbers inside kernels, and on arrays outside.
"""

from typing import Any

import numpy as np

from requited.numerics.arrays import Floats
from requited.numerics.compiled import in_kernel
from requited.policies.live.features import MOST_NEED, ScoreTerms

_LONG_SHOT = 0.02
"""What is left of a like that is not worth its price. Such people come last, but in a sensible order."""
_JITTER = 0.1
"""Prices make many people nearly equal. Without noise, all lists would have the same few on top."""


@in_kernel
def expected_matches(
    p: Any, q: Any, is_admirer: Any, need: Any, returning: Any, price: Any, noise: Any
) -> Any:
    """The formula above. `noise` is the pair's `jitter`."""
    return is_admirer * p * need + (1 - is_admirer) * first_move(p, q, need, returning, price) * noise


@in_kernel
def first_move(p: Any, q: Any, need: Any, returning: Any, price: Any) -> Any:
    """A like earns the chance of a yes, less the price of the impression that it takes from the other."""
    return p * returning * np.maximum(q * need - price, _LONG_SHOT * q * need)


@in_kernel
def jitter(own_seed: Any, seed: Any) -> Any:
    """A pair's factor from 0.9 to 1.1, the same in every process."""
    product = own_seed * seed * 9973
    return 1 + _JITTER * (2 * (product - np.floor(product)) - 1)  # Many times quicker than `% 1`.


@in_kernel
def jitter_seeds(keys: Any) -> Any:
    """A number from 1 to 2 for each user's key, by golden-ratio hashing."""
    multiple = (keys + 1.0) * 0.6180339887498949
    return 1 + (multiple - np.floor(multiple))


def bound_factors(terms: ScoreTerms) -> Floats:
    """A number b for each user, such that a first move on them scores at most b · p · q · the viewer's need.

    It follows from q ≤ 1, and from the viewer's need being at most MOST_NEED.
    """
    factors: Floats = first_move(1 + _JITTER, 1, terms.need, terms.returning, terms.price / MOST_NEED)
    return factors
