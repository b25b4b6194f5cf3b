import numpy as np
import pytest
from scipy.sparse import csr_array

from requited_offline.fitting.regression import PriorRegression


def test_the_regression_keeps_true_weights_and_fades_the_others():
    rng = np.random.default_rng(0)
    features, true = rng.normal(size=(400, 220)).astype(np.float32), rng.normal(0, 0.3, size=(20, 1))
    targets = (features[:, :20] @ true + rng.normal(size=(400, 1))).astype(np.float32)
    regression = PriorRegression(csr_array(features), np.arange(220).clip(19, 20) - 19, np.zeros(1, int))
    for _ in range(15):
        regression.step(targets - regression.means(), np.ones_like(targets))
    least_squares = np.linalg.lstsq(features, targets)[0]
    assert regression.weights[:20] == pytest.approx(true, abs=0.2)
    assert regression.weights[20:].std() < least_squares[20:].std() / 2
