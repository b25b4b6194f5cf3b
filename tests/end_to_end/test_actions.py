"""Every action through the real routes and builds, against a brute-force account of what it means."""

import random
import time
from typing import NamedTuple

import pytest

from requited.data.actions import ACTIONS
from requited.store import Store, deleting, store_url
from tests.support.in_process import client_of, deployed, serving_in_process
from tests.support.servers import eventually
from tests.support.worlds import event, ids_of

pytestmark = pytest.mark.slow

DAY = 86_400
NOW = float(int(time.time()))
HEADER = "actor,target,action,side,timestamp\n"
PEOPLE = {side: [f"{side}{n}" for n in range(5)] for side in "ab"}
USERS = "id,side\n" + "".join(f"{user},{side}\n" for side in "ab" for user in PEOPLE[side])
SEED_LOG = HEADER + "a4,b4,like,a,1700000000\nb4,a4,dislike,b,1700000001\n"


class Happening(NamedTuple):
    actor: str
    target: str
    action: str
    side: str
    timestamp: float


def latest(events, actor, target, actions):
    own = [one for one in events if (one.actor, one.target) == (actor, target) and one.action in actions]
    return max(own, key=lambda one: one.timestamp, default=None)


def expected(events, user, other, pass_days):
    """Whether `other` is in the user's lists, and the like of theirs that waits, if one does."""
    directions = (user, other), (other, user)
    mine, theirs = (latest(events, *pair, ("like", "superlike", "dislike", "undo")) for pair in directions)
    blocks = [latest(events, *pair, ("block", "unblock")) for pair in directions]
    is_over = any(one and one.action == "block" for one in blocks) or any(
        latest(events, *pair, ("unmatch", "success")) for pair in directions
    )

    def hides(rating, actions):
        has_expired = rating and rating.action == "dislike" and rating.timestamp < NOW - pass_days * DAY
        return bool(rating and rating.action in actions and not has_expired)

    listed = not (is_over or hides(mine, ("like", "superlike", "dislike")) or hides(theirs, ("dislike",)))
    waits = listed and theirs and theirs.action in ("like", "superlike")
    if waits and mine and mine.action == "dislike" and mine.timestamp > theirs.timestamp:
        waits = False
    return listed, theirs.action if waits else None


def random_events(rng, count):
    """At distinct times over 200 days, each far from the others and from the age at which passes expire."""
    weights = {"like": 6, "dislike": 6, "superlike": 3, "undo": 3, "view": 3, "unmatch": 0.4, "success": 0.4}
    events = []
    for age in rng.sample(range(1, 200, 2), count):
        side, other_side = rng.sample("ab", 2)
        [action] = rng.choices(ACTIONS, [weights.get(action, 1.5) for action in ACTIONS])
        pair = rng.choice(PEOPLE[side][:4]), rng.choice(PEOPLE[other_side][:4])
        events.append(Happening(*pair, action, side, NOW - age * DAY))
    return events


def as_csv(events):
    return SEED_LOG + "".join(",".join(map(str, one[:4])) + f",{one.timestamp:.0f}\n" for one in events)


def send(platform, events, rng):
    for start in range(0, len(events), size := rng.choice([1, 7, 100])):
        assert platform.post(*(one._asdict() for one in events[start : start + size])).is_success


def assert_state(http, events, pass_days):
    for side, other_side in ("ab", "ba"):
        for user in PEOPLE[side][:4]:
            state = {other: expected(events, user, other, pass_days) for other in PEOPLE[other_side]}
            waiting = {other: like == "superlike" for other, (_, like) in state.items() if like}
            for policy in ("tu", "live", "welfare", "naive"):
                items = http.get(f"/recommend/{user}?k=9&admirers=true&policy={policy}").json()["items"]
                assert {item["id"] for item in items} == {other for other in state if state[other][0]}
                assert {item["id"]: item["superlike"] for item in items if item["admirer"]} == waiting
            applicants = http.get(f"/applicants/{user}").json()["items"]
            assert {item["id"]: item["superlike"] for item in applicants} == waiting
            held = client_of(http).user(user, history=True).events
            told = [(one.actor, one.target, one.action, one.side, one.timestamp.timestamp()) for one in held]
            assert told == sorted((one for one in events if user in one[:2]), key=lambda one: one.timestamp)


@pytest.fixture
def platform(tmp_path):
    with deployed(tmp_path) as deployment:
        yield deployment


