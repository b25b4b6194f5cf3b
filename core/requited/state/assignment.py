"""Who is in which arm of an experiment, among the users of one model."""

from collections.abc import Sequence

import numpy as np

from requited.data.experiments import MARKET, Arm, Experiment
from requited.numerics.arrays import Bools, Ints
from requited.state.users import UserTable


class Assignment:
    def __init__(self, experiment: Experiment, tables: Sequence[UserTable]) -> None:
        self.experiment, self._tables = experiment, tables
        self.splits_market = experiment.split == MARKET
        """Whether people of different arms never meet."""
        self._arms = [experiment.arm_numbers(table.built.ids.crcs()) for table in tables]

    def arm(self, side: int, user_id: str) -> Arm | None:
        return arm_of(self.experiment, self._tables[side], user_id)

    def arms_by_id(self, side: int) -> Ints:
        """The arm number of each row in use, for a split that goes by id."""
        table, arms = self._tables[side], self._arms[side]
        if new_ids := table.ids(range(len(arms), len(table))):
            new_arms = np.array(list(map(self.experiment.arm_number, new_ids)), np.int8)
            arms = self._arms[side] = np.append(arms, new_arms)
        return arms

    def share_arm(self, side: int, user_id: str, others: Ints) -> Bools:
        """Whether each of those rows of the other side is in the user's arm."""
        return np.equal(self.arms_by_id(1 - side).take(others), self.experiment.arm_number(user_id))


def arm_of(experiment: Experiment, table: UserTable | None, user_id: str) -> Arm | None:
    """None for someone who takes no part. Only a split by attribute needs the user's `table`."""
    number = experiment.arm_number(unit_of(experiment, table, user_id))
    return experiment.arms[number] if number < len(experiment.arms) else None


def unit_of(experiment: Experiment, table: UserTable | None, user_id: str) -> str | None:
    """What decides the user's arm: their id, or their value of the attribute."""
    if not experiment.attribute or table is None:
        return user_id
    row, column = table.row(user_id), table.attributes.get(experiment.attribute)
    return column.value_of(row) if column and row is not None else None
