"""An experiment's report: each arm's users, likes and matches since the start, and what to beware of."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from scipy.special import chdtrc

from requited.data.experiments import MARKET, OWN, VIEWER, Experiment
from requited.errors import quoted
from requited.evidence import lift
from requited.evidence.ratings import User, ratings_between
from requited.measurements import ArmOutcome, ArmTerms, ExperimentInfo, ExperimentReport, Lift
from requited.numerics.arrays import Ints
from requited.state.assignment import Assignment
from requited.state.attributes import UNKNOWN
from requited.state.serving import ServingState
from requited.store import Store, experiments

_NO_LONGER_HERE = -1
_FEWEST_MATCHES, _FEWEST_GROUPS = 50, 5
_WIDEST_INTERVAL = 0.2
_RARE = 0.001
_MOST_UNEVEN = 1.5
"""Groups differ in size, so their arms do too."""
_MOST_ACROSS = 0.1


class _UserTotals:
    """Arrays with a row for each user, side b's after side a's: their arm, their group and their counts."""

    def __init__(self, state: ServingState, experiment: Experiment) -> None:
        self._tables, self._experiment = state.users[: len(state.model.own_sides)], experiment
        self._lengths = [len(table) for table in self._tables]
        self._group_numbers: dict[str | None, int] = {}
        sides = [self._assigned(side) for side in range(len(self._tables))]
        self.arms, self.groups = map(np.concatenate, zip(*sides, strict=True))
        self.ratings, self.likes, self.matches = np.zeros((3, len(self.arms)))

    def row(self, user: User) -> int | None:
        side, row = user[0], self._tables[user[0]].row(user[1])
        return None if row is None or row >= self._lengths[side] else sum(self._lengths[:side]) + row

    def _assigned(self, side: int) -> tuple[Ints, Ints]:
        """The arm and the group of each of a side's rows."""
        experiment, table, length = self._experiment, self._tables[side], self._lengths[side]
        if experiment.attribute is None:
            arms = Assignment(experiment, self._tables).arms_by_id(side)[:length]
            groups = np.zeros(length, np.int8)
        else:
            column = table.attributes.get(experiment.attribute)
            codes, which = np.unique(
                column.codes[:length] if column else [UNKNOWN] * length, return_inverse=True
            )
            values = [column.values[code] if column and code != UNKNOWN else None for code in codes.tolist()]
            numbers = [self._group_numbers.setdefault(value, len(self._group_numbers)) for value in values]
            arms, groups = np.array(list(map(experiment.arm_number, values)))[which], np.array(numbers)[which]
        arms[table.absent_rows(length)] = _NO_LONGER_HERE
        return arms, groups


def info(experiment: Experiment) -> ExperimentInfo:
    arms = {arm.name: ArmTerms(policy=arm.policy, share=arm.share) for arm in experiment.arms}
    return ExperimentInfo(arms=arms, **_terms(experiment))


def report(store: Store, state: ServingState, experiment: Experiment) -> ExperimentReport:
    """That of a stopped experiment is kept, since users go on joining and ratings may be changed."""
    if experiment.stopped is None:
        return _measured(store, state, experiment)
    if (kept := experiments.final_report(store, experiment.name)) is None:
        kept = _measured(store, state, experiment).model_dump_json()
        experiments.keep_final_report(store, experiment.name, kept)
    return ExperimentReport.model_validate_json(kept)


def _terms(experiment: Experiment) -> dict[str, Any]:
    started, stopped = (
        moment and datetime.fromtimestamp(moment.seconds, UTC)
        for moment in (experiment.started, experiment.stopped)
    )
    return {"name": experiment.name, "split": experiment.split, "started": started, "stopped": stopped}


def _measured(store: Store, state: ServingState, experiment: Experiment) -> ExperimentReport:
    state.follow_users()
    totals, across, now = _UserTotals(state, experiment), 0, datetime.now(UTC)
    last = experiment.stopped.revision if experiment.stopped else None
    for rating in ratings_between(store, state, experiment.started.revision, last):
        if (actor := totals.row(rating.actor)) is None:
            continue
        totals.ratings[actor] += 1
        totals.likes[actor] += rating.liked
        if rating.liked and rating.is_reply and (target := totals.row(rating.target)) is not None:
            totals.matches[[actor, target]] += 1
            across += int(totals.arms[actor] != totals.arms[target])
    members = [totals.arms == number for number in range(len(experiment.arms))]
    if experiment.attribute:
        rates = [lift.by_group(totals.matches[own], totals.groups[own]) for own in members]
    else:
        rate = lift.by_market if experiment.split == MARKET else lift.by_viewer
        rates = [rate(totals.matches[own]) for own in members]
    lifts = [lift.lift(rates[0], other) for other in rates[1:]]
    arms = {
        arm.name: ArmOutcome(
            policy=arm.policy,
            share=arm.share,
            users=int(own.sum()),
            groups=len(np.unique(totals.groups[own])) if experiment.attribute else None,
            visitors=int(np.count_nonzero(totals.ratings[own])),
            likes=int(totals.likes[own].sum()),
            matches=totals.matches[own].sum() / 2,
            lift=own_lift,
        )
        for arm, own, own_lift in zip(experiment.arms, members, [None, *lifts], strict=True)
    }
    share_across = across / max(totals.matches.sum() / 2, 1)
    warnings = [
        *_of_design(experiment, share_across),
        *_of_sample(arms, lifts),
        *_of_sizes(list(arms.values())),
    ]
    return ExperimentReport(as_of=now, arms=arms, lift=lifts[0], warnings=warnings, **_terms(experiment))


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
