"""One person's view of the mask, against brute force."""

import numpy as np
import pytest

from requited.numerics import nearby
from requited.numerics.mask import Mask
from requited.numerics.nearby import MaskRow, PackedCriteria, ZoneMap, rows_in
from requited.numerics.neighbourhoods import Neighbourhoods
from tests.core.numerics.test_mask import RULES
from tests.support.criteria import brute_mask, daters, odd_people


def by_place(people):
    return people.take(np.argsort(Neighbourhoods.of(people, people).ranks))


@pytest.mark.parametrize(("operators", "members_a", "members_b"), RULES)
def test_a_search_finds_all_who_are_allowed_as_people_change(operators, members_a, members_b):
    rng = np.random.default_rng(len(operators))
    seekers, side = (
        odd_people(rng, 60, operators, members_a),
        by_place(odd_people(rng, 2000, operators, members_b)),
    )
    zones, changed = ZoneMap(side), np.sort(rng.choice(len(side), 30, replace=False))
    side.put(changed, odd_people(rng, 30, operators, members_b))
    for row, truth in enumerate(brute_mask(Mask(seekers, side))):
        rules = MaskRow(seekers, row, side)
        np.testing.assert_array_equal(rules.allows(side, np.arange(len(side))), truth)
        people = np.union1d(
            rows_in(zones.within_reach(rules), len(side)), PackedCriteria(side, changed).within_reach(rules)
        )
        np.testing.assert_array_equal(people[truth[people]], np.flatnonzero(truth))


def test_most_of_a_sorted_side_is_never_looked_at():
    rng = np.random.default_rng(0)
    seekers, side = daters(rng, 50), by_place(daters(rng, 160 * nearby.ZONE_ROWS))
    zones = ZoneMap(side)
    looked_at = nearby.ZONE_ROWS * sum(
        len(zones.within_reach(MaskRow(seekers, row, side))) for row in range(50)
    )
    assert looked_at < 2.5 * brute_mask(Mask(seekers, side)).sum() < 0.5 * 50 * len(side)
