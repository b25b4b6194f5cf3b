from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from requited.data.locations import Location, location
from requited.data.names import Examination
from requited_cli.options import Database, LearnFrom, Models, Rules, Seed
from requited_cli.reading_options import Events, EventsQuery, Source, Users, UsersQuery, with_reading_options

if TYPE_CHECKING:
    from requited_offline.reading import ReadOptions
    from requited_offline.settings import BuildSettings


@with_reading_options
def build(
    *,
    models: Models,
    events: Events = None,
    database: Database = None,
    embeddings: Annotated[
        Path | None, typer.Option(help="Start from your own phi1, phi2, psi1 and psi2.", metavar="FILE.npz")
    ] = None,
    preferences: Annotated[
        tuple[Path, Path] | None,
        typer.Option(help="Start from two full preference tables, both with side a as rows.", metavar="P Q"),
    ] = None,
    users: Users = None,
    rule: Rules = None,
    learn_from: LearnFrom = None,
    source: Source = None,
    events_query: EventsQuery = None,
    users_query: UsersQuery = None,
    beta: Annotated[
        str | None,
        typer.Option(
            help="The equilibrium's β, from 0.001 to 1000. By default auto; 1 for embeddings.",
            metavar="auto|X",
        ),
    ] = None,
    factors: Annotated[
        str,
        typer.Option(
            help="The ALS size, up to 256. A number ends the search; 0 fits biases alone.", metavar="auto|N"
        ),
    ] = "auto",
    tune_seconds: Annotated[
        float, typer.Option(help="Roughly how long to search beyond each engine's first fit.", metavar="S")
    ] = 60,
    half_life: Annotated[
        float | None, typer.Option(help="An event this many days older weighs half as much.", metavar="DAYS")
    ] = None,
    examination: Annotated[Examination, typer.Option(help="How attention falls down a list.")] = "inv",
    solver: Annotated[
        Literal["auto", "exact", "sampled"],
        typer.Option(
            help="Exact or self-checking approximate equilibrium and shortlists. By default, by size."
        ),
    ] = "auto",
    cluster: Annotated[
        str | None, typer.Option(help="A Dask scheduler for the quadratic stages.", metavar="ADDRESS")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(help="By default, the cores that the process may use.", metavar="N")
    ] = None,
    seed: Seed = 0,
    force: Annotated[bool, typer.Option("--force", help="Publish a build that would be held back.")] = False,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Search for settings again, and start from nothing.")
    ] = False,
    reading: "ReadOptions",
) -> None:
    """Fit a model, solve the equilibrium and publish a snapshot."""
    run_build(location(models), build_settings(locals()), reading)


def build_settings(flags: dict[str, Any]) -> "BuildSettings":
    from requited_offline.settings import BuildSettings

    return BuildSettings.of(
        {name: value for name, value in flags.items() if name not in ("models", "reading")}
    )


def run_build(models: Location, settings: "BuildSettings", reading: "ReadOptions") -> None:
    from rich.console import Console

    from requited_cli.build_progress import ProgressBar
    from requited_cli.build_report import print_report
    from requited_offline.build import build as build_snapshot
    from requited_offline.progress import Progress

    progress = Progress(lambda line: typer.echo(line, err=True), ProgressBar(Console(stderr=True)))
    print_report(*build_snapshot(models, settings, reading, progress))
