import numpy as np
import polars as pl
import pytest

from requited.policies.live.calendar import Calendar
from requited_offline import fit
from requited_offline.second_stage.user_features import user_features
from requited_offline.stages.timeline import PairTimeline
from tests.support.planted_markets import DAY, START, PlantedMarket

CUT, DAYS = 5, 9
CALENDAR = Calendar(START + DAY * np.arange(DAYS, dtype=float), 1, START + DAYS * DAY - 1)
IS_PAST = pl.col("timestamp") < START + CUT * DAY
FIRST_COUNT = 11
"""The column at which the counts begin. Each has two: decayed, and in all."""


def features_at_cut(market, events):
    model = fit(events, market.users, factors=0, beta=1, one_pool=market.one_pool)._state.model
    return {
        user: row
        for number, side in enumerate(model.own_sides)
        for user, row in zip(
            side.ids, user_features(PairTimeline(model, number, CALENDAR), CUT, CUT).columns, strict=False
        )
    }


@pytest.fixture(scope="module", params=[False, pytest.param(True, marks=pytest.mark.slow)])
def market(request):
    return PlantedMarket(one_pool=request.param, people=100, days=DAYS)


@pytest.fixture(scope="module")
def features(market):
    return features_at_cut(market, market.events)


def test_counts_are_those_of_the_events_before_the_cut(market, features):
    rows = market.events.filter(IS_PAST).select("actor", "target", "action", "timestamp").rows()
    rows.reverse()  # So that a pair's first view is the one that stays.
    likes, passes, views = (
        {(actor, target): (time - START) / DAY for actor, target, action, time in rows if action in actions}
        for actions in (("like", "superlike"), ("dislike",), ("view",))
    )
    first = {pair: day for pair, day in likes.items() if day < likes.get(pair[::-1], np.inf)}
    answers = {pair: day for pair, day in likes.items() if pair not in first}
    counted = [(first, 0), (answers, 1), (first, 1), (answers, 0), (passes, 0), (passes, 1), (views, 0)]
    for user, row in features.items():
        due = []
        for events, role in counted:
            days = np.array([day for pair, day in events.items() if pair[role] == user])
            due += [np.sum(0.5 ** ((CUT - days) / 2)), len(days)]
        assert np.exp(row[FIRST_COUNT:][: len(due)]) - 0.2 == pytest.approx(due, abs=1e-3)


def without_later_events(events):
    return events.filter(IS_PAST)


def with_later_ratings_reversed(events):
    reversed_action = pl.col("action").replace({"like": "dislike", "dislike": "like"})
    return events.with_columns(action=pl.when(IS_PAST).then("action").otherwise(reversed_action))


def with_every_view_returned_by_a_like(events):
    viewed = events.filter(IS_PAST, action="view").with_columns(actor="target", target="actor")
    unrated = viewed.join(events.remove(action="view"), ["actor", "target"], "anti")
    likes = unrated.with_columns(action=pl.lit("like"), timestamp=pl.lit(START + 7 * DAY, pl.Int64))
    return pl.concat([events, likes.with_columns(pl.col("^side$").replace({"a": "b", "b": "a"}))])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changed", [without_later_events, with_later_ratings_reversed, with_every_view_returned_by_a_like]
)
def test_later_events_change_nothing(market, features, changed):
    others = features_at_cut(market, changed(market.events))
    np.testing.assert_allclose([others[user] for user in features], list(features.values()), atol=1e-5)
