"""What the API is told holds in the next request and after the next build: a test for each kind of fault."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from requited.data.users import UserRecord
from requited.snapshot import open_current
from requited.store import Event, Store, store_url
from requited.store.deleting import erase_user
from requited_offline.generated import GeneratedMarket
from requited_offline.stages.guard import HeldBackError
from tests.offline.builds import write_embeddings
from tests.support.in_process import deployed
from tests.support.worlds import event

pytestmark = pytest.mark.slow

LOG = "actor,target,action,side,timestamp\na1,b1,like,a,2024-01-01\nb1,a1,like,b,2024-01-01\n"
USERS = "id,side\na1,a\nb1,b\nb2,b\nb3,b\n"


@pytest.fixture
def platform(tmp_path):
    with deployed(tmp_path) as opened:
        yield opened


def before_and_after_a_build(platform, *inputs, **flags):
    yield
    platform.build(*inputs, **flags, force=False)
    yield


def in_hours(hours):
    return f"{datetime.now(UTC) + timedelta(hours=hours):%Y-%m-%d %H:%M:%S}"


def test_the_api_takes_the_spellings_that_files_do(platform):
    platform.build("actor,target,action,side\n17,23,like,a\n24,17,like,b\n", reading={"action": "like=apply"})
    times = ["2024-01-31 14:05:00+00", "2024-01-31 14:05:00 UTC", 1706709900000000, {"$date": 1706709900000}]
    for actor, action, time in zip(
        [17, 17.0, {"$numberLong": "17"}, " 17 "], ["Like", "APPLY"] * 2, times, strict=True
    ):
        assert platform.post(event(actor, 24, action, timestamp=time)).json() == {"accepted": 1, "ignored": 0}
    with Store(store_url(platform.models, None)) as store:
        assert [row for frame in store.events() for row in frame.rows()] == [
            ("17", "24", "like", "a", 1706709900)
        ]
    assert platform.http.post("/recommend", json={"user_ids": [17]}).json()["results"][0]["user_id"] == "17"
    assert (
        platform.put(23, capacity=0).status_code
        == platform.put(24, capacity="2,5", active="t").status_code
        == 204
    )


@pytest.mark.parametrize("time", ["20240201", 20240201, "0001-01-01T00:00:00Z", "0000-00-00 00:00:00", 0])
def test_a_blocks_time_is_not_read_as_long_ago(platform, time):
    platform.build(LOG, USERS)
    platform.post(event("a1", "b2", "unblock", timestamp="2024-01-01")).raise_for_status()
    assert platform.post(event("a1", "b2", "block", timestamp=time)).json()["accepted"] == 1
    for _ in before_and_after_a_build(platform, LOG, USERS):
        assert platform.sees("a1") == {"b3"}


@pytest.mark.parametrize("time", ["2024-03-01", "2024-06-01", "0001-01-01T00:00:00Z"])
def test_a_block_in_the_log_holds_against_an_unblock_that_is_not_later(platform, time):
    log = LOG + "a1,b2,block,a,2024-06-01\nb3,a1,dislike,b,2024-06-01\n"
    platform.build(log, USERS)
    platform.post(event("a1", "b2", "unblock", timestamp=time), event("b3", "a1", timestamp="2024-03-01"))
    for _ in before_and_after_a_build(platform, log, USERS):
        assert platform.sees("a1") == set()
    platform.post(event("a1", "b2", "unblock"), event("b3", "a1"))
    assert platform.sees("a1") == {"b2", "b3"}


@pytest.mark.parametrize("hours_ahead", [8, 24 * 400])
def test_a_block_holds_against_an_unblock_whose_time_is_wrong(platform, hours_ahead):
    log = LOG + f"a1,b2,unblock,a,{in_hours(hours_ahead)}\n"
    assert "in the future" in platform.build(log).warnings[0]
    assert platform.post(event("a1", "b2", "block")).json()["accepted"] == 1
    for _ in before_and_after_a_build(platform, log):
        assert platform.sees("a1") == set()


@pytest.mark.parametrize(("hours_earlier", "holds"), [(25, True), (27, False)])
def test_a_block_that_a_later_unblock_has_lifted_is_counted_as_ignored(platform, hours_earlier, holds):
    log = LOG + f"a1,b2,unblock,a,{in_hours(-100)}\n"
    platform.build(log)
    receipt = platform.post(event("a1", "b2", "block", timestamp=in_hours(-100 - hours_earlier))).json()
    assert receipt == {"accepted": holds, "ignored": not holds}
    for _ in before_and_after_a_build(platform, log):
        assert ("b2" not in platform.sees("a1")) == holds


def test_attributes_mean_the_same_from_a_file_and_from_the_api(platform):
    users = """id;side;Verified;age;Home Region;salary;city;tags;joined
