"""The ways of a large market, on a small one: users in order of place, and searches that skip most."""

import faiss
import numpy as np
import polars as pl
import pytest

import requited
from requited.numerics import nearby
from requited.pipeline.score import Scorer
from requited.policies.live.score import LiveScorer
from requited.policies.reciprocal import ReciprocalScorer
from requited.snapshot import open_current
from requited.state import index
from requited_offline.stages import order
from tests.support.in_process import deployed
from tests.support.towns import Town, profile

pytestmark = pytest.mark.slow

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
        for scorer in (Scorer, ReciprocalScorer, LiveScorer):
            patch.setattr(scorer, "spare_depth", 0)  # So that searches often have to go deeper.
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
    assert len(a) > 4 * nearby.ZONE_ROWS
    for row, user in enumerate(a.ids):
        assert (a.ids.find(user), a.capacity[row]) == (row, 1 + len(user) % 2)
        assert a.active[row] == (user not in town.inactive)
    for actor, target, action, time in events.head(500).iter_rows():
        if (user := a.ids.find(actor)) is not None:
            people, bits = a.relations.row(user)
            assert bits[people == b.ids.find(target)] & 3 == (1 if action == "like" else 2)
            assert a.rating_times.find(user, b.ids.find(target)) == time


@pytest.mark.parametrize("policy", KEYS)
@pytest.mark.parametrize("most_selected", [0, 4096], ids=["quantised", "FAISS"])
def test_a_search_gives_the_best_of_all_who_are_allowed(market, monkeypatch, policy, most_selected):
    monkeypatch.setattr(index, "MOST_SELECTED", most_selected)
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


@pytest.mark.parametrize("policy", KEYS)
def test_under_rules_a_newcomers_list_is_what_faiss_found(market, monkeypatch, policy):
    town, _, recommender, _ = market
    user = max((f"new{number}" for number in range(6)), key=lambda user: len(town.due(user)))
    others = 1 - recommender._state.viewer(user, None).side
    table, searched, found = recommender._state.users[others], recommender._state.indexes[others], set()
    real = searched._index

    class Recording:
        def search(self, *arguments, **options):
            products, rows = real.search(*arguments, **options)
            found.update(rows[0].tolist())
            return products, rows

        def compute_distance_subset(self, count, query, length, products, rows):
            found.update(faiss.rev_swig_ptr(rows, length).tolist())
            real.compute_distance_subset(count, query, length, products, rows)

    monkeypatch.setattr(searched, "_index", Recording())
    rows = {table.row(item.id) for item in recommender.recommend(user, 10, policy=policy).items}
    unchanged = {row for row in rows if table.in_snapshot(row) and row not in table.rules_changed}
    assert len(unchanged) > 5
    assert unchanged <= found
