"""An experiment's report: each arm's counts since the start, the lifts, and what to beware of."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from scipy.special import chdtrc

from requited.data.experiments import MARKET, OWN, VIEWER, Experiment
from requited.errors import quoted
from requited.evidence import lift
from requited.evidence.counting import catch_up
from requited.measurements import ArmOutcome, ArmTerms, ExperimentInfo, ExperimentReport, Lift
from requited.numerics.arrays import Ints
from requited.state.assignment import Assignment
from requited.state.attributes import UNKNOWN
from requited.state.serving import ServingState
from requited.store import Store, experiments, totals
from requited.store.totals import GroupTotals

_FEWEST_MATCHES, _FEWEST_GROUPS = 50, 5
_WIDEST_INTERVAL = 0.2
_RARE = 0.001
_MOST_UNEVEN = 1.5
"""Groups differ in size, so their arms do too."""
_MOST_ACROSS = 0.1


def info(experiment: Experiment) -> ExperimentInfo:
    arms = {arm.name: ArmTerms(policy=arm.policy, share=arm.share) for arm in experiment.arms}
    return ExperimentInfo(arms=arms, **_terms(experiment))


def report(store: Store, state: ServingState, experiment: Experiment) -> ExperimentReport:
    """That of a stopped experiment is kept, since users go on joining and leaving."""
    if experiment.stopped is None:
        return _measured(store, state, experiment)
    if (kept := experiments.final_report(store, experiment.name)) is None:
        if (measured := _measured(store, state, experiment)).counting:
            return measured
        kept = measured.model_dump_json()
        experiments.keep_final_report(store, experiment.name, kept)
    return ExperimentReport.model_validate_json(kept)


def report_stopped(store: Store, state: ServingState) -> None:
    """Make the final report of each stopped experiment that has none."""
    with store.transaction() as connection:
        unreported = experiments.unreported(connection)
    for experiment in unreported:
        if experiment.stopped:
            report(store, state, experiment)


def _terms(experiment: Experiment) -> dict[str, Any]:
    started, stopped = (
        moment and datetime.fromtimestamp(moment.seconds, UTC)
        for moment in (experiment.started, experiment.stopped)
    )
    return {"name": experiment.name, "split": experiment.split, "started": started, "stopped": stopped}


def _measured(store: Store, state: ServingState, experiment: Experiment) -> ExperimentReport:
    freshness = catch_up(store, state)
    state.follow_users()
    sizes, counted = _group_sizes(state, experiment), totals.of_groups(store, experiment.name)
    groups = sorted({*sizes, *counted})
    users = np.array([sizes[group] for group in groups], np.int64)
    table = np.array([counted.get(group, GroupTotals()) for group in groups], np.int64)
    sums = dict(zip(GroupTotals._fields, table.reshape(-1, len(GroupTotals._fields)).T, strict=True))
    arm_numbers = np.array(list(map(experiment.arm_of_group, groups)))
    members = [arm_numbers == number for number in range(len(experiment.arms))]
    lifts = {}
    for what in ("matches", "successes"):
        columns = users, sums[what], sums[f"squared_{what}"]
        control, *others = (_rate(experiment, *(column[own] for column in columns)) for own in members)
        lifts[what] = [lift.lift(control, other) for other in others]
    arms = {
        arm.name: ArmOutcome(
            policy=arm.policy,
            share=arm.share,
            users=int(users[own].sum()),
            groups=int(np.count_nonzero(users[own])) if experiment.attribute else None,
            visitors=int(sums["visitors"][own].sum()),
            likes=int(sums["likes"][own].sum()),
            matches=sums["matches"][own].sum() / 2,
            successes=sums["successes"][own].sum() / 2,
            lift=lifts["matches"][number - 1] if number else None,
            success_lift=lifts["successes"][number - 1] if number else None,
        )
        for number, (arm, own) in enumerate(zip(experiment.arms, members, strict=True))
    }
    warnings = [
        *["later events are still being counted: ask again before you decide"] * freshness.counting,
        *_of_design(experiment, sums["across"].sum() / max(sums["matches"].sum(), 1)),
        *_of_sample(arms, lifts["matches"]),
        *_of_sizes(list(arms.values())),
    ]
    return ExperimentReport(
        **freshness._asdict(),
        arms=arms,
        lift=lifts["matches"][0],
        success_lift=lifts["successes"][0],
        warnings=warnings,
        **_terms(experiment),
    )


def _group_sizes(state: ServingState, experiment: Experiment) -> Counter[str]:
    """How many users each group has now, by the names of `Experiment.group_of`."""
    sizes, assignment = Counter[str](), state.assignment
    if assignment is None or assignment.experiment.name != experiment.name:
        assignment = Assignment(experiment, state.users)
    for side, table in enumerate(state.users[: len(state.model.own_sides)]):
        length, column = len(table), table.attributes.get(experiment.attribute or "")
        if experiment.attribute and column is None:
            continue
        codes = column.codes if column else assignment.arms_by_id(side)
        codes = np.delete(codes[:length], table.absent_rows(length))
        counts = np.bincount(codes[codes != UNKNOWN])
        for code in np.flatnonzero(counts).tolist():
            sizes[experiment.group_of(column.values[code]) if column else str(code)] += counts.item(code)
    return sizes


def _rate(experiment: Experiment, users: Ints, counts: Ints, squares: Ints) -> lift.Rate:
    """Of one arm, from the sums of each of its groups."""
    if experiment.attribute:
        return lift.by_group(users, counts.astype(float))
    rate = lift.by_market if experiment.split == MARKET else lift.by_viewer
    return rate(int(users.sum()), float(counts.sum()), float(squares.sum()))


def _of_design(experiment: Experiment, share_across: float) -> Iterator[str]:
    if experiment.split == VIEWER:
        yield (
            "a split by viewer is biased: a match belongs to two people, so each arm shares in the other's "
            "gains and the lift is understated, often about threefold"
        )
    elif share_across > _MOST_ACROSS:
        is_own = experiment.split == MARKET and any(arm.policy == OWN for arm in experiment.arms)
        yield (
            f"{share_across:.0%} of the matches join two arms, which draws the lift towards 0"
            + "; the platform's own ranking must keep to its arm" * is_own
        )
    if experiment.split == MARKET and len({arm.share for arm in experiment.arms}) > 1:
        yield "the shares differ: the smaller arm is a thinner market, and makes fewer matches for that"


def _of_sample(arms: dict[str, ArmOutcome], lifts: list[Lift]) -> Iterator[str]:
    name, poorest = min(arms.items(), key=lambda entry: entry[1].matches)
    groups = min(_FEWEST_GROUPS if arm.groups is None else arm.groups for arm in arms.values())
    unclear = [
        one.high - one.low
        for one in lifts
        if one.low is not None and one.high is not None and one.low < 0 < one.high
    ]
    if poorest.matches < _FEWEST_MATCHES:
        cause = f"arm {quoted(name)} has {poorest.matches:g} matches, of the {_FEWEST_MATCHES} that it needs"
    elif groups < _FEWEST_GROUPS:
        cause = f"an arm has {groups} of the {_FEWEST_GROUPS} groups that it needs"
    elif max(unclear, default=0) > _WIDEST_INTERVAL:
        cause = f"the interval holds 0, and is {max(unclear):.0%} wide"
    else:
        return
    yield f"the sample is too small to tell: {cause}"


def _of_sizes(arms: list[ArmOutcome]) -> Iterator[str]:
    shares = np.array([arm.share for arm in arms]) / sum(arm.share for arm in arms)
    for what in ("users", "visitors"):
        counts = np.array([getattr(arm, what) for arm in arms])
        if not counts.any():
            continue
        expected = shares * counts.sum()
        is_off = chdtrc(len(arms) - 1, (np.square(counts - expected) / expected).sum()) < _RARE
        if arms[0].groups is not None:
            is_off &= (counts / expected).max() > _MOST_UNEVEN * (counts / expected).min()
        if is_off:
            found = " and ".join(f"{count:,}" for count in counts)
            yield (
                f"the arms' sizes are off: they have {found} {what}, "
                f"for shares of {' and '.join(f'{share:.0%}' for share in shares)}"
            )
            return
