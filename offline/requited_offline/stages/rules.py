"""Checks the rules against the users, and says how much of the market they leave."""

from collections.abc import Sequence

import numpy as np

from requited.data.rules import Rule
from requited.model import Model
from requited.model.report import AllowedCounts, RulesReport
from requited.model.rulebook import Rulebook, mask_of
from requited.numerics.arrays import Ints, evenly_spaced
from requited.numerics.mask import Mask
from requited_offline.inputs import Log
from requited_offline.stages import sizes

FEW_ALLOWED = 10
_SAMPLE = 2000


def describe_rules(
    log: Log, rules: Sequence[Rule], now: float, previous: Model | None = None
) -> RulesReport | None:
    """Raises InputError for a rule that names no attribute, or one of the wrong type."""
    if not rules:
        return None
    names = {*log.sides[0].attributes, *log.attribute_types}
    if previous:
        # An attribute that only the API had given is no misspelling if its last holder has been erased.
        in_rules = {name for rule in previous.rules for name in rule.attributes}
        names |= in_rules - previous.attribute_types.keys()
    for rule in rules:
        rule.check(names, log.attribute_types)

    def mask(of_rules: Sequence[Rule], users: Sequence[Ints]) -> Mask:
        attributes = [side.coded_attributes for side in log.own_sides]
        found = mask_of(Rulebook(of_rules, log.attribute_types, now), attributes, users)
        assert found is not None  # There is a rule.
        return found

    active = [np.flatnonzero(side.active) for side in log.own_sides]
    if not all(map(len, active)):
        return RulesReport(sides=[], excluded={})
    whole, sample = mask(rules, active), [evenly_spaced(users, _SAMPLE) for users in active]
    oneself = len(sample[0]) if log.one_pool else 0
    pairs = max(len(sample[0]) * len(sample[-1]) - oneself, 1)
    excluded = {rule.text: 1 - int(mask([rule], sample).counts(slice(None)).sum()) / pairs for rule in rules}
    sides = list(map(_allowed_counts, (side.name for side in log.own_sides), (whole, whole.T)))
    return RulesReport(sides=sides, excluded=dict(sorted(excluded.items(), key=lambda entry: -entry[1])))


def _allowed_counts(side: str, mask: Mask) -> AllowedCounts:
    users, others = mask.shape
    counts = mask.counts(evenly_spaced(np.arange(users), max(_SAMPLE, sizes.LARGE_PAIRS // others)))
    return AllowedCounts(
        side=side,
        median_allowed=float(np.median(counts)),
        fewer_than_10=round(users * np.mean(counts < FEW_ALLOWED)),
        counted=len(counts),
    )


def rule_warnings(report: RulesReport | None) -> list[str]:
    isolated = [side.side for side in report.sides if side.median_allowed == 0] if report else []
    return [f"the rules let most users of side {side!r} meet nobody" for side in isolated]
