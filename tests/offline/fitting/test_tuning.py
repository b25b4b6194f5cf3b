import numpy as np
import pytest

from requited_offline.fitting import logistic, tuning
from requited_offline.fitting.engines import Biases, Implicit, Logistic
from requited_offline.fitting.examples import split_by_pair
from requited_offline.fitting.learn import learn
from requited_offline.fitting.tuning import Tuner
from requited_offline.generated import GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings
from tests.offline.fitting.ratings import observed


def tuner_of(market, seconds):
    return Tuner(split_by_pair(observed(market), np.random.default_rng(0)), 0, seconds, lambda line: None)


def test_tuning_finds_taste_where_there_is_some_and_not_where_there_is_none():
    tuner = tuner_of(GeneratedMarket.of((300, 200), rank=2), 0.3)
    assert tuner.choose(None).loss < tuner.trials[Implicit(8)].loss < tuner.baseline.loss
    assert tuner_of(GeneratedMarket.of((300, 200), taste=0), 0).choose(None).engine == Biases()


def test_the_budget_and_a_given_size_end_the_search():
    market = GeneratedMarket.of((100, 80))
    spent, fixed = tuner_of(market, 0), tuner_of(market, 60)
    spent.choose(None)
    assert list(spent.trials) == [Biases(), Implicit(8), Logistic(8)]
    assert fixed.choose(3).engine.factors == 3
    assert len(fixed.trials) == 3


@pytest.mark.parametrize(
    ("taste", "views", "profiles", "engine"),
    [
        (0, 40, False, "biases"),
        (0, 40, True, "biases"),
        (2.5, 40, False, "logistic"),
        (2.5, 3, True, "logistic"),
    ],
)
def test_a_large_log_gets_one_fit_and_only_if_it_holds_taste(monkeypatch, taste, views, profiles, engine):
    monkeypatch.setattr(tuning, "_WORTH_AN_ESTIMATE", 0)
    monkeypatch.setattr(tuning, "_TOO_LARGE_TO_REPEAT", 0)
    updates, update = [], logistic._Posterior.update
    monkeypatch.setattr(
        logistic._Posterior, "update", lambda one, *rest: [updates.append(one._width), update(one, *rest)]
    )
    market = GeneratedMarket.of((4000, 4000), rank=2, taste=taste)
    table = market.users().select(
        "id", "side", wants=np.concatenate(market.wants)[:, 2], has=np.concatenate(market.offers)[:, 2]
    )
    settings = BuildSettings(
        events=[market.events((views, views))], tune_seconds=0, learn_from=["all"] * profiles
    )
    report = learn(read_log(settings.events, table), settings, lambda line: None).report
    assert report.chosen.engine == engine
    sweeps_with_factors = sum(width > 2 for width in updates) / 2
    if engine == "biases":
        assert sweeps_with_factors == 0
    else:
        assert sweeps_with_factors < 1.5 * logistic.sweeps(4)
        assert all(one.model.log_loss < one.biases_only.log_loss - 0.01 for one in report.directions)
