"""Users tables as platforms store them, judged by whom the rules then allow."""

import json
import random
import re
import sqlite3
import struct
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import requited_offline
from requited.data.rules import Rule
from requited.data.values import parse_number
from requited.errors import InputError
from requited.model.rulebook import Rulebook, mask_of
from requited_offline.reading import ReadOptions, read_log
from requited_offline.reading.files.database import SourceQuery
from requited_offline.stages.ages import with_ages
from requited_offline.stages.rules import describe_rules
from tests.offline.reading.logs import as_csv, write

NOW = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
SEEKING, NEAR = "other.gender in my.seeking", "distance <= 50"


class Checked:
    """What `check` does, for one pool in which a has liked b."""

    def __init__(self, users, *rules, age_from=None, **options):
        parsed = list(map(Rule.parse, rules))
        reading = ReadOptions.of({"one_pool": True, **options}).for_build(parsed, age_from)
        events = pl.DataFrame({"actor": ["a"], "target": ["b"], "action": ["like"]})
        log = with_ages(read_log([events], users, reading), age_from, NOW)
        self.warnings = "\n".join([*log.warnings, *describe_rules(log, parsed, NOW)[1]])
        self.types, self._side, self._rulebook = (
            log.attribute_types,
            log.sides[0],
            Rulebook(parsed, log.attribute_types, NOW),
        )
        self.ids = self._side.ids.to_list()

    def may_meet(self, user):
        mask = mask_of(self._rulebook, [self._side.coded_attributes], [np.arange(len(self.ids))])
        return "".join(np.array(self.ids)[mask.block([self.ids.index(user)], slice(None))[0]])

    def values(self, name):
        return self._side.attributes[name].to_list()


@pytest.fixture
def table(tmp_path):
    """A CSV file of users a, b, c and so on, from its columns."""

    def written(columns=None, **more):
        columns = {**(columns or {}), **more}
        rows = zip("abcdefghijklmnopqrstuvwxyz", *columns.values(), strict=False)
        return write(tmp_path / "users.csv", as_csv([["id", *columns], *rows]))

    return written


GENDERS = ["woman", "man", "woman", "other"]


@pytest.mark.parametrize(
    "both",
    [
        *(separator.join(["man", "woman"]) for separator in (",", ", ", "|", "; ", "\n", " / ", "、")),
        ",man,woman,",
        "('man', 'woman')",
        "{man,woman}",
        "{'woman', 'man'}",
        "frozenset({'man', 'woman'})",
        "['man' 'woman']",
        "array(['man', 'woman'], dtype=object)",
        "[u'man', u'woman']",
        "[np.str_('man'), np.str_('woman')]",
        "ARRAY['man','woman']",
        "WrappedArray(man, woman)",
        'c("man", "woman")',
        "[“man”, “woman”]",
        '"[\\"man\\",\\"woman\\"]"',
        'a:2:{i:0;s:3:"man";i:1;s:5:"woman";}',
        "---\n- man\n- woman\n",
        "---\n- :man\n- :woman\n",
        'a:2:{s:1:"m";s:3:"man";s:1:"w";s:5:"woman";}',
        "(man,woman)",
        "Man,WOMAN.",
    ],
)
def test_a_set_however_it_is_printed(table, both):
    checked = Checked(table(gender=GENDERS, seeking=[both, "woman", "woman", "woman"]), SEEKING)
    assert (checked.may_meet("a"), checked.types["seeking"]) == ("bc", "set")


@pytest.mark.parametrize("empty", ["[]", "{}", "()", "set()", "a:0:{}", "--- []", "{NULL}", "[ ]"])
def test_an_empty_set_accepts_nobody_and_an_unknown_one_anyone(table, empty):
    checked = Checked(table(gender=GENDERS, seeking=[empty, "", "", ""]), SEEKING)
    assert (checked.may_meet("a"), checked.may_meet("b")) == ("", "cd")


def test_codes_joined_by_commas_are_no_decimals(table):
    checked = Checked(table(gender=["2", "1", "2", "101"], seeking=["1,2", "2", "2,101", "2"]), SEEKING)
    assert (checked.may_meet("a"), checked.may_meet("c")) == ("bc", "ad")


