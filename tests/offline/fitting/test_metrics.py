import numpy as np
import pytest
from scipy.special import expit

from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.fitting.metrics import discounted_gains, quality_of


def test_quality_follows_its_definitions():
    rng = np.random.default_rng(0)
    odds = rng.integers(-2, 3, 200).astype(float)
    liked = rng.random(200) < expit(odds)
    quality = quality_of(odds, liked)
    assert quality.auc == pytest.approx((np.sign(odds[liked, None] - odds[~liked]).mean() + 1) / 2)
    assert quality.log_loss == pytest.approx(-np.log(np.where(liked, expit(odds), expit(-odds))).mean())
    never = np.zeros(200, bool)
    assert quality_of(np.zeros(200), never).calibration_error == pytest.approx(0.5)


def test_discounted_gains_follow_their_definition():
    direction = FactorModel(np.zeros(2), np.array([5.0, 4, 3, 3, 1]), np.zeros((2, 1)), np.zeros((5, 1)))
    held_out, training = (
        Examples(
            (2, 5), np.array(actors), np.array(targets), np.ones(len(actors), bool), np.ones(len(actors))
        )
        for actors, targets in (([0, 1], [1, 2]), ([0], [0]))
    )
    assert discounted_gains(direction, held_out, training) == pytest.approx(1 / np.log2([2, 4.5]))
