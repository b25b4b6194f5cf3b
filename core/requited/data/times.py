"""Times as people and programs spell them, in epoch seconds."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from requited.data.values import NO_VALUE, parse_number
from requited.errors import InputError, quoted

DateOrder = Literal["dmy", "mdy", "ymd"]

DAY = 86_400
"""In seconds."""
ZERO_TIME = 0.0
"""What `parse_time` gives for the date that a language or a database writes when it has none."""
YEAR_1973, YEAR_2286 = 1e8, 1e10
"""Of seconds, milli-, micro- and nanoseconds, only one puts a number between these."""
UNITS_PER_SECOND = (1e3, 1e6, 1e9)
SPREADSHEET_DAYS = (32_874, 73_051)  # 1990 to 2100
DAY_OF_1970 = 25_569
"""In a spreadsheet. A smaller number may as well count days since 1970."""
COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d(\.\d+|\d{3}|\d{6})?)?)?(\.0)?$"
YEAR_1995 = 788_918_400
"""No log in milliseconds is older. Such a number is a date, such as 310120241405, or Windows' ticks."""
MAX_SECONDS_AHEAD = DAY
"""The API refuses a later event, which would overrule every real one on its pair until that day."""

TOO_FAR = "is too far from the present, in the future or the past, to be a time"
UNCLEAR_DIGITS = (
    "is not an epoch time, nor a date in digits with its year first; write it as 2024-01-31T14:05Z"
)
_NOT_A_TIME = "is not a time; use a form such as 2024-01-31T14:05:00Z, or epoch seconds"

_ZERO_DATES = {(0, 0, 0), (1, 1, 1), (1601, 1, 1), (1753, 1, 1), (1899, 12, 30), (1900, 1, 1), (1970, 1, 1)}
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)
}
# Hours east of UTC. CST, IST and BST are left out, as each names several zones.
_ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "hst": -10},
}
_COMPACT = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)(?:(\d\d)\.?(\d*))?)?(?:\.0)?(\s*(?:[a-z+-].*)?)", re.ASCII
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
_YEAR_AFTER_CLOCK = re.compile(r"([a-z]+\s+\d{1,2})\s+(\d{1,2}:.*)\s(\d{4})")  # as `date` prints
_GAP = r"[\s,./年月년월-]+"
_SPELLING = re.compile(
    rf"(?P<first>[0-9]{{1,4}}|[a-z]+)(?:st|nd|rd|th)?(?P<gap>{_GAP})"
    rf"(?P<second>[0-9]{{1,2}}|[a-z]+)(?:st|nd|rd|th)?{_GAP}(?P<third>[0-9]{{1,4}})[.日일]?"
    r"(?:(?:[t_]|,?\s+(?:at\s+)?)(?P<hour>[0-9]{1,2})[:.h](?P<minute>[0-9]{2})"
    r"(?:[:.](?P<seconds>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?)?"
    r"(?:\s*(?:z|utc|gmt)?(?P<sign>[+-])(?P<zone_hours>[0-9]{1,2}):?(?P<zone_minutes>[0-9]{2})?(?::00)?)?"
    r"\s*(?P<zone>.*)"
)
_NAME_AFTER_OFFSET = re.compile(r"(\(.*\)|\[.*\]|[a-z/_]+|[+-]\d+)?( m=[+-][\d.]+)?")
_LONGEST = 200
_QUARTER_HOUR = 900


class TimeError(InputError):
    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f"{quoted(text)} {problem}")
        self.problem = problem
        """The message without the quoted text, for a reader that words its own."""


@dataclass(frozen=True)
class TimeStyle:
    """How to read what a time leaves open: the order of day and month, and the zone."""

    date_order: DateOrder | None = None
    zone: str = "UTC"
    column_order: DateOrder | None = None
    """What the other dates of a column show. Unlike `date_order`, it does not settle 01/02/03."""
    order_advice: str = "write it as 2024-01-31"
    years_ahead: int = 10
    """A year of two digits is the latest that is at most so far in the future."""


_PLAIN_STYLE = TimeStyle()


def parse_time(text: str, style: TimeStyle = _PLAIN_STYLE) -> float | None:
    """Epoch seconds; None for a word that means unknown, and ZERO_TIME for a zero date."""
    if text.lower() in NO_VALUE:
        return None
    if text.lower() in ("-infinity", "infinity"):
        return ZERO_TIME
    number = None if re.match(COMPACT_DATE, text) else parse_number(text)
    if number is None:
        seconds = parse_date(text, style)
    elif SPREADSHEET_DAYS[0] <= number <= SPREADSHEET_DAYS[1]:
        seconds = spreadsheet_day(number, style)
    else:
        seconds = number / max((unit for unit in UNITS_PER_SECOND if number >= YEAR_1973 * unit), default=1)
        if number >= YEAR_1973 and (text[0] == "0" or seconds < min(number, YEAR_1995)):
            raise TimeError(text, UNCLEAR_DIGITS)
    if abs(seconds) > YEAR_2286:
        raise TimeError(text, TOO_FAR)
    return seconds


def parse_day(text: str, style: TimeStyle = _PLAIN_STYLE, unit: float | None = None) -> float:
    """A profile's date in epoch seconds. Unlike an event's time, it may lie before 1970 and far ahead.

    `unit` is the `epoch_unit` of its column, if that holds epoch times. A number near 0 cannot show it.
    """
    number = parse_number(text)
    is_epoch = unit or (number and len(text) == 12 and number % 86_400_000 == 0)
    if number is None or (re.match(COMPACT_DATE, text) and not is_epoch):
        return parse_date(text, style)
    if not unit and DAY_OF_1970 <= number <= SPREADSHEET_DAYS[1]:
        return spreadsheet_day(number, style)
    seconds = number / max(unit or 1, epoch_unit(number))
    # Near 1970 only a midnight, in some zone, is surely a time and no count of days or date such as 900405.
    is_unclear = 0 < abs(number) <= SPREADSHEET_DAYS[1] or (
        abs(number) < YEAR_1973 and number % _QUARTER_HOUR
    )
    if (is_unclear and not unit) or abs(seconds) > YEAR_2286:
        raise TimeError(
            text, "is a number that may count days or seconds, or spell a date; write it as 1990-05-31"
        )
    return seconds


