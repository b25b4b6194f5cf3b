"""The entry point: lists the subcommands and turns errors into messages."""

import importlib
import pkgutil
import sys

import typer

from requited.errors import RequitedError
from requited_cli import commands
from requited_cli.reading_options import FilesCommand

app = typer.Typer(
    help="Reciprocal recommendations for markets where both sides must say yes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


for _found in pkgutil.iter_modules(commands.__path__):
    _command = getattr(importlib.import_module(f"{commands.__name__}.{_found.name}"), _found.name)
    app.command(cls=FilesCommand, context_settings={"auto_envvar_prefix": "REQUITED"})(_command)


def main() -> None:
    try:
        app(prog_name="requited")
    except (RequitedError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(1)