def test_a_comma_inside_a_value_does_not_split_it(table):
    cities = ["Paris, France", "Paris, France", "Lyon, France", "Paris, Texas"]
    checked = Checked(table(city=cities, wanted=["Paris, France", "", "", ""]), "other.city in my.wanted")
    assert checked.may_meet("a") == "b"
    assert (
        "'Lyon, France' is read as one value; settle it with --attribute-type 'city=set'" in checked.warnings
    )
    firms = table(
        firm=["x", "Acme, Inc.", "Sony Co.,Ltd.", "Epson Co.,Ltd."],
        avoid=["Acme, Inc.", "", "", "Sony Co.,Ltd."],
    )
    checked = Checked(firms, "other.firm not in my.avoid", attribute_type={"avoid": "set"})
    assert (checked.may_meet("a"), checked.may_meet("d")) == ("cd", "ab")


def test_a_declared_set_splits_at_commas_that_nothing_else_explains(table):
    users = table(skills=["go, sql", "rust, c", "sql, excel"])
    assert Checked(users, "other.skills in my.skills", attribute_type={"skills": "set"}).may_meet("a") == "c"


def test_without_a_rule_only_a_program_s_commas_make_a_set(table):
    users = table(
        skills=["go,sql", "sql,go"], pay=["$50,000", "$9,000"], city=["Paris, France", "Lyon"], x=["1,5", "2"]
    )
    assert Checked(users).types == {"skills": "set", "pay": "category", "city": "category", "x": "number"}


@pytest.mark.parametrize("operator", ["=", "in"])
@pytest.mark.parametrize(
    ("labels", "same"),
    [
        (["R&amp;D", "R&D", "R&amp;B"], "b"),
        (["sales", "SALES", "Ｓａｌｅｓ", "sales.", "'Sales", "sale"], "bcde"),
        (["non-binary", "Non binary", "nonbinary", "non‑binary"], "bcd"),
        (["Lyon", "<b>Lyon</b>", "**Lyon**", "\x1b[31mLyon\x1b[0m", *["Paris"] * 3], "bcd"),
        (["kXyzAbcdEfghIjk", "kxYZAbcdEfghIjk", "aB3xZ9", "kXyzAbcdEfghIjk"], "d"),
        (["<none>", "<other>", "<None>"], "c"),
        (["Austin,TX", "Dallas,TX", "Austin,TX", "(remote, EU)"], "c"),
        (["C", "C++", "C#", "c"], "d"),
        (["A-", "A", "A+", "a−"], "d"),
        (["0015000000Gv7qJ", "0015000000Gv7qj", "0015000000Gv7qJ"], "c"),
    ],
)
def test_which_labels_are_one(table, operator, labels, same):
    assert Checked(table(field=labels), f"other.field {operator} my.field").may_meet("a") == same


BIRTHS = [
    date(1935, 3, 14),
    date(1962, 7, 16),
    date(1969, 12, 20),
    date(1970, 2, 13),
    date(1976, 5, 20),
    date(2001, 11, 30),
]


def seconds(day):
    return (day - date(1970, 1, 1)).days * 86_400


@pytest.mark.parametrize(
    ("spelt", "order"),
    [
        (date.isoformat, None),
        (seconds, None),
        (lambda day: day.strftime("%Y%m%d0000"), None),
        (lambda day: day.strftime("%Y%m%d.0"), None),
        (lambda day: seconds(day) * 1000, None),
        (lambda day: seconds(day) * 10**9, None),
        (lambda day: (day - date(1899, 12, 30)).days, None),
        *(
            (lambda day, form=form: day.strftime(form), None)
            for form in ("%Y%m%d", "%d-%b-%y", "%d/%m/%Y", "%d%m%Y")
        ),
        (lambda day: day.strftime("%d/%m/%y"), "dmy"),
        (lambda day: day.strftime("%y-%m-%d"), "ymd"),
        (lambda day: int(day.strftime("%y%m%d")), "ymd"),
    ],
)
def test_birth_dates(table, spelt, order):
    checked = Checked(table(born=list(map(spelt, BIRTHS))), age_from="born", date_order=order)
    assert (checked.values("born"), checked.warnings) == (list(map(date.isoformat, BIRTHS)), "")
    assert checked.values("age") == ["90", "63", "56", "55", "49", "24"]


