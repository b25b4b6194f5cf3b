"""Outcomes and an experiment's counts, against a count by hand, on both databases."""

import random
import time
from collections import Counter

import pytest

from requited.data.experiments import Arm, Experiment
from requited.evidence import counting
from requited.evidence.experiments import report
from requited.evidence.outcomes import outcomes
from requited.snapshot import open_current, publish
from requited.state import writes
from requited.state.serving import ServingState
from requited.store import Event, experiments, impressions, totals
from requited.store.records import Impression
from tests.support.worlds import World

DAY = 86_400


@pytest.fixture
def state(store, tmp_path):
    world = World.random(sizes=(30, 30), events=0)
    for number in range(10):
        world.act(1, f"b{number}", f"a{number}", "like")
    publish(tmp_path, world.model())
    return ServingState(open_current(tmp_path), store)


def rate(state, actor, target, action="like", timestamp=None):
    side = "a" if actor[0] in "an" else "b"
    writes.record_feedback(
        state.store, state, [writes.Reported(actor, target, action, side, timestamp)], None
    )


def test_arms_count_the_matches_that_formed_while_the_experiment_ran(store, state):
    rate(state, "a0", "b0")  # A match from before.
    rate(state, "a11", "b11")
    experiment = experiments.start(
        store, Experiment("e", (Arm("x", "tu", 0.4), Arm("y", "tu", 0.4)), "viewer")
    )
    rng, users = random.Random(0), [f"{side}{n}" for side in "ab" for n in range(30)] + ["new"]
    likes = {(f"b{n}", f"a{n}") for n in range(10)} | {("a0", "b0"), ("a11", "b11")}
    pairs = [("a1", "b1"), ("b11", "a11"), ("new", "b2"), ("b2", "new")]
    pairs += [
        (f"{one}{rng.randrange(12, 22)}", f"{other}{rng.randrange(12, 22)}")
        for one, other in ["ab", "ba"] * 60
    ]
    given, matches = Counter(), Counter()
    for actor, target in dict.fromkeys(pairs):
        rate(state, actor, target)
        given[experiment.arm_number(actor)] += 1
        if (target, actor) in likes:
            matches.update(map(experiment.arm_number, (actor, target)))
        likes.add((actor, target))
    rate(state, "a2", "b2", "dislike")
    rate(state, "a4", "b4", timestamp=time.time() - 9 * DAY)  # From before the start, though it comes late.
    final = report(store, state, experiments.stop(store, "e"))
    sizes = Counter(map(experiment.arm_number, users))
    assert [(arm.users, arm.likes, arm.matches) for arm in final.arms.values()] == [
        (sizes[number], given[number], matches[number] / 2) for number in (0, 1)
    ]
    assert final.lift.estimate == pytest.approx(matches[1] / sizes[1] / (matches[0] / sizes[0]) - 1)
    assert ["biased" in final.warnings[0], "too small" in final.warnings[1]] == [True, True]
    rate(state, "a3", "b3")
    rate(state, "newer", "b3")
    assert report(store, state, experiments.named(store, "e")) == final


def test_outcomes_by_day_and_policy(store, state):
    now = time.time()
    lists = [
        Impression("1", "a0", 0, "a", ["b0", "b20", "b21"], now, "live", predicted=[0.5, 0.3, None]),
        Impression("2", "a1", 0, "a", ["b1", "b20"], now, "live"),
        Impression("3", "a2", 0, "a", ["b2"], now - DAY, "tu"),
        Impression("4", "a3", 0, "a", ["b3"], now - 5 * DAY, "tu"),
    ]
    impressions.append(store, lists, False)
    for rating in [
        ("a0", "b0"),
        ("a0", "b20", "dislike"),
        ("a1", "b1", "dislike"),
        ("a1", "b20"),
        ("b20", "a1"),
    ]:
        rate(state, *rating)
    rate(state, "a2", "b2", timestamp=now - DAY)
    tu, live, unrecorded = outcomes(store, state, 2).days
    counts = [
        (one.policy, one.cards, one.likes, one.replies, one.matches, one.visitors)
        for one in (tu, live, unrecorded)
    ]
    assert counts == [("tu", 1, 1, 1, 1, 1), ("live", 5, 2, 2, 1, 2), ("unrecorded", 0, 1, 1, 1, 1)]
    assert ((live.day - tu.day).days, live.visitors_matched, unrecorded.gini) == (1, 1, None)
    exposure = [2, 1, 1, 1] + [0] * 26
    assert live.gini == pytest.approx(sum(abs(x - y) for x in exposure for y in exposure) / (2 * 30 * 5))
    assert (live.top_tenth_share, live.predicted_like_rate, live.real_like_rate) == pytest.approx(
        (0.8, 0.4, 0.5)
    )


