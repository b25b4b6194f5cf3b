import json
import random

import numpy as np
import pytest

from requited.errors import InputError
from requited_offline.reading import read_log
from tests.offline.reading.logs import CLEAN, HEADER, RATINGS, as_csv, blocks, members, ratings, read, write

TOP = "actor,target,action,side\n"
AWKWARD_IDS = [
    "007",
    "7",
    "NA",
    "null",
    "1e5",
    "1.0",
    "a/b",
    "山田",
    'say "hi"',
    "a,b;c",
    "=1+1",
    "x\ny",
    "actor",
]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_log_in_random_files_equals_a_replay(tmp_path, seed):
    rng = random.Random(seed)
    ids = rng.sample(AWKWARD_IDS, 5)
    actions, clock = ["like", "dislike", "block", "unblock"], [None, None, 10**9, 10**9 + 1, 10**9 + 2]
    rows = [
        [*rng.choices(ids, k=2), rng.choice(actions), rng.choice("ba"), rng.choice(clock)] for _ in range(150)
    ]
    paths, header = [], [*HEADER, "timestamp"]
    for at in range(0, 150, 50):
        part = rows[at : at + 50]
        forms = [
            as_csv([header, *part], delimiter=rng.choice(",;\t")),
            json.dumps([dict(zip(header, row, strict=True)) for row in part]),
        ]
        paths.append(write(tmp_path / str(at), rng.choice(forms).encode(rng.choice(["utf-8", "utf-16"]))))

    liked, blocked = {}, {}
    for actor, target, action, side, _ in sorted(rows, key=lambda row: row[4] or 0):
        (blocked if "block" in action else liked)[side, actor, target] = action in ("like", "block")
    log = read_log(paths)
    assert list(ratings(log).items()) == sorted(liked.items())
    assert blocks(log) == {pair for pair, stands in blocked.items() if stands}
    assert members(log) == {"a": sorted(ids), "b": sorted(ids)}
    assert log.counts["duplicates"] + log.counts["superseded"] == 150 - len(liked) - len(blocked)


def test_own_column_names_and_words(tmp_path):
    content = """From User,To,Verb,Kind,Side
c,j,Apply,cv,x
c,k,pass,cv,x
j,c,1.0,job,x
k,c,-1,job,x
k,,view,job,x
k,c,,job,x"""
    log = read(
        tmp_path,
        content,
        columns={"actor": ["from_user"], "target": ["to"], "action": ["verb"], "side": ["kind"]},
        actions={"like": ["apply", "1"], "dislike": ["pass", "-1"], "ignore": ["view", ""]},
    )
    assert ratings(log) == {
        ("cv", "c", "j"): True,
        ("cv", "c", "k"): False,
        ("job", "j", "c"): True,
        ("job", "k", "c"): False,
    }
    assert log.counts["ignored"] == 2


def test_ratings_with_a_threshold_and_decimal_commas(tmp_path):
    log = read(
        tmp_path, "actor;target;action;side\nx;y;3,5;a\nx;z;3,49;a\ny;x;5;b\nz;x;block;b\n", like_from=3.5
    )
    assert ratings(log) == {("a", "x", "y"): True, ("a", "x", "z"): False, ("b", "y", "x"): True}
    assert blocks(log) == {("b", "z", "x")}


def test_a_time_column_is_not_overlooked(tmp_path):
    content = CLEAN.replace("side", "side,created_at")
    assert "--column 'timestamp=created_at'" in read(tmp_path, content).warnings[0]
    with pytest.raises(InputError, match="missing column 'craeted_at'"):
        read(tmp_path, content, columns={"timestamp": ["craeted_at"]})


def test_self_likes_and_same_side_pairs_are_left_out_and_counted(tmp_path):
    log = read(tmp_path, CLEAN + "Zoë,Zoë,like,women\nZoë,NA,like,women\nNA,Zoë,like,women\n")
    assert ratings(log) == RATINGS
    assert (log.counts["self_likes"], log.counts["same_side_pairs"], len(log.warnings)) == (1, 2, 2)


