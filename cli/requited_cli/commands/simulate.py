from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from requited.data.locations import location
from requited.data.names import Examination, side_name
from requited.errors import InputError
from requited_cli.options import Seed, option
from requited_cli.reading_options import Users, with_reading_options

if TYPE_CHECKING:
    from requited.model import Model
    from requited.simulation import Market
    from requited_offline.reading import ReadOptions


@with_reading_options
def simulate(
    *,
    context: typer.Context,
    n: Annotated[int | None, option("Synthetic: n reactive and 1.5n proactive users.", "N", "100")] = None,
    crowding: Annotated[
        float | None, option("Synthetic: the weight of popularity, 0 to 1.", "X", "0.5")
    ] = None,
    models: Annotated[str | None, option("Simulate the current model there.", "DIR|s3://…")] = None,
    sample: Annotated[int | None, option("Model: the most users to take from a side.", "N", "3000")] = None,
    days: Annotated[int | None, option("Model: play N days in place of one round.", "N")] = None,
    preferences: Annotated[
        tuple[Path, Path] | None, option("Simulate two preference tables, side a as rows.", "P Q")
    ] = None,
    users: Users = None,
    side: Annotated[str | None, option("Model or tables: the proactive side.", "S", "the first")] = None,
    examination: Annotated[Examination, option("How attention falls down a list.")] = "inv",
    sw_examination: Annotated[Examination | None, option("What SW assumes.", default="the true one")] = None,
    list_length: Annotated[int | None, option("Cut lists here.", "N", "20 on a model, else none")] = None,
    beta: Annotated[
        float | None,
        # REQUITED_BETA is the build's, and may be `auto`.
        option(
            "TU's β.", "X", "the model's, else 1", envvar="REQUITED_SIMULATE_BETA", allow_from_autoenv=False
        ),
    ] = None,
    methods: Annotated[
        str | None, option("Which to compare.", "A,B", "naive,reciprocal,sw,tu; with --days, all")
    ] = None,
    repeats: Annotated[int | None, option("Markets to average.", "N", "10 if synthetic, else 1")] = None,
    monte_carlo_runs: Annotated[
        int | None, option("Estimate matches from N plays, not exactly.", "N")
    ] = None,
    seed: Seed = 0,
    json: Annotated[bool, typer.Option("--json", help="Print what POST /simulate answers.")] = False,
    reading: "ReadOptions",
) -> None:
    """Compare ranking methods by expected matches: on the paper's markets, a model, or your own tables."""
    from requited import simulation
    from requited.snapshot import open_current
    from requited_cli.progress import progress_bar
    from requited_cli.simulation_output import print_report

    # REQUITED_MODELS and REQUITED_USERS may be set for other commands. They yield to a market asked for.
    if _is_from_environment(context, "models") and (preferences or n is not None or crowding is not None):
        models = None
    if models and preferences:
        raise InputError("give --models or --preferences, not both")
    if users and not preferences and not _is_from_environment(context, "users"):
        raise InputError("--users applies only to --preferences")
    settings = simulation.Simulation.of(
        n=n,
        crowding=crowding,
        side=None if preferences else side,
        sample=sample,
        days=days,
        examination=examination,
        sw_examination=sw_examination,
        list_length=list_length,
        beta=beta,
        methods=[method.strip() for method in methods.split(",")] if methods is not None else None,
        repeats=repeats,
        monte_carlo_runs=monte_carlo_runs,
        seed=seed,
    )
    source: Market | Model | None = None
    if preferences:
        source = _table_market(preferences, users, side, reading)
    elif models:
        source = open_current(location(models)).model
    with progress_bar("Simulating") as progress:
        report = simulation.simulate(settings, source, progress=progress)
    if json:
        typer.echo(report.model_dump_json(indent=2))
    else:
        print_report(report)


def _is_from_environment(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name == "ENVIRONMENT"


def _table_market(
    files: tuple[Path, Path], users: Path | None, side: str | None, reading: "ReadOptions"
) -> "Market":
    import numpy as np

    from requited.simulation import Market
    from requited_offline.reading import read_preferences

    tables = read_preferences(*files, users, reading)
    (a, b), p, q = tables.log.sides, tables.p, tables.q
    for warning in tables.log.warnings:
        typer.echo(f"warning: {warning}", err=True)
    side = side and side_name(side)
    if side == b.name:
        a, b, p, q = b, a, q.T, p.T
    elif side not in (None, a.name):
        raise InputError(f"unknown side {side!r}: the tables' sides are {a.name!r} and {b.name!r}")
    p, q = (table[a.active][:, b.active] for table in (p, q))
    if not p.size:
        raise InputError("one side has no active user, so there is nothing to simulate")
    allowed = ~np.eye(len(p), dtype=bool) if reading.one_pool else None
    return Market(p, q, capacity_a=a.capacity[a.active], capacity_b=b.capacity[b.active], allowed=allowed)
