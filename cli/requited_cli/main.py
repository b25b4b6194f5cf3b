"""The entry point: lists the subcommands and turns errors into messages."""

import os
import sys
from typing import Annotated

import typer

from requited.errors import RequitedError
from requited_cli.commands import snapshots
from requited_cli.commands.audit import audit
from requited_cli.commands.backtest import backtest
from requited_cli.commands.build import build
from requited_cli.commands.check import check
from requited_cli.commands.demo import demo
from requited_cli.commands.export import export
from requited_cli.commands.reproduce import reproduce
from requited_cli.commands.schedule import schedule
from requited_cli.commands.serve import serve
from requited_cli.commands.simulate import simulate
from requited_cli.config import ConfiguredCommand
from requited_cli.reading_options import FilesCommand

# Set on each command: one that inherited it would read REQUITED_BUILD_MODELS for REQUITED_MODELS.
_VARIABLES = {"auto_envvar_prefix": "REQUITED"}

app = typer.Typer(
    help="Reciprocal recommendations for markets where both sides must say yes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (demo, check, backtest, build, serve, export, audit, simulate, reproduce, schedule):
    app.command(cls=FilesCommand, context_settings=_VARIABLES)(_command)

_snapshots = typer.Typer(help="List, roll back and prune the snapshots of a model.", no_args_is_help=True)
_snapshots.command("list", cls=ConfiguredCommand, context_settings=_VARIABLES)(snapshots.list_snapshots)
_snapshots.command(cls=ConfiguredCommand, context_settings=_VARIABLES)(snapshots.rollback)
_snapshots.command(cls=ConfiguredCommand, context_settings=_VARIABLES)(snapshots.prune)
app.add_typer(_snapshots, name="snapshots")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"requited {version('requited')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if os.environ.get("REQUITED_PORT", "").startswith("tcp://"):
        del os.environ["REQUITED_PORT"]  # Kubernetes has set it, for a Service that is named `requited`.
    try:
        app(prog_name="requited")
    except (RequitedError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(1)
