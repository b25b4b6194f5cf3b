import numpy as np
from scipy.special import expit

from requited_offline.fitting.calibration import Calibration
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.factor_model import FactorModel


def test_calibration_undoes_a_distortion():
    rng = np.random.default_rng(0)
    true = FactorModel(*rng.normal(size=(2, 300)), *rng.normal(size=(2, 300, 1)))
    pairs = Examples((300, 300), *rng.integers(300, size=(2, 40_000)), None, np.ones(40_000))
    pairs = Examples(**vars(pairs) | {"liked": rng.random(40_000) < expit(true.log_odds(pairs))})
    distorted = FactorModel(
        2 * true.actor_bias + 1, true.target_bias / 2, true.actor_factors / 5, true.target_factors
    )
    mended = Calibration.fit(distorted, pairs).apply(distorted)
    assert np.abs(mended.log_odds(pairs) - true.log_odds(pairs)).mean() < 0.05
