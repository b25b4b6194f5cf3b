"""Logistic ALS on the rated pairs alone, as variational Bayes.

Each side's prior is learnt along with its users, which takes the place of regularisation. The prior spans
both directions: whom a user likes is evidence about who will like them. With profiles, each user's prior
mean is a function of their features.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csc_array

from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.tracking import tracked
from requited.numerics.workers import LOCAL, blocks
from requited_offline.fitting.coding import Features
from requited_offline.fitting.direction import Direction, Fit
from requited_offline.fitting.examples import Directions, Examples
from requited_offline.fitting.posterior import update_users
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
        rng = np.random.default_rng(seed)
        a, b = warm.fits[key] = (
            _Posterior(examples[0].shape[0], factors, anchor, rng, _regression(features, 0, factors)),
            _Posterior(examples[1].shape[0], factors, anchor, rng, _regression(features, 1, factors)),
        )
        count = sweeps(factors)
        if warm.last_night:
            for posterior, means in zip((a, b), warm.last_night, strict=True):
                posterior.start_from(means[..., : 1 + factors].reshape(len(means), -1))
            count = _SWEEPS_FROM_LAST_NIGHT
    ratings = [tuple(_by_user(pairs, role == side) for role, pairs in enumerate(examples)) for side in (0, 1)]
    for _ in tracked(range(count), count, f"{factors} factors" if factors else "biases"):
        a.update(b, ratings[0])
        b.update(a, ratings[1])
    return a.direction(b, 0), b.direction(a, 1)


def sweeps(factors: int) -> int:
    return 15 if factors else 10


def _direction(actors: Floats, targets: Floats) -> Direction:
    return Direction(actors[:, 0], targets[:, 0], actors[:, 1:], targets[:, 1:])


def _regression(features: Features | None, side: int, factors: int) -> PriorRegression | None:
    if not features:
        return None
    # In each role, the bias is one kind of output and the factors another.
    kinds = np.repeat(np.arange(4), [1, factors, 1, factors])
    attributes = features.codebook.attribute_of(features.common)
    most = max(_USERS_PER_FEATURE * len(attributes), _FEWEST_REGRESSED)
    return PriorRegression(features.common_sides[side], attributes, kinds, _FIRST_SWEEPS, most)


class _Posterior:
    def __init__(
        self,
        users: int,
        factors: int,
        anchor: float,
        rng: np.random.Generator,
        regression: PriorRegression | None,
    ) -> None:
        self._width, self._regression = factors + 2, regression
        variances = np.array([1.0] + [1 / np.sqrt(factors + 1)] * factors)
        start = np.zeros((users, 2, self._width), np.float32)
        start[..., 0] = 1
        start[..., 2:] = rng.standard_normal((users, 2, factors), np.float32) * np.sqrt(variances[1:])
        self._moments = (start[..., None] * start[..., None, :]).reshape(users, 2, -1)
        self._first_covariance = self._covariance = np.diag(np.tile(variances, 2))
        self._anchor = np.tile([0] + [anchor] * factors, 2)
        self._prior_means: Floats = np.zeros((1, len(self._covariance)))

    def start_from(self, means: Floats) -> None:
        """Take up an earlier fit's `means`, (users, both roles' bias and factors), and the prior behind them.

        Ratings move users to either side of their prior, so the means' own trend is that prior.
        """
        known = ~np.isnan(means[:, :1])
        means, count = np.nan_to_num(means), max(np.count_nonzero(known), 1)
        if self._regression:
            self._regression.follow(means, known / np.diag(self._covariance).astype(np.float32))
            self._prior_means = self._regression.means().astype(np.float64)
        else:
            self._prior_means = means.sum(axis=0, dtype=np.float64)[None] / count
        means = np.where(known, means, self._prior_means.astype(np.float32))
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

    def update(self, other: "_Posterior", ratings: tuple[tuple[Ints, Ints, Bools, Floats], ...]) -> None:
        users = len(self._moments)
        precision = np.linalg.inv(self._covariance)
        covariances = np.empty((users if self._regression else 0, *precision.shape), np.float32)
        shared = (self._moments, other._moments, ratings, self._prior_means, precision, covariances)
        jobs = [(rows.start, rows.stop, *shared) for rows in blocks(users, max(users // 16, 256))]
        uncertainty = sum(LOCAL.map(update_users, jobs))
        means = np.hstack([self.means(0), self.means(1)])
        if self._regression:
            means = self._follow_profiles(self._regression, means, covariances, precision.astype(np.float32))
        else:
            self._prior_means = means.sum(axis=0, dtype=np.float64)[None] / (users + _PRIOR_USERS)
        offsets = means - self._prior_means
        scatter = offsets.T @ offsets + uncertainty + _PRIOR_USERS * self._first_covariance
        free = np.sqrt(1 - self._anchor)
        learnt = scatter / (users + _PRIOR_USERS)
        self._covariance = learnt * np.outer(free, free) + self._anchor * self._first_covariance
        if self._width == 2:
            self._covariance = np.diag(np.diag(self._covariance))

    def _follow_profiles(
        self, regression: PriorRegression, means: Floats, covariances: Floats, precision: Floats
    ) -> Floats:
        """Move the priors, and with them each posterior as far as its ratings let it. Gives the new means."""
        before = regression.means()
        following = covariances @ precision
        sample = regression.sample
        regression.step(
            (means[sample] - before[sample]) @ precision, precision - precision @ following[sample]
        )
        after = regression.means()
        self._prior_means = after.astype(np.float64)
        moved: Floats = means + np.einsum("uij,uj->ui", following, after - before)
        self._set_moments(moved, covariances)
        return moved

    def _set_moments(self, means: Floats, covariances: Floats) -> None:
        free = self._width - 1
        moments = self._moments.reshape(len(means), 2, self._width, self._width)
        for role, at in enumerate((slice(0, free), slice(free, None))):
            moments[:, role, 0, 1:] = moments[:, role, 1:, 0] = means[:, at]
            moments[:, role, 1:, 1:] = covariances[:, at, at] + means[:, at, None] * means[:, None, at]


def _by_user(pairs: Examples, acting: bool) -> tuple[Ints, Ints, Bools, Floats]:
    """Compressed rows by actor, or by target."""
    users, others = (pairs.actor, pairs.target) if acting else (pairs.target, pairs.actor)
    # A counting sort, by way of a matrix with a column for each pair.
    shape = pairs.shape[0 if acting else 1], len(users)
    rows = csc_array(
        (np.ones(len(users), bool), users, np.arange(len(users) + 1, dtype=np.int32)), shape
    ).tocsr()
    starts, order = rows.indptr.astype(np.int64), rows.indices
    return starts, others[order].astype(np.int32), pairs.liked[order], pairs.weight[order]
