"""The whole fit, against markets whose truth is known and against real logs."""

from zlib import crc32

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import requited_offline
from requited.errors import InputError
from requited_offline import fit
from requited_offline.fitting.learn import learn
from requited_offline.generated import GeneratedMarket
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
    assert 0.9 < report.newcomers.pairs / found.report.ratings <= 1


@pytest.mark.slow
def test_noise_is_dropped_and_leaves_the_fit_as_it_was():
    (_, noisy), (_, plain) = (
        learnt(GUILDS.events, GUILDS.users, learn_from=names) for names in ("shoe", None)
    )
    assert (noisy.profiles, noisy.report.profiles.kept, plain.report.profiles) == (None, False, None)
    assert (odds(noisy.fit) == odds(plain.fit)).all()


@pytest.mark.slow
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


@pytest.mark.slow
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


def log_loss_on_unseen_pairs(log, **flags):
    """A sixth of the pairs never reach the build, so its own checks cannot flatter the figure."""
    pair = pl.concat_list("actor", "target").list.sort().list.join(" ")
    is_unseen = log.select(
        pair.map_elements(lambda text: crc32(text.encode()) % 6 == 0, pl.Boolean)
    ).to_series()
    seen, unseen = log.filter(~is_unseen), log.filter(is_unseen)
    everyone = pl.concat([seen["actor"], seen["target"]]).implode()
    unseen = unseen.filter(pl.col("actor").is_in(everyone), pl.col("target").is_in(everyone))
    recommender = fit(seen, tune_seconds=0, beta=0.2, **flags)
    chances = np.array(
        [recommender.explain(*row).p_like for row in unseen.select("actor", "target", "side").rows()]
    )
    return -np.log(np.where(unseen["action"] == "like", chances, 1 - chances)).mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["speed_dating", "bitcoin_otc"])
def test_unseen_pairs_of_real_logs_are_predicted_about_as_well_as_by_biases_or_better(name):
    log = pl.read_csv(real_data(f"{name}.csv.gz"), infer_schema=False)
    tuned, biases = log_loss_on_unseen_pairs(log), log_loss_on_unseen_pairs(log, factors=0)
    rate = (log["action"] == "like").mean()
    knowing_only_the_rate = -rate * np.log(rate) - (1 - rate) * np.log(1 - rate)
    assert tuned < 1.01 * biases < 0.95 * knowing_only_the_rate


@pytest.mark.slow
def test_unseen_pairs_are_predicted_better_than_by_biases_where_people_have_taste():
    log = GeneratedMarket.of((300, 200), rank=2).events((50, 50))
    assert log_loss_on_unseen_pairs(log) < 0.95 * log_loss_on_unseen_pairs(log, factors=0)