def test_random_birth_dates_in_any_unit(table):
    rng = random.Random(0)
    for unit in (1, 10**3, 10**6):
        days = [date(1930, 1, 1) + timedelta(rng.randrange(28_000)) for _ in range(26)]
        checked = Checked(table(born=[seconds(day) * unit for day in days]), attribute_type={"born": "date"})
        assert checked.values("born") == list(map(date.isoformat, days))


@pytest.mark.parametrize("numbers", [[7400, -2700, 11_000], [7400, 9000, 87_482], [900405, 620716, 11130]])
def test_a_number_that_may_mean_two_dates_gives_no_age(table, numbers):
    checked = Checked(table(born=numbers), age_from="born")
    assert checked.values("age") == [None] * 3
    assert f"line 2, column 'born': '{numbers[0]}'" in checked.warnings


def test_a_year_of_birth_gives_the_lower_age(table):
    assert Checked(table(born=[1990.0, 2008.0, -1]), age_from="born").values("age") == ["35", "17", None]


def test_two_digit_years_are_past_for_births_and_ahead_for_expiries(table):
    soon = date.today().year + 2
    users = table(born=["25/03/90", "16/07/62", "01/01/1900", "16/07/91"], until=[f"31/12/{soon % 100}"] * 4)
    checked = Checked(users, "other.born <= 2008-01-01", date_order="dmy")
    assert checked.values("born") == ["1990-03-25", "1962-07-16", None, "1991-07-16"]
    assert checked.values("until")[0] == f"{soon}-12-31"


def test_a_rule_on_age_beside_a_birth_date_names_the_flag(table):
    with pytest.raises(InputError, match="--age-from COLUMN makes it from a birth date"):
        Checked(table(birth_date=["1990-04-05"] * 2, age_min=[25, 25]), "other.age >= my.age_min")


# b is 36 km from a, and c 111 km. With the axes swapped, they would be 56 and 19 km away.
PLACES = [(50.0, 80.0), (50.0, 80.5), (51.0, 80.0)]


def wkb(north, east):
    return struct.pack("<dd", east, north).hex()


@pytest.mark.parametrize(
    ("spelt", "column"),
    [
        (lambda y, x: {"Latitude": y, "Longitude": x}, None),
        (lambda y, x: {"lat": y, "lng": x}, None),
        (lambda y, x: {"homeLat": y, "homeLong": x}, None),
        (lambda y, x: {"location": {"lat": y, "lon": x}, "work_lat": 0, "work_lon": 9}, None),
        (lambda y, x: {"geo": {"_latitude": y, "_longitude": x}}, None),
        (lambda y, x: {"location": {"type": "Point", "coordinates": [x, y, 170]}}, None),
        (
            lambda y, x: {
                "location": {"type": "MultiPoint", "coordinates": [[10 * y + 20 * x - 2100, 0], [x, y]]}
            },
            None,
        ),
        (lambda y, x: {"where": json.dumps({"type": "Point", "coordinates": [x, y]})}, None),
        (lambda y, x: {"where": str({"lat": y, "lng": x})}, None),
        (lambda y, x: {"offices": [{"lat": y, "lon": x}]}, None),
        (lambda y, x: {"place": f"POINT({x} {y})"}, None),
        (lambda y, x: {"place": f"SRID=4326;POINT Z ({x} {y} 170)"}, None),
        (lambda y, x: {"geom": "0101000020E6100000" + wkb(y, x).upper()}, None),
        (lambda y, x: {"latlng": f"{y}, {x}"}, None),
        (lambda y, x: {"y": y, "x": x}, {"lat": "y", "lon": "x"}),
        (lambda y, x: {"lat": x, "lon": y}, {"lat": "lon", "lon": "lat"}),
        (lambda y, x: {"at": f"({x},{y})"}, {"lat": "at.2", "lon": "at.1"}),
        (lambda y, x: {"home": f"POINT({x} {y})", "work": "POINT(1 1)"}, {"lat": "home"}),
        (lambda y, x: {"home": {"lat": y, "lon": x}, "work": {"lat": 1, "lon": 1}}, {"lat": "home"}),
    ],
)
def test_places(tmp_path, spelt, column):
    rows = [json.dumps({"id": user, **spelt(*place)}) for user, place in zip("abc", PLACES, strict=True)]
    checked = Checked(write(tmp_path / "users.jsonl", "\n".join(rows)), NEAR, column=column)
    assert float(checked.values("lat")[2].split("|")[-1]) == 51
    assert checked.may_meet("a") == "b"


