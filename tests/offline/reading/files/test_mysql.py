import sys
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

import requited_offline
from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from requited_offline.reading.files.database import SourceQuery
from tests.offline.reading.logs import ratings
from tests.offline.reading.tables import texts
from tests.support.mysql import running_mysql

PLATFORM = """
SET time_zone = '+00:00', sql_mode = '';
CREATE TABLE likes (actor int, target int, stamp timestamp NULL, wall datetime, dwell time);
INSERT INTO likes VALUES (1, 2, '2024-03-01 10:00:00', '2024-03-01 19:00:00', '00:00:03'),
    (2, 1, '0000-00-00 00:00:00', '0000-00-00 00:00:00', NULL);
CREATE TABLE people (
    id int, active bit(1), verified bit(1), level bit(8), gender enum('man', 'woman'),
    seeking set('man', 'woman'), home point, born date, pay decimal(8, 2), name varchar(20));
INSERT INTO people VALUES
    (1, 1, 1, 65, 'woman', 'man', POINT(4.8, 45.7), '1962-07-16', 10.5, 'Zoë 🙂'),
    (2, 1, 1, 0, 'man', 'woman', POINT(4.8, 45.7), '0000-00-00', 0, ''),
    (3, 1, 1, 0, 'woman', 'man,woman', POINT(4.8, 45.8), NULL, 0, ''),
    (4, 1, 1, 0, 'woman', '', POINT(4.8, 45.7), NULL, 0, ''),
    (5, 1, 1, 0, 'woman', NULL, POINT(4.8, 45.7), NULL, 0, ''),
    (6, 0, 1, 0, 'man', 'woman', POINT(4.8, 45.7), NULL, 0, ''),
    (7, 1, 0, 0, 'man', 'woman', POINT(4.8, 45.7), NULL, 0, ''),
    (8, 1, 1, 0, 'man', 'woman', POINT(2.35, 48.85), NULL, 0, '')
"""


@pytest.fixture(scope="module")
def mysql():
    with running_mysql("--default-time-zone=+09:00") as url:
        engine = sa.create_engine(url.replace("mysql:", "mysql+pymysql:"), poolclass=sa.NullPool)
        with engine.begin() as connection:
            for statement in PLATFORM.split(";"):
                connection.exec_driver_sql(statement)
        yield url


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "zone"), [("stamp", "UTC"), ("stamp", "Asia/Tokyo"), ("wall", "Asia/Tokyo")]
)
def test_a_timestamp_is_an_instant_and_a_datetime_a_wall_clock(mysql, column, zone):
    query = SourceQuery("the query", mysql, f"SELECT *, {column} AS `timestamp` FROM likes")
    log = read_log([query], None, ReadOptions(one_pool=True, default_action="like", timezone=zone))
    assert ratings(log, "time")["people", "1", "2"] == datetime(2024, 3, 1, 10, tzinfo=UTC).timestamp()
    assert log.counts["events_without_time"] == 1


@pytest.mark.slow
def test_its_own_types_as_text(mysql):
    columns, _ = texts(SourceQuery("the query", mysql, "SELECT * FROM people WHERE id < 6 ORDER BY id"))
    assert columns["seeking"] == ['["man"]', '["woman"]', '["man","woman"]', "[]", None]
    first = [columns[name][0] for name in ("verified", "level", "born", "pay", "name")]
    assert first == ["1", "65", "1962-07-16", "10.5", "Zoë 🙂"]


@pytest.mark.slow
def test_lists_under_rules_on_bits_sets_and_points(mysql):
    recommender = requited_offline.fit(
        source=mysql,
        events_query="SELECT actor, target, 'like' AS action FROM likes WHERE actor = 2",
        users_query="SELECT * FROM people",
        rule=["other.gender in my.seeking", "other.verified = true", "distance <= 50"],
        one_pool=True,
        factors=0,
        beta=1,
    )
    lists = {user: sorted(item.id for item in recommender.recommend(user).items) for user in "345"}
    assert lists == {"3": ["2", "5"], "4": [], "5": ["2", "3"]}


@pytest.mark.slow
def test_a_query_cannot_write(mysql):
    with pytest.raises(InputError, match="READ ONLY"):
        texts(SourceQuery("the query", mysql, "DELETE FROM likes"))


def test_a_missing_driver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymysql", None)
    with pytest.raises(InputError, match="its `mysql` extra"):
        SourceQuery("the query", "mysql://root@127.0.0.1:1/platform", "SELECT 1").engine()
