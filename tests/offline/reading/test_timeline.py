import polars as pl

from requited_offline.reading import ReadOptions
from requited_offline.reading.timeline import Timeline
from tests.offline.reading.logs import members, ratings
from tests.support.timed_logs import at, events

CUT = at(5).timestamp()


def test_the_past_has_the_ratings_of_then_and_no_event_without_a_time():
    rows = [("c", "j", "like", "cv", at(1)), ("j", "c", "like", "job", at(5)), ("d", "j", "like", "cv", None)]
    timeline = Timeline([events([*rows, ("c", "j", "dislike", "cv", at(6))])], None, ReadOptions(), None)
    assert ratings(timeline.before(CUT).log) == {("cv", "c", "j"): True}
    assert "events left out, as they have no time: 1" in timeline.warnings


def test_a_table_without_sides_keeps_the_side_that_the_whole_log_shows():
    rows = [
        ("1", "1", "like", "cv", at(1)),
        ("1", "1", "like", "job", at(2)),
        ("2", "1", "like", "cv", at(3)),
    ]
    log = events([*rows, ("1", "2", "like", "cv", at(6)), ("3", "1", "like", "job", at(7))])
    jobs = pl.DataFrame({"id": ["1", "2", "3"], "capacity": [4, 5, 6]})
    past = Timeline([log], jobs, ReadOptions(), None).before(CUT).log
    assert members(past) == {"cv": ["1", "2"], "job": ["1"]}
    assert [side.capacity.tolist() for side in past.sides] == [[1, 1], [4]]


def test_the_table_gives_sides_to_a_log_that_has_none_and_leaves_out_a_third():
    rows = [(actor, "j", "like", "", at(day)) for actor, day in (("c", 1), ("admin", 2), ("d", 6))]
    users = pl.DataFrame({"id": ["c", "d", "j", "k", "admin"], "side": ["cv", "cv", "job", "job", "staff"]})
    past = Timeline([events(rows).drop("side")], users, ReadOptions(), None).before(CUT).log
    assert members(past) == {"cv": ["c"], "job": ["j"]}
