"""How well a model predicts held-out ratings, and whether one does significantly better than another."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.special import expit

from requited.model.report import Quality
from requited.numerics.arrays import Bools, Floats, evenly_spaced
from requited.numerics.workers import blocks
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel

_CALIBRATION_BINS = 10
_MOST_LIKES, _MOST_RIVALS, _LIKES_AT_ONCE = 4096, 8192, 512


def log_losses(log_odds: Floats, liked: Bools) -> Floats:
    return np.logaddexp(0, np.where(liked, -log_odds, log_odds))


def is_gain(gains: Floats, standard_errors: float) -> bool:
    """A one-sided z-test: whether the mean of paired differences exceeds that many standard errors."""
    return len(gains) > 1 and bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)) + 1e-5)


def quality_of(log_odds: Floats, liked: Bools) -> Quality:
    if not len(liked):
        return Quality(auc=None, log_loss=None, calibration_error=None)
    likes, dislikes = int(liked.sum()), int((~liked).sum())
    mann_whitney_u = pl.Series(log_odds).rank().to_numpy()[liked].sum() - likes * (likes + 1) / 2
    bins = np.array_split((liked - expit(log_odds))[np.argsort(log_odds, kind="stable")], _CALIBRATION_BINS)
    return Quality(
        auc=mann_whitney_u / (likes * dislikes) if likes and dislikes else None,
        log_loss=float(log_losses(log_odds, liked).mean()),
        calibration_error=sum(abs(residuals.sum()) for residuals in bins) / len(liked),
    )


def discounted_gains(model: FactorModel, held_out: Examples, training: Examples) -> Floats:
    """NDCG's 1 / log2(1 + rank) for a sample of held-out likes, among sampled targets not liked in training.

    It is for logs of likes alone: against random negatives, log loss hardly sees the top of a list.
    """
    likes = held_out[evenly_spaced(np.flatnonzero(held_out.liked), _MOST_LIKES)]
    known, rivals = training[training.liked], evenly_spaced(np.arange(held_out.shape[1]), _MOST_RIVALS)
    seen = csr_array((known.liked, (known.actor, known.target)), held_out.shape)[likes.actor][:, rivals]
    rival_bias, rival_factors = model.target_bias[rivals], model.target_factors[rivals]
    ranks = np.empty(len(likes))
    for rows in blocks(len(likes), _LIKES_AT_ONCE):
        queries, target = model.actor_factors[likes.actor[rows]], likes.target[rows]
        own = (model.target_bias[target] + np.vecdot(queries, model.target_factors[target]))[:, None]
        scores = queries @ rival_factors.T + rival_bias
        scores[seen[rows].toarray() | (rivals == target[:, None])] = -np.inf
        # Those who tie, to within rounding, count half.
        ranks[rows] = 1 + ((scores > own + 1e-5).sum(axis=1) + (scores > own - 1e-5).sum(axis=1)) / 2
    return 1 / np.log2(1 + ranks)
