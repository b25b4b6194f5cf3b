"""A build's report, for the terminal."""

from rich.table import Column, Table

from requited.errors import listed
from requited.model.report import (
    BuildReport,
    DaysReport,
    ExaminationReport,
    FitReport,
    LiveReport,
    ProfilesReport,
    RegressionReport,
    RulesReport,
    SimulationReport,
)
from requited_cli.terminal import plain_console


def print_report(name: str, report: BuildReport) -> None:
    console = plain_console()

    def say(*lines: str) -> None:
        for line in lines:
            console.print(line, soft_wrap=True)

    solver = report.solver
    say("\nUsers: " + ", ".join(f"{users:,} on side {side!r}" for side, users in report.users.items()))
    if counts := [f"{times:,} {rule.replace('_', ' ')}" for rule, times in report.counts.items() if times]:
        say("Input: " + ", ".join(counts))
    if report.rules:
        say(*rule_lines(report.rules))
    if report.fit:
        say(*_fit_lines(report.fit))
        console.print("", _quality(report.fit), "")
        if profiles := report.fit.profiles:
            say(*_profile_lines(profiles))
            if profiles.kept:
                console.print("", _attributes(profiles), "")
    if report.second_stage:
        console.print(_second_stage(report.second_stage), "")
    error = "residual" if solver.method == "exact" else "99th-percentile margin error"
    say(
        f"Equilibrium: β = {solver.beta:g}, {solver.method}, {solver.iterations} sweeps, "
        f"{error} {solver.residual:.2g}"
    )
    for lists in report.lists:
        exposure = lists.exposure["tu"]
        say(
            f"Lists for {lists.side!r} under `tu`: the top tenth get {exposure.top_tenth_share:.0%} of the "
            f"exposure, and {exposure.never_shown:.0%} are in nobody's first 20"
            + (f"; recall@10 {lists.recall:.3f}" if lists.recall else "")
        )
    for run in report.simulations:
        say(
            f"\nOne round, simulated on the model's own estimates, with {run.proactive_users:,} of "
            f"{run.proactive!r} choosing among {run.reactive_users:,}:"
        )
        console.print(_policies(run))
    if live := report.live:
        days = len(next(iter(live.days.policies.values())).by_day)
        say("", *_attention_lines(live))
        say(f"\n{days} days simulated likewise, among {live.days.users:,} users:")
        console.print(_days(live.days))
        if better := live.days.better_than("tu"):
            say(f"For users who come back day after day, serve with --policy {better}: it leads `tu` clearly")
        else:
            say("No policy leads the default, `tu`, by more than luck could explain in so small a simulation")
    if examination := report.measured_examination:
        say(f"\nAttention down the lists, from {sum(examination.cards):,} recorded impressions:")
        console.print(_examination(examination, report.examination))
    if report.experiment:
        say(f"\nEach arm of experiment {report.experiment!r} was solved as a market of its own")
    say("", *(f"warning: {warning}" for warning in report.warnings))
    say(*(f"hint: {hint}" for hint in report.hints))
    seconds, peak = sum(stage.seconds for stage in report.stages), report.stages[-1].peak_megabytes
    say(f"Published {name} ({seconds:.1f} s, peak memory {peak:,} MB)")


def rule_lines(rules: RulesReport) -> list[str]:
    counts = [
        f"Rules: the median user of {side.side!r} may meet {side.median_allowed:,.10g} people, "
        f"and {side.fewer_than_10:,} may meet fewer than 10"
        + ("" if side.with_nobody is None else f"; {side.with_nobody:,} may meet nobody")
        for side in rules.sides
    ]
    excluding = [f"  {text} excludes {share:.1%} of pairs" for text, share in rules.excluded.items()]
    if len(excluding) > 1:
        excluding[0] += ", the most"
    return counts + excluding


