"""Profiles from the build to the routes: newcomers, changes, paging, explanations and erasure."""

import shutil

import numpy as np
import polars as pl
import pytest

import requited
import requited_offline
from requited.snapshot import open_current
from requited.state.serving import ServingState
from requited.store import existing_store
from tests.support.environment import requited as command
from tests.support.guilds import TRADES, Guilds
from tests.support.in_process import Deployment, serving_in_process
from tests.support.worlds import ids_of

pytestmark = pytest.mark.slow

GUILDS = Guilds()
FLAGS = {"learn_from": "trade,photos", "factors": 4, "beta": 1}
LEAST_SHARE = {"tu": 0.5, "welfare": 0.5, "reciprocal": 1, "naive": 1}
"""Of a list that is of the user's own trade. Chance gives a quarter, and the spread stirs the first two."""


@pytest.fixture(scope="module", params=["two sides", "one pool"])
def built(request, tmp_path_factory):
    models, one_pool = tmp_path_factory.mktemp("profiles"), request.param == "one pool"
    events, users = (table.drop(["side"] * one_pool) for table in (GUILDS.events, GUILDS.users))
    requited_offline.fit(events, users, models=models, one_pool=one_pool, **FLAGS).close()
    return models


@pytest.fixture
def site(built, tmp_path):
    shutil.copytree(built, tmp_path / "models")
    with serving_in_process(tmp_path / "models") as http:
        yield Deployment(tmp_path, http)


def put(site, user, **attributes):
    side = None if open_current(site.models).model.one_pool else user[0]
    assert site.put(user, side, attributes=attributes).is_success


def page(site, user, route="recommend", **query):
    return (
        site.http.get(f"/{route}/{user}", params={k: v for k, v in query.items() if v})
        .raise_for_status()
        .json()
    ) | {"request_id": None}


def assert_sees_mostly(site, user, trade):
    for policy, least in LEAST_SHARE.items():
        shown = [other for other in ids_of(page(site, user, k=10, policy=policy)) if other in GUILDS.trade]
        assert np.mean([GUILDS.trade[other] == trade for other in shown]) >= least


def offered_to(site, user, trade):
    """The share of side b's people of that trade who have the user in the first quarter of their list."""
    viewers = [other for other, own in GUILDS.trade.items() if other[0] == "b" and own == trade][:12]
    lists = (ids_of(page(site, viewer, k=1000)) for viewer in viewers)
    return np.mean([shown.index(user) < len(shown) / 4 for shown in lists if user in shown])


def one_of(side, trade):
    return next(user for user, own in GUILDS.trade.items() if user[0] == side and own == trade)


def paged(site, user, between=lambda shown: None, **query):
    shown, cursor = [], None
    while True:
        answer = page(site, user, cursor=cursor, **query)
        shown += ids_of(answer)
        if not (cursor := answer["next_cursor"]):
            return shown
        between(shown)


def test_a_newcomer_has_a_personal_list_and_is_offered_to_those_who_would_like_them(site):
    for trade in TRADES:
        put(site, f"a-{trade}", trade=trade, photos=6, unheard_of="x")
    for trade in TRADES:
        assert_sees_mostly(site, f"a-{trade}", trade)
        explained = page(site, f"a-{trade}", "explain", other=one_of("b", trade))
        assert explained["p_liked_back"] == pytest.approx(GUILDS.chance(True, 6), abs=0.15)
    assert offered_to(site, "a-pilot", "pilot") > offered_to(site, "a-pilot", "nurse") + 0.3


def test_newcomers_of_whom_nothing_is_known_still_get_different_lists(site):
    for number in range(6):
        put(site, f"a-{number}", trade="astronaut", photos="many")
    assert len({tuple(ids_of(page(site, f"a-{number}"))) for number in range(6)}) == 6


def test_a_changed_profile_counts_at_once_for_its_owner_and_for_others(site):
    user, nurse, before = one_of("a", "baker"), one_of("b", "nurse"), page(site, one_of("a", "baker"))
    offered = {trade: offered_to(site, user, trade) for trade in ("baker", "nurse")}
    put(site, user, trade="nurse", photos=6)
    assert_sees_mostly(site, user, "nurse")
    assert offered_to(site, user, "nurse") > offered["nurse"] + 0.3
    assert offered_to(site, user, "baker") < offered["baker"] - 0.3
    with requited.load(site.models) as another_worker:
        for viewer in (user, nurse):
            assert another_worker.recommend(viewer, 50).model_dump() == page(site, viewer, k=50)
    put(site, user, **GUILDS.users.filter(id=user).select("trade", "photos").row(0, named=True))
    assert page(site, user) == before


