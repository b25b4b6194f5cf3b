import numpy as np
import pytest

from requited.snapshot import open_current
from requited_service.live import changes, newcomers
from requited_service.live.market import Market
from requited_service.ranking.explanations import explain
from requited_service.ranking.lists import applicants
from requited_service.schemas import ExplainQuery, Feedback, PageQuery
from tests.service.live import going_live
from tests.service.markets import World, ids_of


@pytest.fixture
def live(tmp_path):
    world = World.random((40, 150), events=0)
    world.act(0, "a1", "b1", "like")
    with going_live(world, tmp_path) as opened:
        yield opened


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


def test_workers_agree_and_keep_only_the_most_recent_newcomers(live, monkeypatch):
    monkeypatch.setattr(newcomers, "MAX_NEWCOMERS", 3)
    for user in ("n0", "n1", "n2", "n3", "n1", "n4"):
        live.act(1, user, "like", f"a{len(live.world.ratings)}")
        page = live.page("a0", k=200)
    assert {other for other in ids_of(page) if other.startswith("n")} == {"n3", "n1", "n4"}
    live.market = Market(open_current(live.models), live.store)
    assert live.page("a0", k=200) == page


def test_a_crowd_of_newcomers_is_shared_out_and_paging_still_reaches_all(live, monkeypatch):
    monkeypatch.setattr(newcomers, "NEWCOMERS_PER_SHARE", 4)
    crowd = [f"n{n}" for n in range(10)]
    for user in crowd:
        live.update(1, user, attributes={"region": "west"})
    shares = {tuple(live.market.newcomers(1).share_of(user).ids) for user in live.world.ids(0)}
    assert sorted(shares) == [tuple(crowd[:3]), tuple(crowd[3:6]), tuple(crowd[6:])]
    assert sorted(live.paged("a0", k=5)) == sorted(live.world.ids(1) + crowd)
    assert sorted(live.ids("a0", filter=["region=west"])) == crowd


def test_a_burst_of_newcomers_delays_no_request(live):
    burst = [Feedback(actor=f"n{n}", target="a5", action="like") for n in range(300)]
    changes.record_feedback(live.store, live.market, burst, None)
    assert len(live.ids("a0", k=1000)) == 150
    live.market.catch_up()
    assert len(live.ids("a0", k=1000)) == 450


def test_applicants_are_the_unanswered_likes_by_the_users_own_preference(live):
    for user in ("a2", "a3", "a4", "a5", "a6", "a7", "a8", "new"):
        live.act(0, user, "like", "b1")
    live.act(1, "b1", "dislike", "a2")
    live.act(0, "a3", "block", "b1")
    live.act(0, "a4", "dislike", "b1")
    live.update(0, "a5", active=False)
    first = applicants(live.market, "b1", PageQuery(k=3))
    second = applicants(live.market, "b1", PageQuery(k=3, cursor=first["next_cursor"]))
    listed = ids_of(first) + ids_of(second)
    assert sorted(listed) == ["a1", "a6", "a7", "a8", "new"]
    listed.remove("new")
    assert listed == [other for other in live.world.ranking(1, "b1", "naive") if other in listed]


@pytest.mark.parametrize("user", ["a0", "b3", "new"])
def test_the_parts_of_an_explanation_sum_to_the_listed_score(live, user):
    live.act(1, "new", "like", "a9")
    for item in live.page(user, k=200)["items"]:
        parts = explain(live.market, user, ExplainQuery(other=item["id"]))
        total = parts.like + parts.liked_back + parts.spread + parts.user_congestion + parts.other_congestion
        assert parts.score == item["score"] == pytest.approx(total, abs=1e-9)


def test_an_explanation_reads_the_vectors(live):
    a, b = (live.world.vectors[user].astype(float) for user in [(0, "a0"), (1, "b3")])
    parts = explain(live.market, "b3", ExplainQuery(other="a0"))
    assert (parts.p_like, parts.p_liked_back) == pytest.approx(
        1 / (1 + np.exp([-a[4:7] @ b[4:7], -a[:3] @ b[:3]]))
    )
    assert parts.spread == pytest.approx(a[3] * b[3] + a[7] * b[7])
    assert (parts.user_congestion, parts.other_congestion) == (b[9], a[8])
