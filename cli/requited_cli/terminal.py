"""Printing that shows users' text as it is."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def plain_console() -> Console:
    """By default Rich would read `[red]` as a style, and `:star:` as an emoji."""
    return Console(markup=False, emoji=False, highlight=False)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.columns[0].overflow = "fold"  # A name that is cut short may be taken for another.
    for column in table.columns[1:]:
        column.justify, column.no_wrap = "right", True
    for row in rows:
        table.add_row(*row)
    plain_console().print(title, "", table, "", sep="\n")
