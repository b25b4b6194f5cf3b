"""A simulated day of `live` against a request, at the same prices."""

import numpy as np

from requited.policies import policy_named
from requited.policies.live import pricing
from requited.policies.live.features import EventCounts
from requited.policies.scenarios import Platform
from requited.simulation.days import Season
from requited_offline import fit
from requited_offline.generated import GeneratedMarket


def test_it_scores_as_a_request_does_but_for_the_jitter(monkeypatch):
    recommender = fit(GeneratedMarket.of((40, 60)).events((12, 8)), factors=2, beta=0.3)
    a, b = recommender._state.model.sides
    season = Season.of(recommender._state.model, days=1, sample=100, seed=0)
    state = season.likes, season.is_open, season.is_admired, season.features, EventCounts.none(100)
    monkeypatch.setattr(pricing.Pricing, "improve", lambda *_: None)  # It keeps the build's prices.
    simulated = next(policy_named("live").simulated_nights(Platform(season.scenarios, *state)))(np.arange(40))
    admirers = 0
    for user, other in zip(*np.nonzero(season.is_open[:10, 40:]), strict=True):
        pair = recommender.explain(a.ids[user], b.ids[other]).live
        ratio = simulated[user, 40 + other] / pair.worth
        assert abs(ratio - 1) < 1e-4 if pair.admirer else 0.9 / 1.1 < ratio < 1.1 / 0.9
        admirers += pair.admirer
    assert admirers