def test_pages_follow_the_explained_scores_after_changes(site):
    for number in range(0, 160, 4):
        put(site, f"b{number}", trade=TRADES[number // 4 % 4], photos=number % 7)
    put(site, "b-new", trade="nurse")
    with requited.load(site.models) as worker:
        for route, field in (("recommend", "score"), ("applicants", "like")):
            shown = paged(site, "a3", route=route, k=2 if route == "applicants" else 17)
            scores = [getattr(worker.explain("a3", other), field) for other in shown]
            assert scores == sorted(scores, reverse=True)
            assert shown == ids_of(page(site, "a3", route, k=1000))
    admirers = GUILDS.events.filter(target="a3", action="like")["actor"]
    assert set(shown) == set(admirers) - set(GUILDS.events.filter(actor="a3")["target"])


def test_changes_between_pages_cause_no_repeat_and_no_gap(site):
    user, everyone = one_of("a", "baker"), site.sees(one_of("a", "baker"))
    early = next(other for other in sorted(everyone) if GUILDS.trade[other] == "pilot")
    put(site, early, trade="baker")
    rng = np.random.default_rng(0)

    def change(shown):
        waiting = sorted(everyone - {*shown, early})
        for other in (*rng.choice(shown, 2), *waiting[:2], user):
            put(site, other, trade=rng.choice(TRADES).item())
        if early in shown:
            put(site, early, trade="pilot")

    assert sorted(paged(site, user, change, k=20)) == sorted(everyone)


def test_an_explanation_names_the_attributes_and_their_size(site):
    baker = one_of("b", "baker")
    put(site, "a-new", trade="baker", photos=0)
    before = page(site, baker, "explain", other="a-new")
    assert before["attributes"][0]["name"] == "trade"
    put(site, "a-new", photos=6)
    after = page(site, baker, "explain", other="a-new")
    [low], [high] = (
        [one for one in answer["attributes"] if (one["name"], one["of"]) == ("photos", "other")]
        for answer in (before, after)
    )
    assert low["like"] < -0.5 < 0.5 < high["like"]
    for term in ("like", "liked_back"):
        assert high[term] - low[term] == pytest.approx(after[term] - before[term], abs=1e-4)


def test_an_embedding_may_be_longer_than_a_text(site):
    numbers = np.random.default_rng(0).normal(size=4097).tolist()
    assert site.put("a1", attributes={"photo": numbers[:-1]}).is_success
    assert site.put("a1", attributes={"photo": numbers}).status_code == 422


def test_an_erased_profile_leaves_no_trace_in_the_next_snapshot(tmp_path):
    checksums = []
    for number, (trade, photos) in enumerate((("baker", 0), ("spy", 99))):
        theirs = pl.DataFrame({"id": ["a0", "a1"], "trade": trade, "photos": photos})
        models = tmp_path / str(number)
        with serving_in_process(models) as http:
            for user in theirs["id"]:
                assert http.delete(f"/users/{user}", params={"side": "a"}).is_success
        users = GUILDS.users.update(theirs, on="id")
        requited_offline.fit(GUILDS.events, users, models=models, **FLAGS | {"factors": 0}).close()
        checksums.append({file.name: file.read_bytes() for file in open_current(models).path.glob("*.npy")})
    assert "profiles.common.npy" in checksums[0]
    assert checksums[0] == checksums[1]


def test_the_commands_suggest_the_flag_and_report_on_it(tmp_path):
    GUILDS.events.write_csv(tmp_path / "events.csv")
    GUILDS.users.write_csv(tmp_path / "users.csv")
    files = ["--events", "events.csv", "--users", "users.csv"]
    checked = command("check", *files, "--rule", "other.shoe >= my.shoe", cwd=tmp_path)
    assert (
        "hint: nothing is learnt from 'photos', 'trade': naming attributes in --learn-from" in checked.stdout
    )
    flags = ["--models", "models", "--factors", 0, "--beta", 1, "--learn-from", "photos"]
    report = command("build", *files, *flags, cwd=tmp_path).stdout
    assert "Profiles: kept" in report
    assert "320 users held out as newcomers" in report
    assert "hint" not in report
    unasked = requited_offline.fit(GUILDS.events, GUILDS.users, factors=0, beta=1).report
    assert ("`learn_from`" in unasked.hints[0], unasked.warnings) == (True, [])


def test_a_worker_that_is_behind_with_changed_profiles_continues_a_cursor(site):
    user, everyone = one_of("a", "baker"), site.sees(one_of("a", "baker"))
    for other in sorted(everyone)[::3]:
        put(site, other, trade="pilot" if GUILDS.trade[other] == "baker" else "baker")
    with requited.load(site.models) as level, existing_store(site.models, None) as store:
        pages = [level.recommend(user, 30)]
        while cursor := pages[-1].next_cursor:
            behind = requited.Recommender(
                ServingState(open_current(site.models), store, most_folded_in_a_request=0)
            )
            pages.append((behind if len(pages) % 2 else level).recommend(user, 30, cursor=cursor))
    assert sorted(item.id for one in pages for item in one.items) == sorted(everyone)


def test_a_burst_of_changed_profiles_with_an_admirer_among_them_causes_no_repeat(site):
    user = one_of("a", "baker")
    everyone = sorted(site.sees(user), key=lambda other: GUILDS.trade[other] != "baker")
    with existing_store(site.models, None) as store:
        state = ServingState(open_current(site.models), store, most_folded_in_a_request=2)
        for other in everyone[:20]:
            put(site, other, trade="pilot")
        site.post({"actor": everyone[19], "target": user, "action": "like"}).raise_for_status()
        pages = [requited.Recommender(state).recommend(user, 10)]
        while cursor := pages[-1].next_cursor:
            pages.append(requited.Recommender(state).recommend(user, 10, cursor=cursor))
    assert sorted(item.id for one in pages for item in one.items) == sorted(everyone)


def test_a_burst_of_newcomers_does_not_delay_a_changed_profile(site):
    user = one_of("a", "baker")
    with existing_store(site.models, None) as store:
        worker = requited.Recommender(
            ServingState(open_current(site.models), store, most_folded_in_a_request=2)
        )
        best = worker.recommend(user, 1).items[0]
        for number in range(5):
            put(site, f"b-new{number}", trade="nurse")
        put(site, best.id, trade="pilot", photos=0)
        scores = {item.id: item.score for item in worker.recommend(user, 1000).items}
        assert scores[best.id] == worker.explain(user, best.id).score != best.score
        assert "b-new0" not in scores
