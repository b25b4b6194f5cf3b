"""Users with many pairs: their cache, and the bounds on a request's work."""

import random

import numpy as np
import pytest

from requited.data.actions import ACTIONS
from requited.recommend import Recommender
from requited.snapshot import open_current
from requited.state import pairs, viewer, writes
from requited.state.serving import ServingState
from tests.support.served_world import going_live
from tests.support.worlds import World


def send(live, *events):
    writes.record_feedback(live.store, live.state, [writes.Reported(*event) for event in events], None)


def by_id(state, user):
    relations = state.viewer(user, None).relations
    named = zip(state.users[1].ids(relations.rows.tolist()), relations.bits.tolist(), strict=True)
    return {other: bits for other, bits in named if bits}


@pytest.mark.parametrize("seed", range(3))
def test_a_cached_user_has_the_state_that_a_new_worker_reads(live, monkeypatch, seed):
    monkeypatch.setattr(pairs, "_FEWEST_CACHED", 1)
    monkeypatch.setattr(pairs, "_MOST_CACHED", 20)
    rng, users = random.Random(seed), ["a0", "a1", "a2"]
    others = [*(f"b{n}" for n in range(6)), "b-new", "b-newer"]
    for step in range(60):
        for _ in range(3):
            pair, side = [rng.choice(users), rng.choice(others)], rng.randrange(2)
            send(
                live, (pair[side], pair[1 - side], rng.choice(ACTIONS[:7]), "ab"[side], rng.randrange(1, 99))
            )
        if step % 25 == 24:
            writes.erase_user(live.store, live.state, others.pop(rng.randrange(len(others))), "b")
        user = rng.choice(users)
        assert by_id(live.state, user) == by_id(ServingState(open_current(live.models), live.store), user)


def test_a_heavy_users_next_request_reads_only_the_events_since(live, monkeypatch):
    send(live, *(("a0", f"n{n}", "dislike") for n in range(300)))
    live.state.viewer("a0", None)
    send(live, ("a0", "b0", "block"))
    read, histories = [], live.store.histories
    monkeypatch.setattr(live.store, "histories", lambda since: read.append(histories(since)) or read[-1])
    assert len(by_id(live.state, "a0")) == 301
    assert [event.other for found in read for event in found["a0"].pairs] == ["b0"]


@pytest.fixture
def crowded(tmp_path):
    """a0 has 1,500 admirers and a1 has rated 1,500, of 1,600, the last third of them since the build."""
    world = World.random((3, 1600), events=0)
    for other in world.ids(1)[:1000]:
        world.act(1, other, "a0", "like")
        world.act(0, "a1", other, "dislike")
    with going_live(world, tmp_path) as live:
        live.act(0, "a1", "like", *world.ids(1)[1000:1500])
        send(live, *((other, "a0", "like") for other in world.ids(1)[1000:1500]))
        yield live


def test_many_applicants_are_paged_in_the_exact_order(crowded):
    found, cursor = [], None
    while page := (not found or cursor) and crowded.recommender.applicants("a0", 200, cursor=cursor):
        found, cursor = found + [item.id for item in page.items], page.next_cursor
    admirers = set(crowded.world.ids(1)[:1500])
    assert found == [other for other in crowded.world.ranking(0, "a0", "naive") if other in admirers]


@pytest.mark.parametrize("policy", ["tu", "naive", "reciprocal"])
def test_someone_who_has_rated_most_people_gets_the_rest_in_the_exact_order(crowded, policy):
    assert crowded.paged("a1", k=30, policy=policy) == crowded.world.ranking(0, "a1", policy)


def test_of_many_admirers_and_ratings_the_newest_are_used(crowded, monkeypatch):
    monkeypatch.setattr(viewer, "MOST_NEWEST", 100)
    newest = np.arange(1400, 1500)
    assert np.array_equal(crowded.state.viewer("a0", None).relations.newest_admirers, newest)
    rater = crowded.state.viewer("a1", None).relations
    assert np.array_equal(rater.rows[rater.newest_ratings], newest)
    listed = crowded.ids("a0", policy="live")
    worth = {
        other: crowded.recommender.explain("a0", other).live.worth
        for other in [*listed, *crowded.world.ids(1)[1400:1500]]
    }
    assert listed == sorted(worth, key=worth.get, reverse=True)[:10]


def test_a_newcomers_vector_forgets_their_rating_of_someone_who_is_erased(live):
    send(live, ("n", "a0", "like", "b"), ("n", "a2", "dislike", "b"))
    before = live.recommender.explain("a1", "n").score
    live.state.catch_up()
    writes.erase_user(live.store, live.state, "a0", None)
    late = Recommender(ServingState(open_current(live.models), live.store))
    running, started_now = (one.recommend("a1", 200).items for one in (live.recommender, late))
    assert running == started_now
    assert {item.id: item.score for item in running}["n"] != pytest.approx(before)
