"""The score of `live`: the matches that one impression is expected to earn.

With p the chance that the viewer likes the other person, and q the reverse:

    an admirer, whose like waits    p · need
    anyone else                     (first move + exploration) · jitter

    first move  = p · returning · max(q · need − price, 0.02 · q · need)
    exploration = ½ · the viewer's own price · returning · novelty

`returning`, `price` and `novelty` are the other's `ScoreTerms`. `need` is the product of both people's, times
the chance that whoever liked first is `present`. With successes, the unit is a match of average promise.
`/explain` calls the three parts `answering`, `asking` and `learning`. A list reports only 1 / rank.

Requests, pricing and simulations all use these functions: on numbers inside kernels, and on arrays outside.
A new term goes in `expected_matches`, or in `first_move` if prices should feel it too. Give it a field in
`/explain`, and keep `LiveScorer.upper_bounds` true. Tests fail if the parts or the bounds no longer fit.
"""

from typing import Any

import numpy as np

from requited.numerics.compiled import in_kernel
from requited.policies.live.features import ScoreTerms

_LONG_SHOT = 0.02
"""A floor, as a share of q · need. People whose price is too high come last, but in a sensible order."""
_EXPLORATION = 0.5
"""What it is worth to learn about someone unknown, in the viewer's impressions."""
JITTER = 0.1
"""Prices make many people nearly equal. Without noise, all lists would have the same few on top."""


@in_kernel
def expected_matches(p: Any, q: Any, is_admirer: Any, own: ScoreTerms, other: ScoreTerms, noise: Any) -> Any:
    """The formula above. `noise` is the pair's `jitter`."""
    need = pair_need(is_admirer, own, other)
    unasked = first_move(p, q, need, other.returning, other.price) + exploration(own, other)
    return is_admirer * p * need + (1 - is_admirer) * unasked * noise


@in_kernel
def pair_need(is_admirer: Any, own: ScoreTerms, other: ScoreTerms) -> Any:
    """Whoever answers is there already."""
    return own.need * other.need * (is_admirer * other.present + (1 - is_admirer) * own.present)


@in_kernel
def first_move(p: Any, q: Any, need: Any, returning: Any, price: Any) -> Any:
    """A like earns the chance of a yes, less the price of the impression that it takes from the other."""
    return p * returning * np.maximum(q * need - price, _LONG_SHOT * q * need)


@in_kernel
def exploration(own: ScoreTerms, other: ScoreTerms) -> Any:
    """Someone with no ratings and no profile looks average to all, and without this would top no list."""
    return _EXPLORATION * own.price * other.returning * other.novelty


@in_kernel
def jitter(own_seed: Any, seed: Any) -> Any:
    """A pair's factor from 0.9 to 1.1, the same in every process."""
    product = own_seed * seed * 9973
    return 1 + JITTER * (2 * (product - np.floor(product)) - 1)  # Many times quicker than `% 1`.


@in_kernel
def jitter_seeds(keys: Any) -> Any:
    """A number from 1 to 2 for each user's key, by golden-ratio hashing."""
    multiple = (keys + 1.0) * 0.6180339887498949
    return 1 + (multiple - np.floor(multiple))
