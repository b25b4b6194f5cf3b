import datetime as dt
import gzip
import json
import os
import threading

import polars as pl
import pytest

from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from tests.offline.reading.logs import (
    CLEAN,
    HEADER,
    RATINGS,
    ROWS,
    as_csv,
    members,
    ratings,
    read,
    write,
    write_workbook,
)
from tests.support.environment import real_data

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": 'Export of 3 May, "final"\nSide;all\n\n' + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing commas": CLEAN.replace("\n", ",,,\n"),
    "case and spacing": CLEAN.replace("actor", " ACTOR ")
    .replace("dislike", "Dis-Like ")
    .replace(",men", ", MEN"),
    "quotes after spaces": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in [HEADER, *ROWS]),
    "extra columns": as_csv([["note", *HEADER], *(['two\nlines, "quoted"', *row] for row in ROWS)]),
    "stray quotes": CLEAN.replace("side\n", "side,height\n").replace("men\n", "men,5'10\"\n"),
    "joined files": as_csv([HEADER, *ROWS[:2]]) + "\ufeff" + as_csv([HEADER, *ROWS[2:]]),
    "JSON Lines": "\n" + LINES.replace("\n", "\r\n\r\n"),
    "JSON": json.dumps(RECORDS, indent=2),
    "JSON in a wrapper": json.dumps({"count": 5, "events": RECORDS}),
    "JSON with extras": json.dumps(
        [record | {"more": [{"a": 1}, 3, "x", None][at % 4]} for at, record in enumerate(RECORDS)]
    ),
    "JSON with a bare long integer": LINES.replace('"12345678901234567890123"', "12345678901234567890123"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    log = read(tmp_path, SAME_AS_CLEAN[form])
    assert ratings(log) == RATINGS
    assert members(log) == {"men": ["007", "12345678901234567890123", "1e5"], "women": ["NA", "Zoë", "a/b"]}
    assert log.warnings == ()


@pytest.mark.parametrize(("code_page", "name"), [("cp1252", "Zoë"), ("cp1251", "Зоя"), ("cp932", "山田表")])
def test_a_code_page_is_asked_for_and_then_used(tmp_path, code_page, name):
    content = CLEAN.replace("Zoë", name).encode(code_page)
    with pytest.raises(InputError, match=rf"(?s)line 2: is not UTF-8.*--encoding {code_page} reads '{name}'"):
        read(tmp_path, content)
    log = read(tmp_path, content, users=f"id,side\n{name},women\n", encoding=code_page)
    assert members(log)["women"] == sorted(["NA", name, "a/b"])


def test_parquet_cells_of_any_type_become_text(tmp_path):
    columns = {
        "actor": [2**63 - 1, 7],
        "target": [7.0, 8.0],
        "action": [True, False],
        "from": [{"side": b"a"}, {"side": b"b"}],
        "region": pl.Series(["north", "south"], dtype=pl.Categorical),
        "timestamp": pl.Series([dt.datetime(2024, 1, 1, 9)] * 2).dt.replace_time_zone("Asia/Tokyo"),
        "tags": [[1], [2]],
        "^raw$": [b"\xff", b"ok"],
    }
    pl.DataFrame(columns).write_parquet(tmp_path / "log[1].parquet")
    options = ReadOptions(columns={"side": ["from.side"]}, actions={"like": ["true"], "dislike": ["false"]})
    log = read_log([tmp_path / "log[1].parquet"], options=options)
    assert ratings(log) == {("a", str(2**63 - 1), "7"): True, ("b", "7", "8"): False}
    assert set(ratings(log, "time").values()) == {1704067200}


def test_nested_json_fields_are_columns(tmp_path):
    records = [record | {"actor": {"id": record["actor"], "seen": {}}} for record in RECORDS]
    path = write(tmp_path / "log[1].jsonl", "\n".join(map(json.dumps, records)))
    assert ratings(read_log([path], options=ReadOptions(columns={"actor": ["actor.id"]}))) == RATINGS


def test_a_workbook_is_read_from_every_visible_sheet_with_the_columns(tmp_path):
    path = write_workbook(
        tmp_path / "log.xlsx",
        notes=[["Read me"]],
        may=[["Swipes"], [], HEADER, *ROWS[:2], [], [17, "007", "like", "women"]],
        june=[[None, *HEADER, "timestamp"], *([None, *row, dt.datetime(2024, 2, 1)] for row in ROWS[2:])],
        hidden=[HEADER, ["x", "y", "like", "men"]],
    )
    log = read_log([path])
    assert ratings(log) == RATINGS | {("women", "17", "007"): True}
    assert ratings(log, "time")["men", "007", "Zoë"] == 1706745600
    assert [warning.split("'")[1] for warning in log.warnings] == ["notes", "hidden"]


def test_ids_that_a_spreadsheet_has_rounded_draw_a_warning(tmp_path):
    path = write_workbook(
        tmp_path / "log.xlsx", log=[HEADER, *ROWS, [1234567890123456789, "007", "like", "women"]]
    )
    assert "were rounded" in read_log([path]).warnings[0]
    assert "'1.23457E+18'" in read(tmp_path, CLEAN + "1.23457E+18,007,like,women\n").warnings[0]


def test_a_folder_is_read_in_natural_order(tmp_path):
    write(tmp_path / "part2.csv", CLEAN + "Zoë,007,dislike,women\n")
    write(tmp_path / "part10.jsonl.gz", gzip.compress(LINES.encode()))
    for other in ("_SUCCESS", ".part2.csv", "~$open.xlsx", "README.md", "empty.csv"):
        write(tmp_path / other, "")
    log = read_log([tmp_path])
    assert ratings(log) == RATINGS
    assert "'README.md'" in log.warnings[0]
    assert log.warnings[1].endswith("empty.csv is empty")


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write, args=(pipe, CLEAN), daemon=True).start()
    assert ratings(read_log([pipe])) == RATINGS


@pytest.mark.slow
@pytest.mark.parametrize(("name", "users"), [("speed_dating", 551), ("bitcoin_otc", 4452)])
def test_real_logs_need_no_options(name, users):
    path = real_data(f"{name}.csv.gz")
    rows = [line.split(",") for line in gzip.decompress(path.read_bytes()).decode().split()[1:]]
    log = read_log([path])
    assert ratings(log) == {(side, actor, target): action == "like" for actor, target, action, side in rows}
    assert sum(map(len, log.sides)) == users
