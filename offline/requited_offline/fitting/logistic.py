"""Logistic matrix factorisation on the rated pairs alone, by alternating variational Bayes.

A user's parameters θ = [bias, factors] for both directions have the prior N(m, Σ). Each side's m and Σ are
learnt along with its users (empirical Bayes), which takes the place of regularisation. Σ spans both
directions, so whom a user likes is evidence about who will like them. With profiles, m = W · features.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from requited.numerics.arrays import Floats
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL, blocks
from requited_offline.fitting.examples import ByUser, Directions
from requited_offline.fitting.factor_model import FactorModel, Fit
from requited_offline.fitting.features import Features
from requited_offline.fitting.posterior import evidence_curvatures, follow_priors, update_users
from requited_offline.fitting.regression import PriorRegression

_PRIOR_USERS = 10
"""How many users' worth of evidence holds the learnt prior to its starting value."""
_BURN_IN = 4
"""Sweeps. Factors begin as noise: judged before they have settled, every attribute would look useless."""
_SWEEPS_FROM_PREVIOUS, _SWEEPS_TO_RESUME = 3, 2
_UNCERTAINTY = 0.5
"""A snapshot keeps means alone. Each is taken to be uncertain by this share of the first prior's variance."""
_USERS_PER_FEATURE, _FEWEST_REGRESSED = 500, 100_000
"""More users than this would settle the profiles' weights no better."""


@dataclass
class WarmStart:
    """Saves sweeps: a fit resumes the last with the same settings, or starts from the previous snapshot."""

    previous_means: list[Floats] | None = None
    """For each side, (users, 2 directions, a bias and the factors) to begin with. NaN for a newcomer."""
    fits: dict[tuple[int, float, bool], tuple["_Posterior", "_Posterior"]] = field(default_factory=dict)
    """Both sides' posteriors, keyed by factors, anchor and whether there are profiles."""


def fit_logistic(
    examples: Directions, factors: int, anchor: float, seed: int, features: Features | None, warm: WarmStart
) -> Fit:
    """`anchor` is the share of the factors' prior variance that stays at its initial value.

    At 0, factors that the log does not need fade away by themselves; but on a thin log so do some it needs.
    """
    key = factors, anchor, features is not None
    if key in warm.fits:
        (a, b), count = warm.fits[key], _SWEEPS_TO_RESUME
    else:
        a, b = warm.fits[key] = (
            _Posterior(examples[0].shape[0], factors, anchor, _regression(features, 0, factors)),
            _Posterior(examples[1].shape[0], factors, anchor, _regression(features, 1, factors)),
        )
        if warm.previous_means:
            for posterior, means in zip((a, b), warm.previous_means, strict=True):
                posterior.start_from(means[..., : 1 + factors].reshape(len(means), -1))
            count = _SWEEPS_FROM_PREVIOUS
        else:
            rng, count = np.random.default_rng(seed), sweeps(factors)
            a.start_at_random(rng)
            b.start_at_random(rng)
    ratings = (examples[0].by_actor, examples[1].by_target), (examples[0].by_target, examples[1].by_actor)
    size = 2 + 2 * factors
    scratch = np.empty((max(examples[0].shape) if features else 0, size, size), np.float32)
    for _ in tracked(range(count), count, f"{factors} factors" if factors else "biases"):
        a.update(b, ratings[0], scratch)
        b.update(a, ratings[1], scratch)
    return a.model(b, 0), b.model(a, 1)


def sweeps(factors: int) -> int:
    return 15 if factors else 10


def _total(means: Floats) -> Floats:
    """(1, columns). A float32 sum down a million rows would lose digits."""
    total: Floats = means.sum(axis=0, dtype=np.float64, keepdims=True).astype(np.float32)
    return total


def _regression(features: Features | None, side: int, factors: int) -> PriorRegression | None:
    if not features:
        return None
    # In each role, the bias is one kind of output and the factors another.
    kinds = np.repeat(np.arange(4), [1, factors, 1, factors])
    most = max(_USERS_PER_FEATURE * len(features.common), _FEWEST_REGRESSED)
    return PriorRegression(features.common_sides[side], features.common_attributes, kinds, _BURN_IN, most)


