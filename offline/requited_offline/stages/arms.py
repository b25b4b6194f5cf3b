"""Under an experiment that splits the market, makes each arm a market of its own."""

from dataclasses import replace

import numpy as np

from requited.data.experiments import MARKET, Experiment
from requited.model import Model
from requited.numerics.arrays import Ints
from requited.numerics.mask import Criteria, Mask
from requited.store import Store, experiments


def market_experiment(store: Store | None) -> Experiment | None:
    """The running experiment, if it splits the market and not only the viewers."""
    running = experiments.running(store) if store else None
    return running if running and running.split == MARKET else None


def arms_of(model: Model, experiment: Experiment) -> list[Ints]:
    return [experiment.arm_numbers(side.ids.crcs()) for side in model.sides]


def with_arm_mask(mask: Mask | None, arms: list[Ints]) -> Mask:
    """Adds one more rule to the mask: both people are in the same arm. `arms` has each side's arm numbers."""
    mask = mask or Mask(Criteria.none(len(arms[0])), Criteria.none(len(arms[1])))
    rows, columns = (
        replace(
            people,
            values=np.column_stack([people.values, own]),
            bounds=np.column_stack([people.bounds, own]),
            operators=(*people.operators, "="),
        )
        for people, own in zip((mask.rows, mask.columns), arms, strict=True)
    )
    return Mask(rows, columns, mask.own_column)
