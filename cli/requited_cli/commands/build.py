import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from requited.data.locations import Location, location
from requited.data.names import Examination
from requited_cli.options import AgeFrom, Database, LearnFrom, Models, Rules, Seed, option
from requited_cli.reading_options import Events, EventsQuery, Source, Users, UsersQuery, with_reading_options

if TYPE_CHECKING:
    from requited_offline.progress import Progress
    from requited_offline.reading import ReadOptions
    from requited_offline.settings import BuildSettings


@with_reading_options
def build(
    *,
    models: Models,
    events: Events = None,
    database: Database = None,
    embeddings: Annotated[
        Path | None, option("Start from your own phi1, phi2, psi1 and psi2.", "FILE.npz")
    ] = None,
    preferences: Annotated[
        tuple[Path, Path] | None,
        option("Start from two full preference tables, both with side a as rows.", "P Q"),
    ] = None,
    users: Users = None,
    rule: Rules = None,
    learn_from: LearnFrom = None,
    age_from: AgeFrom = None,
    pass_days: Annotated[float | None, option("A pass stops hiding after this many days.", "N")] = None,
    closes: Annotated[
        str | None, option("Hide a user of this side once their successes reach their capacity.", "SIDE")
    ] = None,
    only_listed: Annotated[
        bool, typer.Option("--only-listed", help="Show only users in the users table, or added by PUT.")
    ] = False,
    source: Source = None,
    events_query: EventsQuery = None,
    users_query: UsersQuery = None,
    beta: Annotated[
        str | None,
        option("The equilibrium's β, from 0.001 to 1000. By default auto; 1 for embeddings.", "auto|X"),
    ] = None,
    factors: Annotated[
        str, option("The ALS size, up to 256. A number ends the search; 0 fits biases alone.", "auto|N")
    ] = "auto",
    tune_seconds: Annotated[
        float | None, option("Search for about this long, in place of the default limit on work.", "S")
    ] = None,
    half_life: Annotated[
        float | None, option("An event this many days older weighs half as much.", "DAYS")
    ] = None,
    examination: Annotated[Examination, option("How attention falls down a list.")] = "inv",
    solver: Annotated[
        Literal["auto", "exact", "sampled"],
        option("Exact or self-checking approximate equilibrium and shortlists. By default, by size."),
    ] = "auto",
    cluster: Annotated[str | None, option("A Dask scheduler for the quadratic stages.", "ADDRESS")] = None,
    threads: Annotated[int | None, option("By default, the cores that the process may use.", "N")] = None,
    seed: Seed = 0,
    force: Annotated[bool, typer.Option("--force", help="Publish a build that would be held back.")] = False,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Search for settings again, and start from nothing.")
    ] = False,
    reading: "ReadOptions",
) -> None:
    """Fit a model, solve the equilibrium and publish a snapshot."""
    run_build(location(models), build_settings(locals()), reading)


def with_build_options(command: Callable[..., None]) -> Callable[..., None]:
    """Declare the flags of `build` in place of the command's `**flags`, but for any that it has itself."""
    *own, _ = inspect.signature(command).parameters.values()
    of_build, names = inspect.signature(inspect.unwrap(build)).parameters, {one.name for one in own}
    shared = [of_build[name] for name in of_build if name not in names]
    command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    return with_reading_options(command)


def build_settings(flags: dict[str, Any]) -> "BuildSettings":
    from requited_offline.settings import BuildSettings

    return BuildSettings.of({name: flags[name] for name in flags if name not in ("models", "reading")})


def build_progress() -> "Progress":
    from rich.console import Console

    from requited_cli.progress import ProgressBar
    from requited_offline.progress import Progress

    return Progress(lambda line: typer.echo(line, err=True), ProgressBar(Console(stderr=True)))


def run_build(models: Location, settings: "BuildSettings", reading: "ReadOptions") -> None:

    from requited_cli.build_report import print_report
    from requited_offline.build import build as build_snapshot

    print_report(*build_snapshot(models, settings, reading, build_progress()))
