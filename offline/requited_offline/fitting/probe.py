"""Whether a large log holds any taste, found out without a fit.

Taste is a low-rank pattern in what the biases get wrong. Power iteration seeks one, between users and
between their features, and the held-out pairs say how much it would gain.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from requited.numerics.arrays import Floats, evenly_spaced
from requited.numerics.workers import LOCAL
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction, Fit
from requited_offline.fitting.examples import Examples, Split

_RANK_BY_USERS, _STEPS_BY_USERS = 4, 24
_RANK_BY_FEATURES, _STEPS_BY_FEATURES, _MOST_PAIRS = 8, 8, 500_000
_CLEAR = 4
"""Standard errors."""


class Taste(NamedTuple):
    """Gains are in the log loss of a pair, in the direction that has more to gain."""

    in_ratings: float
    in_profiles: float
    patterns_in_profiles: int


def probe_taste(split: Split, biases: Fit, features: Features | None, seed: int) -> Taste:
    def probe(number: int) -> Taste:
        rng, training, held_out = (
            np.random.default_rng(seed),
            split.training[number],
            split.validation[number],
        )
        if not (len(training) and len(held_out)):
            return Taste(0, 0, 0)
        taste, traits = _by_users(training, biases[number], rng)
        affinity = np.vecdot(taste[held_out.actor], traits[held_out.target])
        in_ratings = float(_gains(affinity[:, None], held_out, biases[number]).sum())
        if not (features and len(features.common)):
            return Taste(in_ratings, 0, 0)
        actors, targets = features.common_sides[number], features.common_sides[1 - number]
        taste, traits = _by_features(training, biases[number], actors, targets, rng)
        gains = _gains(taste[held_out.actor] * traits[held_out.target], held_out, biases[number])
        return Taste(in_ratings, float(gains.sum()), int(np.count_nonzero(gains)))

    return Taste._make(map(max, *LOCAL.map(probe, [(0,), (1,)])))


def _surprises(pairs: Examples, biases: Direction) -> Floats:
    chances = expit(biases.generosity[pairs.actor] + biases.appeal[pairs.target])
    surprises: Floats = (pairs.weight * (pairs.liked - chances)).astype(np.float32)
    return surprises


def _gains(terms: Floats, pairs: Examples, biases: Direction) -> Floats:
    """Of adding each column to the log-odds, at its best weight: a score test. 0 unless it is clear."""
    products = terms * _surprises(pairs, biases)[:, None].astype(np.float64)
    strength = products.sum(axis=0) / np.sqrt(np.square(products).sum(axis=0) + 1e-300)
    return np.where(strength > _CLEAR, strength**2 / (2 * len(pairs)), 0)


def _by_users(pairs: Examples, biases: Direction, rng: np.random.Generator) -> tuple[Floats, Floats]:
    matrix = csr_array((_surprises(pairs, biases), (pairs.actor, pairs.target)), pairs.shape)
    transposed = csr_array(matrix.T)
    traits: Floats = rng.standard_normal((pairs.shape[1], _RANK_BY_USERS), np.float32)
    for _ in range(_STEPS_BY_USERS):
        traits = _levelled(transposed @ _levelled(matrix @ traits))
    return _levelled(matrix @ traits), traits


def _levelled(vectors: Floats) -> Floats:
    """With no row much longer than the usual. Otherwise one busy user, or one town, would take it all."""
    squares = np.vecdot(vectors, vectors)
    levelled: Floats = vectors / np.sqrt(squares + squares.mean() + 1e-20)[:, None]
    return levelled


def _by_features(
    pairs: Examples, biases: Direction, actors: csr_array, targets: csr_array, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each user's place in the strongest patterns, a column for each."""
    pairs = pairs[evenly_spaced(np.arange(len(pairs)), _MOST_PAIRS)]
    surprises, acting, rated = _surprises(pairs, biases)[:, None], actors[pairs.actor], targets[pairs.target]
    of_actors, of_targets = (1 / np.sqrt(rows.power(2).sum(axis=0) + 1)[:, None] for rows in (acting, rated))

    def forward(weights: Floats) -> Floats:
        return np.asarray(of_actors * (acting.T @ (surprises * (rated @ (of_targets * weights)))))

    weights: Floats = rng.standard_normal((targets.shape[1], _RANK_BY_FEATURES), np.float32)
    for _ in range(_STEPS_BY_FEATURES):
        pulled = of_targets * (rated.T @ (surprises * (acting @ (of_actors * forward(weights)))))
        weights = np.linalg.qr(pulled).Q
    left, _, turn = np.linalg.svd(forward(weights), full_matrices=False)
    return actors @ (of_actors * left), targets @ (of_targets * (weights @ turn.T))