def test_a_past_day_stays_as_it_was(store, state):
    then = (time.time() // DAY - 2) * DAY + 1000
    impressions.append(store, [Impression("1", "a0", 0, "a", ["b0", "b1"], then - 5, "live")], False)
    rate(state, "a0", "b0", timestamp=then)
    [before] = outcomes(store, state, 7).days
    assert (before.policy, before.likes, before.matches) == ("live", 1, 1)
    while impressions.forget(store, time.time()):
        pass
    for action in ("like", "dislike", "undo", "like", "unmatch", "success", "success"):
        rate(state, "a0", "b0", action)
    rate(state, "newcomer", "b5", "view")
    past, *today = outcomes(store, state, 7).days
    assert past == before
    counts = [(row.policy, row.likes, row.matches, row.successes, row.visitors) for row in today]
    assert counts == [("live", 0, 0, 1, 0), ("unrecorded", 1, 0, 0, 2)]


def test_the_order_of_a_batch_says_which_like_was_the_answer(store, state):
    impressions.append(store, [Impression("1", "a20", 0, "a", ["b20", "b21"], time.time(), "live")], False)
    pairs = [("a20", "b20"), ("b20", "a20"), ("b21", "a20"), ("a20", "b21"), ("b22", "a20"), ("a20", "b22")]
    store.record([Event(actor, target, "like", actor[0]) for actor, target in pairs])
    assert [(row.policy, row.matches) for row in outcomes(store, state, 1).days] == [
        ("live", 1),
        ("unrecorded", 2),
    ]


def test_a_step_that_another_has_overtaken_counts_nothing(store, state, monkeypatch):
    def after_another_step(*arguments):
        monkeypatch.undo()
        counting.count_events(store, state)
        return totals.commit(*arguments)

    rate(state, "a0", "b0")
    monkeypatch.setattr(totals, "commit", after_another_step)
    assert [(row.likes, row.matches) for row in outcomes(store, state, 1).days] == [(1, 1)]


def test_totals_are_forgotten_once_no_report_can_ask_for_them(store, state, monkeypatch):
    def tables_in_use():
        while totals.forget(store):
            pass
        names = ("ledger", "user_days", "days", "experiment_users", "experiment_groups")
        with store.transaction() as connection:
            return [name for name in names if connection.exec_driver_sql(f"SELECT * FROM {name}").first()]

    experiment = experiments.start(
        store, Experiment("e", (Arm("x", "tu", 0.5), Arm("y", "tu", 0.5)), "viewer")
    )
    rate(state, "a0", "b0")
    report(store, state, experiment)
    assert len(tables_in_use()) == 5
    monkeypatch.setattr(totals, "today", lambda: int(time.time() // DAY) + 93)
    assert tables_in_use() == ["ledger", "experiment_users", "experiment_groups"]
    final = report(store, state, experiments.stop(store, "e"))
    assert (tables_in_use(), sum(arm.matches for arm in final.arms.values())) == ([], 1)


def test_a_backlog_gives_dated_figures_at_once_and_no_final_report(store, state, monkeypatch):
    monkeypatch.setattr(counting, "_BACKLOG", 5)
    experiments.start(store, Experiment("e", (Arm("x", "tu", 0.5), Arm("y", "tu", 0.5)), "viewer"))
    rate(
        state, "a0", "b20", timestamp=int(time.time())
    )  # A time in whole seconds may seem to precede the start.
    assert not outcomes(store, state, 2).counting
    before = time.time()
    rate(state, "a1", "b20")
    after = time.time()
    for number in range(2, 7):
        rate(state, f"a{number}", "b20")
    stopped = experiments.stop(store, "e")

    def likes():
        days, arms = outcomes(store, state, 2), report(store, state, stopped)
        assert days.counting == arms.counting == any("still being counted" in line for line in arms.warnings)
        assert (before <= days.as_of.timestamp() <= after) == days.counting
        return (
            sum(day.likes for day in days.days),
            sum(arm.likes for arm in arms.arms.values()),
            days.counting,
        )

    assert likes() == (1, 1, True)
    counting.count_events(store, state)
    assert likes() == (7, 7, False)
