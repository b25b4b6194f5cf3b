import pickle
import sqlite3
import traceback
import tracemalloc
from contextlib import closing

import pytest
import sqlalchemy as sa

from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from requited_offline.reading.files import database, open_tables, records
from requited_offline.reading.files.database import SourceQuery
from requited_offline.reading.files.header import Roles
from requited_offline.reading.findings import Findings
from requited_offline.settings import BuildSettings
from tests.offline.reading.logs import blocks, members, ratings
from tests.offline.reading.tables import LOG, USERS, texts
from tests.support.environment import requited
from tests.support.postgres import PASSWORD, running_postgres

PLATFORM = """
CREATE TABLE people (id integer, kind text);
CREATE TABLE likes (liker numeric(10, 2), liked bigint, at timestamp);
CREATE TABLE passes (who integer, whom integer);
CREATE TABLE blocks (blocker text, blocked double precision);
INSERT INTO people VALUES (1, 'a'), (2, 'a'), (10, 'b'), (20, 'b');
INSERT INTO likes VALUES (1, 10, '2024-01-01 09:00:00'), (10, 1, '2024-01-01 09:00:00');
INSERT INTO passes VALUES (2, 10);
INSERT INTO blocks VALUES ('20', 2)
"""
EVENTS = [
    "SELECT liker AS actor, liked AS target, 'like' AS action, at AS timestamp FROM likes;",
    "SELECT who AS actor, whom AS target, 'dislike' AS action\nFROM passes -- a comment",
    "SELECT blocker AS actor, blocked AS target, 'block' AS action FROM blocks",
    "SELECT blocker AS actor, blocked AS target, 'unblock' AS action FROM blocks WHERE 1 = 0",
]
PEOPLE = "SELECT id, kind AS side FROM people"


@pytest.fixture(scope="module")
def postgres():
    with running_postgres() as server:
        yield server


def run(url, script):
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)
    with engine.begin() as connection:
        for statement in script.split(";"):
            connection.exec_driver_sql(statement)
    return url


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def source(request, tmp_path):
    if request.param == "sqlite":
        return run(f"sqlite:///{tmp_path}/platform.db", PLATFORM)
    return run(request.getfixturevalue("postgres").new_database(), PLATFORM)


def ask(url, sql, roles=USERS):
    return texts(SourceQuery("the query", url, sql), roles)


def test_separate_tables_of_likes_passes_and_blocks(source):
    settings = BuildSettings.of({"source": source, "events_query": EVENTS, "users_query": PEOPLE})
    assert PASSWORD not in repr(settings)
    settings = pickle.loads(pickle.dumps(settings))
    log = read_log(settings.events, settings.users, ReadOptions(timezone="Asia/Tokyo"))
    assert members(log) == {"a": ["1", "2"], "b": ["10", "20"]}
    assert ratings(log) == {("a", "1", "10"): True, ("b", "10", "1"): True, ("a", "2", "10"): False}
    assert ratings(log, "time")["a", "1", "10"] == 1704067200
    assert blocks(log) == {("b", "20", "2")}


@pytest.mark.slow
def test_the_command_builds_from_queries_and_keeps_the_password_out(postgres, tmp_path):
    source = run(postgres.new_database(), PLATFORM)
    queries = [*(f"--events-query={sql}" for sql in EVENTS), "--users-query", PEOPLE]
    result = requited("build", "--models", tmp_path, "--factors=0", "--beta=1", "--source", source, *queries)
    assert result.returncode == 0, result.stderr
    written = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
    assert written
    assert PASSWORD.encode() not in b"".join([*written, result.stdout.encode(), result.stderr.encode()])


def test_the_query_reaches_the_database_as_written(source):
    columns, _ = ask(source, "SELECT '100% :name %s %(x)s ? $1' AS id FROM people WHERE id % 20 = 0")
    assert columns == {"id": ["100% :name %s %(x)s ? $1"]}


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM people RETURNING id",
        "WITH gone AS (DELETE FROM people RETURNING id) SELECT id FROM gone",
        "SELECT 1 AS id; COMMIT; DELETE FROM people; COMMIT",
        "DROP TABLE people",
    ],
)
def test_a_query_cannot_write(source, sql):
    with pytest.raises(InputError, match="the query failed"):
        ask(source, sql)
    assert len(ask(source, PEOPLE)[0]["id"]) == 4


