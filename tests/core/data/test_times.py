import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from requited.data.times import TimeStyle, parse_time
from requited.errors import InputError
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


@pytest.mark.parametrize("text", ["202401311405", "20240131140500", "20240131140500000", "20240131140500.0"])
def test_a_run_of_digits_with_the_year_first(tmp_path, text):
    expected = datetime(2024, 1, 31, 14, 5, tzinfo=UTC).timestamp()
    assert [parse_time(text), *times(tmp_path, [text]), *times(tmp_path, [text, "1706709900"])] == [
        expected
    ] * 4


@pytest.mark.parametrize(
    "text", ["310120241405", "240131140500", "01312024140500", "31012024140500", "638423067000000000"]
)
def test_any_other_run_of_digits_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=text):
        parse_time(text)
    with pytest.raises(InputError, match=f"line 2, column 'timestamp': '{text}'"):
        times(tmp_path, [text])


@pytest.mark.parametrize("text", ["2024013114", "2401311405", "31012024", "1312024140500"])
def test_a_column_of_dates_that_could_each_be_an_epoch_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="is not an epoch time"):
        times(tmp_path, [text])
