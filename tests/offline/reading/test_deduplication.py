"""A snapshot's history and relations, against a replay of the events one at a time."""

import math
import random
import time
from collections import defaultdict

import pytest

from requited.data.actions import ACTIONS, CODES, EFFECTS, TICK, overrules_log
from requited.model.history import events_between
from requited.model.relations import StrayEvent, after
from requited.snapshot import open_current
from requited.store import Event
from requited_offline.build import build
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.settings import BuildSettings
from tests.offline.builds import in_reverse_order, store_in
from tests.offline.reading.logs import CLEAN, HEADER, RATINGS, as_csv, blocks, ratings, read, write

START, DAY = 1_700_000_000, 86_400
TIMED = "actor,target,action,side,timestamp\n"


def ticked(events):
    """(action, time) of one pair and kind, oldest first, with ties broken and repeats dropped."""
    untimed, timed, ties = [], set(), {}
    for action, seconds in events:
        if seconds is None:
            untimed += [(action, None)] * (untimed[-1:] != [(action, None)])
        else:
            last, ticks = ties.get(seconds, (action, 0))
            ties[seconds] = action, ticks + (last != action)
            timed.add((action, seconds + ties[seconds][1] * TICK))
    return untimed + sorted(timed, key=lambda event: (event[1], CODES[event[0]]))


def replay(logged, stored):
    """By directed pair and kind: all of its events, and the current one."""
    sources = defaultdict(lambda: ([], []))
    for source, rows in enumerate((logged, stored)):
        for actor, target, action, _, seconds in rows:
            sources[actor, target, EFFECTS[action].kind][source].append((action, seconds))
    for key, (in_files, in_store) in sources.items():
        in_files, in_store = ticked(in_files), ticked(in_store)
        current = (in_files or in_store)[-1]
        if in_files and in_store:
            (action, seconds), held = in_store[-1], CODES[current[0]]
            if overrules_log(CODES[action], seconds, held, current[1] or math.nan):
                current = in_store[-1]
        yield key, in_files + [event for event in in_store if event not in in_files], current


@pytest.mark.parametrize("one_pool", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_snapshot_holds_every_event_and_the_state_that_follows(tmp_path, monkeypatch, seed, one_pool):
    in_reverse_order(monkeypatch)
    rng, people = random.Random(seed), [f"{side}{number}" for side in "ab" for number in range(7)]

    def events(count, times):
        pairs = [rng.sample([rng.choice(people[:7]), rng.choice(people[7:])], 2) for _ in range(count)]
        return [[*pair, rng.choice(ACTIONS), pair[0][0], rng.choice(times)] for pair in pairs]

    times = [START, START, START + TICK, START + 1, START + 2 * DAY]
    logged = events(250, [None, None, *times])
    stored = events(120, times) + [row for row in logged[:60] if row[-1]]
    with store_in(tmp_path) as store:
        store.record([Event(*row) for row in stored])
    users = as_csv([["id", "side", "age"], *([user, user[0], rng.randrange(20, 60)] for user in people)])
    settings = BuildSettings(
        events=[write(tmp_path / "log.csv", as_csv([[*HEADER, "timestamp"], *logged]))],
        users=write(tmp_path / "users.csv", users),
        rule="other.age <= my.age",
        factors=0,
        beta=1,
    )
    build(tmp_path / "models", settings, ReadOptions(one_pool=one_pool), Progress())
    model = open_current(tmp_path / "models").model

    expected, bits = {}, defaultdict(int)
    for (actor, target, kind), history, current in replay(logged, stored):
        expected[actor, target, kind] = history, current
        bits[actor, target] = after(bits[actor, target], current[0], outgoing=True)
        bits[target, actor] = after(bits[target, actor], current[0], outgoing=False)
    for side, own in enumerate(model.own_sides):
        for user, user_id in enumerate(own.ids):
            for other, other_id in enumerate(model.sides[1 - side].ids):
                assert own.relations.between(user, other) == bits[user_id, other_id]
                held = [one for one in events_between(model, side, user, other) if one.outgoing]
                for kind in ("rating", "block", "view", "unmatch", "success"):
                    history, current = expected.get((user_id, other_id, kind), ([], (None, None)))
                    found = [
                        (action, None if math.isnan(seconds) else seconds)
                        for action, _, seconds in held
                        if EFFECTS[action].kind == kind
                    ]
                    assert sorted(found, key=str) == sorted(history, key=str)
                    assert [one for one in found if not one[1]] == [one for one in history if not one[1]]
                    if held_times := {"rating": own.rating_times, "block": own.block_times}.get(kind):
                        assert str(held_times.find(user, other)) == str(float(current[1] or "nan"))


def test_the_log_keeps_the_order_and_the_fit_gets_the_current_ratings(tmp_path):
    rows = [
        ("j", "dislike", START + 9),
        ("j", "like", START),
        ("j", "view", START),
        ("j", "like", START),
        ("j", "like", ""),
        ("k", "like", START),
        ("k", "undo", START),
        ("l", "superlike", START),
    ]
    text = "".join(f"c,{target},{action},cv,{seconds}\n" for target, action, seconds in rows)
    log = read(tmp_path, TIMED + text + "j,c,success,job,\n")
    events = log.events[0]
    assert " ".join(ACTIONS[code] for code in events.codes) == "like like view dislike like undo superlike"
    assert events.seconds[1:].tolist() == [START, START, START + 9, START, START + TICK, START]
    assert ratings(log) == {("cv", "c", "j"): False, ("cv", "c", "l"): True}
    assert (log.counts["duplicates"], log.counts["superseded"]) == (1, 3)


def test_a_platforms_own_meaning_of_one_of_our_words_wins(tmp_path):
    rows = "Zoë,1e5,view,women\nNA,007,superlike,women\nNA,007,rewind,women\nZoë,007,undo,women\n"
    log = read(tmp_path, CLEAN + rows, actions={"like": "view", "undo": "rewind", "ignore": "undo"})
    assert ratings(log) == RATINGS | {("women", "Zoë", "1e5"): True}


def test_a_files_unblock_in_the_future_does_not_outlast_a_block(tmp_path):
    log = TIMED + f"c,j,like,cv,{START}\nj,c,unblock,job,{time.time() + 30 * DAY}\n"
    with store_in(tmp_path) as store:
        store.record([Event("j", "c", "block", "job")])
        assert blocks(read(tmp_path, log, store=store)) == {("job", "j", "c")}


def test_a_stored_block_with_an_unreadable_time_outlasts_the_unblock_that_it_superseded(tmp_path):
    with store_in(tmp_path) as store:
        store.record([Event("NA", "007", "unblock", "women", START)])
        store.record([Event("NA", "007", "block", "women", START * 1000)])
        assert blocks(read(tmp_path, CLEAN, store=store)) == {("women", "NA", "007")}


def test_an_unmatch_or_a_success_within_one_side_is_kept_by_id(tmp_path):
    rows = "".join(f"Zoë,NA,{action},women\n" for action in ("view", "like", "unmatch", "success"))
    assert read(tmp_path, CLEAN + rows).stray_events == (
        StrayEvent("Zoë", "NA", "unmatch", None),
        StrayEvent("Zoë", "NA", "success", None),
    )
