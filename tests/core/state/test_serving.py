"""Newcomers, from the write that adds them to their own lists and everyone else's."""

import numpy as np
import pytest

from requited.errors import InputError
from requited.pipeline import retrieve
from requited.pipeline.query import ListRequest, Query
from requited.state import writes
from requited.state.put_attributes import MAX_ATTRIBUTE_NAMES
from tests.support.worlds import ids_of


def test_newcomers_get_steady_lists_spread_across_the_market(live):
    pages = [live.page(f"new{n}", side="a") for n in range(30)]
    assert {page["source"] for page in pages} == {"cold_start"}
    assert len({other for page in pages for other in ids_of(page)}) > 75
    assert live.page("new0", side="a") == pages[0]


@pytest.mark.parametrize("user", ["newcomer", "a0"])
def test_a_few_ratings_make_the_list_personal(live, user):
    taste = {
        other: -live.world.vectors[0, "a0"][:3] @ live.world.vectors[1, other][:3]
        for other in live.world.ids(1)
    }
    rated = sorted(list(taste)[:30], key=taste.get)
    live.act(0, user, "dislike", *rated[:12])
    live.act(0, user, "like", *rated[-12:])
    page = live.page(user, policy="naive")
    assert page["source"] == "fold_in"
    assert min(map(taste.get, ids_of(page))) > np.median(list(taste.values()))


def test_a_newcomer_is_recommended_to_others_under_the_same_rules(live):
    live.update(1, "new", attributes={"region": "west", "remote": True})
    items = live.page("a0", k=200)["items"]
    assert [item["score"] for item in items] == sorted((item["score"] for item in items), reverse=True)
    assert live.paged("a0", k=7) == [item["id"] for item in items]
    assert live.ids("a0", filter=["region=west"]) == live.ids("a0", filter=["remote=true"]) == ["new"]
    assert "new" not in live.paged("a0", exclude=["new"]) + live.paged("a0", filter=["region=north"])
    live.act(1, "new", "block", "a0")
    live.act(0, "a2", "like", "new")
    assert ["new" in live.paged(user, k=200) for user in ("a0", "a2", "a3")] == [False, False, True]
    live.update(1, "new", active=False)
    assert "new" not in live.paged("a3", k=200)


def test_workers_agree_on_newcomers(live):
    for user in ("n0", "n1", "n2", "n3", "n1", "n4"):
        live.act(1, user, "like", f"a{len(live.world.ratings)}")
        page = live.page("a0", k=200)
    assert {other for other in ids_of(page) if other.startswith("n")} == {f"n{n}" for n in range(5)}
    live.reload()
    assert live.page("a0", k=200) == page


def test_every_active_newcomer_is_reachable_and_applicants_are_folded_in_once(live, monkeypatch):
    live.update(1, "first", attributes={"region": "west"})
    live.update(1, "paused", active=False)
    burst = [writes.Reported(f"n{n}", "a5", "like") for n in range(4200)]
    writes.record_feedback(live.store, live.state, burst, None)
    live.reload(most_folded_in_a_request=256)
    assert len(live.recommender.applicants("a5", k=5000).items) == 4200
    reads, histories = [], live.store.histories
    monkeypatch.setattr(live.store, "histories", lambda since: reads.extend(since) or histories(since))
    assert len(live.recommender.applicants("a5", k=1).items) == 1
    assert set(reads) == {"a5", "first"}  # The viewer, and what was left of the burst.
    live.state.catch_up()
    assert live.ids("a0", filter=["region=west"]) == ["first"]
    assert "paused" not in live.ids("a0", k=5000)
    live.update(1, "paused", active=True, attributes={"region": "west"})
    assert set(live.ids("a0", filter=["region=west"])) == {"first", "paused"}


def test_attribute_names_have_a_limit_that_spares_those_in_use(live):
    live.state.follow_users()
    room = MAX_ATTRIBUTE_NAMES - len(live.state.users[0].attributes)
    live.update(1, "b0", attributes={f"name{n}": 1 for n in range(room)})
    with pytest.raises(InputError, match="'another' is new, and a market may have 256"):
        live.update(0, "a0", attributes={"name0": 2, "another": 1})
    live.update(0, "a0", attributes={"name0": 2})
    assert live.ids("b1", filter=["name0=2"]) == ["a0"]


def test_a_crowd_of_newcomers_is_sampled_evenly_and_paging_still_reaches_all(live, monkeypatch):
    monkeypatch.setattr(retrieve, "SAMPLE_SIZE", 4)
    crowd = [f"n{n}" for n in range(10)]
    for user in crowd:
        live.update(1, user, attributes={"region": "west"})
    samples = set()
    for user in live.world.ids(0):
        query = Query.of(live.state, live.state.viewer(user, "a"), ListRequest(5), "tu")
        samples.add(tuple(query.others.ids(retrieve.sample_for_viewer(query, query.changed_users))))
    assert len(samples) == 3
    assert sorted(user for sample in samples for user in sample) == crowd
    assert sorted(live.paged("a0", k=5)) == sorted(live.world.ids(1) + crowd)
    assert sorted(live.ids("a0", filter=["region=west"])) == crowd


def test_a_burst_of_newcomers_delays_no_request(live):
    live.reload(most_folded_in_a_request=256)
    burst = [writes.Reported(f"n{n}", "a5", "like") for n in range(300)]
    writes.record_feedback(live.store, live.state, burst, None)
    assert len(live.ids("a0", k=1000)) == 150
    live.state.catch_up()
    assert len(live.ids("a0", k=1000)) == 450


def test_newcomers_rank_alike_in_workers_that_number_them_differently(live):
    """They have no ratings, so under `naive` they tie, and only their ids can settle the order."""
    crowd = [f"n{n}" for n in range(12)]
    for user in crowd:
        live.update(1, user)
        live.page("a0")
    first = live.recommender
    live.update(1, "n0", capacity=2)  # A worker that starts now meets this one last.
    live.reload()
    second = live.recommender
    assert first._state.users[1].row("n0") != second._state.users[1].row("n0")
    for policy in ("naive", "tu", "live"):
        whole = [item.id for item in first.recommend("a0", 200, policy=policy).items]
        pages = [second.recommend("a0", 7, policy=policy)]
        while cursor := pages[-1].next_cursor:
            pages.append((first, second)[len(pages) % 2].recommend("a0", 7, policy=policy, cursor=cursor))
        assert [item.id for page in pages for item in page.items] == whole
        assert set(crowd) < set(whole)
