"""`live` from a log with times to lists, and between builds."""

import shutil
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest

import requited
from requited.data.actions import ACTIONS
from requited.policies.live import online_features
from requited.recommend import Recommender
from requited.snapshot import open_current
from requited.state import writes
from requited.state.serving import ServingState
from requited.store import Store, store_url
from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from requited_service.app import create_app
from requited_service.settings import ServiceSettings
from tests.support.in_process import TestClient, deployed
from tests.support.towns import Town
from tests.support.worlds import ids_of

DAY, START = 86_400, 1_500_000_000
MARKET = GeneratedMarket.of((200, 400))


def is_gone(user):
    return user.endswith(("1", "2", "3"))


def dated(events):
    """Twenty days, years ago. Three users in ten were last seen on the fifth, and left likes waiting."""
    days = np.where([is_gone(actor) for actor in events["actor"]], 5, 20)
    rng, pair = np.random.default_rng(0), pl.concat_list("actor", "target").list.sort().list.join(" ")
    events = events.with_columns(pair=pair, drawn=rng.uniform(0, days), wait=rng.uniform(0, 2, len(days)))
    day = pl.col("drawn").first().over("pair") + pl.col("wait") * ~pl.col("pair").is_first_distinct()
    events = events.with_columns(timestamp=day * DAY + START).filter(day < pl.Series(days))
    return events.drop("pair", "drawn", "wait")


EVENTS = dated(MARKET.events((40, 25), answered=1))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    fit(EVENTS, factors=4, beta=0.3).save(folder)
    return folder


@contextmanager
def working(models):
    with Store(store_url(models, None)) as store:
        yield Worker(ServingState(open_current(models), store))


class Worker(Recommender):
    def send(self, *events):
        writes.record_feedback(
            self._state.store, self._state, [writes.Reported(*event) for event in events], None
        )

    def erase(self, user):
        writes.erase_user(self._state.store, self._state, user, None)

    def ids(self, user, k=10, **query):
        return [item.id for item in self.recommend(user, k, policy="live", **query).items]

    def explained(self, user, other):
        return self.explain(user, other).live


@pytest.fixture
def models(built, tmp_path):
    return shutil.copytree(built, tmp_path / "models")


@pytest.fixture
def worker(models):
    with working(models) as worker:
        yield worker


def unmet(user, prefix):
    met = {*EVENTS.filter(actor=user)["target"], *EVENTS.filter(target=user)["actor"]}
    return [other for number in range(200) if (other := f"{prefix}{number}") not in met]


def waiting_for(user):
    return {*EVENTS.filter(target=user, action="like")["actor"]} - {*EVENTS.filter(actor=user)["target"]}


def test_those_who_have_gone_are_left_out_until_they_are_back(worker):
    lists = worker.lists("candidates", policy="live")
    assert np.mean([is_gone(other) for other in lists["id"]]) < 0.03
    assert np.mean([is_gone(other) for other in worker.lists("candidates")["id"]]) > 0.2
    gone = [f"j{number}" for number in range(100) if is_gone(str(number))]
    worker.send(*((job, unmet(job, "c")[0], "dislike", "jobs", START - DAY) for job in gone))
    assert worker.explained("c0", "j1").returning < 0.1  # An old event is no visit.
    worker.send(*((job, unmet(job, "c")[1], "dislike") for job in gone))
    assert worker.explained("c0", "j1").returning > 0.6
    assert worker.lists("candidates", policy="live")["id"].is_in(gone).mean() > 0.05


@pytest.mark.slow
def test_those_who_have_gone_stay_out_even_if_no_like_was_ever_wasted_on_them():
    """As on a platform whose lists already leave them out. The log then has no like that went unseen."""
    is_late = pl.col("target").str.contains("[123]$") & (pl.col("timestamp") > START + 3 * DAY)
    answers = EVENTS.filter(is_late).select(actor="target", target="actor")
    recommender = fit(EVENTS.remove(is_late).join(answers, ["actor", "target"], "anti"), factors=0, beta=1)
    assert recommender.explain("c0", "j1").live.returning < 0.1
    assert np.mean([is_gone(other) for other in recommender.lists("candidates", policy="live")["id"]]) < 0.1


