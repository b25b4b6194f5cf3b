"""Files that lack a header or a column, or have one under a name that is nearly ours."""

import pytest

from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from tests.offline.reading.logs import (
    CLEAN,
    HEADER,
    RATINGS,
    ROWS,
    as_csv,
    blocks,
    ratings,
    read,
    write,
    write_workbook,
)
from tests.offline.reading.tables import LOG, texts

POSITIONS = {role: at for at, role in enumerate(HEADER, 1)}


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("header", [[], [HEADER], [[1, 2, 3, 4]]], ids=["none", "ours", "numbers"])
def test_columns_by_position_lose_no_row(tmp_path, separator, header):
    log = read(tmp_path, as_csv([*header, *ROWS], delimiter=separator), columns=POSITIONS)
    assert (ratings(log), log.counts["rows"], log.warnings) == (RATINGS, len(ROWS), ())


def test_a_workbook_by_position(tmp_path):
    path = write_workbook(tmp_path / "log.xlsx", log=ROWS)
    assert ratings(read_log([path], options=ReadOptions(columns=POSITIONS))) == RATINGS


def test_numbers_still_name_the_columns_of_a_header_that_pandas_wrote(tmp_path):
    names = {role: at for at, role in enumerate(HEADER)}
    assert ratings(read(tmp_path, as_csv([range(4), *ROWS]), columns=names)) == RATINGS
    moved = as_csv([range(5), *(["x", *row] for row in ROWS)])
    assert ratings(read(tmp_path, moved, columns=POSITIONS)) == RATINGS


def test_ids_that_equal_the_positions_are_data(tmp_path):
    path = write(tmp_path / "edges", "1 2\n2 1\n1 2\n")
    assert texts(path, LOG, columns={"actor": 1, "target": 2}, default_action="like")[0] == {
        "1": ["1", "2", "1"],
        "2": ["2", "1", "2"],
        "action": ["like"] * 3,
    }


def test_a_log_and_a_users_table_both_by_position(tmp_path):
    columns = POSITIONS | {"side": [4, 2], "id": 1, "capacity": 3}
    log = read(tmp_path, as_csv(ROWS), users="new,men,3,Oslo\n007,men,2,Rome\n", columns=columns)
    assert ratings(log) == RATINGS
    men = dict(zip(log.sides[0].ids, log.sides[0].capacity, strict=True))
    assert (men["new"], men["007"]) == (3, 2)


def test_one_position_has_one_role():
    with pytest.raises(InputError, match="'1' stands for both actor and target"):
        ReadOptions.of({"column": ["actor=1", "target=1"]})


@pytest.mark.parametrize("gap", [" ", "   "])
def test_spaces_separate_columns(tmp_path, gap):
    assert ratings(read(tmp_path, CLEAN.replace(",", gap))) == RATINGS


def test_a_space_in_a_lone_column_separates_nothing(tmp_path):
    path = write(tmp_path / "users", "User ID\nAnn Lee\n")
    assert texts(path, columns={"id": "User ID"})[0] == {"User ID": ["Ann Lee"]}


def test_the_default_action_serves_only_files_with_no_action_column(tmp_path):
    bare = write(tmp_path / "blocks.csv", "actor,target,side\nZoë,1e5,women\n,,\nactor,target,side\n")
    log = read_log([write(tmp_path / "log.csv", CLEAN), bare], options=ReadOptions(default_action="block"))
    assert (ratings(log), blocks(log)) == (RATINGS, {("women", "Zoë", "1e5")})


def test_the_default_action_warns_of_a_column_that_may_hold_actions(tmp_path):
    (warning,) = read(tmp_path, CLEAN.replace("action", "verb"), default_action="like").warnings
    assert "--column 'action=verb'" in warning


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("is_active", "active"),
        ("Enabled", "active"),
        ("openings", "capacity"),
        ("capcity", "capacity"),
        ("User Type", "side"),
    ],
)
def test_a_near_miss_draws_a_hint_until_the_role_is_filled(tmp_path, name, role):
    path = write(tmp_path / "users", f"id,{name},activity,size\nb2,f,1,1\n")
    (hint,) = texts(path)[1]
    assert f"--column '{role}={name}'" in hint
    assert texts(path, columns={role: name})[1] == []
    assert texts(write(path, f"id,{name},{role}\nb2,f,1\n"))[1] == []


def test_the_opposite_of_active_is_not_offered_as_active(tmp_path):
    (hint,) = texts(write(tmp_path / "users", "id,inactive\nb2,t\n"))[1]
    assert "hides nobody" in hint
    assert "--column" not in hint
