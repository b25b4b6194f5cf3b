"""A build's cost follows what there is to learn. Small markets stand in for large ones."""

from dataclasses import asdict
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from requited.data.experiments import Arm, Experiment
from requited.equilibrium import start
from requited.policies import welfare
from requited.snapshot import open_current
from requited.store import Event, Store, experiments, store_url
from requited_offline import fit
from requited_offline.fitting import search
from requited_offline.generated import RULES, GeneratedMarket
from requited_offline.reading import read_log
from requited_offline.second_stage import learn
from requited_offline.settings import BuildSettings
from requited_offline.stages import reuse, sizes
from tests.offline.builds import built, true_matches

pytestmark = pytest.mark.slow

MARKET = GeneratedMarket.of((500, 400))
LOG = MARKET.events((50, 50)).sample(fraction=1, shuffle=True, seed=0)
FLAGS = {"factors": 4, "learn_from": "region"}


def test_a_rebuild_keeps_the_settings_and_earns_as_much(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    first, searched = built(tmp_path, LOG.head(len(LOG) * 100 // 103), MARKET.users(), **FLAGS)
    second, kept = built(tmp_path, LOG, MARKET.users(), **FLAGS)
    assert (searched.tuning.kept, kept.tuning.kept) == (False, True)
    assert (kept.fit.chosen.settings, kept.solver.beta) == (
        searched.fit.chosen.settings,
        searched.solver.beta,
    )
    assert len(kept.fit.trials) == 2 < len(searched.fit.trials)
    for policy in ("tu", "welfare"):
        assert true_matches(MARKET, second)[policy] > 0.99 * true_matches(MARKET, first)[policy]
    fresh, _ = built(tmp_path / "fresh", LOG, MARKET.users(), **FLAGS)
    for warm, cold in zip(second.sides, fresh.sides, strict=True):
        assert np.corrcoef(warm.features["price"], cold.features["price"])[0, 1] > 0.9

    again, unchanged = built(tmp_path, LOG, MARKET.users(), **FLAGS)
    np.testing.assert_equal(asdict(again), asdict(second))
    assert [stage.name for stage in unchanged.stages] == ["read"]


@pytest.mark.parametrize("one_pool", [False, True])
def test_a_rebuild_under_rules_goes_on_from_the_live_sums_and_lists(tmp_path, monkeypatch, one_pool):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    monkeypatch.setattr(start, "SAMPLE", 40)
    monkeypatch.setattr(welfare, "_MANY_USERS", 0)
    guesses, starts, carry, maximise = [], [], start._carried_over, welfare.maximise_welfare
    monkeypatch.setattr(start, "_carried_over", lambda *given: guesses.append(carry(*given)) or guesses[-1])

    def watched(*given, **named):
        starts.append(named.get("start") is not None)
        return maximise(*given, **named)

    monkeypatch.setattr(welfare, "maximise_welfare", watched)
    users = MARKET.users().drop("side") if one_pool else MARKET.users()
    flags = {"factors": 2, "tune_seconds": 0, "beta": 0.5, "rule": RULES, "one_pool": one_pool}
    # Those who join change everyone's index.
    joins = pl.col("actor").is_in(["c1", "j1"]) | pl.col("target").is_in(["c1", "j1"])
    fit(
        LOG.remove(joins), users=users.remove(pl.col("id").is_in(["c1", "j1"])), models=tmp_path, **flags
    ).close()
    assert not any(starts)
    fit(LOG, users=users, models=tmp_path, **flags).close()
    model = open_current(tmp_path).model
    assert sum(starts) == len(model.own_sides)
    [guess], scoring = guesses, model.scoring
    log_b = (scoring.congestion(1, model.sides[1].vectors) + scoring.outside_option / 2) / (2 * scoring.beta)
    assert np.corrcoef(guess, log_b)[0, 1] > 0.98
    for side in model.own_sides:
        lists = side.policy_lists["welfare"]
        assert ((lists[:, :, None] == side.shortlists[:, None]).any(axis=2) | (lists == -1)).all()


def test_a_solution_is_no_start_for_a_market_that_an_experiment_has_split(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)

    def is_warm(rows):
        report = built(tmp_path, LOG.head(rows), MARKET.users(), factors=0, beta=1, rule=RULES, force=True)[1]
        return report.solver.previous_snapshot is not None

    assert [is_warm(20_000), is_warm(20_100)] == [False, True]
    with Store(store_url(tmp_path / "models", None)) as store:
        experiments.start(store, Experiment("e", (Arm("old", "tu", 0.5), Arm("new", "live", 0.5)), "market"))
    assert [is_warm(20_200), is_warm(20_300)] == [False, True]


def test_a_thin_log_keeps_what_the_profiles_taught_from_night_to_night(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    market = GeneratedMarket.of((3000, 3000), rank=2, taste=2.5)
    table = market.users().select(
        "id", "side", wants=np.concatenate(market.wants)[:, 2], has=np.concatenate(market.offers)[:, 2]
    )
    log = market.events((4, 4)).sample(fraction=1, shuffle=True, seed=0)
    truth = expit(market.wants[0][:500] @ market.offers[1][:500].T)

    def error(share):
        flags = {"factors": 4, "tune_seconds": 0, "learn_from": "all", "beta": 1}
        model, report = built(tmp_path, log.head(int(share * len(log))), table, **flags)
        a, b = (
            side.vectors[[side.ids.find(f"{letter}{n}") for n in range(500)], model.scoring.liking(0)]
            for letter, side in zip("cj", model.sides, strict=True)
        )
        return np.mean((expit(a @ b.T) - truth) ** 2), report.tuning.kept

    errors, kept = zip(*map(error, (0.94, 0.97, 1)), strict=True)
    assert kept == (False, True, True)
    assert max(errors[1:]) < 1.01 * errors[0]


def test_the_search_is_made_again_when_its_choices_may_not_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    flags = {"factors": 0, "beta": 1}
    built(tmp_path, LOG.head(20_000), **flags)
    previous = open_current(tmp_path / "models")

    def is_kept(rows, **more):
        settings = BuildSettings(events=[LOG.head(rows)], **flags | more)
        return reuse.tuning_of(read_log(settings.events), settings, previous).kept

    assert [is_kept(23_000), is_kept(25_000), is_kept(15_000)] == [True, False, False]
    assert [is_kept(20_100, half_life=9), is_kept(20_100, threads=1)] == [False, True]
    assert not built(tmp_path, LOG.head(20_000), afresh=True, **flags)[1].solver.previous_snapshot
    monkeypatch.setattr(reuse, "_LONGEST", timedelta(0))
    assert not is_kept(20_100)


def test_a_block_or_a_move_is_a_change_of_input(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    flags, users = {"factors": 0, "beta": 1, "rule": RULES}, MARKET.users()
    a, b = built(tmp_path, LOG, users, **flags)[0].sides
    blocked = b.ids[a.shortlists[a.ids.find("c0"), 0]]
    with Store(store_url(tmp_path / "models", None)) as store:
        store.record([Event("c0", blocked, "block", "candidates")])
    users = users.with_columns(lat=pl.when(pl.col("id").is_in(["c1", "j1"])).then(0).otherwise("lat"))
    model, report = built(tmp_path, LOG, users, **flags)
    a, b = model.sides
    assert report.tuning.kept
    assert b.ids.find(blocked) not in [*a.shortlists[a.ids.find("c0")], *a.live_candidates[a.ids.find("c0")]]
    assert set(a.live_candidates[a.ids.find("c1")]) <= {-1, b.ids.find("j1")}
    assert set(np.nonzero(a.live_candidates == b.ids.find("j1"))[0]) <= {a.ids.find("c1")}


def test_a_huge_rebuild_carries_its_shortlists_and_keeps_its_regressions(tmp_path, monkeypatch):
    for name in ("SMALL_PAIRS", "HUGE_PAIRS"):
        monkeypatch.setattr(sizes, name, 0)
    monkeypatch.setattr(learn, "_SECONDS_FOR_REFITS", 1e-9)
    rng = np.random.default_rng(0)
    log = LOG.with_columns(timestamp=1.7e9 + 86_400 * rng.uniform(0, 20, len(LOG)))
    likes = log.filter(action="like")
    matches = likes.join(likes, left_on=["actor", "target"], right_on=["target", "actor"], how="semi")
    log = pl.concat([log, matches.gather_every(3).with_columns(action=pl.lit("success"))])
    flags = {"factors": 2, "tune_seconds": 0, "beta": 0.5, "rule": RULES[1]}
    first, searched = built(tmp_path, log, MARKET.users(), **flags)

    monkeypatch.delattr(learn, "_examples")
    gone = first.sides[1].ids[first.sides[0].shortlists.item(0, 0)]
    users = MARKET.users().with_columns(active=pl.col("id") != gone)
    second, kept = built(tmp_path, log, users, **flags)
    assert [lists.search for lists in kept.lists] == ["carried"] * 2
    assert second.sides[1].ids.find(gone) not in second.sides[0].shortlists
    assert kept.second_stage == searched.second_stage
    assert "success" in {one.outcome for one in kept.second_stage}
    assert second.second_stage == first.second_stage
    for name in ("as_reader", "as_admirer", "follow_up", "success_rate", "returning", "judging"):
        np.testing.assert_allclose(second.sides[0].features[name], first.sides[0].features[name], atol=1e-3)


@pytest.mark.parametrize("helps_at_first", [True, False])
def test_a_rebuild_keeps_the_choice_on_content_similarity(tmp_path, monkeypatch, helps_at_first):
    """Each candidate likes the jobs of one small town. The check on the test pairs then changes its mind."""
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    towns = 150
    jobs = pl.DataFrame({"id": f"j{n}", "side": "jobs", "town": f"t{n % towns}"} for n in range(6 * towns))
    likes = [(f"c{n}", f"j{n % towns + towns * ((n + job) % 4)}") for job in range(3) for n in range(300)]
    log = pl.DataFrame(likes, ["actor", "target"], orient="row").with_columns(
        action=pl.lit("like"), side=pl.lit("candidates")
    )

    def similarity(events, helps):
        monkeypatch.setattr(search, "is_gain", lambda _, errors: helps and errors == 1)
        model, report = built(tmp_path, events, jobs, learn_from="town", factors=2, beta=1)
        own = model.profiles and model.profiles.similarity[0]
        return report.tuning.kept, own and own.width, own and own.as_target[0] > 0

    _, *first = similarity(log.head(-20), helps_at_first)
    assert bool(first[0]) == helps_at_first
    assert similarity(log, not helps_at_first) == (True, *first)
