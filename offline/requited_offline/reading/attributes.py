"""The attribute columns of a users table: their numbers and dates in one spelling, and their types."""

import math
import re
import time
from dataclasses import replace
from statistics import median

import polars as pl

from requited.data.attributes import CODE, QUANTITIES, YEAR, AttributeType, TypeEvidence, is_list, quantity
from requited.data.rules import set_partners
from requited.data.times import (
    COMPACT_DATE,
    DAY,
    DAY_OF_1970,
    SPREADSHEET_DAYS,
    YEAR_1973,
    ZERO_TIME,
    TimeError,
    TimeStyle,
    epoch_unit,
    evident_order,
    moment_at,
    parse_day,
    spreadsheet_day,
)
from requited.data.values import NO_BREAK_SPACES, NO_VALUE, NULLS
from requited.errors import quoted
from requited_offline.reading.files.table import Column
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.times import date_style
from requited_offline.reading.values import evaluate, unclear_numbers

ATTRIBUTE = "attribute:"
"""Starts the name of every attribute's column, so that an attribute may be called anything."""

_SAMPLE = 1000
_TEN_YEARS = 10 * 365 * DAY
_DAY_OR_MONTH_FIRST = r"^\d\d?([/.-]\d\d?[/.-](\d\d|\d{4})|[ -][A-Za-z]{3,9}[ -]\d\d)(\s|$)"
_WITH_UNIT = r"^(\p{Sc} ?[\d.,' ]+|[\d.,' ]*\d ?(\p{Sc}|%|[ck]?m|kg|mi|k| [a-z]{2,6}))$"


def attributes_of(users: pl.DataFrame) -> dict[str, pl.Series]:
    """By name, in alphabetical order."""
    columns = sorted(name for name in users.columns if name.startswith(ATTRIBUTE))
    return {column.removeprefix(ATTRIBUTE): users.get_column(column) for column in columns}


def inferred_type(values: pl.Series) -> AttributeType:
    return _evidence(values).inferred()


def _evidence(values: pl.Series) -> TypeEvidence:
    return TypeEvidence(values.drop_nulls().rename("value").value_counts().iter_rows())


def attribute_types(
    users: pl.DataFrame, options: ReadOptions, findings: Findings
) -> dict[str, AttributeType]:
    """From the users table and the flag alone, so that no write to the store can change a type."""
    attributes = attributes_of(users)
    types = {name: inferred_type(values) for name, values in attributes.items() if values.count()}
    for name, kind in options.attribute_types.items():
        if name not in attributes:
            findings.warn(f"--attribute-type names {quoted(name)}, which the users table does not have")
        types[name] = kind
    in_rules = {name for rule in options.rules for name in rule.attributes}
    for name, stray in findings.stray_cells.items():
        if types.get(name) in QUANTITIES or (types.get(name) == "category" and name in in_rules):
            findings.warn(stray)
    return types


def attribute_values(column: Column, name: str, options: ReadOptions, findings: Findings) -> pl.Series:
    """Normalised text, with any decimal mark, order of dates or unit of time resolved from the column."""
    plain = pl.first().str.normalize("NFC").str.replace_all(NO_BREAK_SPACES, " ")
    values = evaluate(column.values, pl.when(~pl.first().is_in(sorted(NULLS))).then(plain))
    column, declared = replace(column, values=values), options.attribute_types.get(name)
    may_be_set = declared == "set" or set_partners(options.rules, name) is not None
    if not may_be_set:
        column = replace(column, values=_with_plain_numbers(column, name, findings))
    if declared in (None, *QUANTITIES):
        column = replace(column, values=_with_plain_dates(column, name, options, findings))
        _note_stray_cell(column, name, declared, findings)
    return column.values


