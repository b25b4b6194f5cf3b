"""One side's prior means as a linear function of its features.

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
_STEPS_TO_FOLLOW = 3
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 1e-6
_USERS_PER_JOB = 50_000
_POOLING = 5.0
"""How many weights' worth of evidence holds an attribute's variance to that of the others."""


class PriorRegression:
    def __init__(
        self,
        features: csr_array,
        attributes: Ints,
        kinds: Ints,
        patience: int = 0,
        most_users: int | None = None,
    ) -> None:
        """`attributes` numbers each feature's attribute. Outputs alike in `kinds` share variances.

        The variances stay as they began for the first `patience` steps.
        Each step learns from a `sample` of at most `most_users`.
        """
        ones = csr_array(np.ones((features.shape[0], 1), np.float32))
        everyone = csr_array(hstack([features, ones], format="csr"))
        self.sample = slice(None, None, -(-features.shape[0] // most_users) if most_users else 1)
        self._design = everyone[self.sample]
        self._parts = [everyone[users] for users in blocks(max(everyone.shape[0], 1), _USERS_PER_JOB)]
        self._squares = self._design.power(2)
        self._attributes, self._kinds, self._patience = attributes, kinds, patience
        self._weights = np.zeros((self._design.shape[1], len(kinds)), np.float32)
        self._penalty = np.full_like(self._weights, len(np.unique(attributes)) / _FIRST_VARIANCE)
        self._penalty[-1] = 1

    @property
    def weights(self) -> Floats:
        """(features, outputs), without the intercept."""
        return self._weights[:-1]

    def means(self) -> Floats:
        """(users, outputs)."""
        return np.concatenate(
            list(LOCAL.map(operator.matmul, [(part, self._weights) for part in self._parts]))
        )

    def follow(self, means: Floats, precisions: Floats) -> None:
        """Fit the weights to `means` (users, outputs), which are known with those `precisions`."""
        means, precisions = means[self.sample], precisions[self.sample]
        self._patience = 1  # These means have settled already.
        for _ in range(_STEPS_TO_FOLLOW):
            self.step(precisions * (means - self._design @ self._weights), precisions)

    def step(self, slope: Floats, curvature: Floats) -> None:
        """A Newton step, from the derivatives of each user's log evidence with respect to their prior mean.

        Regressing the posterior means would crawl on a thin log, where they mostly repeat the prior.
        `slope` is (the sample, outputs). `curvature` is a matrix for each user, or only its diagonal.
        """
        is_diagonal = curvature.ndim == 2
        evidence = self._squares.T @ (curvature if is_diagonal else curvature.diagonal(0, 1, 2)).clip(0)

        def bent(change: Floats) -> Floats:
            moved = self._design @ change
            pull = curvature * moved if is_diagonal else np.einsum("uij,uj->ui", curvature, moved)
            product: Floats = self._design.T @ pull + self._penalty * change
            return product

        residual = self._design.T @ slope - self._penalty * self._weights
        direction, before = np.zeros_like(residual), np.inf
        for _ in range(_ITERATIONS):
            scaled = residual / (evidence + self._penalty)
            size = float(np.vdot(scaled, residual))
            if size < 1e-6:
                break
            direction, before = scaled + size / before * direction, size
            product = bent(direction)
            length = size / float(np.vdot(direction, product))
            self._weights += length * direction
            residual -= length * product
        if self._patience:
            self._patience -= 1
        else:
            self._learn_penalty((evidence / (evidence + self._penalty))[:-1])

    def _learn_penalty(self, determined: Floats) -> None:
        """`determined` is how far the data, rather than the penalty, set each weight."""
        for kind in np.unique(self._kinds):
            outputs = np.flatnonzero(self._kinds == kind)
            squares, counts = (
                np.bincount(self._attributes, part[:, outputs].sum(axis=1))
                for part in (self.weights**2, determined)
            )
            pooled = squares.sum() / max(counts.sum(), 1e-9)
            variances = (squares + _POOLING * pooled) / (counts + _POOLING)
            self._penalty[:-1, outputs] = 1 / variances.clip(_LEAST_VARIANCE)[self._attributes, None]
