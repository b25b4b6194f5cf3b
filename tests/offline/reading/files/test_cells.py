"""Typed values become the same text in every format.

The samples hold types that Polars cannot write. DuckDB wrote UUID, JSON, INTERVAL, VARIANT, MAP and
"infinity"; PyArrow wrote DECIMAL(76,38), its JSON extension, and times in the zone +05:30.
"""

import base64
import datetime as dt
import json
import random
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import polars as pl
import pytest

from requited.data.ids import id_text
from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from requited_offline.reading.files import limits, records
from tests.offline.reading.logs import CLEAN, HEADER, RATINGS, ROWS, ratings, read, write
from tests.offline.reading.tables import LOG, USERS, texts

SAMPLES = Path(__file__).parent / "samples"
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
ONE, OTHER = "aaaaaaaa-0000-4000-8000-000000000001", "00000000-0000-0000-0000-000000000001"


def lines(folder, objects):
    return write(folder / "lines", "\n".join(map(json.dumps, objects)))


def parquet(folder, frame):
    frame.write_parquet(folder / "parquet")
    return folder / "parquet"


@pytest.mark.parametrize("seed", range(10))
def test_an_id_is_the_text_that_the_api_gives_it(tmp_path, seed):
    rng = random.Random(seed)
    numbers = [0, 100, *(rng.randrange(-(10**digits), 10**digits) for digits in range(1, 15))]
    floats = [-0.0, *map(float, numbers)]
    decimals = [Decimal(f"{number}.{'0' * rng.randrange(1, 9)}") for number in numbers]
    uuids = [UUID(int=rng.getrandbits(128)) for _ in range(5)]
    wrapped = [{rng.choice(["$oid", "id", "S"]): rng.choice([n, f" u{n}", {"v": n}])} for n in numbers]
    in_json = rng.sample([*numbers, *floats, *wrapped, "007", 10**60], 30)
    mixed = [*in_json, *decimals, *uuids, Decimal("1E+3"), Decimal("-0.0")]

    def check(given, values):
        for roles, role in ((USERS, "id"), (LOG, "actor")):
            assert texts(given(role), roles)[0][role] == list(map(id_text, values))

    for values in (numbers, floats, wrapped, in_json):
        check(lambda role, values=values: lines(tmp_path, [{role: value} for value in values]), values)
    for values, column in (
        (numbers, pl.Series(numbers)),
        (floats, pl.Series(floats)),
        (decimals, pl.Series(decimals, dtype=pl.Decimal(38, 8))),
        (numbers, pl.Series(numbers).cast(pl.Decimal(20, 0))),
        (numbers, pl.Series([{"$numberLong": str(number)} for number in numbers])),
        (floats, pl.Series([{"id": number} for number in floats])),
    ):
        check(column.to_frame, values)
        check(lambda role, column=column: parquet(tmp_path, column.to_frame(role)), values)
    check(pl.Series([one.bytes for one in uuids]).to_frame, uuids)
    check(pl.Series(mixed, dtype=pl.Object).to_frame, mixed)


def test_a_json_float_that_may_have_lost_digits_keeps_its_float_form(tmp_path):
    path = write(tmp_path / "users", '{"id": 12345678901234567.0}\n{"id": 1}')
    assert texts(path)[0]["id"] == ["1.2345678901234568e+16", "1"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (["go", 'é"', None], '["go","é\\"",null]'),
        ([0.5, 1.0, float("nan")], "[0.5,1,null]"),
        ([[True], []], "[[true],[]]"),
        ([{"a": 1.0}], '[{"a":1}]'),
        ([dt.date(2024, 1, 31)], '["2024-01-31"]'),
        (False, "false"),
        (Decimal("2.50"), "2.5"),
        (dt.date(1990, 1, 31), "1990-01-31"),
        (dt.time(9, 30), "09:30:00"),
        (dt.datetime(2024, 1, 31, 9), "2024-01-31T09:00:00.000000"),
        (dt.datetime(2024, 1, 31, 9, tzinfo=dt.UTC), "2024-01-31T09:00:00.000000+00:00"),
        (b"plain", "plain"),
    ],
)
def test_a_value_has_one_text_in_frames_and_files(tmp_path, value, text):
    typed = pl.DataFrame({"id": ["a", "b"], "value": [value, None]})
    untyped = typed.with_columns(value=pl.Series([value, None], dtype=pl.Object))
    for given in (typed, untyped, parquet(tmp_path, typed)):
        assert texts(given) == ({"id": ["a", "b"], "value": [text, None]}, [])