@pytest.mark.parametrize("seed", range(6))
def test_the_same_events_give_the_same_state_by_any_way_and_in_any_order(platform, seed):
    rng, flags = random.Random(seed), {"pass_days": 80} if seed % 2 else {}
    events, pass_days = random_events(rng, 90), flags.get("pass_days", 1e6)
    # Each comes by one way or several: a file, the API before the build, or the API after it.
    ways = [rng.sample(range(3), rng.choice([1, 1, 2])) for _ in events]
    in_file, early, late = (
        [e for e, its in zip(events, ways, strict=True) if way in its] for way in range(3)
    )
    send(platform, early, rng)
    platform.build(as_csv(in_file), USERS, **flags)
    assert_state(platform.http, list({*in_file, *early}), pass_days)
    send(platform, late, rng)
    assert_state(platform.http, events, pass_days)
    send(platform, rng.sample(events, 30), rng)
    assert_state(platform.http, events, pass_days)
    platform.build(as_csv(rng.sample(in_file, len(in_file))), USERS, **flags)
    assert_state(platform.http, events, pass_days)


def test_a_pass_expires_while_the_service_runs(platform):
    platform.build(SEED_LOG, USERS, pass_days=1)
    platform.post(event("b0", "a0", timestamp=NOW - 2 * DAY))
    platform.post(event("a0", "b0", "dislike", timestamp=time.time() - DAY + 1.5))
    assert "b0" not in platform.sees("a0")
    time.sleep(1.6)
    assert "b0" in platform.sees("a0")
    assert ids_of(platform.http.get("/applicants/a0").json()) == []


def test_a_platforms_own_meaning_of_our_newer_words_wins(platform):
    platform.build(SEED_LOG + "a0,b0,view,a,1700000002\n", USERS, {"action": ["like=view", "ignore=undo"]})
    assert platform.post(event("a0", "b1", "View"), event("a0", "b1", "undo")).json()["ignored"] == 1
    assert platform.sees("a0") == {"b2", "b3", "b4"}


JOBS = "id,side,capacity\n" + "".join(f"a{n},a,1\nb{n},b,2\n" for n in range(5))


def test_a_job_closes_at_its_capacity_and_opens_when_that_rises(platform):
    log = SEED_LOG + "b0,a1,success,b,1700000002\n"
    platform.build(log, JOBS, closes="b")
    platform.post(event("a1", "b0", "success"), event("a2", "b1", "success"), event("b1", "a2", "success"))
    assert {"b0", "b1"} < platform.sees("a0")
    platform.post(event("a2", "b0", "success"), event("a0", "b-new", "view"), event("a3", "b-new", "success"))
    for _ in range(2):
        for policy in ("tu", "live", "welfare", "naive"):
            assert platform.sees("a0", policy=policy) == {"b1", "b2", "b3", "b4"}
        assert "a2" in platform.sees("b3")
        platform.build(log, JOBS, closes="b")
    platform.put("b0", capacity=3)
    assert "b0" in platform.sees("a0")


@pytest.mark.parametrize("built_between", [False, True])
def test_a_job_counts_each_hire_once_when_those_whom_it_hired_are_erased(platform, built_between):
    """b0 has two hires and is closed. b1 has one, which both the log and the API tell of."""
    log = SEED_LOG + "b0,a1,success,b,1700000002\nb1,a1,success,b,1700000003\n"
    platform.build(log, JOBS, closes="b")
    platform.post(event("a2", "b0", "success"), event("b0", "a2", "success"), event("a1", "b1", "success"))
    if built_between:
        platform.build(log, JOBS, closes="b")
    for user in ("a1", "a2", "a1"):
        platform.http.delete(f"/users/{user}")
    with serving_in_process(platform.models) as restarted:
        assert set(ids_of(restarted.get("/recommend/a0").json())) == {"b1", "b2", "b3", "b4"}
    assert client_of(platform.http).user("b0", history=True).events == []
    platform.build(log, JOBS, closes="b")
    assert platform.sees("a0") == {"b1", "b2", "b3", "b4"}


def test_a_job_stays_closed_when_the_person_whom_it_hired_changes_side(platform):
    platform.build(SEED_LOG, USERS, closes="b")
    platform.post(event("a1", "b0", "success"))
    platform.put("a1", "b")
    for _ in range(2):
        assert platform.sees("a0") == {"a1", "b1", "b2", "b3", "b4"}
        platform.build(SEED_LOG, USERS, closes="b")


