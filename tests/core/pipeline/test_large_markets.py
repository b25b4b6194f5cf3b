"""The ways of a large market, on a small one: users in order of place, and searches that skip most."""

import numpy as np
import polars as pl
import pytest

import requited
from requited.numerics import nearby
from requited.recommend import search
from requited.recommend.appraisal import Appraiser
from requited.snapshot import open_current
from requited_offline.stages import order
from tests.support.in_process import deployed
from tests.support.towns import Town, profile
from tests.support.worlds import event

KEYS = {
    "tu": lambda pair: pair.score,
    "naive": lambda pair: pair.p_like,
    "reciprocal": lambda pair: pair.p_like * pair.p_liked_back,
    "live": lambda pair: pair.live.worth,
}


@pytest.fixture(scope="module", params=[False, True], ids=["two sides", "one pool"])
def market(request, tmp_path_factory):
    town = Town(request.param, users=1200)
    inputs = town.inputs(factors=2)
    events = pl.read_csv(inputs["events"].encode()).with_columns(
        timestamp=1_700_000_000 + pl.int_range(pl.len())
    )
    with pytest.MonkeyPatch.context() as patch, deployed(tmp_path_factory.mktemp("large")) as platform:
        patch.setattr(order, "_USERS_IN_CACHE", 0)
        patch.setattr(search, "_NEARBY_DEPTHS", (12, 40))
        patch.setattr(search, "_FEW", 0)
        platform.build(**inputs | {"events": events.write_csv()})
        for user in [*town.rng.sample(list(town.people), 20), *(f"new{number}" for number in range(6))]:
            town.people[user] = profile(town.rng)
            side = town.sides.setdefault(user, "people" if town.one_pool else town.rng.choice("ab"))
            platform.put(user, side, attributes=town.people[user]).raise_for_status()
        with requited.load(platform.models) as recommender:
            yield town, platform, recommender, events


def test_reordered_users_keep_all_that_is_theirs(market):
    town, platform, _, events = market
    a, b = open_current(platform.models).model.sides
    assert list(a.ids) != sorted(a.ids)
    assert len(a) > 4 * nearby._CHUNK
    for index, user in enumerate(a.ids):
        assert (a.ids.find(user), a.capacity[index]) == (index, 1 + len(user) % 2)
        assert a.active[index] == (user not in town.inactive)
    for actor, target, action, time in events.head(500).iter_rows():
        if (user := a.ids.find(actor)) is not None:
            people, bits = a.relations.row(user)
            assert bits[people == b.ids.find(target)] & 3 == (1 if action == "like" else 2)
            assert a.rating_times.find(user, b.ids.find(target)) == time


@pytest.mark.parametrize("policy", KEYS)
def test_a_search_gives_the_best_of_all_who_are_allowed(market, policy):
    town, _, recommender, _ = market
    most = 0
    for user in ["u1", "u2", "u5", "u6", "new0", "new1", "new2"]:
        # A wish passes the nightly lists by.
        due, query = town.due(user, max_km=150), {"policy": policy, "wish": "max_km=150"}
        keys = {other: KEYS[policy](recommender.explain(user, other)) for other in due}
        best, most = sorted(keys.values(), reverse=True), max(most, len(due))
        first = recommender.recommend(user, 5, **query)
        items = first.items + (
            recommender.recommend(user, 5, cursor=first.next_cursor, **query).items
            if first.next_cursor
            else []
        )
        np.testing.assert_allclose([keys[item.id] for item in items], best[:10], rtol=1e-5)
        women = recommender.recommend(user, 5, filter="gender=w", **query).items
        best = sorted((keys[other] for other in due if town.people[other]["gender"] == "w"), reverse=True)
        np.testing.assert_allclose([keys[item.id] for item in women], best[:5], rtol=1e-5)
    assert most > 50


def test_the_kernels_give_the_worth_of_the_formula_and_a_ceiling_close_above_it(market):
    _, platform, recommender, _ = market
    state = recommender._state
    user, others = state.viewer("u8", None), state.rosters[1 - state.viewer("u8", None).side]
    for other, action in zip(others.ids(range(4)), ("like", "like", "dislike", "dislike"), strict=True):
        platform.post(event(other, user.id, action))
    appraiser, people = Appraiser(state, state.viewer("u8", None)), np.arange(len(others.built))
    vectors = state.model.sides[1 - user.side].vectors
    formula = [appraiser.card(other, vectors[other]).worth.total.item() for other in people.tolist()]
    worths = appraiser.of_built(people)
    assert appraiser.admirers
    np.testing.assert_allclose(worths, formula, atol=1e-6)
    margins = appraiser.ceilings(people) - worths
    assert margins.min() >= 0
    assert np.median(margins) < 0.2 * worths.std()
