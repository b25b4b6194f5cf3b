"""The users table against PUT: for each field the later change wins, over any number of builds."""

import json
import shutil
from pathlib import Path

import pytest

from requited.snapshot import open_current
from requited_offline.stages import sizes
from tests.offline.builds import in_reverse_order
from tests.support.in_process import deployed
from tests.support.worlds import event

pytestmark = pytest.mark.slow
LOG = "actor,target,action,side\nann,zed,like,a\nzed,ann,like,b\n"
OTHERS = {"ann": "a", "amy": "a", "zed": "b"}


@pytest.fixture
def platform(tmp_path):
    with deployed(tmp_path) as opened:
        yield opened


def night(platform, bob, **flags):
    """Builds with those cells for bob, or without his row for None. Gives the warning of a disagreement."""
    columns = ["active", "age"] if bob is None else [name for name in bob if name != "side"]
    rows = [[user, side, *(40 if name == "age" else "" for name in columns)] for user, side in OTHERS.items()]
    rows += [] if bob is None else [["bob", bob.get("side", "b"), *(bob[name] for name in columns)]]
    table = "".join(",".join(map(str, row)) + "\n" for row in [["id", "side", *columns], *rows])
    return disagreement(platform.build(LOG, table, **flags))


def disagreement(report):
    return "".join(warning for warning in report.warnings if "disagree" in warning)


def put(platform, side="b", **body):
    platform.put("bob", side, **body).raise_for_status()


def is_shown(platform, *filters, viewer="amy"):
    return "bob" in platform.sees(viewer, *filters)


def has_age(platform, age):
    return is_shown(platform, f"age={age}")


@pytest.mark.parametrize("flags", [{}, {"force": False}, {"afresh": True}, {"rule": "other.age >= 18"}])
def test_a_ban_in_the_table_wins_until_that_field_is_put_again(platform, monkeypatch, flags):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    in_reverse_order(monkeypatch)
    night(platform, {"active": "true", "age": 30}, **flags)
    put(platform, active=True)
    night(platform, {"active": "true", "age": 30}, **flags)
    for _ in range(3):
        assert not night(platform, {"active": "false", "age": 30}, **flags)
        assert not is_shown(platform)
    put(platform, attributes={"age": 31})
    assert not is_shown(platform)
    put(platform, active=True)
    for _ in range(2):
        assert has_age(platform, 31)
        assert not night(platform, {"active": "false", "age": 30}, **flags)
    assert has_age(platform, 31)


@pytest.mark.parametrize(("cell", "age"), [(30, 31), ("30.0", 31), (36, 36), ("", None)])
def test_only_a_changed_cell_undoes_a_put(platform, cell, age):
    night(platform, {"age": 30})
    put(platform, attributes={"age": 31})
    assert not night(platform, {"age": 30})
    for _ in range(2):
        assert not night(platform, {"age": cell})
        assert [years for years in (30, 31, 36) if has_age(platform, years)] == [age] * bool(age)


@pytest.mark.parametrize("is_first_build", [False, True])
@pytest.mark.parametrize("settled_by", ["put", "table", "agreement"])
def test_where_the_order_is_unknown_the_put_stands_and_builds_warn(platform, is_first_build, settled_by):
    if not is_first_build:
        night(platform, {"age": 30})
    put(platform, attributes={"age": 31})
    for _ in range(2):
        assert "disagree on 1 field (age of 'bob')" in night(platform, {"age": 36})
        assert has_age(platform, 31)
    cell, age = {"put": (36, 32), "table": (37, 37), "agreement": (31, 31)}[settled_by]
    if settled_by == "put":
        put(platform, attributes={"age": 32})
    assert not night(platform, {"age": cell})
    assert has_age(platform, age)


