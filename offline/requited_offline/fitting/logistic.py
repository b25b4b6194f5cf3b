"""Logistic ALS on the rated pairs alone, as variational Bayes.

Each side's prior is learnt along with its users, which takes the place of regularisation. The prior spans
both directions: whom a user likes is evidence about who will like them. With profiles, each user's prior
mean is a function of their features.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from requited.numerics.arrays import Floats
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL, blocks
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction, Fit
from requited_offline.fitting.examples import ByUser, Directions
from requited_offline.fitting.posterior import evidence_curvatures, follow_priors, update_users
from requited_offline.fitting.regression import PriorRegression

_PRIOR_USERS = 10
"""How many users' worth of evidence holds the learnt prior to its starting value."""
_FIRST_SWEEPS = 4
"""Factors begin as noise. Judged before they have settled, every attribute would look useless and fade."""
_SWEEPS_FROM_LAST_NIGHT, _SWEEPS_TO_GO_ON = 3, 2
_UNCERTAINTY = 0.5
"""A snapshot keeps means alone. Each is taken to be uncertain by this share of the first prior's variance."""
_USERS_PER_FEATURE, _FEWEST_REGRESSED = 500, 100_000
"""More users than this would settle the profiles' weights no better."""


@dataclass
class WarmStart:
    """Spares sweeps. A fit with the settings of one before it goes on from there, on its own ratings."""

    last_night: list[Floats] | None = None
    """For each side, (users, 2 directions, a bias and the factors) to begin with. NaN for a newcomer."""
    fits: dict[tuple[int, float, bool], tuple["_Posterior", "_Posterior"]] = field(default_factory=dict)
    """Where each has got to, by its factors, its anchor and whether it has profiles."""


def fit_biases(examples: Directions, features: Features | None = None, warm: WarmStart | None = None) -> Fit:
    """The baseline: two biases per user, each direction by itself."""
    return fit_logistic(examples, factors=0, anchor=0, seed=0, features=features, warm=warm)


def fit_logistic(
    examples: Directions,
    factors: int,
    anchor: float,
    seed: int,
    features: Features | None = None,
    warm: WarmStart | None = None,
) -> Fit:
    """`anchor` is the share of the factors' prior that stays as it began.

    At 0, factors that the log does not need fade away by themselves; but on a thin log so do some it needs.
    """
    warm, key = warm or WarmStart(), (factors, anchor, features is not None)
    if key in warm.fits:
        (a, b), count = warm.fits[key], _SWEEPS_TO_GO_ON
    else:
        a, b = warm.fits[key] = (
            _Posterior(examples[0].shape[0], factors, anchor, _regression(features, 0, factors)),
            _Posterior(examples[1].shape[0], factors, anchor, _regression(features, 1, factors)),
        )
        if warm.last_night:
            for posterior, means in zip((a, b), warm.last_night, strict=True):
                posterior.start_from(means[..., : 1 + factors].reshape(len(means), -1))
            count = _SWEEPS_FROM_LAST_NIGHT
        else:
            rng, count = np.random.default_rng(seed), sweeps(factors)
            a.start_at_random(rng)
            b.start_at_random(rng)
    ratings = (examples[0].by_actor, examples[1].by_target), (examples[0].by_target, examples[1].by_actor)
    size = 2 + 2 * factors
    room = np.empty((max(examples[0].shape) if features else 0, size, size), np.float32)
    for _ in tracked(range(count), count, f"{factors} factors" if factors else "biases"):
        a.update(b, ratings[0], room)
        b.update(a, ratings[1], room)
    return a.direction(b, 0), b.direction(a, 1)


def sweeps(factors: int) -> int:
    return 15 if factors else 10


def _direction(actors: Floats, targets: Floats) -> Direction:
    return Direction(actors[:, 0], targets[:, 0], actors[:, 1:], targets[:, 1:])


def _total(means: Floats) -> Floats:
    """(1, columns). A float32 sum down a million rows would lose digits."""
    total: Floats = means.sum(axis=0, dtype=np.float64, keepdims=True).astype(np.float32)
    return total


