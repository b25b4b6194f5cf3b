"""Databases as deployments really have them."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from filelock import FileLock, Timeout

from requited.data.users import UserRecord
from requited.errors import InputError
from requited.store import Event, Store, StoreError, StoreUnavailableError, connection, store_url
from requited.store.deleting import erase_user
from requited.store.records import Batch
from tests.support.environment import requited

LIKE = [Event("x", "y", "like", "a")]


@pytest.mark.slow
def test_nothing_fails_behind_a_pooler_in_transaction_mode(postgres):
    with postgres.pooled() as url, Store(url) as one, Store(url) as other, ThreadPoolExecutor(4) as pool:

        def write_and_read(number):
            store = (one, other)[number % 2]
            store.record_together([Batch([Event(f"u{number}", "y", "like", "a")], key=str(number))])
            return len(store.pairs(f"u{number}")[0])

        assert list(pool.map(write_and_read, range(100))) == [1] * 100
        assert sum(map(len, one.events(batch_size=7))) == 100


@pytest.mark.slow
def test_statements_are_still_prepared_without_a_pooler(postgres):
    with connection.create_engine(connection.parse_url(postgres.new_database())).connect() as direct:
        assert direct.connection.dbapi_connection.prepare_threshold is not None
        direct.invalidate()


@pytest.mark.slow
def test_many_writers_behind_a_lock_take_few_connections_and_hold_up_no_read(postgres):
    url = postgres.new_database()
    with Store(url) as store, ThreadPoolExecutor(32) as pool, psycopg.connect(url) as rival:
        store.update_user(UserRecord("first", "a"))
        rival.execute("SELECT * FROM head FOR UPDATE")
        have_read = threading.Barrier(33, timeout=60)

        def read_and_write(number):
            store.pairs("x")
            have_read.wait()
            store.update_user(UserRecord(f"u{number}", "a"))

        writes = pool.map(read_and_write, range(32))
        have_read.wait()
        assert len(store.changed_users(0)[0]) == 1
        rival.commit()
        list(writes)
        count = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
        assert rival.execute(count).fetchone()[0] <= 8 + 5 + 1  # reads, the pool, and the rival


@pytest.mark.slow
def test_an_option_that_libpq_lacks_is_named_at_once(postgres):
    url = postgres.new_database()
    with pytest.raises(InputError, match="'schema'"):
        Store(f"{url}?schema=public")
    with Store(f"{url}?sslmode=disable&application_name=ours") as store:
        assert store.users() == []


@pytest.mark.slow
def test_a_latin1_database_stops_the_start_and_can_still_be_read(postgres, tmp_path):
    url = postgres.new_database("LATIN1")
    run = requited("serve", "--models", tmp_path, "--database", url)
    assert (run.returncode, "encoding is LATIN1" in run.stderr) == (1, True)
    with Store(url) as store:
        assert store.users() == []


def test_writes_use_nothing_that_sqlite_3_34_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))  # SQLAlchemy goes by it.
    with Store(store_url(tmp_path, None)) as store:
        statements = []
        sa.event.listen(store._engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
        store.record_together([Batch(LIKE, [UserRecord("x", "a")], key="k")])
        store.update_user(UserRecord("x", "a", 2))
        erase_user(store, "x", "a")
    assert any("UPDATE head" in statement for statement in statements)
    assert not any("RETURNING" in statement for statement in statements)


def test_a_sqlite_without_upserts_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(StoreError, match=r"needs SQLite 3\.24"):
        Store(store_url(tmp_path, None))


def test_a_copy_made_by_vacuum_goes_back_to_the_write_ahead_log(tmp_path):
    def mode():
        with closing(sqlite3.connect(tmp_path / "copy")) as copy:
            return copy.execute("PRAGMA journal_mode").fetchone()[0]

    with Store(store_url(tmp_path, None)) as store, closing(sqlite3.connect(store.file)) as original:
        store.record(LIKE)
        original.execute("VACUUM INTO ?", [str(tmp_path / "copy")])
    assert mode() == "delete"
    with Store(f"sqlite:///{tmp_path}/copy") as restored:
        assert (len(restored.pairs("x")[0]), mode()) == (1, "delete")
        restored.prepare_to_write()
    assert mode() == "wal"


def test_no_other_process_writes_to_sqlite_until_a_commit_and_its_checkpoint_are_over(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "LOCK_SECONDS", 0.2)
    with Store(store_url(tmp_path, None)) as store:
        store.prepare_to_write()
        rival, shut_out = FileLock(f"{store.file}.lock", timeout=0), threading.Event()

        # The connection goes back to the pool after the commit has returned.
        @sa.event.listens_for(store._engine, "checkin")
        def try_the_lock(*_):
            with pytest.raises(Timeout):
                rival.acquire()
            shut_out.set()

        store.record(LIKE)
        assert shut_out.is_set()
        with rival, pytest.raises(StoreUnavailableError, match="holds its lock"):
            store.record(LIKE)