def _note_stray_cell(column: Column, name: str, declared: AttributeType | None, findings: Findings) -> None:
    """The first that is not what most of its column is."""
    known = column.values.drop_nulls()
    if declared is None and 2 * known.str.contains(_WITH_UNIT).sum() > len(known):
        with_unit = column.values.str.contains(_WITH_UNIT)
        problem = "has a unit, so its column is a category; write the numbers alone to compare them"
        findings.note_stray(name, column.fault(with_unit, problem), always=True)
    elif kind := declared or _evidence(known.gather_every(len(known) // _SAMPLE + 1)).intended():
        texts = known.unique()
        if kind != "date":
            texts = texts.filter(~texts.str.contains(r"^-?(0|[1-9]\d{0,14})(\.\d+)?$"))

        def is_stray(text: str) -> bool:
            if math.isnan(quantity(kind, text)):
                return text.lower() not in NO_VALUE
            return declared is None and bool(CODE.fullmatch(text))

        if strays := list(filter(is_stray, texts.to_list())):
            problem = f"is not a {kind} like the rest of its column"
            findings.note_stray(name, column.fault(column.among(strays), problem))
    elif lists := list(filter(is_list, known.filter(known.str.contains(r"^[\[{(]|\|")).head(1))):
        findings.note_stray(
            name, column.fault(column.among(lists), "is a list, which makes a set of its column")
        )


def _with_plain_numbers(column: Column, name: str, findings: Findings) -> pl.Series:
    """Beside 3,5 the value 1,200 is 1.2, and beside 3.5 or 1,200,000 it is 1200."""
    values, unclear = column.values, unclear_numbers(column)
    if unclear.is_empty():
        return values
    clear = values.filter(~values.is_in(unclear.implode()))
    decimal_comma = clear.str.contains(r"^[+-]?[\d. ]*\d,\d+$|^[+-]?\d{1,3}(\.\d{3}){2,}$").any()
    decimal_point = clear.str.contains(r"^[+-]?[\d, ]*\d\.\d+$|^[+-]?\d{1,3}(,\d{3}){2,}$").any()
    if decimal_comma == decimal_point:
        problem = "may have a decimal or a thousands mark; write it without, or with more or fewer decimals"
        findings.note_stray(name, column.fault(column.among(unclear), problem), always=True)
        return values
    grouping = "." if decimal_comma else ","
    return values.replace(unclear, unclear.str.replace(grouping, "", literal=True).str.replace(",", "."))


def _with_plain_dates(column: Column, name: str, options: ReadOptions, findings: Findings) -> pl.Series:
    """Dates that only their column can explain, such as 01/02/90 or 22843, as ISO 8601."""
    values = column.values
    is_date = name == options.birth_date or options.attribute_types.get(name) == "date"
    spelt = values.str.contains(_DAY_OR_MONTH_FIRST)
    if not is_date and 2 * spelt.sum() <= values.count():
        return values
    texts = {text: text for text in values.filter(spelt).unique()}
    numbers = values.filter(values.str.contains(r"^-?\d+(\.\d+)?$") & is_date).unique().to_list()
    spellings, unit = _numbers_as_dates(numbers)
    texts |= spellings
    orders = set(map(evident_order, texts.values())) - {None}
    style = replace(date_style(options, orders.pop() if len(orders) == 1 else None), zone="UTC")
    seconds, problems = _days(texts, style, unit)
    if seconds and (name == options.birth_date or median(seconds.values()) < time.time() - _TEN_YEARS):
        seconds, _ = _days(texts, replace(style, years_ahead=0), unit)  # So 35 is 1935.
    if problems:
        wrong = column.among(list(problems))
        findings.note_stray(name, column.fault(wrong, problems[values.filter(wrong)[0]]), always=True)
    return values.replace(
        {text: None if at == ZERO_TIME and "70" not in text else _iso(at) for text, at in seconds.items()}
    )


def _numbers_as_dates(numbers: list[str]) -> tuple[dict[str, str], float | None]:
    """What `parse_day` is to read for each number in a column of dates, and its `unit`. Years are left."""
    texts = {text: text.removesuffix(".0") for text in numbers}
    given = sorted(filter(float, texts.values()), key=lambda text: abs(float(text)))
    if not given or YEAR.fullmatch(given[len(given) // 2]):
        return {}, None
    # Not the largest, which may be a placeholder.
    large = given[3 * (len(given) - 1) // 4]
    compact = sum(bool(re.match(COMPACT_DATE, one)) for one in given)
    if re.match(COMPACT_DATE, large) and 2 * compact > len(given):
        return texts, None
    if DAY_OF_1970 <= float(large) <= SPREADSHEET_DAYS[1]:
        days = {cell: float(text) for cell, text in texts.items() if 0 < float(text) <= SPREADSHEET_DAYS[1]}
        return texts | {cell: _iso(spreadsheet_day(day)) for cell, day in days.items()}, None
    if float(large) > SPREADSHEET_DAYS[1] and all(text.isdigit() and len(text) <= 8 for text in given):
        # Such as 900405 or 5041990, which may have lost a leading zero.
        full = {cell: text.zfill(6 if len(large) <= 6 else 8) for cell, text in texts.items()}
        return {cell: f"{text[:2]}/{text[2:4]}/{text[4:]}" for cell, text in full.items()}, None
    return texts, epoch_unit(float(large)) if abs(float(large)) >= YEAR_1973 else None


def _days(
    texts: dict[str, str], style: TimeStyle, unit: float | None
) -> tuple[dict[str, float], dict[str, str]]:
    """By cell: the epoch seconds of those that can be read, and what is wrong with the rest."""
    seconds, problems = {}, {}
    for cell, text in texts.items():
        try:
            seconds[cell] = parse_day(text, style, unit)
        except TimeError as error:
            problems[cell] = error.problem
    return seconds, problems


def _iso(seconds: float) -> str:
    return f"{moment_at(seconds):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
