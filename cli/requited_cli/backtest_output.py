"""A backtest in the terminal, and its calibration as an image."""

from pathlib import Path

from requited_cli.terminal import plain_console, print_table
from requited_offline.backtesting.figures import MATCHES_AT, RECALL_AT, Backtest, Bin, Interval

_PLOT_WIDTH = 50


def print_backtest(result: Backtest) -> None:
    say = plain_console().print
    sample = f", drawn at random with {result.sampled_share:.1%} of the likes" * (result.sampled_share < 1)
    say(
        f"\nCut at day {', '.join(f'{day:g}' for day in result.cuts)} from {result.start:%Y-%m-%d}. "
        f"Window and patience, in days: {result.window:g} and {result.patience:g}. "
        f"Users judged: {result.users:,}{sample}. Brackets hold 95% intervals.\n"
    )
    of_matches = f"Real matches in the top {MATCHES_AT}, of {result.real_matches:,}"
    of_recall = f"Recall@{RECALL_AT} of {result.first_likes:,} first likes"
    for title, rule, figures, form in (
        (of_matches, "the newest admirers, then the busiest lately", result.matches, ",.0f"),
        (of_recall, "the busiest lately", result.recall, ".3f"),
        ("AUC of a reply", "the share of likes returned, lowered by days away", result.reply_auc, ".3f"),
    ):
        rows = [
            [name, *_cells(one, form), *_cells(one.minus_rule, f"+{form}")] for name, one in figures.items()
        ]
        if rows:
            print_table(f"{title}\nThe rule: {rule}", ["", "value", "", "minus the rule", ""], rows)
    for title, figure, form in (
        ("Reply rate that `live` predicted", result.predicted_reply_rate, ".1%"),
        ("Real reply rate", result.real_reply_rate, ".1%"),
        ("AUC of a success, among returned likes", result.success_auc, ".3f"),
    ):
        if figure:
            say(f"{title}:", *_cells(figure, form))
    if result.calibration:
        say("\nCalibration of the chance of a reply: o predicted, # real, - its interval\n")
        say(f"  likes  predicted  real  0%{'50%':^{_PLOT_WIDTH - 3}}100%", soft_wrap=True)
        for one in result.calibration:
            say(
                f"{one.likes:7,}{one.predicted:11.0%}{one.real.value:6.0%}  |{_plotted(one)}|", soft_wrap=True
            )
    for warning in result.warnings:
        say(f"\nwarning: {warning}")
    say(f"\n{result.verdict}\n", style="bold")
    say(result.limits)


def _cells(figure: Interval | None, form: str) -> list[str]:
    return [f"{figure.value:{form}}", f"[{figure.low:{form}}, {figure.high:{form}}]"] if figure else ["", ""]


def _plotted(one: Bin) -> str:
    shares = one.real.low, one.real.high, one.predicted, one.real.value
    low, high, predicted, real = (round(share * _PLOT_WIDTH) for share in shares)
    marks = dict.fromkeys(range(low, high + 1), "-") | {predicted: "o", real: "#"}
    return "".join(marks.get(place, " ") for place in range(_PLOT_WIDTH + 1))


def draw_calibration(result: Backtest, file: Path) -> None:
    from matplotlib.figure import Figure  # It takes a second to load.

    figure = Figure(figsize=(5, 5), layout="constrained")
    panel, bins = figure.add_subplot(), result.calibration
    predicted, real = [one.predicted for one in bins], [one.real for one in bins]
    panel.plot([0, 1], [0, 1], "--", color="#999999", label="perfect calibration")
    panel.plot(
        predicted, [one.value for one in real], "o-", color="#0072B2", label="live, with 95% intervals"
    )
    panel.vlines(predicted, [one.low for one in real], [one.high for one in real], color="#0072B2")
    panel.set(xlabel="predicted chance of a reply", ylabel="share returned", xlim=(0, 1), ylim=(0, 1))
    panel.set_title(f"Replies to {result.first_likes:,} first likes")
    panel.legend(frameon=False)
    figure.savefig(file, dpi=120)
