"""Turns the text of one column into ids, sides, numbers or flags."""

from collections.abc import Callable, Mapping

import polars as pl

from requited.errors import InputError
from requited.names import MAX_ID_LENGTH
from requited_offline.reading.findings import Findings
from requited_offline.reading.table import Column
from requited_offline.reading.words import listed, quoted, side_name, word_key

NO_VALUE = ["na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "-"]
"""What exports write for an unknown time, capacity or flag. An id is never read so."""
_TRUE = ["true", "t", "yes", "y", "1", "active", "wahr", "vrai"]
_FALSE = ["false", "f", "no", "n", "0", "inactive", "falsch", "faux"]
_MOST_SIDE_SPELLINGS = 1000
_TOO_LONG = f"is longer than the limit of {MAX_ID_LENGTH} characters"


def check_ids(column: Column, findings: Findings) -> None:
    column.refuse(column.values.is_null(), "is not an id")
    ids = column.values.unique().cast(pl.String)
    if len(long := ids.filter(ids.str.len_chars() > MAX_ID_LENGTH)):
        column.refuse(among(column, long), _TOO_LONG)
    if len(rounded := ids.filter(ids.str.contains(r"^\d([.,]\d+)?[eE]\+\d\d$|^\d{16}\.0$")).sort()):
        findings.warn(
            f"{column.name}: ids such as {quoted(rounded[0])} look like long numbers that were rounded, "
            "which merges users; export them as text"
        )


def check_id_list(ids: pl.Series, place: Callable[[int], str]) -> None:
    """For ids that are not a column of a table, and name each user once."""
    for wrong, problem in (
        (ids == "", "is not an id"),
        (ids.str.len_chars() > MAX_ID_LENGTH, _TOO_LONG),
        (~ids.is_first_distinct(), "is listed twice"),
    ):
        if wrong.any():
            at = wrong.arg_true()[0]
            raise InputError(f"{place(at)}: {quoted(ids[at])} {problem}")


def among(column: Column, texts: pl.Series | list[str]) -> pl.Series:
    return column.values.cast(pl.String).is_in(pl.Series(texts, dtype=pl.String).implode())


def translate(column: Column, meanings: Mapping[str, object], kind: pl.DataType) -> pl.Series:
    """Null where `meanings` has no entry."""
    if not meanings:
        return pl.repeat(None, len(column.values), dtype=kind, eager=True)
    return column.values.replace_strict(meanings, default=None, return_dtype=kind)


def parse_sides(column: Column) -> pl.Series:
    """Null where the cell is empty."""
    spellings = column.distinct()
    names = {text: side_name(text) for text in spellings.head(_MOST_SIDE_SPELLINGS)}
    if long := [text for text, name in names.items() if len(name) > MAX_ID_LENGTH]:
        column.refuse(among(column, long), _TOO_LONG)
    if len(set(names.values())) > 2 or len(spellings) > len(names):
        seen = column.values.drop_nulls().cast(pl.String).value_counts(name="rows")
        by_use = seen.sort("rows", seen.columns[0], descending=[True, False]).to_series()
        sides = list(dict.fromkeys(map(side_name, by_use.head(_MOST_SIDE_SPELLINGS))))
        usual = [text for text, name in names.items() if name in sides[:2]]
        column.refuse(
            ~among(column, usual), f"is a third side; a market has two sides, not {listed(sides, 5)}"
        )
    return translate(column, names, pl.Categorical())


def as_number(text: pl.Expr) -> pl.Expr:
    """With a decimal point or comma; null for anything else, and for what is not finite."""
    plain = text.str.replace(",", ".", literal=True).str.replace("−", "-", literal=True)
    number = plain.cast(pl.Float64, strict=False)
    return pl.when(number.is_finite()).then(number)


def parse_numbers(column: Column) -> pl.Series:
    """Null where the text is no number."""
    texts = column.distinct()
    marks = "[.,]" if column.table.decimal_comma else ","
    if len(unclear := texts.filter(texts.str.contains(rf"^[+-]?[1-9]\d{{0,2}}{marks}\d{{3}}$"))):
        problem = "may have a decimal or a thousands mark; write it without, or with more or fewer decimals"
        column.refuse(among(column, unclear), problem)
    return pl.select(as_number(pl.lit(column.values).cast(pl.String))).to_series()


def is_given(column: Column) -> pl.Series:
    return ~column.values.str.to_lowercase().is_in(NO_VALUE).fill_null(True)


def parse_flags(column: Column) -> pl.Series:
    """Null where no value is given."""
    words = {text: word_key(text) for text in column.distinct()}
    meanings = {text: word in _TRUE for text, word in words.items() if word in _TRUE + _FALSE}
    flags = translate(column, meanings, pl.Boolean())
    column.refuse(flags.is_null() & is_given(column), "is neither true nor false (or yes/no, 1/0)")
    return flags
