import numpy as np
from scipy.special import expit

from requited_offline.fitting.engines import Logistic, TrainingSet
from requited_offline.generated import GeneratedMarket
from tests.offline.fitting.ratings import observed


def test_logistic_als_recovers_the_true_probabilities():
    market = GeneratedMarket.of((400, 300), rank=2)
    data = TrainingSet(observed(market), seed=0)
    for side in (0, 1):
        errors = []
        for fit in (data.biases, Logistic(4).fit(data)):
            actors, targets = fit[side].embeddings()
            errors.append(np.abs(expit(actors @ targets.T) - market.likes(side)).mean())
        assert errors[1] < 0.08 < 0.13 < errors[0]
