import numpy as np
import polars as pl
import pytest

from requited.numerics.cores import using_threads
from requited.numerics.workers import one_blas_thread
from requited_offline.fitting import budget, logistic, tuning
from requited_offline.fitting.budget import Budget, work_of
from requited_offline.fitting.engines import Biases, Implicit, Logistic
from requited_offline.fitting.examples import examples_of, split_by_pair
from requited_offline.fitting.learn import learn
from requited_offline.fitting.tuning import Tuner
from requited_offline.generated import GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings
from tests.offline.fitting.ratings import observed


def tuner_of(market, seconds):
    split = split_by_pair(observed(market), np.random.default_rng(0))
    return Tuner(split, 0, Budget(seconds), lambda line: None)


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
    assert (spent.cut_short, fixed.cut_short) == (True, False)


def test_a_given_size_gets_both_engines_whatever_the_limit_or_the_report_says_not(monkeypatch):
    market = GeneratedMarket.of((60, 60))
    tuner = tuner_of(market, 0)
    tuner.choose(16)
    assert (list(tuner.trials), tuner.cut_short) == ([Biases(), Implicit(16), Logistic(16)], False)
    monkeypatch.setattr(tuning, "DEFAULT_WORK", 0)
    tuner = tuner_of(market, 0)
    tuner.choose(16)
    assert (list(tuner.trials), tuner.cut_short) == ([Biases(), Implicit(16)], True)


def job_board(niches=30):
    """Each candidate likes 12 of the 20 jobs in their niche. A sector is five niches, and half are wrong."""
    rng, people = np.random.default_rng(0), 20 * niches
    likes = [
        (f"c{n}", f"j{n % niches + niches * job}") for n in range(people) for job in rng.permutation(20)[:12]
    ]
    events = pl.DataFrame(likes, ["actor", "target"], orient="row")
    sector = np.where(
        rng.random(2 * people) < 0.5, np.arange(2 * people) % 6, rng.integers(6, size=2 * people)
    )
    users = pl.DataFrame(
        {
            "id": [f"{letter}{n}" for letter in "cj" for n in range(people)],
            "side": np.repeat(["candidates", "jobs"], people),
            "sector": [f"s{one}" for one in sector],
        }
    )
    return events.with_columns(action=pl.lit("like"), side=pl.lit("candidates")), users


@pytest.mark.slow
def test_profiles_take_nothing_from_a_search_that_can_just_afford_its_size(monkeypatch):
    events, users = job_board()
    log = read_log([events], users)
    examples = examples_of(log, None, np.random.default_rng(0))
    monkeypatch.setattr(budget, "DEFAULT_WORK", sum(work_of(Implicit(size), examples) for size in (16, 32)))
    plain, profiled = (
        learn(log, BuildSettings(events=[events], learn_from=names), lambda line: None).report
        for names in ([], ["all"])
    )
    assert plain.chosen.settings["factors"] == profiled.chosen.settings["factors"] == 32
    assert [trial for trial in profiled.trials if not trial.profiles] == plain.trials
    assert profiled.chosen.ndcg > 0.99 * plain.chosen.ndcg > 1.05 * plain.trials[1].ndcg
    assert plain.cut_short


@pytest.mark.slow
@pytest.mark.parametrize("likes_only", [False, True])
def test_the_number_of_threads_does_not_change_the_model(likes_only):
    market = GeneratedMarket.of((600, 600), rank=2)
    events, users = job_board() if likes_only else (market.events((30, 30)), market.users())
    if not likes_only:
        users = users.select("id", "side", wants=np.concatenate(market.wants)[:, 2])
    log, found = read_log([events], users), []
    for threads in (1, 3):
        with using_threads(threads), one_blas_thread():
            found.append(
                learn(
                    log, BuildSettings(events=[events], learn_from="all", tune_seconds=1), lambda line: None
                )
            )
    assert found[0].report == found[1].report
    assert all(map(np.array_equal, found[0].fit[0].embeddings(), found[1].fit[0].embeddings()))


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