class _Posterior:
    """One side's Gaussian posteriors and their prior. `posterior.py` gives the layout of `_moments`."""

    def __init__(self, users: int, factors: int, anchor: float, regression: PriorRegression | None) -> None:
        self._width, self._regression = factors + 2, regression
        variances = np.array([1.0] + [1 / np.sqrt(factors + 1)] * factors)
        self._moments = np.empty((users, 2, self._width**2), np.float32)
        self._blocks = blocks(users, max(users // 16, 256))
        self._initial_covariance = self._covariance = np.diag(np.tile(variances, 2))
        self._anchor = np.tile([0] + [anchor] * factors, 2)
        self._prior_means: Floats = np.zeros((1, len(self._covariance)), np.float32)

    def start_at_random(self, rng: np.random.Generator) -> None:
        users, factors = len(self._moments), self._width - 2
        means = np.zeros((users, 2, 1 + factors), np.float32)
        deviations = np.sqrt(np.diag(self._initial_covariance)[1 : 1 + factors])
        means[..., 1:] = rng.standard_normal((users, 2, factors), np.float32) * deviations
        covariance = np.zeros_like(self._initial_covariance, np.float32)
        self._set_moments(means.reshape(users, 2 + 2 * factors), covariance[None])

    def start_from(self, means: Floats) -> None:
        """Takes up an earlier fit's `means`, (users, both roles' bias and factors), and estimates the prior.

        Ratings move users to either side of their prior mean, so the trend of the means recovers it.
        """
        known = ~np.isnan(means[:, :1])
        means, count = np.nan_to_num(means), max(int(known.sum()), 1)
        if self._regression:
            self._regression.fit(means, known / np.diag(self._covariance).astype(np.float32))
            self._prior_means = self._regression.means()
        else:
            self._prior_means = _total(means) / count
        means = np.where(known, means, self._prior_means)
        offsets = means - self._prior_means
        uncertainty = _UNCERTAINTY * self._initial_covariance
        self._covariance = offsets.T @ offsets / count + uncertainty
        self._set_moments(means, uncertainty[None].astype(np.float32))

    def model(self, targets: "_Posterior", role: int) -> FactorModel:
        """The direction in which this side acts, at the posterior means."""

        def split(actors: Floats, targets: Floats) -> FactorModel:
            return FactorModel(actors[:, 0], targets[:, 0], actors[:, 1:], targets[:, 1:])

        model = split(*(one._moments[:, role, 1 : self._width].copy() for one in (self, targets)))
        if not (self._regression and targets._regression):
            return model
        weights = (np.hsplit(one.weights, 2)[role] for one in (self._regression, targets._regression))
        return replace(model, per_feature=split(*weights))

    def update(self, other: "_Posterior", ratings: tuple[ByUser, ByUser], scratch: Floats) -> None:
        """One EM step: each user's posterior given the `other` side, then the prior given the posteriors."""
        users, precision = len(self._moments), np.linalg.inv(self._covariance)
        covariances = scratch[:users]  # Empty without profiles, which alone need each user's own.
        shared = (self._moments, other._moments, ratings, self._prior_means, precision, covariances)
        jobs = [(rows.start, rows.stop, *shared) for rows in self._blocks]
        uncertainty = sum(LOCAL.map(update_users, jobs))
        means = self._moments[:, :, 1 : self._width].reshape(users, len(precision), copy=True)
        if self._regression:
            self._update_prior_means(self._regression, means, covariances, precision.astype(np.float32))
        else:
            self._prior_means = _total(means) / (users + _PRIOR_USERS)
        offsets = means - self._prior_means
        scatter = offsets.T @ offsets + uncertainty + _PRIOR_USERS * self._initial_covariance
        free = np.sqrt(1 - self._anchor)
        learnt = scatter / (users + _PRIOR_USERS)
        self._covariance = learnt * np.outer(free, free) + self._anchor * self._initial_covariance
        if self._width == 2:  # The baseline fits each direction by itself.
            self._covariance = np.diag(np.diag(self._covariance))

    def _update_prior_means(
        self, regression: PriorRegression, means: Floats, covariances: Floats, precision: Floats
    ) -> None:
        """Move the priors, and with them each of the `means` as far as its ratings let it."""
        before, sample = np.broadcast_to(self._prior_means, means.shape), regression.sample
        curvature = evidence_curvatures(covariances[sample], precision)
        regression.step((means[sample] - before[sample]) @ precision, curvature)
        self._prior_means = regression.means()
        self._set_moments(means, covariances, (self._prior_means - before) @ precision)

    def _set_moments(self, means: Floats, covariances: Floats, pulls: Floats | None = None) -> None:
        pulls = np.zeros((1, means.shape[1]), np.float32) if pulls is None else pulls
        jobs = [(rows.start, rows.stop, self._moments, means, covariances, pulls) for rows in self._blocks]
        list(LOCAL.map(follow_priors, jobs))