def test_a_like_brings_the_admirer_and_only_a_request_that_asks_is_told(worker):
    admirer = max(filter(is_gone, unmet("c0", "j")), key=lambda job: worker.explained("c0", job).p_like)
    before = worker.recommend("c0", 3, policy="live")
    assert admirer not in worker.ids("c0", 30)
    worker.send((admirer, "c0", "like"))
    after = worker.recommend("c0", 3, policy="live")
    assert after.items[0].id == admirer
    assert [item.model_dump(exclude={"id"}) for item in after.items] == [
        {"score": 1 / rank} for rank in (1, 2, 3)
    ]
    assert len(after.next_cursor) == len(before.next_cursor)
    told = worker.recommend("c0", 3, policy="live", admirers=True).items
    assert [item.admirer for item in told] == [item.id in {admirer, *waiting_for("c0")} for item in told]


def test_an_unknown_admirer_comes_too(worker):
    worker.send(("fresh", "c0", "like", "jobs"))
    assert worker.explained("c0", "fresh").answering > 0
    assert "fresh" in worker.ids("c0", 5)


def test_a_growing_queue_raises_the_price_and_answers_lower_it(worker):
    [job] = worker.ids("c0", 1, exclude=waiting_for("c0"))
    admirers, prices = [other for other in unmet(job, "c") if other != "c0"][:30], []
    for some in ([], admirers[:5], admirers[5:]):
        worker.send(*((other, job, "like") for other in some))
        prices.append(worker.explained("c0", job).price)
    assert prices[0] < prices[1] < prices[2]
    assert job not in worker.ids("c0", 50)
    worker.send(*((job, other, "dislike") for other in admirers))
    assert worker.explained("c0", job).price == pytest.approx(prices[0])


def test_fresh_ratings_move_a_vector_towards_the_truth(worker):
    """The users change their minds: they now like whom user c199 likes."""
    truth, rng, gains = MARKET.likes(0)[199], np.random.default_rng(0), []
    for user in ("c0", "c4", "c5"):
        worker.send(*((user, f"j{n}", "like" if rng.random() < truth[n] else "dislike") for n in range(200)))
        pairs = [worker.explain(user, f"j{n}") for n in range(200, 400, 4)]
        nightly, moved = np.array([(pair.p_like, pair.live.p_like) for pair in pairs]).T
        gains.append(np.abs(moved - truth[200::4]).mean() / np.abs(nightly - truth[200::4]).mean())
    assert max(gains) < 0.8


def test_a_newcomer_has_the_terms_of_a_typical_user_and_competes_for_every_list(worker):
    present = [worker.explained("c0", job) for n in range(400) if not is_gone(job := f"j{n}")]
    for number in range(10):
        writes.update_user(worker._state.store, worker._state, f"new{number}", "jobs")
    newcomer = worker.explained("c0", "new0")
    prices = [pair.price for pair in present]
    assert np.quantile(prices, 0.35) < newcomer.price < np.quantile(prices, 0.65)
    assert newcomer.returning > 0.6
    shown = 0
    for user in ("c0", "c4", "c5", "c6", "c7", "c8"):
        listed = worker.ids(user, 40)
        last = worker.explained(user, listed[-1]).worth
        due = {f"new{n}" for n in range(10) if worker.explained(user, f"new{n}").worth >= last}
        assert {other for other in listed if other.startswith("new")} == due
        shown += len(due)
    assert shown


def test_exploration_gets_a_newcomer_shown_and_fades_as_people_rate_them(worker):
    writes.update_user(worker._state.store, worker._state, "new", "jobs")
    at_first = worker.explained("c0", "new")
    twentieth = worker.explained("c0", worker.ids("c0", 20, exclude=["new"])[-1])
    assert at_first.asking < twentieth.worth < at_first.worth
    worker.send(*((f"c{number}", "new", "dislike") for number in range(1, 9)))
    assert worker.explained("c0", "new").learning == pytest.approx(at_first.learning / 4, rel=1e-4)