def test_numpy_values_in_a_frame():
    values = [np.float32(0.1), np.int64(7), np.bool(True), np.array([0.1, 2], np.float32), {"b", "a"}]
    frame = pl.DataFrame({"id": range(5), "value": pl.Series(values, dtype=pl.Object)})
    assert texts(frame)[0]["value"] == ["0.1", "7", "true", "[0.1,2]", '["a","b"]']


def test_json_wrappers_and_lists(tmp_path):
    record = {
        "_id": {"$oid": "65b9"},
        "long": {"$numberLong": "9007199254740993"},
        "price": {"$numberDecimal": "2.50"},
        "unknown": {"$numberDouble": "NaN"},
        "seen": {"$date": "2024-01-31T14:05:00Z"},
        "born": {"$date": {"$numberLong": "-86400000"}},
        "joined": {"_seconds": 1704067200, "_nanoseconds": 5000},
        "device": {"$binary": {"base64": base64.b64encode(UUID(ONE).bytes).decode(), "subType": "04"}},
        "tags": ["go", {"$numberInt": "3"}],
        "home": {"city": "Oslo"},
    }
    assert {name: cells[0] for name, cells in texts(lines(tmp_path, [record]))[0].items()} == {
        "_id": "65b9",
        "long": "9007199254740993",
        "price": "2.5",
        "unknown": None,
        "seen": "2024-01-31T14:05:00Z",
        "born": "1969-12-31T00:00:00.000000+00:00",
        "joined": "2024-01-01T00:00:00.000005+00:00",
        "device": ONE,
        "tags": '["go",3]',
        "home.city": "Oslo",
    }


def test_a_wrapped_column_can_still_be_named_by_its_field(tmp_path):
    path = lines(
        tmp_path, [record | {"actor": None, "from": {"$oid": record["actor"]}} for record in RECORDS]
    )
    assert ratings(read_log([path], options=ReadOptions(columns={"actor": "from.$oid"}))) == RATINGS


@pytest.mark.parametrize(
    "extras",
    [
        ["7", '{"k": 1}'],
        ["[]", '{"k": 1}'],
        ["NaN", "-Infinity"],
        ["1e999", "9" * 5000],
        ['"\\ud800"', '{"\\ud800": 1}'],
        ['{"$date": {"$numberLong": "x"}}', '{"$numberLong": [1]}'],
        [json.dumps(dict.fromkeys(range(limits.MAX_COLUMNS + 1), 1)), '[{"a": 1}]'],
    ],
    ids=lambda extras: extras[0][:20],
)
def test_an_unused_json_field_fails_nothing(tmp_path, extras):
    rows = [f'{{"extra": {extras[at % 2]}, {json.dumps(record)[1:]}' for at, record in enumerate(RECORDS)]
    for content in ("\n".join(rows), f"[{','.join(rows)}]"):
        log = read(tmp_path, content)
        assert (ratings(log), log.warnings) == (RATINGS, ())


def test_a_field_that_first_comes_in_a_later_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_BATCH_CELLS", 2)
    path = lines(tmp_path, [*({"id": at} for at in range(23)), {"id": 23, "tags": [1]}])
    assert texts(path)[0] == {"id": list(map(str, range(24))), "tags": [None] * 23 + ["[1]"]}


def test_bytes_of_a_code_page_fail_a_log_only_in_a_used_column(tmp_path):
    noted = CLEAN.replace("side\n", "side,note\n").encode().replace(b"men\n", b"men,caf\xe9\n")
    log = read(tmp_path, noted)
    assert ratings(log) == RATINGS
    assert "not UTF-8" in log.warnings[0]
    with pytest.raises(InputError, match="is not UTF-8"):
        read(tmp_path, noted + b"Zo\xeb,007,like,women,\n")