def _regression(features: Features | None, side: int, factors: int) -> PriorRegression | None:
    if not features:
        return None
    # In each role, the bias is one kind of output and the factors another.
    kinds = np.repeat(np.arange(4), [1, factors, 1, factors])
    attributes = features.codebook.attribute_of(features.common)
    most = max(_USERS_PER_FEATURE * len(attributes), _FEWEST_REGRESSED)
    return PriorRegression(features.common_sides[side], attributes, kinds, _FIRST_SWEEPS, most)


class _Posterior:
    def __init__(self, users: int, factors: int, anchor: float, regression: PriorRegression | None) -> None:
        self._width, self._regression = factors + 2, regression
        variances = np.array([1.0] + [1 / np.sqrt(factors + 1)] * factors)
        self._moments = np.empty((users, 2, self._width**2), np.float32)
        self._blocks = blocks(users, max(users // 16, 256))
        self._first_covariance = self._covariance = np.diag(np.tile(variances, 2))
        self._anchor = np.tile([0] + [anchor] * factors, 2)
        self._prior_means: Floats = np.zeros((1, len(self._covariance)), np.float32)

    def start_at_random(self, rng: np.random.Generator) -> None:
        users, factors = len(self._moments), self._width - 2
        means = np.zeros((users, 2, 1 + factors), np.float32)
        deviations = np.sqrt(np.diag(self._first_covariance)[1 : 1 + factors])
        means[..., 1:] = rng.standard_normal((users, 2, factors), np.float32) * deviations
        self._set_moments(
            means.reshape(users, 2 + 2 * factors), np.zeros_like(self._first_covariance, np.float32)[None]
        )

    def start_from(self, means: Floats) -> None:
        """Take up an earlier fit's `means`, (users, both roles' bias and factors), and the prior behind them.

        Ratings move users to either side of their prior, so the means' own trend is that prior.
        """
        known = ~np.isnan(means[:, :1])
        means, count = np.nan_to_num(means), max(int(known.sum()), 1)
        if self._regression:
            self._regression.follow(means, known / np.diag(self._covariance).astype(np.float32))
            self._prior_means = self._regression.means()
        else:
            self._prior_means = _total(means) / count
        means = np.where(known, means, self._prior_means)
        offsets = means - self._prior_means
        uncertainty = _UNCERTAINTY * self._first_covariance
        self._covariance = offsets.T @ offsets / count + uncertainty
        self._set_moments(means, uncertainty[None].astype(np.float32))

    def direction(self, targets: "_Posterior", role: int) -> Direction:
        direction = _direction(self.means(role), targets.means(role))
        if not (self._regression and targets._regression):
            return direction
        weights = (np.hsplit(one.weights, 2)[role] for one in (self._regression, targets._regression))
        return replace(direction, per_feature=_direction(*weights))

    def means(self, role: int) -> Floats:
        return self._moments[:, role, 1 : self._width].copy()

    def update(self, other: "_Posterior", ratings: tuple[ByUser, ByUser], room: Floats) -> None:
        """With profiles, `room` takes each user's covariance."""
        users, precision = len(self._moments), np.linalg.inv(self._covariance)
        covariances = room[:users]
        shared = (self._moments, other._moments, ratings, self._prior_means, precision, covariances)
        jobs = [(rows.start, rows.stop, *shared) for rows in self._blocks]
        uncertainty = sum(LOCAL.map(update_users, jobs))
        means = self._moments[:, :, 1 : self._width].reshape(users, len(precision), copy=True)
        if self._regression:
            self._follow_profiles(self._regression, means, covariances, precision.astype(np.float32))
        else:
            self._prior_means = _total(means) / (users + _PRIOR_USERS)
        offsets = means - self._prior_means
        scatter = offsets.T @ offsets + uncertainty + _PRIOR_USERS * self._first_covariance
        free = np.sqrt(1 - self._anchor)
        learnt = scatter / (users + _PRIOR_USERS)
        self._covariance = learnt * np.outer(free, free) + self._anchor * self._first_covariance
        if self._width == 2:
            self._covariance = np.diag(np.diag(self._covariance))

    def _follow_profiles(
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