@pytest.mark.parametrize("user", ["c0", "c1", "j7"])
def test_a_list_is_in_the_order_of_the_scores_that_are_explained(worker, user):
    everyone = worker.ids(user, 1000)
    pairs = [worker.explained(user, other) for other in everyone]
    assert np.diff([pair.worth for pair in pairs]).max() < 1e-6
    assert worker.ids(user) == everyone[:10]
    for pair in pairs:
        reply = pair.p_liked_back / pair.judging
        margin = max(reply * pair.need - pair.price, 0.02 * reply * pair.need)
        asking = 0 if pair.admirer else pair.p_like * pair.returning * margin
        assert pair.asking == pytest.approx(asking, rel=0.1001, abs=1e-7)
        assert pair.answering == pytest.approx(pair.admirer * pair.p_like * pair.need)
        assert (pair.worth, pair.forgone) == pytest.approx((pair.answering + pair.asking + pair.learning, 0))


def random_events(rng, count):
    for _ in range(count):
        pair = [
            rng.choice([f"{prefix}{rng.integers(12)}", f"new-{prefix}{rng.integers(3)}"]) for prefix in "cj"
        ]
        side, action = rng.integers(2), rng.choice(["like", "like", *ACTIONS])
        yield str(pair[side]), str(pair[1 - side]), str(action), ("candidates", "jobs")[side]


@pytest.mark.parametrize("seed", range(3))
def test_a_worker_that_followed_every_write_agrees_with_one_that_starts_now(models, worker, seed):
    rng = np.random.default_rng(seed)
    for step in range(30):
        worker.send(*random_events(rng, 6))
        worker.ids("c20")
        if step in (10, 29):
            worker.erase(f"j{step % 9}")
    with working(models) as late:
        for user in ("c0", "c1", "c20", "j5", "new-c0"):
            assert late.ids(user, 20) == worker.ids(user, 20)
        for number in range(12):
            assert late.explained("j20", f"c{number}") == worker.explained("j20", f"c{number}")


@pytest.mark.parametrize("entries", [30, 300])
def test_pages_neither_repeat_nor_skip_while_scores_change(worker, monkeypatch, entries):
    monkeypatch.setattr("requited.policies.live.policy.LIVE_ENTRIES", entries)
    worker.send(("new", "c5", "like", "jobs"))
    due, items, cursor = {item.id for item in worker.recommend("c0", 1000).items}, [], None
    admirers = iter(np.random.default_rng(0).permutation(unmet("c0", "j")).tolist())
    while True:
        page = worker.recommend("c0", 23, policy="live", cursor=cursor)
        items += page.items
        if not (cursor := page.next_cursor):
            break
        worker.send((next(admirers), "c0", "like"), ("c0", page.items[0].id, "like"), ("new", "c9", "like"))
        assert len(page.items) == 23
        assert len(cursor) < 2000
    assert sorted(item.id for item in items) == sorted(due)
    assert [item.score for item in items] == [1 / rank for rank in range(1, len(due) + 1)]


def test_a_log_without_times_or_taste_still_gets_lists_that_spread():
    recommender = fit(EVENTS.drop("timestamp"), factors=0, beta=1)
    assert recommender.report.live.newest_period is None
    live, reciprocal = (
        recommender.lists("candidates", 10, policy)["id"] for policy in ("live", "reciprocal")
    )
    assert live.n_unique() > 2 * reciprocal.n_unique()


@pytest.mark.parametrize("one_pool", [False, True])
def test_lists_keep_to_the_rules(tmp_path, one_pool):
    town = Town(one_pool=one_pool)
    with deployed(tmp_path) as platform:
        platform.build(**town.inputs())
        for user in ("u0", "u1", "u5", "u8", "u33"):
            assert platform.sees(user, policy="live") == town.due(user)
            assert platform.sees(user, policy="live", k=2) <= town.due(user)


