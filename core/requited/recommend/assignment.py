"""An experiment's arms, for the users of one model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from requited.data.experiments import MARKET, Arm, Experiment
from requited.numerics.arrays import Bools
from requited.recommend.roster import Roster


class Circle(NamedTuple):
    """Those of the other side who share a viewer's arm, where the arms never meet."""

    built: Bools
    experiment: Experiment
    number: int

    def has_newcomer(self, user_id: str) -> bool:
        return self.experiment.arm_number(user_id) == self.number


class Assignment:
    def __init__(self, experiment: Experiment, rosters: Sequence[Roster]) -> None:
        self.experiment, self._rosters = experiment, rosters
        self._circles: list[list[Circle]] = []
        for roster in rosters if experiment.split == MARKET else ():
            numbers = experiment.arm_numbers(roster.built.ids.crcs())
            arms = range(len(experiment.arms) + 1)
            self._circles.append([Circle(np.equal(numbers, arm), experiment, arm) for arm in arms])

    def arm(self, side: int, user_id: str) -> Arm | None:
        """None for someone who takes no part."""
        return arm_of(self.experiment, self._rosters[side], user_id)

    def circle(self, side: int, user_id: str) -> Circle | None:
        return self._circles[1 - side][self.experiment.arm_number(user_id)] if self._circles else None


def arm_of(experiment: Experiment, roster: Roster | None, user_id: str) -> Arm | None:
    """Only a split by attribute needs the user's `roster`."""
    unit: str | None = user_id
    if experiment.attribute and roster:
        index, attribute = roster.index(user_id), roster.attributes.get(experiment.attribute)
        unit = attribute.value_of(user_id if index is None else index) if attribute else None
    number = experiment.arm_number(unit)
    return experiment.arms[number] if number < len(experiment.arms) else None