@pytest.mark.parametrize(
    "columns", [{"at": ["1,2"] * 2}, {"home": ["POINT(1 2)"] * 2, "work": ["POINT(1 2)"] * 2}]
)
def test_an_ambiguous_place_names_the_option(table, columns):
    with pytest.raises(InputError, match=r"--column lat=NAME --column lon=NAME, where NAME\.1"):
        Checked(table(columns), NEAR)


@pytest.mark.parametrize(
    ("place", "warning"),
    [
        (
            (-122.3, 47.6),
            "line 12, column 'lat': '-122.3' is beyond 90 degrees, so latitude and longitude may be swapped; "
            "if so, pass --column 'lat=lon' --column 'lon=lat'",
        ),
        ((999, 999), "line 12, column 'lat': '999' is not in degrees from -90 to 90"),
        ((45.7, ""), "line 12, column 'lon': an empty cell is not in degrees"),
        ((0, 0), "line 12, column 'lat': '0' with that longitude is in the open sea"),
        ((-1, -1.0), "is read as no place (2 rows in all)"),
    ],
)
def test_an_impossible_place_is_unknown_and_named(table, place, warning):
    checked = Checked(table(lat=[45.7] * 10 + [place[0]] * 2, lon=[4.8] * 10 + [place[1]] * 2), NEAR)
    assert checked.may_meet("k") == ""
    assert warning in checked.warnings
    assert "meet nobody: 2 of the 12 who are active" in checked.warnings
    assert "(the place is unknown for 2)" in checked.warnings


def test_the_origin_of_a_made_up_grid_is_a_place(table):
    assert Checked(table(lat=[0, 0.1], lon=[0, 0]), NEAR).may_meet("a") == "b"


def test_miles(table):
    users = table(lat=[40, 40.36], lon=[-75, -75], max_miles=[30, 30])
    for rule in ("distance_miles <= my.max_miles", "distance <= 30mi", "distance_miles <= 40.5km"):
        assert (Checked(users, rule).may_meet("a"), Checked(users, rule).warnings) == ("b", "")
    assert Checked(users, "distance <= 24.5miles").may_meet("a") == ""
    assert (
        "takes max_miles for km; if it is not, write `distance_miles`"
        in Checked(users, "distance <= my.max_miles").warnings
    )


@pytest.mark.parametrize(
    ("columns", "rule", "cell"),
    [
        ({"lat": [45.7, 45.7, "remote"], "lon": [4.8] * 3}, NEAR, "line 4, column 'lat': 'remote'"),
        ({"age": [30, "31 years", 32]}, "other.age > 18", "line 3, column 'age': '31 years' is not a number"),
        ({"age": [30, "031", 32]}, "other.age > 18", "line 3, column 'age': '031'"),
        (
            {"city": ["Lyon", "[deleted]"]},
            "other.city = my.city",
            "line 3, column 'city': '[deleted]' is a list",
        ),
        ({"pay": ["$5", "$6"]}, "other.pay > 1", "line 2, column 'pay': '$5' has a unit"),
        ({"pay": ["1,200", "2,400"]}, "other.pay > 1", "line 2, column 'pay': '1,200' may have a decimal"),
        (
            {"on": ["2024-01-31", "2024-01-31", "soon"]},
            "other.on > now",
            "line 4, column 'on': 'soon' is not a date",
        ),
        ({"on": ["01/02/2024"] * 2}, "other.on > now", "'01/02/2024' may have the day or the month first"),
    ],
)
def test_a_refused_rule_names_the_stray_cell(table, columns, rule, cell):
    with pytest.raises(InputError, match=re.escape(cell)):
        Checked(table(columns), rule)


