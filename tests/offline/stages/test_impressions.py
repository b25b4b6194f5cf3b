import time

import numpy as np
import polars as pl
import pytest
from scipy.stats import spearmanr

from requited.store import impressions
from requited.store.records import Impression
from requited_offline.generated import GeneratedMarket
from tests.offline.builds import built, store_in

QUICK = {"factors": 0, "beta": 1, "force": True}


def browsing(market, reach, attention):
    """Side a's lists, and the frame of what they rated. `reach` is how often each person is listed."""
    rng, lists, rows, chances = np.random.default_rng(0), [], [], market.likes(0)
    for viewer in range(len(chances)):
        people = rng.choice(len(reach), len(attention), replace=False, p=reach / reach.sum())
        ids = [f"j{other}" for other in people]
        lists.append(Impression(str(viewer), f"c{viewer}", 0, "candidates", ids, time.time(), "tu"))
        for other in people[rng.random(len(people)) < attention]:
            action = "like" if rng.random() < chances[viewer, other] else "dislike"
            rows.append((f"c{viewer}", f"j{other}", action, "candidates"))
    return lists, pl.DataFrame(rows, ["actor", "target", "action", "side"], orient="row")


@pytest.mark.slow
def test_shown_passes_tell_who_is_liked_from_who_is_shown_often(tmp_path):
    market = GeneratedMarket.of((1500, 100))
    lists, log = browsing(market, np.random.default_rng(1).lognormal(0, 1.2, 100), np.ones(10))
    likes, table = log.filter(action="like"), market.users()

    def agreement():
        model, report = built(tmp_path, likes, table, **QUICK)
        appeal, jobs = model.sides[1].vectors[:, 1], [int(name[1:]) for name in model.sides[1].ids]
        return spearmanr(appeal, market.offers[1][jobs, 0]).statistic, report.fit.directions[0].shown_passes

    drawn, _ = agreement()
    with store_in(tmp_path) as store:
        impressions.append(store, lists, True)
    shown, passes = agreement()
    assert passes == len(log) - len(likes)
    assert shown > drawn + 0.15


def test_the_fall_of_attention_is_measured_beside_the_assumed_one(tmp_path):
    truth = 1 / np.log2(np.arange(10) + 2)
    lists, log = browsing(GeneratedMarket.of((1500, 100)), np.ones(100), 0.8 * truth)
    with store_in(tmp_path) as store:
        impressions.append(store, lists, True)
    report = built(tmp_path, log, GeneratedMarket.of((1500, 100)).users(), **QUICK)[1]
    measured = report.measured_examination
    np.testing.assert_allclose(measured.measured, truth, atol=0.05)
    np.testing.assert_allclose(measured.assumed, 1 / np.arange(1, 11), atol=1e-3)
    assert "--examination log" in report.hints[-1]