def test_an_erased_users_events_do_not_pass_to_their_namesake(platform):
    users = "id,side\n" + "".join(f"{n},{side}\n" for side in "ab" for n in range(1, 6))
    log = HEADER + "5,5,like,b,\n4,2,block,b,\n4,1,unmatch,b,\n4,3,success,b,\n"
    platform.build(log, users)
    platform.http.delete("/users/4?side=b").raise_for_status()
    platform.build(log, users)
    assert platform.sees("4", side="a") == {"1", "2", "3", "5"}
    assert client_of(platform.http).user("4", side="a", history=True).events == []


def test_only_listed_users_are_shown(platform):
    log = SEED_LOG + "b-dropped,a0,like,b,1700000002\n"
    platform.build(log, USERS, only_listed=True)
    platform.post(event("a1", "b-mistyped"), event("b-unknown", "a0"))
    platform.post(event("mover", "b1", side="a"))
    platform.post(event("mover", "a1", side="b"))
    for _ in range(2):
        assert platform.sees("a0") == set(PEOPLE["b"])
        assert ids_of(platform.http.get("/applicants/a0").json()) == []
        platform.build(log, USERS, only_listed=True)
    for user in ("b-dropped", "b-unknown", "b-added"):
        platform.put(user, "b")
    assert platform.sees("a0") == {*PEOPLE["b"], "b-dropped", "b-unknown", "b-added"}


def test_applicants_obey_rules_with_a_fixed_value_and_nobodys_wishes(platform):
    users = "id,side,age,min_age\na0,a,30,40\nb0,b,16,\nb1,b,25,50\nb2,b,,\na4,a,30,\nb4,b,30,\n"
    log = SEED_LOG + "".join(f"b{n},a0,like,b,1700000002\n" for n in range(3))
    platform.build(log, users, rule=["other.age >= 18", "other.age >= my.min_age"])
    assert ids_of(platform.http.get("/applicants/a0").json()) == ["b1"]
    platform.put("b0", attributes={"age": 18})
    assert set(ids_of(platform.http.get("/applicants/a0").json())) == {"b0", "b1"}


def test_a_user_is_described_with_what_each_filter_leaves_them(platform):
    users = "id,side,town,active\n" + "".join(
        f"a{n},a,x,1\nb{n},b,{'xxxxy'[n]},{int(n != 3)}\n" for n in range(5)
    )
    platform.build(HEADER + "a0,b0,like,a,\nb1,a1,like,b,\n", users, rule=["other.town = my.town"])
    platform.put("a0", capacity=0, attributes={"age": 31})
    shown = {"viewer": "a0", "people": ["b1", "b2"], "policy": "own", "request_id": "r", "timestamp": NOW}
    platform.http.post("/impressions", json=[shown, shown | {"viewer": "b2", "people": ["a0"]}])
    assert platform.http.get("/users/a0").json() == {
        "user_id": "a0",
        "side": "a",
        "active": True,
        "capacity": 0,
        "attributes": {"town": "x", "age": "31"},
        "shown_to_others": False,
        "discoverable": True,
        "boost": None,
        "people_left": {"everyone": 5, "inactive": 4, "rule": 3, "rated": 2},
        "allowed_by_rule": {"other.town = my.town": 0.75},
    }
    client = client_of(platform.http)
    eventually(lambda: client.user("a0", history=True).shown_to)
    known = client.user("a0", history=True)
    assert [one.model_dump() for one in known.events] == [event("a0", "b0", side="a", timestamp=None)]
    assert [(one.people, one.timestamp.timestamp()) for one in known.impressions] == [(["b1", "b2"], NOW)]
    assert [one.viewer for one in known.shown_to] == ["b2"]
    assert platform.http.get("/users/nobody?side=a").status_code == 404
    assert platform.http.get("/users/a0?side=b&history=true").status_code == 404


def test_an_erasure_holds_before_its_rows_are_deleted(platform):
    platform.build(SEED_LOG, USERS)
    platform.post(event("b0", "a0"), event("a0", "b0", "view"))
    with Store(store_url(platform.models, None)) as store:
        deleting.erase_user(store, "b0", "a", "b", any_side=True, seconds=0)
        assert "b0" not in platform.sees("a0")
        assert client_of(platform.http).user("a0", history=True).events == []
        assert platform.http.get("/users/b0?history=true").status_code == 404
        eventually(lambda: store.pairs("b0")[0] == [])