def test_parquet_uuids_join_a_users_table(tmp_path):
    log = read_log([SAMPLES / "duckdb.parquet"], write(tmp_path / "users", f"id,side\n{ONE},a\n{OTHER},b\n"))
    assert ratings(log) == {("a", ONE, OTHER): True, ("b", OTHER, ONE): True}
    assert log.warnings == ()


def test_parquet_bytes_that_are_not_declared_uuids_stay_hexadecimal(tmp_path):
    assert texts(parquet(tmp_path, pl.DataFrame({"id": [UUID(ONE).bytes]})))[0]["id"] == [UUID(ONE).hex]


def test_wide_decimals_json_and_an_offset_zone_in_parquet(capfd):
    log = read_log([SAMPLES / "pyarrow.parquet"])
    assert ratings(log, "time") == {("a", "17", "-8"): 1704067200, ("b", "-8", "17"): 1704067200}
    assert (log.warnings, capfd.readouterr().err) == ((), "")


@pytest.mark.parametrize(
    ("sample", "expected", "left_out"),
    [
        (
            "duckdb",
            {"tags": '["go","sql"]', "until": "infinity", "since": "-infinity", "scores": '{"a":1}'}
            | {"friends": f'["{ONE}"]'},
            {"notice", "anything"},
        ),
        ("pyarrow", {"price": "2.5", "vector": "[0.1,1]"}, {"prices"}),
    ],
)
def test_a_users_table_loses_only_its_unreadable_columns(capfd, sample, expected, left_out):
    columns, warnings = texts(SAMPLES / f"{sample}.parquet", columns={"id": "actor"})
    assert {name: columns[name][0] for name in expected} == expected
    assert {warning.split("'")[1].split(".")[0] for warning in warnings} == left_out
    assert not left_out & {name.split(".")[0] for name in columns}
    assert capfd.readouterr().err == ""


def test_an_unreadable_column_is_an_error_where_it_has_a_role():
    frame = pl.DataFrame(RECORDS).with_columns(wait=dt.timedelta(1))
    assert read_log([frame]).warnings == ()
    with pytest.raises(InputError, match="column 'wait': cannot be read: it holds durations"):
        read_log([frame], options=ReadOptions(columns={"timestamp": "wait"}))


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_naive_time_takes_the_timezone(tmp_path, unit):
    frame = pl.DataFrame(RECORDS).with_columns(
        timestamp=pl.lit(dt.datetime(2024, 1, 1, 9), pl.Datetime(unit))
    )
    log = read_log([parquet(tmp_path, frame)], options=ReadOptions(timezone="Asia/Tokyo"))
    assert set(ratings(log, "time").values()) == {1704067200}


KEYED = {f"-k{at}": record for at, record in enumerate(RECORDS)}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("document", [KEYED, {"swipes": KEYED}, {"v": 2, "app": {"swipes": KEYED}}])
def test_keyed_json(tmp_path, document, indent):
    log = read(tmp_path, json.dumps(document, indent=indent))
    assert (ratings(log), log.warnings) == (RATINGS, ())


@pytest.mark.parametrize("field", ["side", "city"])
def test_a_whole_firebase_export_gives_its_log_and_its_users_by_key(tmp_path, field):
    users = {"Zoë": {field: "women"}, "007": {field: "men"}}
    path = write(tmp_path / "export.json", json.dumps({"users": users, "swipes": KEYED}))
    assert ratings(read_log([path])) == RATINGS
    columns, (warning,) = texts(path)
    assert columns == {"id": ["Zoë", "007"], field: ["women", "men"]}
    assert warning.endswith("only 'users' is read, and not 'swipes'")


def test_the_key_is_the_id_unless_a_field_is_named_so(tmp_path):
    path = lines(tmp_path, [{"david": {"company_id": 7, "side": "a"}, "ann": {"company_id": 8, "side": "b"}}])
    assert texts(path)[0]["id"] == ["david", "ann"]
    assert "id" not in texts(path, columns={"id": "company_id"})[0]


def test_one_record_is_not_taken_for_a_collection(tmp_path):
    path = lines(tmp_path, [{"actor": {"id": 1}, "target": {"id": 2}, "seen": [{"at": 3}]}])
    columns, _ = texts(path, LOG)
    assert (columns["actor"], columns["target"]) == (["1"], ["2"])
