"""`live` under a made-up second stage in which every term is large."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from requited.model.relations import VIEWED, VIEWED_BY, Relations
from requited.model.second_stage import Curve, DirectionTerms, PairMeasures, SecondStage
from requited.numerics.arrays import NOBODY
from requited.policies import policy_names
from requited.policies.live.policy import LIVE_ENTRIES
from requited.recommend import Recommender
from requited.snapshot import open_current, publish
from requited.state import writes
from requited.state.serving import ServingState
from requited.store import Store, store_url
from tests.support.worlds import SIDES, World

END, DAY, CROWD, ADMIRERS = 1_700_000_000, 86_400, 1300, 1100
STAGE = SecondStage(
    (
        DirectionTerms((Curve((-9, 3, 9), (-2, 2, 0)),), 3, 1, 1.5, 0.4, Curve((0, 9), (2, -3)), 2),
        DirectionTerms((Curve((-20, 20), (1, -1)),), 0.5, 2, -1, 1.8, Curve((0, 2, 30), (1, 0, -1)), 1),
    ),
    PairMeasures(gaps={"age": "number"}),
    END,
)


class Market:
    """Four viewers on one side face a crowd. Nobody has stored candidates, so every list is a scan.

    Each viewer has viewed the crowd's rows 3, 20, 37…, and been viewed by 4, 27, 50….
    """

    def __init__(self, folder, side, crowd):
        rng, self.side = np.random.default_rng(side), side
        self.world = World.random((crowd, 4) if side else (4, crowd), events=0)
        self.viewers, self.crowd = self.world.ids(side), self.world.ids(1 - side)
        model = self.world.model(shortlist=6)
        ranges = {"as_reader": (-2, 2), "as_admirer": (-2, 2), "follow_up": (0.2, 2), "price": (0, 0.3)}
        ranges |= dict.fromkeys(("returning", "returning_if_seen", "returning_ratio"), (0.2, 1))
        self.features = [
            {name: rng.uniform(*ends, len(own) + 1).astype(np.float32) for name, ends in ranges.items()}
            | {"success_rate": np.full(len(own) + 1, 0.2, np.float32)}
            for own in model.sides
        ]
        views = [np.mgrid[:4, first:crowd:step].reshape(2, -1) for first, step in ((3, 17), (4, 23))]
        relations = (
            Relations.of((4, crowd), [(VIEWED, *views[0]), (VIEWED_BY, *views[1])]),
            Relations.of((crowd, 4), [(VIEWED_BY, *views[0][::-1]), (VIEWED, *views[1][::-1])]),
        )
        model = replace(model, second_stage=STAGE).with_sides(
            relations=relations[::-1] if side else relations,
            features=self.features,
            coordinates=[np.float32([[self.age(n, user)] for user in model.sides[n].ids]) for n in (0, 1)],
            live_candidates=[np.full((len(own), 1), NOBODY, np.int32) for own in model.sides],
        )
        publish(folder, model)
        self.folder, self.store = folder, Store(store_url(folder, None))
        self.state = ServingState(open_current(folder), self.store)
        self.recommender = Recommender(self.state)

    def age(self, side, user):
        return float(self.world.attributes[side, user].get("age", "nan"))

    def send(self, *events):
        """Each is (actor, target, action, days before the end of the log)."""
        batch = [writes.Reported(*event, None, END - days * DAY) for *event, days in events]
        writes.record_feedback(self.store, self.state, batch, None)

    def like(self, side, actor, target):
        gap, [curve] = self.age(1 - side, target) - self.age(side, actor), STAGE.directions[side].curves
        products = self.world.vectors[side, actor] * self.world.vectors[1 - side, target]
        return products[4 * side :][:3].sum() + np.nan_to_num(np.interp(gap, curve.knots, curve.values))

    def reply(self, side, reader, admirer, views=0):
        as_reader = self.features[side]["as_reader"][int(reader[1:])]
        as_admirer = self.features[1 - side]["as_admirer"][int(admirer[1:])]
        return (
            STAGE.directions[side].slope * (self.like(side, reader, admirer) + views) + as_reader + as_admirer
        )

    def ranked(self, user, people, key=lambda pair: pair.live.worth):
        pairs = {other: self.recommender.explain(user, other) for other in people}
        for live in (pair.live for pair in pairs.values()):
            assert live.answering + live.asking + live.learning == pytest.approx(live.worth, rel=1e-4)
        return sorted(people, key=lambda other: -key(pairs[other]))


@pytest.fixture(params=[0, 1], ids=SIDES)
def small(request, tmp_path):
    market = Market(tmp_path, request.param, 20)
    with market.store:
        yield market


@pytest.fixture(scope="module", params=[0, pytest.param(1, marks=pytest.mark.slow)], ids=SIDES)
def crowded(request, tmp_path_factory):
    """The first viewer has many admirers, and the second a few."""
    market, rng = Market(tmp_path_factory.mktemp("models"), request.param, CROWD), np.random.default_rng(0)
    (popular, usual, *_), crowd = market.viewers, market.crowd
    with market.store:
        market.send(
            *(
                (other, popular, str(rng.choice(["like", "like", "superlike"])), rng.uniform(0, 12))
                for other in crowd[:ADMIRERS]
            )
        )
        market.send(*((other, usual, "like", 5) for other in crowd[::90]))
        yield market


def pages_of(ask, user, k, policy, most=np.inf):
    pages = [ask(user, k, policy=policy)]
    while pages[-1].next_cursor and len(pages) < most:
        pages.append(ask(user, k, policy=policy, cursor=pages[-1].next_cursor))
    return [item.id for page in pages for item in page.items]


def test_the_chances_follow_the_formulas(small):
    side, user = small.side, small.viewers[1]
    (viewed, viewer, admirer, keen), unknown_age = small.crowd[3:7], small.crowd[10]
    small.send((admirer, user, "like", 1.5), (keen, user, "superlike", 20))
    own, theirs = STAGE.directions[side], STAGE.directions[1 - side]
    for other, forward, backward in [
        (small.crowd[0], 0, 0),
        (unknown_age, 0, 0),
        (viewed, own.viewed, theirs.viewed_by),
        (viewer, own.viewed_by, theirs.viewed),
    ]:
        live = small.recommender.explain(user, other).live
        odds = (
            small.like(side, user, other) + forward + own.level,
            small.reply(1 - side, other, user, backward),
        )
        assert [live.p_like, live.p_liked_back] == pytest.approx(expit(odds), rel=1e-4)
    for other, days, extra in [(admirer, 1.5, 0), (keen, 20, own.superlike)]:
        odds = small.reply(side, user, other) + np.interp(days, own.staleness.knots, own.staleness.values)
        assert small.recommender.explain(user, other).live.p_like == pytest.approx(
            expit(odds + extra), rel=1e-4
        )


def test_a_like_ages_with_the_markets_newest_event_in_every_worker(small):
    user, admirer = small.viewers[0], small.crowd[0]
    small.send((admirer, user, "like", 0))
    fresh = small.recommender.explain(user, admirer).live
    small.send((small.crowd[1], small.viewers[1], "dislike", -5))
    aged = small.recommender.explain(user, admirer).live
    assert aged.p_like < fresh.p_like
    assert (
        Recommender(ServingState(open_current(small.folder), small.store)).explain(user, admirer).live == aged
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("age", [1e300, -1e300, "inf", "old", None])
def test_an_absurd_value_in_a_put_leaves_every_score_finite(small, age):
    user, other = small.viewers[0], small.crowd[0]
    for name in (user, other):
        writes.update_user(small.store, small.state, name, None, attributes={"age": age})
        assert np.isfinite(small.recommender.explain(user, other).live.worth)
    assert len(small.recommender.recommend(user, 50, policy="live").items) == len(small.crowd)


def test_a_scan_gives_the_best_of_everyone(crowded):
    user = crowded.viewers[1]
    due = crowded.ranked(user, crowded.crowd)
    assert pages_of(crowded.recommender.recommend, user, 10, "live", most=12) == due[:120]
    everyone = pages_of(crowded.recommender.recommend, user, 100, "live")
    assert everyone[:LIVE_ENTRIES] == due[:LIVE_ENTRIES]
    assert sorted(everyone) == sorted(due)


def test_a_crowd_of_applicants_comes_in_the_order_of_their_worth(crowded):
    user = crowded.viewers[0]
    due = crowded.ranked(user, crowded.crowd[:ADMIRERS])
    assert pages_of(crowded.recommender.applicants, user, 3, "live", most=20) == due[:60]
    everyone = pages_of(crowded.recommender.applicants, user, 100, "live")
    assert everyone[:LIVE_ENTRIES] == due[:LIVE_ENTRIES]
    assert sorted(everyone) == sorted(due)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [name for name in policy_names() if name != "live"])
def test_a_crowd_of_applicants_comes_in_the_order_of_any_other_policy(crowded, policy):
    keys = {"naive": lambda pair: pair.like, "reciprocal": lambda pair: pair.p_like * pair.p_liked_back}
    user, key = crowded.viewers[0], keys.get(policy, lambda pair: pair.score)
    due = crowded.ranked(user, crowded.crowd[:ADMIRERS], key)
    assert pages_of(crowded.recommender.applicants, user, 70, policy) == due


@pytest.mark.slow
def test_a_scan_too_large_for_everyone_to_get_pair_terms_still_finds_the_best(tmp_path):
    market = Market(tmp_path, 0, 6000)
    with market.store:
        for user in market.viewers[:2]:
            best = market.ranked(user, market.crowd)[:20]
            assert len({*best} & {*pages_of(market.recommender.recommend, user, 20, "live", most=1)}) >= 18
