import subprocess
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from requited.data.users import UserRecord
from requited.errors import InputError, RequitedError
from requited.model.report import Checkpoint
from requited.store import Event, PairEvent, Store, StoreError, existing_store, migrations, store_url
from requited.store.connection import parse_url
from requited.store.migrations import VERSION_TABLE
from requited.store.schema import metadata
from tests.support.servers import free_port


@pytest.fixture
def connection(store, url):
    store.checkpoint()
    with sa.create_engine(parse_url(url), poolclass=sa.NullPool).connect() as opened:
        yield opened


def test_the_migrations_give_the_declared_schema(connection):
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    assert compare_metadata(context, metadata) == []


def test_a_newer_schema_is_refused(connection, url):
    connection.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    connection.commit()
    with Store(url) as store, pytest.raises(StoreError, match=r"schema 9999.*upgrade"):
        store.users()


@pytest.mark.slow
def test_processes_that_start_together_create_one_store(url):
    script = (
        "import sys, alembic.command; from requited.store import Store; store = Store(sys.argv[1]);"
        "print(flush=True); input(); print(store.checkpoint())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", script, url], **pipes) for _ in range(3)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert len({process.communicate(timeout=60)[0] for process in processes}) == 1
    assert [process.returncode for process in processes] == [0, 0, 0]


def test_looking_for_a_store_creates_nothing(tmp_path):
    models = tmp_path / "50% of? a#folder"
    models.mkdir()
    assert existing_store(models, None) is None
    with pytest.raises(InputError, match="no event store"):
        existing_store(models, store_url(models, None))
    assert list(models.iterdir()) == []
    with Store(store_url(models, None)) as store:
        checkpoint = store.checkpoint()
    with existing_store(models, None) as found:
        assert found.file.parent == models
        assert found.checkpoint() == checkpoint


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("postgresql://me:hunter2@127.0.0.1:{port}/db", "unavailable"),
        ("postgresql://me@127.0.0.1:{port}/db?password=hunter2", "unavailable"),
        ("postgresql://me:x@hunter2@127.0.0.1:{port}/db", "%40"),
        ("postgresql://me:hunter2/db", "not a URL"),
        ("mysql://me:hunter2@127.0.0.1:{port}/db", "unsupported"),
        ("password=hunter2", "not a URL"),
        ("sqlite://", "needs a file"),
    ],
)
def test_a_failure_names_the_cause_and_not_the_password(template, cause):
    with pytest.raises(RequitedError, match=cause) as caught:
        Store(template.format(port=free_port())).users()
    assert "hunter2" not in str(caught.value)


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "events.sqlite").write_text("actor,target,action\n" * 20)
    with pytest.raises(StoreError, match="not a database"):
        existing_store(tmp_path, None).users()


@pytest.mark.parametrize("version", ["0001", "0002"])
def test_a_released_store_is_migrated_whole_and_each_row_becomes_one_event(url, monkeypatch, version):
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "VERSION", version)
        with Store(url) as old, old.transaction() as connection:
            for statement in (
                "INSERT INTO events VALUES ('x', 'a', 'y', 'block', 'block', 5, 6)",
                "INSERT INTO events VALUES ('x', 'a', 'y', 'rating', 'like', 4, 7)",
                """INSERT INTO users (id, side, capacity, attributes, erased, revision)
                VALUES ('x', 'a', 2, '{"Age": "31"}', false, 1), ('gone', 'b', NULL, '{}', true, 2)""",
                "UPDATE head SET revision = 7, users_revision = 2",
            ):
                connection.exec_driver_sql(statement)
            identity = connection.exec_driver_sql("SELECT identity FROM head").scalar_one()
    with Store(url) as store:
        assert store.users() == [UserRecord("x", "a", 2, None, {"age": "31"})]
        assert [user.id for user in store.erased_users()] == ["gone"]
        assert PairEvent("a", "x", "block", False, 5) in store.pairs("y")[0]
        store.record([Event("x", "y", "undo", "a", 8)])
        history = [("x", "y", action, "a", time) for action, time in (("block", 5), ("like", 4), ("undo", 8))]
        assert sorted(row for frame in store.events() for row in frame.rows()) == history
        # A snapshot of that release goes on from its checkpoint, unless the store has never got so far.
        checkpoints = [Checkpoint.model_validate(f"{identity}:{revision}") for revision in (6, 7, 8)]
        assert list(map(store.revision_at, checkpoints)) == [6, 7, 0]
