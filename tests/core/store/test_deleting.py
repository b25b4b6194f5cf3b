import time

import pytest
import sqlalchemy as sa

from requited.store import Event, bulk, deleting, writes
from requited.store.schema import metadata, progress

DAY = 86_400


def history(store):
    return sorted(row[:3] for frame in store.events() for row in frame.rows())


def tables_naming(store, text):
    with store.transaction() as connection:
        rows = {name: connection.execute(sa.select(table)).all() for name, table in metadata.tables.items()}
    return {name for name, found in rows.items() if text in repr(found)}


@pytest.fixture
def crowded(store, monkeypatch):
    """`star` is named by several steps' worth of current and superseded events, in both directions."""
    monkeypatch.setattr(bulk, "DELETED_PER_STEP", 10)
    for action in ("view", "like", "undo"):
        store.record([Event(f"fan{n}", "star", action, "a") for n in range(25)])
        store.record([Event("star", f"fan{n}", action, "b") for n in range(25)])
    store.record([Event("fan0", "other", "block", "a")])
    return store


def test_an_erasure_covers_the_whole_history(crowded):
    with crowded.writing() as (connection, _):
        connection.execute(progress.update().values(actor="fan0", side="a", target="star"))
    deleting.erase_user(crowded, "star", "b")
    assert history(crowded) == [("fan0", "other", "block")]
    assert tables_naming(crowded, "star") == {"users"}
    assert not deleting.continue_erasing(crowded)


def test_an_unfinished_erasure_bars_the_user_lets_writes_in_and_is_finished_later(crowded):
    deleting.erase_user(crowded, "star", "b", seconds=0)
    assert [user.id for user in crowded.erased_users()] == ["star"]
    steps = 0
    while deleting.continue_erasing(crowded):
        steps += 1
        crowded.record([Event(f"late{steps}", target, "like", "a") for target in ("star", "other")])
    assert steps > 5
    assert {target for _, target, _ in history(crowded)} == {"other"}
    assert (len(history(crowded)), tables_naming(crowded, "star")) == (steps + 1, {"users"})


def test_retention_drops_old_views_and_superseded_events_but_no_block_erasure_or_state(store, monkeypatch):
    actions = ["view", "view", "like", "dislike", "block", "unblock", "block", "unmatch", "success"]
    with monkeypatch.context() as patch:
        patch.setattr(writes.time, "time_ns", lambda: int((time.time() - 400 * DAY) * 1e9))
        store.record([Event("x", "old", action, "a", second) for second, action in enumerate(actions)])
        deleting.erase_user(store, "gone", "a")
    store.record([Event("x", "new", action, "a", second) for second, action in enumerate(actions)])
    checkpoint = store.checkpoint()
    while deleting.forget_events(store, time.time() - 365 * DAY):
        pass
    kept = {target: [row[2] for row in history(store) if row[1] == target] for target in ("old", "new")}
    assert kept == {"old": sorted(actions[3:]), "new": sorted(actions)}
    assert [user.id for user in store.erased_users()] == ["gone"]
    assert store.has_passed(checkpoint)
