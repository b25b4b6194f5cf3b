"""Estimates what factors would gain on a large log, at a fraction of the cost of fitting them.

Power iteration seeks low-rank structure in the baseline's residuals, between users and between their
features. A score test on the validation pairs says how much log loss it would save.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from requited.numerics.arrays import Floats, evenly_spaced
from requited.numerics.workers import LOCAL
from requited_offline.fitting.engines import TrainingSet
from requited_offline.fitting.examples import Directions, Examples
from requited_offline.fitting.factor_model import FactorModel

_RANK_BY_USERS, _STEPS_BY_USERS = 4, 24
_RANK_BY_FEATURES, _STEPS_BY_FEATURES, _MOST_PAIRS = 8, 8, 500_000
_LEAST_Z = 4


class FactorGain(NamedTuple):
    """Log loss saved a pair, and the count of significant components. Each is the larger direction's."""

    in_ratings: float
    in_profiles: float
    rank_in_profiles: int


def estimate_factor_gain(data: TrainingSet, validation: Directions) -> FactorGain:
    def of_direction(side: int) -> FactorGain:
        training, held_out, biases = data.examples[side], validation[side], data.biases[side]
        rng, features = np.random.default_rng(data.seed), data.features
        if not (len(training) and len(held_out)):
            return FactorGain(0, 0, 0)
        actors, targets = _by_users(training, biases, rng)
        interaction = np.vecdot(actors[held_out.actor], targets[held_out.target])
        in_ratings = float(_gains(interaction[:, None], held_out, biases).sum())
        if not (features and len(features.common)):
            return FactorGain(in_ratings, 0, 0)
        sides = features.common_sides
        actors, targets = _by_features(training, biases, sides[side], sides[1 - side], rng)
        gains = _gains(actors[held_out.actor] * targets[held_out.target], held_out, biases)
        return FactorGain(in_ratings, float(gains.sum()), int(np.count_nonzero(gains)))

    return FactorGain._make(map(max, *LOCAL.map(of_direction, [(0,), (1,)])))


def _residuals(pairs: Examples, biases: FactorModel) -> Floats:
    chances = expit(biases.actor_bias[pairs.actor] + biases.target_bias[pairs.target])
    residuals: Floats = (pairs.weight * (pairs.liked - chances)).astype(np.float32)
    return residuals


def _gains(terms: Floats, pairs: Examples, biases: FactorModel) -> Floats:
    """For each column of `terms` (pairs, k), the log loss that it would save: z² / 2n, or 0 for a small z."""
    products = terms * _residuals(pairs, biases)[:, None].astype(np.float64)
    z = products.sum(axis=0) / np.sqrt(np.square(products).sum(axis=0) + 1e-300)
    return np.where(z > _LEAST_Z, z**2 / (2 * len(pairs)), 0)


def _by_users(pairs: Examples, biases: FactorModel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    matrix = csr_array((_residuals(pairs, biases), (pairs.actor, pairs.target)), pairs.shape)
    transposed = csr_array(matrix.T)
    targets: Floats = rng.standard_normal((pairs.shape[1], _RANK_BY_USERS), np.float32)
    for _ in range(_STEPS_BY_USERS):
        targets = _damped(transposed @ _damped(matrix @ targets))
    return _damped(matrix @ targets), targets


def _damped(vectors: Floats) -> Floats:
    """With no row much longer than the usual. Otherwise one busy user, or one town, would take it all."""
    squares = np.vecdot(vectors, vectors)
    damped: Floats = vectors / np.sqrt(squares + squares.mean() + 1e-20)[:, None]
    return damped


def _by_features(
    pairs: Examples, biases: FactorModel, actors: csr_array, targets: csr_array, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(actors, k) and (targets, k): users along the top singular vectors of actorsᵀ · residuals · targets."""
    pairs = pairs[evenly_spaced(np.arange(len(pairs)), _MOST_PAIRS)]
    residuals, acting, rated = _residuals(pairs, biases)[:, None], actors[pairs.actor], targets[pairs.target]
    of_actors, of_targets = (1 / np.sqrt(rows.power(2).sum(axis=0) + 1)[:, None] for rows in (acting, rated))

    def forward(weights: Floats) -> Floats:
        return np.asarray(of_actors * (acting.T @ (residuals * (rated @ (of_targets * weights)))))

    weights: Floats = rng.standard_normal((targets.shape[1], _RANK_BY_FEATURES), np.float32)
    for _ in range(_STEPS_BY_FEATURES):
        pulled = of_targets * (rated.T @ (residuals * (acting @ (of_actors * forward(weights)))))
        weights = np.linalg.qr(pulled).Q
    left, _, turn = np.linalg.svd(forward(weights), full_matrices=False)
    return actors @ (of_actors * left), targets @ (of_targets * (weights @ turn.T))
