"""Simulations in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from requited.evaluation.fairness import NEXT_TO_NO_MATCH
from requited.simulation import Report


def with_error(mean: float, stderr: float | None) -> str:
    return f"{mean:,.1f}" if stderr is None else f"{mean:,.1f} ±{stderr:.1f}"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.columns[0].overflow = "fold"  # A name that is cut short may be taken for another.
    for column in table.columns[1:]:
        column.justify, column.no_wrap = "right", True
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False)
    console.print(title, "", table, "", sep="\n")


def print_report(report: Report) -> None:
    markets = "One market" if report.repeats == 1 else f"The mean of {report.repeats} markets"
    print_table(
        f"{report.note}\n{markets} of {report.users_proactive:,} proactive and {report.users_reactive:,} "
        f"reactive users. The left out expect under {NEXT_TO_NO_MATCH} matches.",
        [
            "method",
            "matches",
            *(f"{what}\n{side}" for what in ("Gini", "left out") for side in ("proactive", "reactive")),
            "seconds",
        ],
        [
            [
                method,
                with_error(result.matches, result.stderr),
                f"{result.gini_proactive:.3f}",
                f"{result.gini_reactive:.3f}",
                f"{result.unmatched_proactive:.1%}",
                f"{result.unmatched_reactive:.1%}",
                f"{result.seconds:.2f}",
            ]
            for method, result in report.results.items()
        ],
    )