@pytest.mark.slow
def test_postgres_types_in_a_read_only_cursor(postgres):
    url = run(postgres.new_database(), "CREATE TYPE mood AS ENUM ('up', 'down')")
    cells = {
        "'AAAAAAAA-0000-4000-8000-000000000001'::uuid": "aaaaaaaa-0000-4000-8000-000000000001",
        "17.00::numeric(76, 38)": "17",
        "0.1::real": "0.1",
        "'NaN'::numeric": None,
        "17::text": "17",
        "true": "true",
        "ARRAY['go', 'sql']": '["go","sql"]',
        "ARRAY[0.5, 1.0]": "[0.5,1]",
        "ARRAY['up']::mood[]": '["up"]',
        """'{"$oid": "65b9"}'::jsonb""": "65b9",
        "'1990-01-31'::date": "1990-01-31",
        "'2024-01-31 09:00'::timestamp": "2024-01-31T09:00:00.000000",
        "'infinity'::timestamptz": "infinity",
        "'-infinity'::date": "-infinity",
        "'3 days'::interval": "3 days",
        "current_setting('transaction_read_only')": "on",
        "(SELECT count(*) FROM pg_cursors WHERE name <> '')": "1",
    }
    selected = ", ".join(f"{sql} AS c{at}" for at, sql in enumerate(cells))
    columns, warnings = ask(url, f"SELECT {selected}")
    assert ([found for (found,) in columns.values()], warnings) == (list(cells.values()), [])


def test_memory_does_not_grow_with_the_rows(source, monkeypatch):
    monkeypatch.setattr(database, "_FETCHED_ROWS", 500)
    monkeypatch.setattr(records, "_BATCH_CELLS", 5000)

    def peak(rows):
        counting = f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {rows})"
        padding = ", ".join(f"'text' AS c{at}" for at in range(9))
        query = SourceQuery("q", source, f"{counting} SELECT i AS id, {padding} FROM n")
        tracemalloc.start()
        try:
            tables = open_tables([query], Roles(ReadOptions(), *USERS), Findings())
            assert [table.height() for table in tables] == [rows]
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10_000) < 2 * peak(2000)


def test_text_that_sqlite_holds_in_a_code_page_fails_only_its_column(tmp_path):
    with closing(sqlite3.connect(tmp_path / "db")) as connection:
        connection.execute("CREATE TABLE people AS SELECT 1 AS id, CAST(x'e9' AS text) AS note")
    columns, (warning,) = ask(f"sqlite:///{tmp_path}/db", "SELECT * FROM people")
    assert columns == {"id": ["1"]}
    assert "column 'note': is left out" in warning


def test_only_a_used_column_may_not_come_twice(source):
    assert ask(source, "SELECT 1 AS actor, 2 AS n, 3 AS n", LOG)[0]["actor"] == ["1"]
    with pytest.raises(InputError, match="more than one column is called 'actor'"):
        ask(source, "SELECT 1 AS actor, 2 AS actor", LOG)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("url", "sql", "cause"),
    [
        ("postgresql://requited:hunter2@{host}/postgres", "SELECT 1", "password authentication failed"),
        ("postgresql://requited@{host}/postgres?password=hunter2", "SELECT 1", "authentication failed"),
        ("postgresql://requited:x@hunter2@{host}/postgres", "SELECT 1", "write it as %40"),
        ("postgresql://requited:hunter2/postgres", "SELECT 1", "is not a URL"),
        ("klingon://requited:hunter2@{host}/postgres", "SELECT 1", "no SQLAlchemy dialect 'klingon'"),
        ("oracle+oracledb://requited:hunter2@{host}/postgres", "SELECT 1", "install .* module oracledb"),
        (
            "postgresql://requited:{password}@{host}/postgres",
            "SELECT * FROM absent",
            '"absent" does not exist',
        ),
        ("postgresql://requited:{password}@{host}/postgres", "SELECT '{password}'::int", r'"\*\*\*"'),
        ("sqlite:///{folder}/absent.db", "SELECT 1", "there is no SQLite file"),
    ],
)
def test_a_failure_is_named_without_the_password(postgres, tmp_path, url, sql, cause):
    parts = {"host": f"127.0.0.1:{postgres.port}", "password": PASSWORD, "folder": tmp_path}
    with pytest.raises(InputError, match=cause) as failure:
        ask(url.format(**parts), sql.format(**parts))
    shown = "".join(traceback.format_exception(failure.value))
    assert "hunter2" not in shown
    assert PASSWORD not in shown


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"source": None, "events_query": "SELECT 1"}, "needs --source"),
        ({"events": ["log.csv"]}, "--source needs"),
        ({"events_query": [" "]}, "the text of a SELECT"),
        ({"events": ["log.csv"], "users": "users.csv", "users_query": "SELECT 1"}, "only one of --users"),
        ({"embeddings": "e.npz", "events_query": "SELECT 1"}, "only one of --events"),
    ],
)
def test_flags_that_do_not_fit_together(flags, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        BuildSettings.of({"source": "postgresql://requited:hunter2@127.0.0.1/platform"} | flags)
    assert "hunter2" not in str(refusal.value)