@pytest.mark.parametrize("answer", ["17,17,like,job", "900,17,like,job"])
def test_an_id_may_stand_on_both_sides(tmp_path, answer):
    log = read(tmp_path, TOP + f"17,17,like,cv\n18,17,like,cv\n17,18,like,cv\n{answer}\n")
    assert len(ratings(log)) == 4


def test_a_table_of_one_side_rules_out_nobody_on_the_other(tmp_path):
    log = read(tmp_path, TOP + "1,1,like,cv\n1,2,like,cv\n1,1,like,job\n", "id,side\n1,cv\n2,cv\n")
    assert members(log) == {"cv": ["1", "2"], "job": ["1", "2"]}
    assert log.warnings == ()


def test_ids_that_look_alike_stay_apart_with_a_warning(tmp_path):
    log = read(tmp_path, TOP + "17,Zoë,like,a\nZoe\u0308,17.0,like,b\n")
    assert members(log) == {"a": ["17", "17.0"], "b": ["Zoe\u0308", "Zoë"]}
    assert log.counts["lookalike_ids"] == 2


def test_the_users_table_gives_sides_capacities_and_attributes(tmp_path):
    users = """User ID;Side;Capacity;Active;Home Region
c;CV;;;007
j;Job;2,5;Yes;
k;job;0;1;NA
idle;cv;1;no;x
c;cv;;;007"""
    log = read(
        tmp_path, "actor,target,action\nc,j,like\nnew,j,like\nj,k,like\nwho,else,like\nk,c,dislike\n", users
    )
    assert members(log) == {"cv": ["c", "idle", "new"], "job": ["j", "k"]}
    assert ratings(log) == {("cv", "c", "j"): True, ("cv", "new", "j"): True, ("job", "k", "c"): False}
    cv, job = log.sides
    assert cv.active.tolist() == [True, False, True]
    assert (job.capacity.tolist(), job.active.tolist()) == ([2.5, 1], [True, False])
    assert cv.attributes["home_region"].to_list() == ["007", "x", None]
    assert job.attributes["home_region"].to_list() == [None, "NA"]
    for rule in ("unknown_users", "same_side_pairs", "unplaced_events", "duplicate_users"):
        assert log.counts[rule] == 1


def test_the_order_of_the_users_table_changes_nothing(tmp_path):
    rng = np.random.default_rng(0)
    users = [[f"u{at}", "ab"[at % 2], at + 1] for at in rng.permutation(40).tolist()]
    log = read(
        tmp_path,
        "actor,target,action\nu7,u2,like\nu4,u9,like\n",
        as_csv([["id", "side", "capacity"], *users]),
    )
    for side in log.sides:
        listed = sorted(row for row in users if row[1] == side.name)
        assert [
            [user, side.name, capacity] for user, capacity in zip(side.ids, side.capacity, strict=True)
        ] == listed


def test_one_silent_side_is_valid_when_the_table_names_it(tmp_path):
    log = read(tmp_path, TOP + "c,j,like,cv\n", "id,side\nc,cv\nj,job\n")
    assert ratings(log) == {("cv", "c", "j"): True}
    assert log.ratings[0].time is None
    assert log.warnings == ("side 'job' never likes or dislikes, so its preferences are unknown",)