@pytest.mark.parametrize("missing", ["column", "row", "table"])
def test_what_an_export_leaves_out_changes_no_cell(platform, missing):
    night(platform, {"active": "true", "age": 30})
    put(platform, attributes={"age": 31})
    for _ in range(2):
        if missing == "table":
            assert not disagreement(platform.build(LOG + "amy,zed,like,a\n"))
        else:
            assert not night(platform, {"active": "true"} if missing == "column" else None)
        assert has_age(platform, 31)
    assert not night(platform, {"active": "true", "age": 30})
    assert has_age(platform, 31)
    night(platform, {"active": "true", "age": 36})
    assert has_age(platform, 36)


def test_a_row_that_appears_wins_but_for_its_empty_cells(platform):
    put(platform, capacity=3, attributes={"age": 31})
    assert not night(platform, None)
    assert not night(platform, {"active": "", "age": 36, "capacity": ""})
    side = open_current(platform.models).model.sides[1]
    assert (has_age(platform, 36), side.capacity[side.ids.find("bob")]) == (True, 3)


def test_listed_is_a_field_like_the_others(platform):
    put(platform)
    for cells, shown in ((None, True), (None, True), ({}, True), (None, False), (None, False)):
        assert not night(platform, cells, only_listed=True)
        assert is_shown(platform) == shown
    put(platform)
    assert not night(platform, None, only_listed=True)
    assert is_shown(platform)
    night(platform, {})
    put(platform)
    assert not night(platform, None)
    assert "listed of 'bob'" in night(platform, None, only_listed=True)
    assert is_shown(platform)


def test_the_rule_follows_a_change_of_side(platform):
    put(platform, active=True, attributes={"age": 31})
    night(platform, {"active": "true", "age": 31})
    night(platform, {"active": "true", "age": 36})
    put(platform, "a")
    for _ in range(2):
        assert is_shown(platform, "age=36", viewer="zed")
        assert not night(platform, {"side": "a", "active": "true", "age": 36})
    night(platform, {"side": "a", "active": "false", "age": 36})
    assert not is_shown(platform, viewer="zed")


def test_the_snapshot_keeps_only_covered_cells_and_nothing_of_the_erased(platform):
    night(platform, {"active": "true", "age": 30, "town": "Ely"})
    put(platform, active=True, attributes={"age": 31, "town": "Ely", "pet": "cat"})
    platform.put("new", "b", active=False, attributes={"age": 20}).raise_for_status()
    night(platform, {"active": "true", "age": 30, "town": "Ely"})
    night(platform, {"active": "true", "age": 30, "town": "Rye"})
    model = open_current(platform.models).model
    assert json.loads(model.users_table.cells.tobytes()) == [["b", "bob", {"attributes.age": "30"}, {}]]
    assert {user: list(fields) for user, fields in model.overruled.items()} == {
        ("b", "bob"): ["attributes.town"]
    }
    platform.post(event("bob", "amy", "success")).raise_for_status()
    platform.http.delete("/users/bob").raise_for_status()
    night(platform, {"active": "true", "age": 30, "town": "Rye"})
    assert not [path for path in open_current(platform.models).path.iterdir() if b"bob" in path.read_bytes()]


@pytest.mark.parametrize("archive", ["format-1", "format-2"])
def test_after_an_upgrade_a_put_stands_until_its_cell_is_seen_to_change(tmp_path, archive):
    """The release stored a PUT that gave j3 a capacity of 2."""
    shutil.unpack_archive(
        Path(__file__).parents[1] / "core/snapshot/formats" / f"{archive}.zip", tmp_path / "models"
    )
    log = "actor,target,action,side\nc1,j1,like,candidates\nj1,c1,like,jobs\n"
    with deployed(tmp_path) as platform:
        for cell, capacity in ((7, 2), (7, 2), (8, 8)):
            report = platform.build(log, f"id,side,capacity\nj3,jobs,{cell}\n")
            jobs = open_current(platform.models).model.sides[1]
            assert jobs.capacity[jobs.ids.find("j3")] == capacity
            assert ("capacity of 'j3'" in disagreement(report)) == (capacity != cell)
