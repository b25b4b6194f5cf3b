"""The flags that say how to read a user's files, for every command that reads them.

    @with_reading_options
    def build(*, events: Events = None, users: Users = None, reading: "ReadOptions") -> None: ...

`reading` must be annotated with a string or not at all, which keeps Polars out of `--help`.
For `--events A B C`, register the command with `app.command(cls=FilesCommand)`.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from requited.data.actions import ACTIONS, Action
from requited_cli.config import ConfiguredCommand

if TYPE_CHECKING:
    from requited_offline.reading import ReadOptions

_PANEL = "Reading your files"

Events = Annotated[
    list[Path] | None,
    typer.Option(help="The log: files or folders of CSV, TSV, JSON, Parquet or xlsx.", metavar="FILE..."),
]
Users = Annotated[
    Path | None, typer.Option(help="A table of id, side, capacity, active and attributes.", metavar="FILE")
]


def _query_flag(description: str, metavar: str) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel="Reading your database")


Source = Annotated[
    str | None,
    _query_flag("Your own database. Prefer the variable: other users can see a command line.", "URL"),
]
EventsQuery = Annotated[list[str] | None, _query_flag("A SELECT that gives events. Repeatable.", "SQL")]
UsersQuery = Annotated[str | None, _query_flag("A SELECT that gives the users table.", "SQL")]


class FilesCommand(ConfiguredCommand):
    """Reads `--events A B` as `--events A --events B`, so that a shell glob works. Likewise `--cuts`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        expanded: list[str] = []
        flag = ""
        for argument in args:
            if argument.startswith("-"):
                flag = argument.partition("=")[0]
            elif flag in ("--events", "--cuts") and expanded[-1] != flag:
                expanded.append(flag)
            expanded.append(argument)
        return super().parse_args(ctx, expanded)


def _flag(description: str, metavar: str | None = None) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel=_PANEL)


def _read_options(
    *,
    column: Annotated[
        list[str] | None,
        _flag(
            "Your name for a column, as in actor=from_user; with no header, its position. Repeatable.",
            "OURS=YOURS",
        ),
    ] = None,
    action: Annotated[
        list[str] | None,
        _flag(
            f"Your words for {', '.join(ACTIONS)} or ignore, as in like=apply,accept. Repeatable.",
            "OURS=YOURS",
        ),
    ] = None,
    attribute_type: Annotated[
        list[str] | None,
        _flag(
            "Read an attribute as a number, boolean, date, category, set or text. Repeatable.", "NAME=TYPE"
        ),
    ] = None,
    one_pool: Annotated[
        bool,
        typer.Option(
            "--one-pool", help="A market with no sides: anyone may meet anyone.", rich_help_panel=_PANEL
        ),
    ] = False,
    default_action: Annotated[
        Action | None, _flag("What every row is, in a log with no action column.", "ACTION")
    ] = None,
    like_from: Annotated[
        float | None, _flag("Actions are ratings, and this is the lowest like.", "X")
    ] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _flag("How to read 01/02/2024.")] = None,
    timezone: Annotated[str, _flag("The zone of times that name none.", "ZONE")] = "UTC",
    encoding: Annotated[
        str | None, _flag("The code page of text that is not Unicode, such as cp1252.", "NAME")
    ] = None,
) -> "ReadOptions":
    flags = dict(locals())
    from requited_offline.reading import ReadOptions

    return ReadOptions.of(flags)


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `reading` parameter by the flags that make it."""
    flags = inspect.signature(_read_options).parameters
    own = [
        parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading = _read_options(**{name: arguments.pop(name) for name in flags})
        command(**arguments, reading=reading)

    parameters = [*own, *flags.values()]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
