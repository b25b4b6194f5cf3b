"""Ridge regression from a side's features to its prior means, with automatic relevance determination.

Each attribute's weights have a variance of their own, set by the evidence (MacKay, 1992). So an attribute
that says nothing fades away, and there is no penalty to tune.
"""

import operator

import numpy as np
from scipy.sparse import csr_array, hstack

from requited.numerics.arrays import Floats, Ints
from requited.numerics.workers import LOCAL, blocks

_ITERATIONS = 6
"""Of conjugate gradients in a step. The next sweep goes on from there."""
_STEPS_TO_FIT = 3
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 1e-6
_USERS_PER_JOB = 50_000
_POOLING = 5.0
"""How many weights' worth of evidence holds an attribute's variance to that of the others."""


class PriorRegression:
    """means (users, outputs) = `features` (users, features) @ weights + intercept.

    `attributes` (features,) and `kinds` (outputs,) are group numbers: weights alike in both share a variance,
    which is fixed for the first `burn_in` steps. Each step learns from a `sample` of at most `most_users`.
    """

    def __init__(
        self, features: csr_array, attributes: Ints, kinds: Ints, burn_in: int = 0, most_users: int = 0
    ) -> None:
        ones = csr_array(np.ones((features.shape[0], 1), np.float32))
        everyone = csr_array(hstack([features, ones], format="csr"))
        self.sample = slice(None, None, -(-features.shape[0] // most_users) if most_users else 1)
        self._design = everyone[self.sample]
        self._parts = [everyone[users] for users in blocks(max(everyone.shape[0], 1), _USERS_PER_JOB)]
        self._squares = self._design.power(2)
        self._attributes, self._kinds, self._burn_in = attributes, kinds, burn_in
        self._weights = np.zeros((self._design.shape[1], len(kinds)), np.float32)
        self._penalty = np.full_like(self._weights, len(np.unique(attributes)) / _FIRST_VARIANCE)
        self._penalty[-1] = 1

    @property
    def weights(self) -> Floats:
        """(features, outputs), without the intercept."""
        return self._weights[:-1]

    def means(self) -> Floats:
        jobs = [(part, self._weights) for part in self._parts]
        return np.concatenate(list(LOCAL.map(operator.matmul, jobs)))

    def fit(self, means: Floats, precisions: Floats) -> None:
        """Fit the weights to `means` (users, outputs), which are known with those `precisions`."""
        means, precisions = means[self.sample], precisions[self.sample]
        self._burn_in = 1  # These means have settled already.
        for _ in range(_STEPS_TO_FIT):
            self.step(precisions * (means - self._design @ self._weights), precisions)

    def step(self, gradient: Floats, curvature: Floats) -> None:
        """A Newton step, from the derivatives of each user's log evidence with respect to their prior mean.

        Regressing the posterior means would crawl on a thin log, where they mostly repeat the prior.
        `gradient` is (the sample, outputs). `curvature` is a matrix for each user, or only its diagonal.
        """
        is_diagonal = curvature.ndim == 2
        evidence = self._squares.T @ (curvature if is_diagonal else curvature.diagonal(0, 1, 2)).clip(0)

        def hessian_times(change: Floats) -> Floats:
            moved = self._design @ change
            pull = curvature * moved if is_diagonal else np.einsum("uij,uj->ui", curvature, moved)
            product: Floats = self._design.T @ pull + self._penalty * change
            return product

        # Conjugate gradients, preconditioned by the Hessian's diagonal.
        residual = self._design.T @ gradient - self._penalty * self._weights
        direction, before = np.zeros_like(residual), np.inf
        for _ in range(_ITERATIONS):
            scaled = residual / (evidence + self._penalty)
            size = float(np.vdot(scaled, residual))
            if size < 1e-6:
                break
            direction, before = scaled + size / before * direction, size
            product = hessian_times(direction)
            length = size / float(np.vdot(direction, product))
            self._weights += length * direction
            residual -= length * product
        if self._burn_in:
            self._burn_in -= 1
        else:
            self._learn_penalty((evidence / (evidence + self._penalty))[:-1])

    def _learn_penalty(self, determined: Floats) -> None:
        """MacKay's update, variance = Σw² / Σγ, where γ is how far the data have `determined` a weight."""
        for kind in np.unique(self._kinds):
            outputs = np.flatnonzero(self._kinds == kind)
            squares, counts = (
                np.bincount(self._attributes, part[:, outputs].sum(axis=1))
                for part in (self.weights**2, determined)
            )
            pooled = squares.sum() / max(counts.sum(), 1e-9)
            variances = (squares + _POOLING * pooled) / (counts + _POOLING)
            self._penalty[:-1, outputs] = 1 / variances.clip(_LEAST_VARIANCE)[self._attributes, None]
