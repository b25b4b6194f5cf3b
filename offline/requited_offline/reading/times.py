"""Reads a whole column as times. `requited.data.times` defines them; what is here makes that quick."""

import time
from dataclasses import replace

import polars as pl

from requited.data.times import (
    COMPACT_DATE,
    MAX_SECONDS_AHEAD,
    SPREADSHEET_DAYS,
    TOO_FAR,
    UNCLEAR_DIGITS,
    UNITS_PER_SECOND,
    YEAR_1973,
    YEAR_1995,
    YEAR_2286,
    ZERO_TIME,
    DateOrder,
    TimeError,
    TimeStyle,
    evident_order,
    parse_time,
)
from requited_offline.reading.files.table import Column
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.values import as_number, evaluate, map_distinct

# Polars parses the endings of fixed width ten times as fast, so they come first.
_ISO_FORMATS = [f"%Y-%m-%d{gap}%H:%M:%S{end}" for gap in "T " for end in ("", "Z", "%.f", "%.f%#z")]
_COMPACT_CLOCK = r"^(\d{4})(\d\d)(\d\d)[tT]?(\d\d)(\d\d)(\d\d)"
_TEN_DIGIT_DATE = r"^(20\d\d[01]\d[0-3]\d[0-2]\d|\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d)$"
_YEAR_AFTER_DAY = r"^[0-3]?\d[0-3]\d20[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?$"
_CLOCK = (
    r"(?<hour>[\sTt][0-9]{1,2}):(?<minute>[0-5][0-9])"
    r"(?::(?<seconds>[0-5][0-9](?:[.,][0-9]+)?))?(?<end>[^0-9:]|$)"
)


def date_style(options: ReadOptions, column_order: DateOrder | None = None) -> TimeStyle:
    return TimeStyle(options.date_order, options.timezone, column_order, "pass --date-order dmy, mdy or ymd")


def parse_times(column: Column, options: ReadOptions, findings: Findings) -> pl.Series:
    """Epoch seconds; null where no time is given."""
    times = _iso_times(column.values, options.timezone)
    if len(rest := (times.is_null() & column.values.is_not_null()).arg_true()):
        times = times.scatter(rest, _other_times(column.take(rest), date_style(options), findings))
    column.refuse(times.abs() > YEAR_2286, TOO_FAR)
    times = times.replace(ZERO_TIME, None)
    if (times < YEAR_1973).any():
        findings.warn(
            f"{column.name}: some times lie before 1973; a counter is read as epoch seconds, "
            "which keeps its order but not its age"
        )
    return times


def _iso_times(texts: pl.Series, zone: str) -> pl.Series:
    """Null for other spellings, and for early dates, which may be zero dates."""
    first = texts.drop_nulls().head(1)
    for form in _ISO_FORMATS:
        if first.str.to_datetime(form, strict=False).count():
            moment = pl.first().str.to_datetime(form, strict=False, time_unit="us", cache=False)
            if zone != "UTC" and not form.endswith(("Z", "z")):
                moment = moment.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
            # chrono takes the 01 of 01-02-03 for a year
            has_full_year = pl.first().str.slice(4, 1) == "-"
            times = evaluate(texts, pl.when(has_full_year).then(moment.dt.epoch("us") / 1e6))
            return evaluate(times, pl.when(pl.first() > YEAR_1973).then(pl.first()))
    return pl.repeat(None, len(texts), dtype=pl.Float64, eager=True)


def _other_times(column: Column, style: TimeStyle, findings: Findings) -> pl.Series:
    """Epoch numbers in any unit, a spreadsheet's days, and whatever `parse_time` can read."""
    numbers = evaluate(column.values, as_number(pl.first()))
    if column.values.str.contains(r"^\d[.,]\d{1,5}[eE]\+?\d\d?$").any():
        findings.warn(f"{column.name}: times such as 1.7E+12 have lost digits; export them as text")
    # One value could pass for a date or a day by chance, as a counter's does. A whole column cannot.
    given = numbers.is_not_null() & (numbers != ZERO_TIME)
    are_dates = column.values.filter(given).str.contains(COMPACT_DATE).all()
    are_days = given.any() and numbers.filter(given).is_between(*SPREADSHEET_DAYS).all()
    if are_days:
        findings.warn(f"{column.name}: the numbers are read as a spreadsheet's days since 1900")
    are_ahead = (numbers.filter(given) > time.time() + MAX_SECONDS_AHEAD).all()
    is_unclear = column.values.str.contains(_YEAR_AFTER_DAY + f"|{_TEN_DIGIT_DATE}" * are_ahead)
    column.refuse(is_unclear & (is_unclear.filter(given).all() and not are_dates), UNCLEAR_DIGITS)
    times = evaluate(numbers, _to_seconds(pl.first()))
    # `parse_time` reads or refuses a date in digits, which as an epoch would be very early or very late.
    is_odd = ~times.is_between(YEAR_1995, YEAR_2286) & (numbers >= YEAR_1973 * UNITS_PER_SECOND[0])
    is_odd |= (numbers >= YEAR_1973) & column.values.str.starts_with("0")
    times = times.clear(len(times)) if are_dates or are_days else times.set(is_odd.fill_null(False), None)
    if len(rest := times.is_null().arg_true()):
        times = times.scatter(rest, _spelt_times(column.take(rest), style))
    return times


def _to_seconds(number: pl.Expr) -> pl.Expr:
    seconds = number
    for unit in UNITS_PER_SECOND:
        seconds = pl.when(number >= YEAR_1973 * unit).then(number / unit).otherwise(seconds)
    return seconds


def _spelt_times(column: Column, style: TimeStyle) -> pl.Series:
    """Parses each distinct hour once in Python, and adds minutes and seconds: a year has only 8,760 hours."""
    texts = column.values.str.replace(_COMPACT_CLOCK + r"([^0-9]|$)", "$1-$2-$3 $4:$5:$6$7")
    hours = texts.str.replace(_CLOCK, "${hour}:00${end}")
    clock = texts.str.extract_groups(_CLOCK).struct.unnest()
    into_hour = 60 * clock["minute"].cast(pl.Float64).fill_null(0)
    into_hour += clock["seconds"].str.replace(",", ".").cast(pl.Float64).fill_null(0)
    if style.date_order not in ("dmy", "mdy"):
        style = _with_column_order(column, hours, style)

    problems: dict[str, str] = {}

    def read(text: str) -> float | None:
        try:
            return parse_time(text, style)
        except TimeError as error:
            problems[text] = error.problem
            return None

    times = map_distinct(hours, read, pl.Float64())
    if problems:
        wrong = hours.is_in(list(problems))
        column.refuse(wrong, problems[hours.filter(wrong)[0]])
    return times.replace(ZERO_TIME, None) + into_hour


def _with_column_order(column: Column, texts: pl.Series, style: TimeStyle) -> TimeStyle:
    """Whether 01/02/2024 has the day first, by the other dates of the column."""
    orders = map_distinct(texts, evident_order, pl.String())
    if (orders == "dmy").any():
        column.refuse(orders == "mdy", "has the month first, while other dates have the day first")
        return replace(style, column_order="dmy")
    return replace(style, column_order="mdy") if (orders == "mdy").any() else style
