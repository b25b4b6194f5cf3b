"""Seeded random factors. Where popularity is all that is known, TU would give everyone the same list.

The draws are extra coordinates of the embeddings. So the equilibrium accounts for them, and a list is still
the top of an inner product.
"""

import numpy as np
from scipy.special import ndtri

from requited.model import Model
from requited.model.texts import Texts
from requited.numerics.arrays import SPLITMIX64, Floats, hashed
from requited.numerics.grouping import score_deviation

COORDINATES = 6
"""For each direction."""


def with_spread(model: Model, floor: float) -> Model:
    """Tops up to `floor` the standard deviation of each user's personal log-odds over the other side.

    An actor whose own is s gets a random vector of length sqrt(COORDINATES · max(floor² − s², 0)), and each
    target a random unit vector.
    """
    scoring = model.scoring
    if not scoring.spread_width:
        return model
    vectors = [side.vectors.copy() for side in model.sides]
    for actors in range(len(model.own_sides)):
        targets, learnt = 1 - actors, scoring.liking(actors)
        own = vectors[actors][:, learnt]
        strength = score_deviation(own - own.mean(axis=0), vectors[targets][:, learnt])
        missing = np.sqrt(COORDINATES * (floor**2 - strength**2).clip(0))
        for side, length in ((actors, missing[:, None]), (targets, 1)):
            directions = _seeded_directions(model.sides[side].ids, model.seed, actors, side)
            vectors[side][:, scoring.spread(actors)] = directions * length
    if model.one_pool:
        # What a person is as a target of the first direction, they are in their own vector's second.
        vectors[0][:, scoring.spread(1)] = vectors[1][:, scoring.spread(0)]
    return model.with_sides(vectors=vectors)


def _seeded_directions(ids: Texts, *seed: int) -> Floats:
    """A unit vector for each id. It depends on nobody else, so lists do not reshuffle from night to night."""
    keys = ids.crcs().astype(np.uint64)
    bits = keys[:, None] + np.random.default_rng(seed).integers(2**63, size=COORDINATES, dtype=np.uint64)
    bits = hashed(bits, (*SPLITMIX64[1:], SPLITMIX64[0]))
    normal = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
    directions: Floats = (normal / np.linalg.norm(normal, axis=1, keepdims=True)).astype(np.float32)
    return directions
