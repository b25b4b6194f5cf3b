"""Checks the rules against the users, and says how much of the market they leave."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from requited.data.rules import Rule
from requited.errors import InputError
from requited.model import Model
from requited.model.report import AllowedCounts, RulesReport
from requited.model.rulebook import Rulebook, mask_of
from requited.numerics.arrays import Ints, evenly_spaced
from requited.numerics.mask import Mask
from requited_offline.inputs import Log
from requited_offline.stages import sizes
from requited_offline.stages.isolation import causes_of_isolation, unsatisfiable_wishes

FEW_ALLOWED = 10
_SAMPLE = 2000
_IN_MILES, _IN_KM = r"mile|(^|[_.])mi($|[_.])", r"kms?($|[_.])|kilomet"


def describe_rules(
    log: Log, rules: Sequence[Rule], now: float, previous: Model | None = None
) -> tuple[RulesReport | None, list[str]]:
    """The report, and warnings. Raises InputError if a rule's attribute is missing or of the wrong type."""
    if not rules:
        return None, []
    names = {*log.sides[0].attributes, *log.attribute_types}
    if previous:
        # An attribute that only the API had given is no misspelling if its last holder has been erased.
        in_rules = {name for rule in previous.rules for name in rule.attributes}
        names |= in_rules - previous.attribute_types.keys()
    for rule in rules:
        try:
            rule.check(names, log.attribute_types)
        except InputError as error:
            strays = [log.stray_cells[name] for name in rule.attributes if name in log.stray_cells]
            raise InputError(". ".join([str(error), *dict.fromkeys(strays)])) from None

    def mask(of_rules: Sequence[Rule], users: Sequence[Ints]) -> Mask:
        attributes = [side.coded_attributes for side in log.own_sides]
        found = mask_of(Rulebook(of_rules, log.attribute_types, now), attributes, users)
        assert found is not None  # There is a rule.
        return found

    active = [np.flatnonzero(side.active) for side in log.own_sides]
    if not all(map(len, active)):
        return RulesReport(sides=[], excluded={}), []
    whole, sample = mask(rules, active), [evenly_spaced(users, _SAMPLE) for users in active]
    oneself = len(sample[0]) if log.one_pool else 0
    pairs = max(len(sample[0]) * len(sample[-1]) - oneself, 1)
    excluded = {rule.text: 1 - int(mask([rule], sample).counts(slice(None)).sum()) / pairs for rule in rules}
    rulebook, sides = Rulebook(rules, log.attribute_types, now), []
    warnings = [*_unit_warnings(rules), *unsatisfiable_wishes(log, rulebook)]
    for number, (side, own) in enumerate(zip(log.own_sides, (whole, whole.T), strict=False)):
        counts, isolated = _allowed_counts(side.name, own)
        sides.append(counts)
        if len(isolated):
            most = "most users" if 2 * len(isolated) > len(active[number]) else "some users"
            warnings.append(
                f"the rules let {most} of side {side.name!r} meet nobody: "
                f"{len(isolated):,} of the {len(active[number]):,} who are active"
            )
            warnings += causes_of_isolation(log, rulebook, number, active[number][isolated])
    excluded = dict(sorted(excluded.items(), key=lambda entry: -entry[1]))
    return RulesReport(sides=sides, excluded=excluded), warnings


def _allowed_counts(side: str, mask: Mask) -> tuple[AllowedCounts, Ints]:
    """Also the rows that may meet nobody."""
    users, others = mask.shape
    everyone = np.arange(users)
    sample = evenly_spaced(everyone, max(_SAMPLE, sizes.LARGE_PAIRS // others))
    isolated: Ints
    if len(sample) == users:
        counts = mask.counts(sample)
        isolated = np.flatnonzero(counts == 0)
    else:
        tiling = mask.tiling()
        counts, isolated = tiling.counts(sample), tiling.with_nobody()
    return AllowedCounts(
        side=side,
        median_allowed=float(np.median(counts)),
        fewer_than_10=max(round(users * np.mean(counts < FEW_ALLOWED)), len(isolated)),
        counted=len(counts),
        active=users,
        with_nobody=len(isolated),
    ), isolated


def _unit_warnings(rules: Sequence[Rule]) -> Iterator[str]:
    for rule in rules:
        for one in (one for one in rule.comparisons if one.other is None and one.mine):
            in_km = one.km_per_unit == 1
            if re.search(_IN_MILES if in_km else _IN_KM, one.mine or ""):
                unit, other = ("km", "distance_miles") if in_km else ("miles", "distance")
                yield f"rule {rule.text!r} takes {one.mine} for {unit}; if it is not, write `{other}`"
