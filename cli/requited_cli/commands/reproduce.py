from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from requited_cli.options import Seed

if TYPE_CHECKING:
    from requited.simulation.paper import Reproduction


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the plots and results.csv.", metavar="DIR")],
    repeats: Annotated[int, typer.Option(min=1, max=100, help="Markets to average.", metavar="N")] = 10,
    seed: Seed = 0,
) -> None:
    """Redraw the paper's synthetic experiments as tables and plots."""
    from requited.simulation.paper import reproduce_paper
    from requited_cli.paper_figures import draw_figures
    from requited_cli.progress import progress_bar

    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Simulating") as progress:
        paper = reproduce_paper(repeats, seed, progress)
    _print_tables(paper)
    _write_results(paper, out / "results.csv")
    draw_figures(paper, out)
    typer.echo(f"The plots and results.csv are in {out}")


def _print_tables(paper: "Reproduction") -> None:
    from requited_cli.simulation_output import with_error
    from requited_cli.terminal import print_table

    for varied, experiment in paper.experiments.items():
        rows = [
            [value, *(with_error(result.matches, result.stderr) for result in results.values())]
            for value, results in experiment.items()
        ]
        print_table(f"Expected matches by {varied}", ["", *next(iter(experiment.values()))], rows)
    rows = [[beta, *(f"{count:.1f}" for count in row.values())] for beta, row in paper.sweeps.items()]
    print_table("IPFP sweeps to 1e-9", ["β", "textbook", "rescaled"], rows)
    fairness = paper.fairness.items()
    rows = [[name, f"{row.gini_proactive:.3f}", f"{row.gini_reactive:.3f}"] for name, row in fairness]
    print_table("Gini of expected matches", ["method", "proactive", "reactive"], rows)


def _write_results(paper: "Reproduction", path: Path) -> None:
    import polars as pl

    pl.DataFrame(
        {"varied": varied, "value": value, "method": method, **result.model_dump()}
        for varied, experiment in paper.experiments.items()
        for value, results in experiment.items()
        for method, result in results.items()
    ).write_csv(path)
