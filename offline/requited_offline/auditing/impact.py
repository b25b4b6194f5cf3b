"""What each group gets from the lists, against the group that gets the most."""

import numpy as np
from pydantic import BaseModel, Field

from requited.numerics.arrays import Floats, Ints
from requited_offline.auditing.groups import FEWEST_PEOPLE, Grouping

FOUR_FIFTHS = 0.8
_ERROR_RATE, _PERMUTATIONS = 0.05, 999


class Impact(BaseModel):
    share: float = Field(description="Of the whole side's total.")
    ratio: float | None = Field(description="A person's mean, over that of the highest group that is judged.")
    p_value: float | None = Field(
        default=None, description="How often groups drawn by lot have such a gap anywhere in this table."
    )
    adverse: bool = Field(default=False, description="The ratio is under 4/5, and unlikely to be chance.")


class Group(BaseModel):
    name: str
    people: int
    share_of_people: float
    too_small: bool = Field(description="Under 30 people. Such a group, like the unknown, is not judged.")
    measures: dict[str, Impact]


def impact_on(grouping: Grouping, amounts: dict[str, Floats], tables: int) -> list[Group]:
    """`amounts` has what each person gets, by measure. So many `tables` share the rate of false alarms."""
    sizes, judged = grouping.sizes, grouping.judged
    totals = np.array([np.bincount(grouping.labels, one, len(sizes)) for one in amounts.values()])
    shares = totals / totals.sum(axis=1, keepdims=True).clip(1e-300)
    means = totals / sizes.clip(1)
    highest = means[:, judged].max(axis=1, initial=0)
    p_values = _p_values(grouping, np.array(list(amounts.values()))) if len(judged) > 1 else {}

    def impact(measure: int, group: int) -> Impact:
        share = shares[measure, group]
        if not highest[measure]:
            return Impact(share=share, ratio=None)
        ratio = means[measure, group] / highest[measure]
        if group not in p_values:
            return Impact(share=share, ratio=ratio)
        p_value = p_values[group][measure]
        adverse = ratio < FOUR_FIFTHS and p_value <= _ERROR_RATE / tables
        return Impact(share=share, ratio=ratio, p_value=p_value, adverse=bool(adverse))

    return [
        Group(
            name=name,
            people=size,
            share_of_people=size / sizes.sum(),
            too_small=size < FEWEST_PEOPLE,
            measures={measure: impact(number, group) for number, measure in enumerate(amounts)},
        )
        for group, (name, size) in enumerate(zip(grouping.names, sizes.tolist(), strict=True))
        if size
    ]


def _p_values(grouping: Grouping, amounts: Floats) -> dict[int, Floats]:
    """By judged group, for each row of the (measures, people) `amounts`: Westfall and Young's max-T test.

    A formula for the variance would not do. A few stars take much of the exposure, and a group may just
    happen to have none of them.
    """
    judged, rng = grouping.judged, np.random.default_rng(0)
    is_judged, sizes = np.isin(grouping.labels, judged), grouping.sizes[judged]
    labels, amounts = judged.searchsorted(grouping.labels[is_judged]), amounts[:, is_judged]
    is_shown = amounts.any(axis=0)  # In a large market most are not, and need no group drawn for them.
    scaled = amounts[:, is_shown] / amounts.std(axis=1, keepdims=True).clip(1e-12)

    def gaps(labels_of_shown: Ints) -> Floats:
        """(measures, groups): how far each is below the highest, in standard errors."""
        means = np.array([np.bincount(labels_of_shown, one, len(sizes)) for one in scaled]) / sizes
        errors = np.sqrt(1 / sizes + 1 / sizes[means.argmax(axis=1), None])
        standardised: Floats = (means.max(axis=1, keepdims=True) - means) / errors
        return standardised

    by_lot = [gaps(rng.choice(labels, is_shown.sum(), replace=False)).max() for _ in range(_PERMUTATIONS)]
    as_large = (np.array(by_lot) >= gaps(labels[is_shown])[..., None] - 1e-9).sum(axis=-1)
    return dict(zip(judged.tolist(), ((1 + as_large) / (1 + _PERMUTATIONS)).T, strict=True))
