import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from requited.data.attributes import TypeEvidence, members, quantity
from requited.data.ids import is_one_id_space
from requited.data.times import TimeStyle, parse_time
from requited.data.values import parse_number
from requited_service.schemas import Feedback
from tests.offline.reading.test_times import times

FORMS = [
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M:%S.%f %z %Z",
    "%a %b %d %Y %H:%M:%S GMT%z (%Z)",
    "%a %b %d %H:%M:%S %z %Y",
    "%d %B %Y %I:%M:%S %p %z",
    "%Y%m%dT%H%M%S%z",
    "%d.%m.%Y %H:%M:%S %z",
]


@pytest.mark.parametrize("form", FORMS)
def test_a_file_and_the_api_read_a_random_time_alike_and_rightly(tmp_path, form):
    rng = random.Random(form)
    zones = [UTC, *map(ZoneInfo, ("America/Los_Angeles", "Asia/Kathmandu", "Australia/Adelaide"))]
    seconds = rng.sample(range(10**9, 17 * 10**8), 150)
    texts = [datetime.fromtimestamp(at, rng.choice(zones)).strftime(form) for at in seconds]
    sent = [Feedback(actor="x", target="y", action="like", timestamp=text).timestamp for text in texts]
    assert times(tmp_path, texts) == [moment.timestamp() for moment in sent] == seconds


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("2024-01-31 06:05 PST", "UTC"),
        ("2024-01-31 15:05:00 Europe/Paris", "UTC"),
        ("2024-01-31T15:05+01:00[Europe/Paris]", "UTC"),
        ("2024-01-31 14:05:00 +0000 UTC m=+0.000012", "Asia/Tokyo"),
        ("2024-01-31 08:05 CST", "America/Chicago"),
        ("2024-01-31 22:05 CST", "Asia/Shanghai"),
    ],
)
def test_a_named_zone(text, zone):
    assert parse_time(text, TimeStyle(zone=zone)) == datetime(2024, 1, 31, 14, 5, tzinfo=UTC).timestamp()


def test_a_number_comes_back_however_its_digits_are_grouped():
    rng = random.Random(0)
    for _ in range(300):
        number = round(rng.uniform(-1, 1) * 10 ** rng.randrange(9), 2)
        group, point = rng.choice(
            [(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", "."), ("", ",")]
        )
        assert parse_number(f"{number:,.2f}".translate({ord(","): group, ord("."): point})) == number
    assert [parse_number(text) for text in ("1,200", "1,2,3", "inf", "1e999", "1_0", "")] == [None] * 6


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["31", "3,5", "NA", "0"], "number"),
        (["t", "f", "YES", "1"], "boolean"),
        (["0", "1"], "boolean"),
        (["f", "n"], "category"),
        (["m", *"f" * 30], "category"),
        (["02134", *map(str, range(10_000, 10_030))], "category"),
        (["Paris; France", *["Lyon"] * 30], "category"),
        (["02134", "10001"], "category"),
        (["2024-01-31", "1 Feb 2024"], "date"),
        (["man", "man|woman"], "set"),
        (["3", "[3, 5]"], "set"),
        (["I like long walks by the sea; and dogs", "hi"], "text"),
    ],
)
def test_an_inferred_type(values, kind):
    assert TypeEvidence((value, 1) for value in values).inferred() == kind


@pytest.mark.parametrize(
    "text", ['["go", "a b", 7.0]', "go | a b;7;", '{go,"a b",7,NULL}', "['go', 'a b', 7]"]
)
def test_the_spellings_of_a_set(text):
    assert members(text) == ["go", "a b", "7"]


def test_one_counter_is_told_from_two():
    rng = random.Random(0)
    for _ in range(20):
        everyone = [str(number) for number in rng.sample(range(10_000), 2000)]
        assert is_one_id_space(set(everyone[:1200]), set(everyone[1195:]))
        jobs = {str(number) for number in rng.sample(range(10_000), 300)}
        assert not is_one_id_space(set(everyone[:700]), jobs)


def test_a_date_attribute_takes_days_and_epochs_but_no_bare_year():
    read = [quantity("date", text) for text in ("2022-12-25", "44920", "1671926400", "2022", "0000-00-00")]
    assert read == pytest.approx([1671926400] * 3 + [float("nan")] * 2, nan_ok=True)