def test_serve_policy_answers_requests_that_name_none(models):
    with TestClient(create_app(ServiceSettings(models=models, serve_policy="live"))) as http:
        answer = http.get("/recommend/c0").json()
        assert (answer["policy"], set(answer["items"][0])) == ("live", {"id", "score"})
        assert ids_of(answer) == ids_of(
            http.post("/recommend", json={"user_ids": ["c0"]}).json()["results"][0]
        )
        assert http.get("/recommend/c0?policy=tu").json()["policy"] == "tu"
        assert "admirer" in http.get("/recommend/c0?admirers=true").json()["items"][0]
        assert http.get("/model").json()["policy"] == "live"


def test_over_days_it_beats_the_policies_of_one_round(built):
    model = open_current(built).model
    results = requited.simulate(requited.Simulation(days=5, repeats=2), model).results
    assert list(results) == ["live", "tu", "welfare", "reciprocal", "naive"]
    assert results["live"].matches > 1.3 * max(results[name].matches for name in list(results)[1:])
    assert sum(results["tu"].by_day) == results["tu"].matches
    with pytest.raises(requited.InputError, match="days applies only to a model"):
        requited.simulate(requited.Simulation(days=5))
    with pytest.raises(requited.InputError, match="beta applies only to one round"):
        requited.simulate(requited.Simulation(days=5, beta=1), model)


def test_a_simulated_day_has_the_matches_that_a_count_by_hand_gives():
    """Two people who like each other for certain, and come every day, match once under any policy."""
    certain = pl.DataFrame({"id": ["x"], "y": [1.0]})
    model = fit(preferences=[certain, certain])._state.model
    results = requited.simulate(requited.Simulation(days=30), model).results
    assert {result.matches for result in results.values()} == {1}


def test_a_job_needs_no_more_with_thirty_applicants_or_once_it_is_filled(tmp_path):
    applications = pl.DataFrame(
        {"actor": [f"c{n}" for n in range(60)], "target": ["j0"] * 30 + [f"j{n}" for n in range(30, 60)]}
    ).with_columns(action=pl.lit("like"))
    jobs = [f"j{n}" for n in range(600)]  # Too many for the candidates to fill them all.
    users = pl.DataFrame(
        {"id": [*applications["actor"], *jobs], "side": ["candidates"] * 60 + ["jobs"] * 600}
    )
    fit(applications, users, factors=0, beta=1).save(tmp_path)
    with working(tmp_path) as worker:
        crowded, quiet = (worker.explained("c59", job).need for job in ("j0", "j31"))
        assert crowded < quiet / 2
        worker.send(("j31", "c31", "like"))
        assert worker.explained("c59", "j31").need < quiet / 2


def test_a_view_is_a_visit_and_nothing_more(worker):
    [viewed, *_], before = unmet("j1", "c"), worker.explained("c0", "j1").returning
    worker.send(("j1", viewed, "view"))
    assert before < 0.1 < 0.6 < worker.explained("c0", "j1").returning
    assert not worker.explained(viewed, "j1").admirer
    assert viewed in worker.ids("j1", 1000)


def test_a_request_leaves_a_backlog_to_the_background_which_ends_with_the_same_counts(
    models, worker, monkeypatch
):
    def prices(one):
        return [one.explained("c20", f"j{number}").price for number in range(12)]

    at_build = prices(worker)
    for _ in range(5):
        worker.send(*random_events(np.random.default_rng(_), 40))
        prices(worker)
    monkeypatch.setattr(online_features, "_BACKLOG", 16)
    state = ServingState(open_current(models), worker._state.store, most_folded_in_a_request=256)
    assert prices(Worker(state)) == at_build
    state.catch_up()
    assert prices(Worker(state)) == pytest.approx(prices(worker))
    assert prices(worker) != pytest.approx(at_build)
