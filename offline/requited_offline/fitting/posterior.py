"""The inner loop of logistic ALS: one Gaussian update of each user, given the other side.

A user has two roles, one per direction. In each, their vector is [1, bias, factors]; the first two places are
crossed over in a product, so that each bias meets the other person's 1. `moments[user, role]` is the
flattened second moment E[uuᵀ], whose first row is therefore the mean.
"""

import math

import numpy as np

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.compiled import in_kernel, prefetch, vectorised

_AHEAD = 6


@vectorised
def update_users(
    first: int,
    stop: int,
    moments: Floats,
    others: Floats,
    ratings: tuple[tuple[Ints, Ints, Bools, Floats], ...],
    prior_means: Floats,
    prior_precision: Floats,
    covariances: Floats,
) -> Floats:
    """Update `moments[first:stop]` in place. Gives the sum of those users' posterior covariances.

    Each is one Newton step: covariance = (prior precision + curvature)⁻¹, and mean = covariance · pull, where
    the pull is the prior's and the ratings' precision-weighted mean. `others` is the other side's `moments`.
    `prior_means` has a row for each user, or one for all. `covariances` takes each user's own, unless empty.
    """
    free = len(prior_precision) // 2
    width, size = free + 1, 2 * free
    curvature, pull = np.empty(width * width, np.float32), np.empty(width, np.float32)
    own, matrix, total = np.empty(width * width, np.float32), np.empty((size, size)), np.empty((size, size))
    vector, mean, column = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        for j in range(size):
            total[i, j] = 0
    for user in range(first, stop):
        prior_mean = prior_means[min(user, len(prior_means) - 1)]
        for i in range(size):
            vector[i] = 0.0
            for j in range(size):
                matrix[i, j] = prior_precision[i, j]
                vector[i] += prior_precision[i, j] * prior_mean[j]
        for role in range(2):
            for i in range(width):
                for j in range(width):
                    own[i * width + j] = moments[user, role, _crossed(i) * width + _crossed(j)]
            _gather(user, role, own, others, ratings[role], curvature, pull)
            for i in range(free):
                row = _crossed(i + 1)
                vector[role * free + i] += pull[row] - curvature[row * width + 1]
                for j in range(free):
                    matrix[role * free + i, role * free + j] += curvature[row * width + _crossed(j + 1)]
        _invert(matrix, column)
        for i in range(size):
            mean[i] = 0.0
            for j in range(size):
                mean[i] += matrix[i, j] * vector[j]
                total[i, j] += matrix[i, j]
        if len(covariances):
            for i in range(size):
                for j in range(size):
                    covariances[user, i, j] = matrix[i, j]
        for role in range(2):
            for i in range(free):
                at = role * free + i
                moments[user, role, i + 1] = moments[user, role, (i + 1) * width] = mean[at]
                for j in range(free):
                    second = matrix[at, role * free + j] + mean[at] * mean[role * free + j]
                    moments[user, role, (i + 1) * width + j + 1] = second
    return total


@vectorised
def follow_priors(
    first: int, stop: int, moments: Floats, means: Floats, covariances: Floats, pulls: Floats
) -> None:
    """Move those users' means by their covariance times their pull, and set their moments to agree.

    `covariances` and `pulls` have a row for each user, or one for all.
    """
    size = means.shape[1]
    free, width = size // 2, size // 2 + 1
    for user in range(first, stop):
        own, pulled = min(user, len(covariances) - 1), min(user, len(pulls) - 1)
        for i in range(size):
            for j in range(size):
                means[user, i] += covariances[own, i, j] * pulls[pulled, j]
        for role in range(2):
            moments[user, role, 0] = 1
            for i in range(free):
                at = role * free + i
                moments[user, role, i + 1] = moments[user, role, (i + 1) * width] = means[user, at]
                for j in range(free):
                    second = (
                        covariances[own, at, role * free + j] + means[user, at] * means[user, role * free + j]
                    )
                    moments[user, role, (i + 1) * width + j + 1] = second


def evidence_curvatures(covariances: Floats, precision: Floats) -> Floats:
    """P − P·C·P for each user's covariance C: how sharply their ratings hold their prior mean."""
    return precision - precision @ (covariances @ precision)


@in_kernel
def _crossed(place: int) -> int:
    """The place in the other person's vector that this one multiplies."""
    return place ^ (place < 2)


@in_kernel
def _gather(
    user: int,
    role: int,
    own: Floats,
    others: Floats,
    ratings: tuple[Ints, Ints, Bools, Floats],
    curvature: Floats,
    pull: Floats,
) -> None:
    """The quadratic model of the expected log loss of one role's ratings, in the other side's coordinates."""
    starts, other_of, liked, weight = ratings
    width = len(pull)
    for i in range(len(own)):
        curvature[i] = 0
    for i in range(width):
        pull[i] = 0
    for entry in range(starts[user], starts[user + 1]):
        # In a large market each of these rows is a cache miss, which takes longer than the sums do.
        coming = other_of[min(entry + _AHEAD, len(other_of) - 1)]
        for line in range(0, 4 * len(own) + 63, 64):
            prefetch(others, coming, 4 * role * len(own) + line)
        other = np.uint64(other_of[entry])
        odds, square = np.float32(0), np.float32(0)
        for i in range(width):
            odds += own[np.uint64(width + i)] * others[other, role, i]
        for i in range(len(own)):
            square += own[i] * others[other, role, i]
        # MacKay's approximation of a sigmoid averaged over a Gaussian.
        shrink = 1 / math.sqrt(1 + math.pi / 8 * max(float(square - odds * odds), 0.0))
        chance = 1 / (1 + math.exp(-min(max(shrink * float(odds), -30.0), 30.0)))
        # The floor keeps one surprising rating from throwing the step far.
        bend = np.float32(weight[entry] * shrink * max(chance * (1 - chance), 0.02))
        push = np.float32(weight[entry] * (liked[entry] - chance) + bend * odds)
        for i in range(len(own)):
            curvature[i] += bend * others[other, role, i]
        for i in range(width):
            pull[i] += push * others[other, role, i]


@in_kernel
def _invert(matrix: Floats, pivot_row: Floats) -> None:
    """Gauss-Jordan, in place. A positive definite matrix needs no pivoting, and LAPACK's call costs more."""
    size = len(pivot_row)
    for k in range(size):
        scale = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            pivot_row[j] = matrix[k, j] * scale
        for i in range(size):
            factor, matrix[i, k] = matrix[i, k], 0.0
            for j in range(size):
                matrix[i, j] -= factor * pivot_row[j]
        for j in range(size):
            matrix[k, j] = pivot_row[j]
