"""Simulations in the terminal."""

from requited.evaluation.fairness import NEXT_TO_NO_MATCH
from requited.simulation import Report
from requited_cli.terminal import print_table


def with_error(mean: float, stderr: float | None) -> str:
    return f"{mean:,.1f}" if stderr is None else f"{mean:,.1f} ±{stderr:.1f}"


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