a1;a;f;;north;;paris;;
b1;b;f;40;north;1;paris;;31/01/2024
b2;b;t;31.0;far\u00a0north;2 406,5;\\N;go|sql;01/02/2024
b3;b;NA;NA;NA;3,5;NA;go;
b4;b;;;;;;;
"""
    platform.build(LOG, users)
    changes = {
        "verified": True,
        "AGE": 31,
        "Home Region": "south",
        "tags": ["sql", "c"],
        "joined": "2 Feb 2024",
    }
    platform.put("b4", attributes=changes | {"salary": "2,5", "city": "NULL", "^x$": "y"}).raise_for_status()
    for _ in before_and_after_a_build(platform, LOG, users):
        for condition, expected in {
            "verified=true": "b2 b4",
            "verified=t": "b2 b4",
            "verified!=no": "b2 b4",
            "age=31": "b2 b4",
            "age!=40": "b2 b4",
            "Home Region=far north": "b2",
            "home_region!=far\u00a0north": "b3 b4",
            "salary>=3": "b2 b3",
            "city!=paris": "b3",
            "tags=sql": "b2 b4",
            "tags!=sql": "b3",
            "joined>=2024-02-01": "b2 b4",
            "joined=2024-02-02": "b4",
            "^x$=y": "b4",
        }.items():
            assert platform.sees("a1", condition) == set(expected.split()), condition


def test_a_flag_overrides_an_inferred_type(platform):
    users = "id,side,code\na1,a,\nb1,b,\nb2,b,1.0\nb3,b,1.00\n"
    platform.build(LOG, users)
    assert platform.sees("a1", "code=1.0") == {"b2", "b3"}
    platform.build(LOG, users, {"attribute_type": ["Code=category"]})
    assert platform.sees("a1", "code=1.0") == {"b2"}


def test_capacity_0_and_active_are_undone_apart(platform):
    users = "id,side,capacity,active\na1,a,1,t\nb1,b,1,t\nb2,b,0,t\nb3,b,0,f\nb4,b,0,t\nb5,b,1,t\n"
    platform.build(LOG, users)
    for user, change in {
        "b2": {"active": True},
        "b3": {"capacity": 2},
        "b4": {"capacity": 2},
        "b5": {"capacity": 0},
    }.items():
        platform.put(user, **change).raise_for_status()
    for _ in before_and_after_a_build(platform, LOG, users):
        assert platform.sees("a1") == {"b4"}


def test_a_side_mistyped_before_the_first_build_is_left_out_but_its_blocks_and_erasures_hold(platform):
    platform.post(event("a1", "b3", side="aa"), event("a1", "b2", "block", side="aa")).raise_for_status()
    platform.http.delete("/users/b4?side=bb").raise_for_status()
    report = platform.build(LOG, USERS + "b4,b\n")
    assert any("there is no side 'aa'" in warning for warning in report.warnings)
    assert report.users == {"a": 1, "b": 3}
    assert (platform.sees("a1"), platform.sees("b2")) == ({"b3"}, set())
    platform.post(event("a1", "b2", "unblock"))
    for _ in before_and_after_a_build(platform, LOG, USERS):
        assert platform.sees("a1") == {"b2", "b3"}


def test_rows_that_an_earlier_release_stored_build_with_a_warning(platform):
    with Store(store_url(platform.models, None)) as store:
        store.record(
            [
                Event("a1", "b2", "block", "a", -62135600400),
                Event("a1", "\\N", "like", "a"),
                Event(" ", "b1", "like", "a"),
            ]
        )
        store.update_user(UserRecord("b3", "b", attributes={"^x$": "y", "*": "z", " ": "blank"}))
        erase_user(store, " b4 ", "b")
    warnings = " ".join(platform.build(LOG, USERS + "b4,b\n").warnings)
    assert "centuries from now" in warnings
    assert "an id is \\N" in warnings
    assert platform.sees("a1") == platform.sees("a1", "*=z") == {"b3"}


def test_a_side_whose_users_have_all_paused_still_builds(platform):
    platform.build(LOG, USERS)
    platform.put("a1", active=False)
    assert "side 'a' has no active user" in platform.build(LOG, USERS).warnings
    assert platform.sees("b2") == set()
    platform.put("a1", active=True)
    assert platform.sees("b2") == {"a1"}


SAM = "actor,target,action,side\nsam,f2,like,m\nf1,m1,like,f\nsam,kim,block,m\n"


def test_someone_whom_the_table_has_on_another_side_is_one_person(platform):
    report = platform.build(SAM, "id,side\nsam,f\nf1,f\nf2,f\nm1,m\nkim,f\n")
    assert (report.users, report.counts["changed_side"]) == ({"f": 4, "m": 1}, 1)
    assert (platform.sees("sam"), platform.sees("f2")) == ({"m1"}, {"m1"})
    platform.put("kim", "m").raise_for_status()
    assert platform.sees("sam") == {"m1"}  # The block was kept while the two shared a side.


@pytest.mark.parametrize("by_feedback", [False, True])
def test_someone_whom_the_api_moves_is_one_person_with_their_attributes_and_blocks(platform, by_feedback):
    users = "id,side,age\nsam,m,30\nf1,f,\nf2,f,\nm1,m,\nm2,m,\nkim,f,\n"
    platform.build(SAM, users)
    moving = platform.post(event("sam", "m2", side="f")) if by_feedback else platform.put("sam", "f")
    moving.raise_for_status()
    platform.put("kim", "m").raise_for_status()
    for _ in before_and_after_a_build(platform, SAM, users):
        assert platform.http.get("/recommend/sam").json()["side"] == "f"
        assert platform.sees("sam") - {"m2"} == {"m1"}
        assert "sam" not in platform.sees("f2") | platform.sees("kim") | platform.sees("sam", side="m")
        assert platform.sees("m1", "age=30") == {"sam"}
    platform.http.delete("/users/sam?side=m").raise_for_status()
    for _ in before_and_after_a_build(platform, SAM, users):
        assert "sam" not in platform.sees("m1")
        assert platform.put("sam", "f").status_code == 409


def test_sides_that_count_their_own_users_keep_namesakes(platform):
    log = "actor,target,action,side\n1,7,like,cv\n8,2,like,job\n"
    platform.build(log)
    platform.put("1", "job").raise_for_status()
    for _ in before_and_after_a_build(platform, log):
        assert platform.sees("1", side="cv") == {"1", "8"}


def test_a_build_from_embeddings_takes_in_the_store_and_its_own_warnings(platform):
    write_embeddings(path := platform.folder / "e.npz", 5, 130)
    assert "only the users table has" in platform.build(users="id,side\nzz,b\n", embeddings=path).warnings[0]
    first = open_current(platform.models).model.sides[0].shortlists[0]
    platform.post(*(event("a0", f"b{other}", "dislike") for other in first), event("new", "b1", side="a"))
    report = platform.build(embeddings=path)
    a = open_current(platform.models).model.sides[0]
    assert set(a.shortlists[0]) == {*range(130), -1} - set(first)
    assert report.store_checkpoint.revision > 0
    assert np.isfinite(a.vectors[a.ids.find("new")]).all()
    assert "new" in platform.sees("b2")


def test_the_guard_sees_lost_dislikes_behind_a_few_stored_ones_and_not_a_new_examination(platform):
    log = GeneratedMarket.of((80, 60), fame=0).events((30, 30))
    log = log.filter((pl.col("action") == "like") | (pl.int_range(pl.len()) % 5 == 0))
    platform.build(log.write_csv(), examination="log")
    platform.build(log.write_csv(), examination="inv", force=False)
    platform.post(event("c0", "j0", "dislike"), event("j1", "c1", "dislike"))
    with pytest.raises(HeldBackError, match="lost most of its dislikes"):
        platform.build(log.filter(action="like").write_csv(), force=False)


def test_an_unblock_of_unknown_age_is_ignored(platform):
    log = LOG + "a1,b2,block,a,\n"
    platform.build(log)
    assert platform.post(event("a1", "b2", "unblock", timestamp="0000-00-00")).json()["ignored"] == 1
    for _ in before_and_after_a_build(platform, log):
        assert platform.sees("a1") == set()


def test_blocks_and_pauses_hold_from_two_sides_to_one_pool_and_back(platform):
    platform.build(LOG, USERS)
    platform.post(event("a1", "b2", "unblock", timestamp=in_hours(5))).raise_for_status()
    assert any(
        "store lie in the future" in line for line in platform.build(LOG, USERS, {"one_pool": True}).warnings
    )
    platform.post(event("a1", "b2", "block")).raise_for_status()
    platform.put("b3", active=False).raise_for_status()
    for reading in ({"one_pool": True}, {}):
        platform.build(LOG, USERS, reading)
        assert platform.sees("a1") == set()


def test_neither_an_old_event_nor_a_refused_batch_changes_anyones_side(platform):
    platform.build(SAM, "id,side\nsam,f\nf1,f\nf2,f\nm1,m\nkim,f\n")
    key = {"Idempotency-Key": "once"}
    late = event("sam", "f2", side="m", timestamp="2024-01-01")
    platform.http.post("/feedback", json=[late], headers=key).raise_for_status()
    assert platform.http.post("/feedback", json=[event("f1", "f2", side="m")], headers=key).status_code == 409
    assert platform.sees("m1") == {"sam", "f1", "f2", "kim"}


def test_no_write_changes_what_an_id_means(platform):
    platform.build(SAM + "sam,m1,like,f\n")
    platform.post(*(event(1000 + number, 2000 + number, side="m") for number in range(9))).raise_for_status()
    platform.build(SAM + "sam,m1,like,f\n")
    assert platform.http.get("/recommend/sam").json()["side"] == "f"


def test_someones_own_acts_overrule_the_side_that_was_guessed_for_them(platform):
    platform.build(LOG)
    platform.post(event("a1", "a9", "block")).raise_for_status()
    assert platform.build(LOG + "a9,b1,like,a,\n").users == {"a": 2, "b": 1}


def test_a_block_and_an_erasure_are_taken_whatever_sides_were_mistyped_before(platform):
    platform.post(event("a1", "b1", side="aa"), event("b1", "a1", side="b")).raise_for_status()
    platform.post(event("a1", "b2", "block", side="a")).raise_for_status()
    platform.http.delete("/users/b3?side=B2").raise_for_status()
    platform.build(LOG, USERS)
    assert platform.sees("a1") == set()


def test_erasures_and_extreme_capacities_hold_back_no_build(platform):
    log = LOG + "".join(f"bot,x{number},dislike,a,\n" for number in range(30))
    platform.build(log)
    platform.post(*(event("spammer", f"x{number}", side="a") for number in range(30))).raise_for_status()
    platform.put("bot", attributes={"age_min": 20, "age": 30})
    platform.put("b1", capacity=1e-30).raise_for_status()
    platform.build(log, rule="other.age >= my.age_min")
    for user in ("bot", "spammer"):
        platform.http.delete(f"/users/{user}").raise_for_status()
    assert platform.build(log, rule="other.age >= my.age_min", force=False).users["a"] == 1


def test_a_word_among_numbers_is_known_and_a_thousand_is_not_one(platform):
    users = "id,side,level\na1,a,\nb1,b,1\nb2,b,senior\nb3,b,NA\n" + "".join(
        f"x{n},a,{n}\n" for n in range(20)
    )
    platform.build(LOG, users)
    platform.put("b4", "b", attributes={"level": "1,000", "only b": 1}).raise_for_status()
    for _ in before_and_after_a_build(platform, LOG, users):
        assert (platform.sees("a1", "level!=1"), platform.sees("a1", "level<2")) == ({"b2", "b4"}, set())
        assert platform.sees("b1", "only b=1") == set()
