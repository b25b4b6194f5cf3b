from pathlib import Path
from typing import Annotated, Any

import typer

from requited.data.locations import location
from requited.errors import InputError
from requited_cli.commands.build import build_progress, build_settings, with_build_options
from requited_cli.options import option

_UNLISTED = typer.Option(hidden=True)
"""For the flags of `build` that a backtest refuses with a reason, or that change nothing in it."""


@with_build_options
def backtest(
    *,
    cuts: Annotated[
        list[float] | None, option("Where to cut the log, in days from its first event.", "DAY...", "auto")
    ] = None,
    window: Annotated[float | None, option("How long after a cut likes are judged.", "DAYS", "auto")] = None,
    patience: Annotated[float | None, option("How long a like may wait for a reply.", "DAYS", "auto")] = None,
    plot: Annotated[Path | None, option("Also draw the calibration as PNG, SVG or PDF.", "FILE")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    models: Annotated[
        str | None, option("A models folder, whose event store is read. Nothing is published.", "DIR")
    ] = None,
    embeddings: Annotated[Path | None, _UNLISTED] = None,
    preferences: Annotated[tuple[Path, Path] | None, _UNLISTED] = None,
    force: Annotated[bool, _UNLISTED] = False,
    afresh: Annotated[bool, _UNLISTED] = False,
    **flags: Any,
) -> None:
    """Build on a log's past, and judge each policy on what followed. Takes a build's inputs and flags."""

    from requited_cli.backtest_output import draw_calibration, print_backtest
    from requited_offline.backtesting import CutSettings, run_backtest

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: the name must end in .png, .svg or .pdf")
    if plot and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}")
    cutting = CutSettings.of({"cuts": cuts, "window": window, "patience": patience})
    settings = build_settings(flags | {"embeddings": embeddings, "preferences": preferences})
    progress = build_progress()
    result = run_backtest(location(models) if models else None, settings, flags["reading"], cutting, progress)
    if json:
        typer.echo(result.model_dump_json(indent=2))
    else:
        print_backtest(result)
    if plot:
        draw_calibration(result, plot)
