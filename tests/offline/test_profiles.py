"""The fit with `learn_from`, against markets whose truth is known."""

import numpy as np
import polars as pl
import pytest
from scipy.sparse import csr_array
from scipy.special import expit

import requited_offline
from requited.errors import InputError
from requited_offline.fitting.direction import Direction
from requited_offline.fitting.examples import Examples
from requited_offline.fitting.learn import learn
from requited_offline.fitting.ranking import ranking_gains
from requited_offline.fitting.regression import PriorRegression
from requited_offline.reading import read_log
from requited_offline.settings import BuildSettings
from tests.support.environment import real_data
from tests.support.guilds import Guilds

GUILDS = Guilds()


def learnt(events, users, **flags):
    log = read_log([events], users)
    settings = BuildSettings.of({"events": [events], "learn_from": "all", "factors": 4} | flags)
    return log, learn(log, settings, lambda line: None)


def odds(fit, direction=0):
    actors, targets = fit[direction].embeddings()
    return actors @ targets.T


def test_users_without_a_rating_get_their_true_probabilities():
    is_new = pl.col("actor").str.ends_with("7") | pl.col("target").str.ends_with("7")
    log, found = learnt(GUILDS.events.remove(is_new), GUILDS.users)
    for direction in (0, 1):
        own, others = log.sides[direction], log.sides[1 - direction]
        same = own.attributes["trade"].to_numpy()[:, None] == others.attributes["trade"].to_numpy()
        truth = GUILDS.chance(same, others.attributes["photos"].cast(int).to_numpy())
        new = np.ix_(*(side.ids.str.ends_with("7").to_numpy() for side in (own, others)))
        assert np.abs(expit(odds(found.fit, direction)) - truth)[new].mean() < 0.06 < truth[new].std() / 3
    report = found.report.profiles
    assert [one.name for one in report.attributes] == ["trade", "photos", "shoe"]
    assert abs(report.attributes[2].gain) < 0.003 < report.attributes[1].gain
    assert report.newcomers.with_profile.auc > 0.75 > 0.65 > report.newcomers.without_profile.auc


def test_noise_is_dropped_and_leaves_the_fit_as_it_was():
    (_, noisy), (_, plain) = (
        learnt(GUILDS.events, GUILDS.users, learn_from=names) for names in ("shoe", None)
    )
    assert (noisy.profiles, noisy.report.profiles.kept, plain.report.profiles) == (None, False, None)
    assert (odds(noisy.fit) == odds(plain.fit)).all()


def test_the_same_input_gives_the_same_fit():
    first, again = (learnt(GUILDS.events, users)[1] for users in (GUILDS.users, GUILDS.users.reverse()))
    assert first.profiles
    assert (odds(first.fit) == odds(again.fit)).all()


def test_two_views_in_a_small_town_bring_more_of_it():
    """There are far more towns than factors, and most jobs have no view."""
    rng, towns = np.random.default_rng(0), 150
    jobs = pl.DataFrame({"id": [f"j{n}" for n in range(6 * towns)], "side": "jobs"})
    jobs = jobs.with_columns(town=pl.Series([f"町{n % towns}" for n in range(len(jobs))]))
    views = [(f"c{n}", f"j{n % towns + towns * job}") for n in range(300) for job in rng.permutation(4)[:3]]
    events = pl.DataFrame(views, ["actor", "target"], orient="row").with_columns(
        action=pl.lit("like"), side=pl.lit("people")
    )
    recommender = requited_offline.fit(events, jobs, learn_from=["town"], factors=2, beta=1)
    lists = recommender.lists("people", 3, "naive").with_columns(pl.col("user", "id").str.slice(1).cast(int))
    assert (lists["user"] % towns == lists["id"] % towns).mean() > 0.9
    assert recommender.report.fit.profiles.attributes[0].likeness


@pytest.mark.parametrize("form", ["text", "embedding"])
def test_free_text_and_embeddings_stand_in_for_the_trade(form):
    rng = np.random.default_rng(0)
    centres = dict(zip(("baker", "nurse", "pilot", "smith"), rng.normal(size=(4, 100)), strict=True))
    names = {"baker": "面包师", "nurse": "медсестра", "pilot": "طيار", "smith": "smith"}
    values = [
        (centres[trade] + rng.normal(size=100)).tolist()
        if form == "embedding"
        else f"{names[trade]} " + " ".join(f"w{word}" for word in rng.integers(40, size=8))
        for trade in GUILDS.users["trade"]
    ]
    report = learnt(GUILDS.events, GUILDS.users.select("id", "side", about=pl.Series(values)))[
        1
    ].report.profiles
    assert (report.kept, report.attributes[0].type) == (True, form)
    assert report.newcomers.with_profile.auc > report.newcomers.without_profile.auc + 0.1


def test_attributes_that_tell_nobody_apart_are_named():
    users = GUILDS.users.select("id", "side", legs=2, email=pl.col("id") + "x")
    found = learnt(GUILDS.events, users, factors=0)[1]
    assert (found.profiles, found.report.profiles.uninformative) == (None, ["email", "legs"])


@pytest.mark.parametrize(
    ("users", "flags", "cause"),
    [
        (GUILDS.users, {"learn_from": "Photos, trad"}, "no attribute 'trad' .*did you mean 'trade'"),
        (None, {"learn_from": "all"}, "no user has an attribute"),
        (GUILDS.users, {"learn_from": True}, "give attributes' names"),
    ],
)
def test_a_wrong_name_is_refused(users, flags, cause):
    with pytest.raises(InputError, match=cause):
        requited_offline.fit(GUILDS.events, users, **flags)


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


def test_ranking_gains_follow_their_definition():
    direction = Direction(np.zeros(2), np.array([5.0, 4, 3, 3, 1]), np.zeros((2, 1)), np.zeros((5, 1)))
    held_out, training = (
        Examples(
            (2, 5), np.array(actors), np.array(targets), np.ones(len(actors), bool), np.ones(len(actors))
        )
        for actors, targets in (([0, 1], [1, 2]), ([0], [0]))
    )
    assert ranking_gains(direction, held_out, training) == pytest.approx(1 / np.log2([2, 4.5]))


def test_profiles_predict_speed_dates_at_events_that_were_held_out():
    events, users = (
        pl.read_csv(real_data(f"speed_dating{end}.csv.gz"), infer_schema=False) for end in ("", "_users")
    )
    is_held_out = pl.col("actor").is_in(users.filter(pl.col("wave").cast(int) % 3 == 0)["id"].implode())
    recommender = requited_offline.fit(events.remove(is_held_out), users, learn_from="all", factors=0, beta=1)
    liked, disliked = (
        np.array([recommender.explain(*pair).p_like for pair in pairs.select("actor", "target").rows()[::3]])
        for pairs in (events.filter(is_held_out, action=action) for action in ("like", "dislike"))
    )
    assert (liked[:, None] > disliked).mean() > 0.56
