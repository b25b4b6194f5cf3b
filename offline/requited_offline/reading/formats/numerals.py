"""Writes typed cells as the text that a CSV file would hold."""

import polars as pl


def float_as_text(number: pl.Expr) -> pl.Expr:
    """17.0 is "17", as a spreadsheet shows it. A number that may have lost digits keeps its float form."""
    whole = (number == number.floor()) & (number.abs() < 1e15)
    as_integer = number.cast(pl.Int64, strict=False).cast(pl.String)
    return pl.when(whole).then(as_integer).otherwise(number.fill_nan(None).cast(pl.String))