def epoch_unit(number: float) -> float:
    """The units a second that put the number within three centuries of 1970."""
    return next((unit for unit in (1, *UNITS_PER_SECOND) if abs(number) <= YEAR_2286 * unit), 1)


def moment_at(seconds: float) -> datetime:
    """`datetime.fromtimestamp` fails before 1970 on some systems."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def spreadsheet_day(number: float, style: TimeStyle = _PLAIN_STYLE) -> float:
    moment = datetime(1899, 12, 30) + timedelta(milliseconds=round(number * 86_400_000))
    return moment.replace(tzinfo=_zone(style.zone)).timestamp()


def parse_date(text: str, style: TimeStyle = _PLAIN_STYLE) -> float:
    """A calendar date with an optional time of day and zone, in epoch seconds."""
    parts = _parts(text)
    if parts is None:
        raise TimeError(text, _NOT_A_TIME)
    try:
        year, month, day = _year_month_day(text, parts, style)
        if (year, month, day) in _ZERO_DATES:
            return ZERO_TIME
        moment = datetime(year, month, day) + _clock(parts)
        # An hour that the clocks skip or repeat takes the earlier offset.
        return moment.replace(tzinfo=_stated_zone(text, parts, moment, style)).timestamp()
    except TimeError:
        raise
    except (ValueError, KeyError, OverflowError):
        raise TimeError(text, _NOT_A_TIME) from None


def evident_order(text: str) -> DateOrder | None:
    """The order of day and month, if the date itself settles it, as 31/01/2024 does."""
    parts = _parts(text)
    if parts is None or not all(parts[name].isdigit() for name in ("first", "second")):
        return None
    first, second, third = (int(parts[name]) for name in ("first", "second", "third"))
    if first >= 100 or third < 100:
        return None
    return "dmy" if first > 12 else "mdy" if second > 12 else None


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    text = _WEEKDAY.sub("", text.lower())
    if compact := _COMPACT.fullmatch(text):
        clock = " {3}:{4}" * bool(compact[4]) + ":{5}.{6}0" * bool(compact[6])
        text = ("{0}-{1}-{2}" + clock + "{7}").format(*compact.groups())
    elif late_year := _YEAR_AFTER_CLOCK.fullmatch(text):
        text = late_year.expand(r"\1 \3 \2")
    return _SPELLING.fullmatch(text)


def _year_month_day(text: str, parts: re.Match[str], style: TimeStyle) -> tuple[int, int, int]:
    words = parts["first"], parts["second"], parts["third"]
    first, second, third = (int(word) if word.isdigit() else _MONTHS[word] for word in words)
    in_figures = words[0].isdigit() and words[1].isdigit()
    if words[0].isdigit() and len(words[0]) == 4:
        return first, second, third
    if not in_figures:
        order: DateOrder | None = "dmy" if words[0].isdigit() else "mdy"
    elif first == second == third == 0:
        return 0, 0, 0
    elif len(words[2]) < 4:
        if (order := style.date_order) is None:
            raise TimeError(text, f"has no four-digit year; {style.order_advice}")
    else:
        order = None if style.date_order == "ymd" else style.date_order
        order = order or style.column_order or evident_order(text)
        if order is None and first != second and not parts["gap"].startswith("."):
            raise TimeError(text, f"may have the day or the month first; {style.order_advice}")
    if order == "ymd":
        return _full_year(first, style), second, third
    year = third if len(words[2]) == 4 else _full_year(third, style)
    return (year, first, second) if order == "mdy" else (year, second, first)


def _full_year(year: int, style: TimeStyle) -> int:
    latest = datetime.now(UTC).year + style.years_ahead
    return year if year >= 100 else latest - (latest - year) % 100


def _clock(parts: re.Match[str]) -> timedelta:
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    seconds = float((parts["seconds"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] else 23) or minute > 59 or seconds >= 61:
        raise ValueError("not on the clock")
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=seconds)


def _stated_zone(text: str, parts: re.Match[str], moment: datetime, style: TimeStyle) -> tzinfo:
    if parts["sign"]:
        # The offset decides. JavaScript, Go and Java add the zone's name after it.
        if not _NAME_AFTER_OFFSET.fullmatch(parts["zone"]):
            raise ValueError("text after the offset")
        offset = timedelta(hours=int(parts["zone_hours"]), minutes=int(parts["zone_minutes"] or 0))
        return timezone(-offset if parts["sign"] == "-" else offset)
    name, usual = parts["zone"].replace("z[utc]", "z").strip("()[]"), _zone(style.zone)
    if not name:
        return usual
    for fold in (0, 1):
        local = moment.replace(tzinfo=usual, fold=fold)
        if (local.tzname() or "").lower() == name:
            return timezone(local.utcoffset() or timedelta())
    if name in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name]))
    if name in _zones_by_lower_case():
        return _zone(_zones_by_lower_case()[name])
    if name.isalpha() and len(name) <= 5:
        raise TimeError(text, f"is not a time, as {name.upper()} does not name one zone; give the offset")
    raise ValueError("no such zone")


def _zone(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


@cache
def _zones_by_lower_case() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}