def _fit_lines(fit: FitReport) -> list[str]:
    lines = [f"Fit: {fit.chosen}, chosen from {len(fit.trials)}"]
    if fit.cut_short:
        lines.append("  the search was cut short by its limit; a higher --tune-seconds lets it go on")
    if (weight := fit.view_weight) is not None:
        lines.append(f"  a view counts as {weight:g} of a like" if weight else "  views did not help the fit")
    if (weight := fit.superlike_weight) is not None:
        lines.append(f"  a superlike counts as {weight:g} {'like' if weight == 1 else 'likes'}")
    return lines


def _second_stage(regressions: list[RegressionReport]) -> Table:
    table = _table("second stage", "examples")
    table.add_column("what helped on later days, and the log loss that it saved")
    for one in regressions:
        kept = ", ".join(f"{name} {gain:.4f}" for name, gain in one.kept.items())
        table.add_row(f"{one.outcome} by {one.side!r}", f"{one.examples:,}", kept or "nothing")
    return table


def _attention_lines(live: LiveReport) -> list[str]:
    if live.newest_period is None:
        return ["Visits: the log's times say nothing of them, so `live` takes everyone to come equally often"]
    return [
        f"Visits of {side.side!r}: {side.returning:,.0f} expected back soon, judging {side.cards:.1f} people "
        f"a visit; {side.browsing:.0%} browse, and {side.waiting_likes:,} likes wait for their answer"
        for side in live.sides
    ]


def _examination(examination: ExaminationReport, assumed: str) -> Table:
    shown = [place for place in (1, 2, 3, 5, 10, 20) if place <= len(examination.measured)]
    table = _table("position", *map(str, shown))
    for label, curve in (("measured", examination.measured), (f"assumed, {assumed}", examination.assumed)):
        table.add_row(label, *(f"{curve[place - 1]:.2f}" for place in shown))
    return table


def _days(days: DaysReport) -> Table:
    table = _table("policy", "matches", "visitors with one")
    for policy, outcome in days.policies.items():
        table.add_row(policy, f"{outcome.matches:,}", f"{outcome.visitors_matched:.0%}")
    return table


def _profile_lines(profiles: ProfilesReport) -> list[str]:
    lines = [f"Profiles: {'kept' if profiles.kept else 'not used, as they did not help on held-out data'}"]
    if newcomers := profiles.newcomers:
        known, unknown = newcomers.with_profile, newcomers.without_profile
        lines.append(
            f"  {newcomers.users:,} users held out as newcomers: AUC {_figure(known.auc)} and log loss "
            f"{_figure(known.log_loss)}; without their profiles, {_figure(unknown.auc)} and "
            f"{_figure(unknown.log_loss)}"
        )
    if profiles.uninformative:
        lines.append(f"  nothing to learn from in {listed(profiles.uninformative)}")
    return lines


def _attributes(profiles: ProfilesReport) -> Table:
    table = _table("attribute", "type", "log loss saved on newcomers", "in similarity")
    for one in profiles.attributes:
        table.add_row(one.name, one.type, f"{one.gain:z.4f}", "yes" if one.likeness else "no")
    return table


def _figure(figure: float | None) -> str:
    return "–" if figure is None else f"{figure:.4f}"


def _table(first: str, *others: str) -> Table:
    figures = (Column(name, justify="right") for name in others)
    return Table(Column(first, overflow="fold"), *figures, box=None)


def _quality(fit: FitReport) -> Table:
    table = _table("held-out likes by", "AUC", "log loss", "calibration error")
    for direction in fit.directions:
        for label, quality in (
            (f"{direction.side!r}, {direction.engine}", direction.model),
            ("  biases only", direction.biases_only),
        ):
            figures = quality.auc, quality.log_loss, quality.calibration_error
            table.add_row(label, *map(_figure, figures))
    return table


def _policies(run: SimulationReport) -> Table:
    table = _table("policy", "matches", "Gini, choosers", "Gini, chosen", "Gini, exposure")
    for policy, one in run.policies.items():
        ginis = one.gini_proactive, one.gini_reactive, one.exposure.gini
        table.add_row(policy, f"{one.matches:,.1f}", *(f"{gini:.3f}" for gini in ginis))
    return table
