"""The totals against a count from scratch, whatever the order in which events and impressions arrive."""

import random
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime

import numpy as np
import pytest
import sqlalchemy as sa

from requited.data.experiments import Arm, Experiment
from requited.evidence import counting, lift
from requited.evidence.experiments import report
from requited.evidence.outcomes import outcomes
from requited.snapshot import open_current
from requited.state.serving import ServingState
from requited.store import Event, deleting, experiments, impressions, schema
from requited.store.records import Batch, Impression
from requited_offline.build import build
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.settings import BuildSettings

pytestmark = pytest.mark.slow
DAY, PASS_DAYS = 86_400, 1
USERS = [f"{side}{n}" for side in "ab" for n in range(6)]
TOWNS = {user: f"t{int(user[1]) % 4}" for user in USERS}
ACTIONS = (
    ["like"] * 6 + ["dislike"] * 3 + ["superlike", "undo", "view", "unmatch", "success", "block", "unblock"]
)
LIKES = ("like", "superlike")


def credit(event, lists):
    """The policy and the prediction of the event's impression."""
    own = [one for one in lists if one.viewer == event.actor and event.target in one.people]
    own.sort(key=lambda one: one.timestamp)
    before = [one for one in own if one.timestamp <= event.timestamp]
    same_day = [one for one in own if one.timestamp // DAY == event.timestamp // DAY]
    found = before[-1:] or [one for one in same_day if one.timestamp < event.timestamp + 600]
    if not found:
        return "unrecorded", None
    return found[0].policy, found[0].predicted and found[0].predicted[found[0].people.index(event.target)]


def counted(logged, sent, lists):
    """(event, policy, prediction, what it counts as) for each event that was sent."""
    latest, blocks, closed, matches, successes, last_like = {}, set(), set(), {}, set(), {}
    for event in sorted({*logged, *sent}, key=lambda event: event.timestamp):
        there, back = (event.actor, event.target), (event.target, event.actor)
        pair, action, is_sent = frozenset(there), event.action, event in sent
        own, theirs = (latest.get(one, Event("x", "y", "undo", "a", 0)) for one in (there, back))
        has_passed = own.action == "dislike" and own.timestamp >= event.timestamp - PASS_DAYS * DAY
        was_answered = (
            has_passed
            or own.action in LIKES
            or (own.action == "dislike" and own.timestamp > theirs.timestamp)
        )
        is_waiting = theirs.action in LIKES and not (was_answered or pair in closed or {there, back} & blocks)
        (policy, chance), kinds = credit(event, lists), set()
        if (action in LIKES and own.action not in LIKES) or (action == "dislike" and not has_passed):
            kinds = {"visits", "ratings", *["replies"] * is_waiting, *["likes"] * (action in LIKES)}
        if "likes" in kinds and is_sent:
            last_like[pair] = policy
        if "likes" in kinds and theirs.action in LIKES and pair not in matches:
            matches[pair] = is_sent and policy
            kinds.add("matches")
        if action == "success" and pair not in successes:
            successes.add(pair)
            policy, kinds = matches.get(pair) or last_like.get(pair, "unrecorded"), {"successes"}
        if action in (*LIKES, "dislike", "undo"):
            latest[there] = event
        if action in ("block", "unblock"):
            (blocks.add if action == "block" else blocks.discard)(there)
        if action in ("unmatch", "success"):
            closed.add(pair)
        if is_sent:
            yield event, policy, chance, {"visits"} if action in ("view", "undo") else kinds


def expected_days(facts, lists, erased):
    sums, visitors, matched = defaultdict(Counter), defaultdict(set), defaultdict(set)
    for one in lists:
        if one.viewer != erased:
            sums[one.timestamp // DAY, one.policy]["cards"] += len(one.people)
            visitors[one.timestamp // DAY, one.policy].add(one.viewer)
    for event, policy, _, kinds in facts:
        day = event.timestamp // DAY
        if kinds:
            sums[day, policy].update(kinds)
        visitors[day, policy].update([event.actor] * ("visits" in kinds))
        matched[day].update([event.actor, event.target] * ("matches" in kinds))
    return [
        (
            datetime.fromtimestamp(day * DAY, UTC).date(),
            policy,
            *(own[name] for name in ("cards", "likes", "replies", "matches", "successes")),
            len(visitors[day, policy]),
            len(visitors[day, policy] & matched[day]) / max(len(visitors[day, policy]), 1),
        )
        for (day, policy), own in sorted(sums.items())
    ]


def traffic(rng, first_day):
    def moment():  # Within an hour of midnight, so that some lists come just after a rating.
        return (first_day + rng.randrange(1, 5)) * DAY + rng.uniform(-3600, 3600)

    def others(user, count):
        return rng.sample([other for other in USERS if other[0] != user[0]], count)

    events = [
        Event(actor, *others(actor, 1), rng.choice(ACTIONS), actor[0], round(moment(), 3))
        for actor in rng.choices(USERS, k=330)
    ]
    lists = [
        Impression(str(n), viewer, 0, viewer[0], others(viewer, 2), moment(), rng.choice(["tu", "live"]))
        for n, viewer in enumerate(rng.choices(USERS, k=120))
    ]
    lists[::2] = [one._replace(predicted=[rng.random(), rng.random()]) for one in lists[::2]]
    return events[:30], events[30:], lists


@pytest.mark.parametrize(("seed", "split"), [(0, "viewer"), (1, "market"), (2, "attribute:town")])
def test_totals_equal_a_count_from_scratch(store, url, tmp_path, monkeypatch, seed, split):
    monkeypatch.setattr(counting, "_EVENTS_PER_STEP", 7)
    monkeypatch.setattr(counting, "_CARDS_PER_STEP", 7)
    rng, first_day = random.Random(seed), int(time.time() // DAY) - 6
    logged, sent, lists = traffic(rng, first_day)
    rows = (f"{one.actor},{one.target},{one.action},{one.timestamp}\n" for one in logged)
    (tmp_path / "events.csv").write_text("actor,target,action,timestamp\n" + "".join(rows))
    (tmp_path / "users.csv").write_text("id,side,town\n" + "".join(f"{u},{u[0]},{TOWNS[u]}\n" for u in USERS))
    inputs = {"events": [tmp_path / "events.csv"], "users": tmp_path / "users.csv", "database": url}
    flags = {"factors": 0, "beta": 1, "force": True, "pass_days": PASS_DAYS}

    def rebuilt():
        build(tmp_path / "models", BuildSettings.of(inputs | flags), ReadOptions.of({}), Progress())
        return ServingState(open_current(tmp_path / "models"), store)

    planned = Experiment("e", (Arm("x", "tu", 0.5), Arm("y", "live", 0.5)), split)
    experiments.start(store, planned.with_balanced_groups(TOWNS.values()) if planned.attribute else planned)
    with store.writing() as (connection, _):
        connection.execute(schema.experiments.update().values(started=(first_day + 2) * DAY))
    state, experiment, erased = rebuilt(), experiments.named(store, "e"), rng.choice(USERS)
    arriving = [*sent, *lists, *rng.sample(sent, 40), *rng.sample(lists, 10)]
    rng.shuffle(arriving)
    cuts = [0, *sorted(rng.sample(range(len(arriving)), 24)), len(arriving)]
    for turn in range(25):
        batch = arriving[cuts[turn] : cuts[turn + 1]]
        store.record_together([Batch([one for one in batch if isinstance(one, Event)])])
        impressions.append(store, [one for one in batch if isinstance(one, Impression)], False)
        if turn == 12:
            state = rebuilt()
        if turn == 18:
            deleting.erase_user(store, erased, erased[0], seconds=0)
        for _ in range(rng.randrange(6)):
            rng.choice([counting.count_events, counting.count_lists])(store, state)
            deleting.continue_erasing(store)
        if rng.random() < 0.2:
            outcomes(store, state, 7)
    while deleting.continue_erasing(store):
        pass

    facts = [one for one in counted(logged, set(sent), lists) if erased not in (one[0].actor, one[0].target)]
    days = outcomes(store, state, 7).days
    assert [tuple(row.model_dump().values())[:9] for row in days] == expected_days(facts, lists, erased)
    for row in days:
        chances = [
            chance
            for event, policy, chance, kinds in facts
            if chance and "ratings" in kinds and policy == row.policy
            if datetime.fromtimestamp(event.timestamp, UTC).date() == row.day
        ]
        assert row.predicted_like_rate == (pytest.approx(np.mean(chances)) if chances else None)

    by_user = defaultdict(Counter)
    for event, _, _, kinds in facts:
        if event.timestamp >= experiment.started.seconds:
            by_user[event.actor].update(kinds)
            by_user[event.target].update(kinds & {"matches", "successes"})
    found, rates = report(store, state, experiment), defaultdict(list)
    for number, arm in enumerate(found.arms.values()):
        own = [
            u
            for u in USERS
            if u != erased and experiment.arm_number(TOWNS[u] if planned.attribute else u) == number
        ]
        visits, likes, matches, successes = (
            np.array([by_user[user][name] for user in own])
            for name in ("visits", "likes", "matches", "successes")
        )
        assert (arm.users, arm.visitors, arm.likes) == (len(own), np.count_nonzero(visits), likes.sum())
        assert (arm.matches, arm.successes) == (matches.sum() / 2, successes.sum() / 2)
        _, towns = np.unique([TOWNS[user] for user in own], return_inverse=True)
        for name, counts in (("lift", matches), ("success_lift", successes)):
            rate = lift.by_market if split == "market" else lift.by_viewer
            rates[name].append(
                lift.by_group(np.bincount(towns), np.bincount(towns, counts))
                if planned.attribute
                else rate(len(own), counts.sum(), np.square(counts).sum())
            )
    for name, (control, other) in rates.items():
        assert getattr(found, name).model_dump() == pytest.approx(lift.lift(control, other).model_dump())
    with store.transaction() as connection:
        for table in (schema.ledger, schema.user_days, schema.experiment_users):
            assert not any(erased in row for row in connection.execute(sa.select(table)))
