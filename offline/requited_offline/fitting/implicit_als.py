"""ALS from `implicit`, one model per direction. Its score is blended with the biases afterwards."""

from dataclasses import replace

import numpy as np
from implicit.als import AlternatingLeastSquares
from scipy.sparse import csr_array, csr_matrix
from threadpoolctl import threadpool_limits

from requited.numerics.arrays import Floats, Ints
from requited.numerics.cores import cores
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.fitting.features import Features
from requited_offline.fitting.regression import PriorRegression

ITERATIONS = 12
_REGRESSION_STEPS = 4


def fit_factors(
    examples: Examples, factors: int, regularisation: float, confidence: float, seed: int
) -> tuple[Floats, Floats]:
    """The actors' and the targets' factors, each (users, factors)."""
    if not len(examples):
        actors, targets = (np.zeros((users, factors), np.float32) for users in examples.shape)
        return actors, targets
    # implicit gives every unrated pair a confidence of 1, and reads a negative value as a dislike.
    values = (1 + confidence * examples.weight) * np.where(examples.liked, 1, -1).astype(np.float32)
    matrix = csr_matrix((values, (examples.actor, examples.target)), examples.shape)
    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(
            factors=factors,
            regularization=regularisation,
            iterations=ITERATIONS,
            use_gpu=False,
            num_threads=cores(),
            random_state=seed,
        )
        model.fit(matrix, show_progress=False)
    return model.user_factors, model.item_factors


def with_priors(model: FactorModel, examples: Examples, features: Features, side: int) -> FactorModel:
    """The library takes no prior, so regress the factors on features, and add prediction / (likes + 1)."""

    def filled_in(factors: Floats, users: Ints, own: csr_array) -> tuple[Floats, Floats]:
        likes = np.bincount(users[examples.liked], minlength=len(factors))[:, None].astype(np.float32)
        known, size = likes / (likes + 1), max(float(np.sqrt(np.mean(factors**2))), 1e-12)
        regression = PriorRegression(own, features.common_attributes, np.zeros(factors.shape[1], np.intp))
        for _ in range(_REGRESSION_STEPS):
            gradient = known * (factors / size - regression.means())
            regression.step(gradient, np.broadcast_to(known, factors.shape))
        return factors + (1 - known) * size * regression.means(), size * regression.weights

    actors, of_actors = filled_in(model.actor_factors, examples.actor, features.common_sides[side])
    targets, of_targets = filled_in(model.target_factors, examples.target, features.common_sides[1 - side])
    assert model.per_feature  # its biases were fitted with the same features
    per_feature = model.per_feature.with_factors(of_actors, of_targets)
    return replace(model.with_factors(actors, targets), per_feature=per_feature)
