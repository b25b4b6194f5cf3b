"""What may run on the event loop, and requests that share a trip to the store."""

import asyncio
import gc
import sqlite3
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from requited.errors import InputError
from requited.nonblocking import WouldBlock, about_to_block, call_nonblocking
from requited.policies.live.online_features import OnlineFeatures
from requited.snapshot import publish
from requited.state import index
from requited.state.writes import Post, Reported, record_posts
from requited.store import Store, StoreError, store_url
from requited_service.api.batching import RequestBatcher
from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError
from tests.support.in_process import serving_in_process
from tests.support.postgres import running_postgres
from tests.support.served_world import going_live
from tests.support.worlds import World


@pytest.fixture
def live(tmp_path):
    with going_live(World.random(events=0), tmp_path) as opened:
        yield opened


def test_only_a_quick_read_is_answered_without_blocking(live, monkeypatch):
    def ask(policy="tu"):
        return live.recommender.recommend("a0", 3, policy=policy)

    assert call_nonblocking(ask) == ask()
    live.update(1, "new", active=True)
    for policy in ("tu", "live"):  # A change of users, and then the first `live` list.
        with pytest.raises(WouldBlock):
            call_nonblocking(ask, policy)
        assert ask(policy) == call_nonblocking(ask, policy)
    monkeypatch.setattr(index, "_MOST_WITHOUT_BLOCKING", 1)
    with pytest.raises(WouldBlock):
        call_nonblocking(ask, "naive")


def test_a_locked_file_is_not_waited_for(tmp_path):
    with Store(store_url(tmp_path, None)) as store:
        store.checkpoint()
    with closing(sqlite3.connect(store.file, isolation_level=None)) as other:
        other.execute(
            "PRAGMA journal_mode = DELETE"
        )  # As in a restored copy. A writer then keeps readers out.
        with Store(store_url(tmp_path, None)) as store:
            store._migrated = True
            assert store.pairs("x") == call_nonblocking(store.pairs, "x")
            other.execute("BEGIN EXCLUSIVE")
            with pytest.raises(WouldBlock):
                call_nonblocking(store.pairs, "x")


def submitted(commit, posts, timeout=60):
    async def submit_all():
        with StoreThreads(2, timeout) as threads:
            return await asyncio.gather(
                *map(RequestBatcher(threads, commit).submit, posts), return_exceptions=True
            )

    return asyncio.run(submit_all())


def test_posts_that_arrive_together_share_a_commit_and_keep_their_own_answers(live):
    sizes = []

    def commit(posts):
        sizes.append(len(posts))
        return record_posts(live.store, live.state, posts)

    posts = [
        Post([Reported("a0", target, action)])
        for target, action in (("b1", "like"), ("b2", "wink"), ("b3", "block"))
    ]
    first, refused, last = submitted(commit, posts)
    assert (sizes, first.accepted, last.accepted, isinstance(refused, InputError)) == ([3], 1, 1, True)
    assert {pair.other for pair in live.store.pairs("a0")[0]} == {"b1", "b3"}


def test_nobody_joins_a_group_that_has_left():
    left, release, groups = threading.Event(), threading.Event(), []

    def read(jobs):
        groups.append(jobs)
        left.set()
        release.wait(60)
        return jobs

    async def ask():
        with StoreThreads(2, 60) as threads:
            submit = RequestBatcher(threads, read).submit
            early = asyncio.gather(submit("a"), submit("b"))
            await asyncio.to_thread(left.wait, 60)
            late = asyncio.gather(submit("a"), submit("c"))
            await asyncio.sleep(0)
            release.set()
            return await early, await late

    assert list(asyncio.run(ask())) == groups == [["a", "b"], ["a", "c"]]


def test_a_read_that_hangs_holds_up_its_own_group_alone():
    left, release = threading.Event(), threading.Event()

    def read(jobs):
        left.set()
        return [jobs == ["quick"] or release.wait(60)]

    async def ask():
        with StoreThreads(2, 60) as threads:
            submit = RequestBatcher(threads, read, 0.01).submit
            hung = asyncio.ensure_future(submit("slow"))
            await asyncio.to_thread(left.wait, 60)
            await submit("quick")
            was_done = hung.done()
            release.set()
            return was_done, await hung

    assert asyncio.run(ask()) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("by_arm", [False, True])
def test_prices_that_take_in_a_long_import_hold_up_no_other_policy(tmp_path, monkeypatch, by_arm):
    publish(tmp_path, World.random(events=0).model())
    release, follow = threading.Event(), OnlineFeatures.follow
    with (
        running_postgres() as postgres,
        serving_in_process(tmp_path, database=postgres.new_database(), store_timeout=30) as http,
        ThreadPoolExecutor(12) as pool,
    ):
        path = "/recommend/a0?policy=live"
        if by_arm:
            http.put("/experiments/e", json={"arms": {"one": "live", "other": "live"}}).raise_for_status()
            path = "/recommend/a0"

        def follow_slowly(*given, **options):
            about_to_block()
            release.wait(60)
            follow(*given, **options)

        monkeypatch.setattr(OnlineFeatures, "follow", follow_slowly)
        priced = []
        for _ in range(12):
            priced.append(pool.submit(http.get, path))
            time.sleep(0.08)  # So that each leaves in a group of its own, and takes a thread.
        status, waiting = http.get("/recommend/a0?policy=tu").status_code, [not one.done() for one in priced]
        release.set()
        assert (status, all(waiting)) == (200, True)
        assert all(one.result().is_success for one in priced)


def test_a_group_that_fails_keeps_no_snapshot_alive():
    views = weakref.WeakSet()

    def fail(jobs):
        state = threading.Event()
        views.add(state)
        raise StoreError("down")

    async def ask():
        with StoreThreads(1, 60) as threads, suppress(StoreError):
            await RequestBatcher(threads, fail).submit("a")
        await asyncio.sleep(0.05)
        return len(views)

    gc.disable()
    try:
        assert asyncio.run(ask()) == 0
    finally:
        gc.enable()


def test_a_commit_that_fails_or_hangs_acknowledges_nobody():
    def fail(posts):
        raise StoreError("down")

    release = threading.Event()
    assert list(map(type, submitted(fail, [Post([])] * 2))) == [StoreError] * 2
    assert (
        list(map(type, submitted(lambda posts: release.wait(60), [Post([])] * 2, 0.05)))
        == [NotReadyError] * 2
    )
    release.set()