def test_a_table_without_sides_is_placed_by_its_ids(tmp_path):
    log = read(tmp_path, TOP + "1,1,like,cv\n2,1,like,cv\n1,2,like,job\n", "JobID,Capacity\n1,20\n")
    assert [side.capacity.tolist() for side in log.sides] == [[1, 1], [20]]


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ("id,side\n", "the users table is empty"),
        ("name,side\nx,a\n", "missing column 'id'"),
        ("id,side\nx,a\ny,b\nx,b\ny,a\n", "the side of the event from 'x' to 'y' is unclear"),
        ("id,side,capacity\nx,a,1\ny,b,1\nx,a,2\n", "line 4, column 'id': 'x' is listed again"),
        ("id,side,capacity\nx,a,-1\n", "line 2, column 'capacity': '-1' is not a number of 0 or more"),
        ("id;side;capacity\nx;a;1.200\n", "'1.200' may have a decimal or a thousands mark"),
        ("id,side,active\nx,a,maybe\n", "'maybe' is neither true nor false"),
        ("id,side,age,Age\nx,a,1,2\n", "more than one column is called 'age'"),
    ],
)
def test_a_faulty_users_table_is_refused(tmp_path, users, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "actor,target,action\nx,y,like\n", users)


def test_sides_that_differ_between_log_and_table_are_named(tmp_path):
    with pytest.raises(InputError, match="not 4: the log has 'men', 'women'; the users table has 'f', 'm'"):
        read(tmp_path, CLEAN, "id,side\nZoë,f\n007,m\n")


@pytest.mark.parametrize(
    ("one", "other"),
    [("a b", "a\u00a0b"), ("ab", "a\u200db"), ("A" * 32, "aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa")],
)
def test_other_ids_that_look_alike(tmp_path, one, other):
    assert "look alike" in read(tmp_path, TOP + f"{one},y,like,a\ny,{other},like,b\n").warnings[0]


def test_a_null_marker_is_nobody(tmp_path):
    log = read(tmp_path, CLEAN + "NA,\\N,like,women\n", "id,side\n\\N,men\nNA,women\n")
    assert ratings(log) == RATINGS
    assert (log.counts["null_ids"], log.counts["null_users"]) == (1, 1)
    assert "\\N" not in members(log)["men"]


@pytest.mark.parametrize("gender", ["nonbinary", "", "\\N"])
def test_a_few_users_of_neither_side_are_left_out_and_counted(tmp_path, gender):
    users = f"id,gender\nm1,m\nf1,f\nx1,{gender}\n"
    events = "actor,target,action\nm1,f1,like\nf1,m1,like\nx1,m1,block\n"
    log = read(tmp_path, events, users, columns={"side": ["gender"]})
    assert (members(log), log.counts["users_of_neither_side"]) == ({"f": ["f1"], "m": ["m1"]}, 1)
    assert [block[:2] for block in log.stray_events] == [("x1", "m1")]


def test_many_users_of_neither_side_are_refused(tmp_path):
    users = as_csv([["id", "side"], *([f"u{at}", "fmx"[at % 3]] for at in range(30))])
    with pytest.raises(InputError, match="two sides, not 3"):
        read(tmp_path, "actor,target,action\nu0,u1,like\n", users)


def test_without_a_table_the_latest_event_tells_where_someone_has_moved(tmp_path):
    rows = "sam,m1,like,f,1700000002\nsam,f1,like,m,1700000001\nm1,f1,like,m,\nf1,m2,like,f,\nm2,f1,like,m,\n"
    log = read(tmp_path, TOP.replace("side", "side,timestamp") + rows)
    assert members(log) == {"f": ["f1", "sam"], "m": ["m1", "m2"]}
    assert any("'sam' stood on both sides" in warning for warning in log.warnings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [("1,200;3,5", ["1.200", "3,5"]), ("1,200;3.5", ["1200", "3.5"]), ("1.200;3,5", ["1200", "3,5"])],
)
def test_the_other_values_of_an_attribute_settle_a_thousands_mark(tmp_path, cells, expected):
    users = "id;side;pay\nNA;women;{}\nZoë;women;{}\n".format(*cells.split(";"))
    assert read(tmp_path, CLEAN, users).sides[1].attributes["pay"].to_list()[:2] == expected


def test_amounts_with_a_unit_draw_a_warning(tmp_path):
    log = read(tmp_path, CLEAN, "id,side,pay\nNA,women,$3.50\nZoë,women,12 €\na/b,women,\n")
    assert "'$3.50' has a unit" in log.warnings[0]