def test_a_stray_cell_that_changes_no_type_draws_a_warning(table):
    users = table(
        age=[30] * 10 + ["old"], verified=["yes"] * 10 + ["pending"], other=["yes"] * 10 + ["no idea"]
    )
    warnings = Checked(users, "other.verified = true or other.age > 1").warnings
    assert "line 12, column 'age': 'old' is not a number" in warnings
    assert "line 12, column 'verified': 'pending' is not a boolean" in warnings
    assert "no idea" not in warnings


@pytest.mark.parametrize("footer", ["Total,61", "```", "(2 rows)", "TOTAL:,61\n\nExported on Monday"])
def test_a_footer_is_no_user(tmp_path, footer):
    checked = Checked(write(tmp_path / "users.csv", f"id,age\ntotal,9\na,30\nb,31\nc\n{footer}\n"))
    assert checked.ids == ["a", "b", "c", "total"]
    assert "line 6, column 'id'" in checked.warnings


def test_bits_are_flags(tmp_path):
    with sqlite3.connect(tmp_path / "app.db") as database:
        database.executescript(
            "CREATE TABLE p (id, flag); INSERT INTO p VALUES ('a', x'01'), ('b', x'01'), ('c', x'00')"
        )
    database.close()
    query = SourceQuery("the query", f"sqlite:///{tmp_path}/app.db", "SELECT id, flag, flag AS active FROM p")
    frame = pl.DataFrame({"id": list("abc"), "flag": [b"\1", b"\1", b"\0"], "active": [b"\1", b"\1", b"\0"]})
    dump = write(tmp_path / "users.csv", "id,flag\na,b'\\x01'\nb,0x01\nc,b'0'\n")
    for users in (query, frame, dump):
        assert Checked(users, "other.flag = true").may_meet("a") == "b"


def test_a_column_that_is_taken_for_the_id_is_announced():
    events = pd.DataFrame({"actor": [2, 3], "target": [4, 4], "action": "like"})
    events["dwell"] = pd.Series([3, 8], dtype="timedelta64[s]")
    users = pd.DataFrame({"town_id": [3, 4, 2, 1], "age": [25, 60, 26, 27]}, index=[1, 2, 3, 4])

    def warnings(**flags):
        return "\n".join(
            requited_offline.fit(events, users, one_pool=True, factors=0, beta=1, **flags).report.warnings
        )

    assert (
        "column 'town_id': is taken for the id of each user; column={'id': 'town_id'} confirms it"
        in warnings()
    )
    assert "town_id" not in warnings(column={"id": "town_id"})


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("45.7;4.8", [45.7, 4.8]),
        ("45.7,−4.8", [45.7, -4.8]),
        ("POINT(-.5 5.0E-4)", [0.0005, -0.5]),
        *((text, None) for text in ("51.5 N, 0.9 W", "45°42'N 4°48'E", "45,76;4,83", "45,76 4,83")),
    ],
)
def test_a_pair_is_read_rightly_or_named(table, text, place):
    others = "POINT(9 9)" if "POINT" in text else "9,9"
    checked = Checked(table(latlng=[text, *[others] * 10]), NEAR)
    if place:
        assert [parse_number(checked.values(axis)[0]) for axis in ("lat", "lon")] == place
    else:
        assert "line 2, column 'latlng'" in checked.warnings
        assert "the place is unknown for 1" in checked.warnings


def test_a_category_that_looks_like_a_date_stays_as_it_is(table):
    checked = Checked(
        table(v=["2.1.10"] * 2, on=["01/01/70"] * 2), date_order="dmy", attribute_type={"v": "category"}
    )
    assert (checked.values("v")[0], checked.values("on")[0]) == ("2.1.10", "1970-01-01")
