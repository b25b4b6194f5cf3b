"""Whole builds on markets with planted effects, judged by what they then serve."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy.special import logit

import requited
from requited.model.second_stage import Curve, SecondStage
from requited_offline import fit
from tests.offline.builds import in_reverse_order
from tests.support.in_process import client_of, serving_in_process
from tests.support.planted_markets import DAY, START, PlantedMarket

TWO_SIDES, ONE_POOL = PlantedMarket(), PlantedMarket(one_pool=True, people=300)
NO_EFFECTS = PlantedMarket(effects=False)
IS_LIKE = pl.col("action").is_in(["like", "superlike"])
MARKETS = pytest.mark.parametrize(
    "market", [TWO_SIDES, pytest.param(ONE_POOL, marks=pytest.mark.slow)], ids=["two sides", "one pool"]
)


def fitted(market, passes=True):
    return _fitted(market, passes)


@cache
def _fitted(market, passes):
    return fit(
        market.events if passes else market.events.remove(action="dislike"), market.users, **market.flags
    )


def stage_of(recommender):
    return recommender._state.model.second_stage


def first_likes(market):
    """All, with the time and the action of any answer."""
    ratings = pl.concat([market.events, market.later]).filter(IS_LIKE | (pl.col("action") == "dislike"))
    answers = ratings.select(actor="target", target="actor", answer="action", answered="timestamp")
    likes = ratings.filter(IS_LIKE).join(answers, ["actor", "target"], "left", maintain_order="left")
    return likes.filter(pl.col("answered").is_null() | (pl.col("answered") > pl.col("timestamp")))


def rise(curve, start, end):
    return curve(end) - curve(start)


@MARKETS
def test_planted_effects_are_found_for_the_side_that_has_them(market):
    stage = stage_of(fitted(market))
    assert stage.measures.names == [
        "distance",
        "gap in age",
    ]  # Height has no effect, and nothing names shoes.
    (a_distance, a_age), (b_distance, b_age) = (direction.curves for direction in stage.directions)
    assert rise(b_distance, 10, 160) == pytest.approx(-1.5, abs=0.5)
    # The bend is 3, of which the fitted profiles hold a part. Biases can take up any straight line.
    assert 1 < rise(a_age, -5, 5) - rise(a_age, 5, 15) < 3.5
    assert (a_distance, b_age) == ((b_distance, a_age) if market.one_pool else (Curve(), Curve()))
    for direction in stage.directions:
        assert rise(direction.staleness, 0.5, 8) == pytest.approx(-np.log(9 / 1.5), abs=0.7)
        assert direction.superlike == pytest.approx(1.5, abs=0.6)
        assert (direction.viewed, direction.viewed_by) == pytest.approx((1.5, 0), abs=0.6)


@pytest.mark.slow
@MARKETS
@pytest.mark.parametrize("side", [0, 1])
def test_the_served_chance_of_a_first_like_is_near_the_true_one(market, side):
    pairs = market.later.filter(pl.col("action") == "view").select("actor", "target").rows()
    met = set(market.events.select("actor", "target").rows())
    pairs = [pair for pair in pairs if int(pair[0][1:]) % 2 == side and not {pair, pair[::-1]} & met]
    served = np.array([fitted(market).explain(*pair).live.p_like for pair in pairs])
    true = np.array([market.chance_of_like(*pair) for pair in pairs])
    assert served.mean() == pytest.approx(true.mean(), abs=0.04)
    assert np.abs(served - true).mean() < 0.1


@pytest.mark.slow
def test_absent_effects_are_not():
    stage = stage_of(fitted(NO_EFFECTS))
    assert stage.measures.names == []
    for direction in stage.directions:
        assert (direction.viewed, direction.viewed_by, direction.superlike) == (0, 0, 0)
        assert abs(rise(direction.staleness, 0.5, 8)) < 0.2
    assert fitted(NO_EFFECTS).explain("u2", "u3").live.p_success is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "used"),
    [({}, []), ({"learn_from": ["age"]}, ["gap in age"]), ({"rule": ["other.shoe > 0"]}, ["gap in shoe"])],
)
def test_only_attributes_that_a_flag_names_are_used(flags, used):
    recommender = fit(TWO_SIDES.events, TWO_SIDES.users, factors=0, beta=1, **flags)
    assert stage_of(recommender).measures.names == used


def test_a_log_without_times_has_no_second_stage():
    events = PlantedMarket(people=100, days=8).events
    recommender = fit(events.drop("timestamp"), factors=0, beta=1)
    assert (stage_of(recommender), recommender.report.second_stage) == (SecondStage(), [])
    likes = set(events.filter(IS_LIKE).select("actor", "target").rows())
    rate = len(events.filter(action="success")) / (sum(pair[::-1] in likes for pair in likes) / 2)
    assert 0.9 * rate < recommender.explain("u2", "u3").live.p_success <= rate


@MARKETS
@pytest.mark.parametrize("passes", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_chance_of_a_reply_is_near_the_rate_that_follows(market, passes):
    sent = first_likes(market).filter((pl.col("timestamp") - START) // DAY == market.days)
    is_returned = pl.col("answer").str.contains("^(super)?like") & (
        pl.col("answered") < pl.col("timestamp") + 6 * DAY
    )
    real = sent.select(is_returned.fill_null(False)).to_series().to_numpy()
    pairs = [fitted(market, passes).explain(*pair).live for pair in sent.select("actor", "target").rows()]
    predicted = np.array([pair.p_liked_back * pair.returning for pair in pairs])
    is_high = predicted > np.median(predicted)
    assert predicted.mean() == pytest.approx(real.mean(), abs=0.06)
    assert real[is_high].mean() > real[~is_high].mean() + 0.15


@MARKETS
def test_those_who_like_everyone_and_never_follow_up_sink_among_the_applicants(market):
    recommender, chances, places = fitted(market), {True: [], False: []}, {True: [], False: []}
    for user in (user for user in market.users["id"][:120] if not market.likes_everyone(user)):
        applicants = recommender.applicants(user, 100, policy="live").items
        for place, item in enumerate(applicants):
            chances[market.likes_everyone(item.id)].append(recommender.explain(user, item.id).live.p_success)
            places[market.likes_everyone(item.id)].append((place + 0.5) / len(applicants))
    assert np.mean(chances[True]) < 0.15
    assert np.mean(chances[False]) == pytest.approx(0.8 * 0.8, abs=0.1)
    assert np.mean(places[True]) > np.mean(places[False]) + 0.3


@MARKETS
def test_the_second_stage_survives_publishing(market, tmp_path):
    recommender = fitted(market)
    before = [recommender.explain("u2", f"u{number}").live for number in range(3, 200, 2)]
    recommender.save(tmp_path)
    with requited.load(tmp_path) as loaded:
        assert stage_of(loaded) == stage_of(recommender)
        assert loaded.report.second_stage == recommender.report.second_stage
        assert [loaded.explain("u2", f"u{number}").live for number in range(3, 200, 2)] == before


def test_the_place_in_a_put_takes_effect_for_a_newcomer_and_for_someone_who_moves(tmp_path):
    fitted(TWO_SIDES).save(tmp_path)
    distance = stage_of(fitted(TWO_SIDES)).directions[1].curves[0]
    with serving_in_process(tmp_path) as http:
        client = client_of(http)
        client.update_user("u2", attributes={"lat": 50, "lon": 0})
        for user in ("new", "u3"):
            odds = []
            for north in (50.1, 51.5):
                client.update_user(user, side="b", attributes={"lat": north, "lon": 0})
                odds.append(logit(client.explain(user, "u2").live.p_like))
            assert odds[1] - odds[0] == pytest.approx(rise(distance, 11.1, 166.8), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("market", [TWO_SIDES, ONE_POOL], ids=["two sides", "one pool"])
def test_renumbering_the_users_changes_no_chance(market, monkeypatch):
    usual = fitted(market)
    in_reverse_order(monkeypatch)
    renumbered = fit(market.events, market.users, **market.flags)
    assert list(renumbered._state.model.sides[0].ids) == list(usual._state.model.sides[0].ids)[::-1]
    for pair in [*market.events.tail(300).select("target", "actor").rows(), ("u2", "u3"), ("u3", "u2")]:
        first, second = (one.explain(*pair).live for one in (usual, renumbered))
        for name in ("p_like", "p_liked_back", "p_success", "returning"):
            assert getattr(second, name) == pytest.approx(getattr(first, name), rel=1e-3)


SMALL = PlantedMarket(people=160, days=12)
DAYS, ROW = (pl.col("timestamp") - START) // DAY, pl.int_range(pl.len())
IS_SUCCESS, IS_VIEW = pl.col("action") == "success", pl.col("action") == "view"


def with_times(log, times):
    return log.with_columns(timestamp=times)


ODD_LOGS = {
    "three days": lambda log: log.filter(DAYS < 3),
    "one side never rates": lambda log: log.filter(side="a"),
    "one side only views": lambda log: log.filter((pl.col("side") == "a") | IS_VIEW),
    "passes alone": lambda log: log.filter(action="dislike"),
    "successes without matches": lambda log: log.filter(side="a").with_columns(
        pl.col("action").replace("view", "success")
    ),
    "one success": lambda log: log.filter(~IS_SUCCESS | (IS_SUCCESS.cum_sum() == 200)),
    "half the times missing": lambda log: with_times(log, pl.when(ROW % 100 > 47).then("timestamp")),
    "no times for views and successes": lambda log: with_times(
        log, pl.when(~IS_SUCCESS & ~IS_VIEW).then("timestamp")
    ),
    "dates alone": lambda log: with_times(log, DAYS * DAY + START),
    "stray dates": lambda log: with_times(
        log, pl.col("timestamp") + 400 * DAY * ((ROW == 9) * 1 - (ROW == 7))
    ),
    "a long gap": lambda log: with_times(log, pl.col("timestamp") + 300 * DAY * (DAYS > 8)),
    "views alone on the last days": lambda log: log.filter((DAYS < 5) | IS_VIEW),
    "views alone on the first days": lambda log: log.filter((DAYS > 9) | IS_VIEW),
}
ODD_VALUES = {
    "one value": pl.lit(30),
    "none on one side": pl.when(pl.col("side") == "a").then("age"),
    "infinite": pl.when(ROW % 3 == 0).then(np.inf).otherwise("age"),
    "huge": pl.when(ROW % 3 == 0).then(1e300 * (ROW % 4 - 1.5)).otherwise("age"),
    "near the largest float32": (pl.col("age") - 32) * 2e37,
    "tiny": pl.col("age") * 1e-42,
}


def check_finite(events, users):
    recommender = fit(events, users, **SMALL.flags)
    for side in recommender._state.model.sides:
        assert all(np.isfinite(column).all() for column in side.features.values())
    for user in ("u2", "u3", "u4", "u7"):
        items = recommender.recommend(user, 30, policy="live").items
        assert items
        for live in (recommender.explain(user, item.id).live for item in items):
            assert all(0 <= chance <= 1 for chance in (live.p_like, live.p_liked_back, live.p_success or 0))
            assert 0 <= live.returning <= 1
            assert 0 <= live.worth < np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("passes", [True, False])
@pytest.mark.parametrize("name", ODD_LOGS)
def test_an_odd_log_gives_finite_scores(name, passes):
    log = SMALL.events if passes or name == "passes alone" else SMALL.events.remove(action="dislike")
    check_finite(ODD_LOGS[name](log), SMALL.users)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ODD_VALUES)
def test_an_odd_attribute_gives_finite_scores(name):
    check_finite(SMALL.events, SMALL.users.with_columns(age=ODD_VALUES[name]))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_market_whose_every_pair_is_undone_gives_finite_scores():
    """Neither side then has a relation, but for the one rating that a build needs."""
    ratings = SMALL.events.filter(~IS_SUCCESS & ~IS_VIEW)
    undos = with_times(ratings[1:], pl.col("timestamp") + 1).with_columns(action=pl.lit("undo"))
    check_finite(pl.concat([ratings, undos]), SMALL.users)
