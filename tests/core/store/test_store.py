"""One suite for SQLite and PostgreSQL."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import pytest

from requited.data.actions import ACTIONS
from requited.data.users import UserRecord
from requited.errors import ConflictError, InputError
from requited.store import Event, PairEvent, Store, StoreError, writes
from requited.store.deleting import erase_user
from requited.store.records import Batch
from requited.store.schema import commits, head


def standing(store):
    """The current events, as (actor, target, action, side)."""
    rows = store.first_events_since(0, 1000)
    return {(actor, target, action, side) for actor, side, target, action, _ in rows}


def whole_history(store):
    return sorted(row for frame in store.events(batch_size=7) for row in frame.rows())


def record_with_key(store, events, key, newcomers=()):
    [result] = store.record_together([Batch(events, newcomers, key)])
    return result


def test_every_event_is_kept_once_and_the_latest_counts_whatever_the_order_of_arrival(store):
    rng = random.Random(0)
    log = [
        Event(f"u{rng.randrange(3)}", f"u{rng.randrange(3)}", rng.choice(ACTIONS), rng.choice("ab"), second)
        for second in range(200)
    ]
    kinds = dict.fromkeys(["like", "superlike", "dislike", "undo"], "rating") | {"unblock": "block"}
    latest = {(e.actor, e.target, e.side, kinds.get(e.action, e.action)): astuple(e)[:4] for e in log}
    arrivals = rng.sample(log * 2, 400)
    for start in range(0, 400, 25):
        store.record(arrivals[start : start + 25])
    assert standing(store) == set(latest.values())
    assert whole_history(store) == sorted(map(astuple, log))
    revision = store.checkpoint().revision
    store.record(log)
    assert store.first_events_since(revision, 10) == []
    assert whole_history(store) == sorted(map(astuple, log))


def test_events_without_a_time_are_in_the_order_of_their_batch(store):
    store.record([Event(actor, "y", "like", "a") for actor in "zxwv"])
    assert [row[0] for row in sorted(whole_history(store), key=lambda row: row[-1])] == list("zxwv")
    assert len({row[-1] for row in whole_history(store)}) == 4


def test_a_batch_with_ties_can_be_sent_again(store):
    batch = [Event("x", "y", action, "a", 5) for action in ("dislike", "undo", "like", "like")]
    for _ in range(2):
        store.record(batch)
    assert (standing(store), len(whole_history(store))) == ({("x", "y", "like", "a")}, 3)


@pytest.mark.parametrize("actions", [("block", "unblock"), ("unblock", "block")])
def test_a_tie_between_requests_goes_to_the_action_that_hides(store, actions):
    for action in actions:
        store.record([Event("x", "y", action, "a", 5)])
    assert standing(store) == {("x", "y", "block", "a")}


@pytest.mark.parametrize("timestamp", [None, 5])
def test_a_tie_within_a_batch_goes_to_the_later_event(store, timestamp):
    store.record([Event("x", "y", action, "a", timestamp) for action in ("block", "unblock")])
    assert standing(store) == {("x", "y", "unblock", "a")}


def test_an_event_without_a_time_follows_one_from_a_clock_that_runs_ahead(store):
    ahead = Event("x", "y", "unblock", "a", time.time() + 600)
    for event in (ahead, Event("x", "y", "block", "a"), ahead):
        store.record([event])
    assert standing(store) == {("x", "y", "block", "a")}


def test_a_retry_with_a_key_does_not_undo_a_later_event(store):
    unblock = [Event("x", "y", "unblock", "a")]
    record_with_key(store, unblock, "first")
    record_with_key(store, [Event("x", "y", "block", "a")], "second")
    record_with_key(store, unblock, "first")
    assert standing(store) == {("x", "y", "block", "a")}
    refusal = record_with_key(store, unblock, "second")
    assert (type(refusal), "already used" in str(refusal)) == (ConflictError, True)


def test_a_batch_that_fails_midway_leaves_nothing_behind(store, monkeypatch):
    batch = [Event("x", "y", "like", "a")]
    with monkeypatch.context() as patch:
        patch.setattr(writes, "put_users", lambda connection, *_, **__: connection.exec_driver_sql("fail"))
        with pytest.raises(StoreError):
            record_with_key(store, batch, "k", [UserRecord("x", "a")])
    assert standing(store) == set()
    record_with_key(store, batch, "k")
    assert standing(store) == {("x", "y", "like", "a")}


def test_erasure_removes_both_directions_and_spares_a_namesake(store):
    namesake = {("17", "p", "like", "b"), ("p", "17", "like", "a")}
    log = [Event(*row) for row in [("17", "q", "like", "a"), ("q", "17", "block", "b"), *namesake]]
    store.record(log)
    store.update_user(UserRecord("17", "a", attributes={"region": "north"}))
    erase_user(store, "17", "a")
    assert standing(store) == namesake
    assert store.users() == []
    assert store.erased_users() == [UserRecord("17", "a", active=False, erased=True)]
    assert store.record_together([Batch(log)]) == [2]
    assert standing(store) == namesake
    with pytest.raises(ConflictError, match="erased"):
        store.update_user(UserRecord("17", "a", active=True))


def test_an_update_keeps_what_it_does_not_name(store):
    store.update_user(UserRecord("x", "a", capacity=3, attributes={"age": "30", "region": "north"}))
    store.update_user(UserRecord("x", "a", active=False, attributes={"region": None}))
    store.record([Event("x", "y", "like", "a")], newcomers=[UserRecord("x", "a"), UserRecord("y", "b")])
    assert store.users() == [
        UserRecord("x", "a", 3, False, {"age": "30", "region": None}),
        UserRecord("y", "b"),
    ]
    assert store.sides() == {"a", "b"}


@pytest.mark.parametrize("text", ["007", " a/b ", "'; DROP TABLE events; --", "%(id)s :id {id}", "😀" * 256])
def test_text_comes_back_as_it_went_in(store, text):
    store.record([Event(text, "y", "like", "a", 5), Event("z", text, "block", "b", 6)])
    assert set(store.pairs(text)[0]) == {
        PairEvent("a", "y", "like", True, 5),
        PairEvent("b", "z", "block", False, 6),
    }


@pytest.mark.parametrize(
    ("text", "cause"), [("a\0b", "NUL"), ("\ud800", "surrogate"), ("", "empty"), ("x" * 257, "limit")]
)
def test_text_that_a_database_cannot_hold_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Event(text, "y", "like", "a")


def test_a_checkpoint_divides_writes_in_its_own_store_only(store, tmp_path):
    store.record([Event("x", "before", "like", "a")])
    checkpoint = store.checkpoint()
    store.record([Event("x", "after", "like", "a", 5)])
    assert store.pairs("x", store.revision_at(checkpoint))[0] == [PairEvent("a", "after", "like", True, 5)]
    with Store(f"sqlite:///{tmp_path}/other.sqlite") as other:
        assert other.revision_at(checkpoint) == other.revision_at(None) == 0


@pytest.mark.parametrize("clock_ahead", [0, 7200])
def test_a_restored_store_has_not_passed_a_later_checkpoint_whatever_is_written_to_it(
    store, monkeypatch, clock_ahead
):
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: int((time.time() + clock_ahead) * 1e9))
        store.record([Event("x", "y", "like", "a")])
    early = store.checkpoint()
    with store.transaction() as connection:
        backup = {table: connection.execute(table.select()).mappings().all() for table in (head, commits)}
    store.record([Event("x", "z", "like", "a")])
    late = store.checkpoint()
    store.record([Event("x", "w", "like", "a")])
    assert (store.revision_at(early), store.revision_at(late)) == (early.revision, late.revision)
    with store.transaction() as connection:
        for table, rows in backup.items():
            connection.execute(table.delete())
            connection.execute(table.insert(), rows)
    for _ in range(4):
        assert (store.revision_at(early), store.revision_at(late)) == (early.revision, 0)
        store.record([Event("x", "y", "block", "a")])


def test_a_put_notes_the_revision_of_each_field_that_it_sets(store):
    store.update_user(UserRecord("x", "a", active=True, attributes={"age": "30"}))
    first = store.checkpoint().revision
    store.update_user(UserRecord("x", "a", attributes={"age": "31"}))
    second = store.checkpoint().revision
    store.record([Event("x", "y", "like", "a")], newcomers=[UserRecord("x", "a"), UserRecord("y", "b")])
    put, named = store.users()
    assert put.set_at == {"active": first, "attributes.age": second, "listed": second}
    assert (put.listed, named.listed, named.set_at) == (True, None, {})


def test_a_follower_misses_no_change_from_concurrent_writers(store):
    store.checkpoint()
    seen, since = set(), 0
    with ThreadPoolExecutor(4) as pool:
        writing = [pool.submit(store.update_user, UserRecord(f"u{n}", "a")) for n in range(100)]
        finished = False
        while not finished:
            finished = all(write.done() for write in writing)
            changed, since = store.changed_users(since)
            seen |= {user.id for user in changed}
    assert seen == {f"u{n}" for n in range(100)}
    assert store.pairs("u0")[1].of_users == since


def recorded_together(store, calls):
    return store.record_together([Batch(events, **options) for events, options in calls])


def test_writers_who_share_a_commit_are_answered_as_if_in_turn(store):
    erase_user(store, "gone", "b")
    unblock, newcomer = [Event("x", "y", "unblock", "a")], {"newcomers": [UserRecord("x", "a")]}
    results = recorded_together(
        store,
        [
            (unblock, {"key": "first"} | newcomer),
            ([Event("x", "y", "block", "a"), Event("x", "gone", "like", "a")], newcomer),
            (unblock, {"key": "first"}),
            ([Event("x", "refused", "like", "a")], {"key": "first"}),
            ([Event("x", "z", "block", "a", 5)], {}),
            ([Event("x", "z", "unblock", "a", 5)], {}),
        ],
    )
    assert isinstance(results.pop(3), ConflictError)
    assert results == [0, 1, 0, 0, 0]
    assert standing(store) == {("x", "y", "block", "a"), ("x", "z", "block", "a")}
    assert store.users() == [UserRecord("x", "a")]


def test_a_commit_that_fails_acknowledges_none_of_its_writers(store, monkeypatch):
    def fail_at_the_end(connection, group, revision):
        record(connection, group, revision)
        connection.exec_driver_sql("SELECT * FROM nowhere")

    record = writes.record
    with monkeypatch.context() as patch:
        patch.setattr(writes, "record", fail_at_the_end)
        with pytest.raises(StoreError):
            recorded_together(store, [([Event("x", other, "like", "a")], {}) for other in "yz"])
    store.record([Event("x", "later", "like", "a")])
    assert standing(store) == {("x", "later", "like", "a")}


def test_a_write_whose_caller_has_given_up_is_dropped(store):
    block, unblock = ([Event("x", "y", action, "a")] for action in ("block", "unblock"))
    on_time, late = recorded_together(store, [(block, {}), (unblock, {"deadline": time.monotonic()})])
    assert (on_time, "after its deadline" in str(late)) == (0, True)
    assert standing(store) == {("x", "y", "block", "a")}
