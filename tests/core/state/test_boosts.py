"""Boosts, against a brute-force ranking with their factors."""

import math
import time

import pytest

from requited.data.users import Boost
from requited.policies import policy_names
from tests.support.served_world import going_live
from tests.support.worlds import World


def boost(live, user, factor, seconds=600):
    live.update(1, user, boost=Boost(factor, time.time() + seconds))


@pytest.mark.parametrize("policy", ["tu", "reciprocal", "naive"])
def test_a_boost_multiplies_the_mass_the_chance_or_the_odds(tmp_path, policy):
    world = World.random((2, 900))
    factors = {f"b{n}": 2 + n / 10 for n in range(0, 900, 9)}

    def key(other):
        plain, factor = world.key_and_score(0, "a0", other, policy)[0], factors.get(other, 1)
        return plain * factor if policy == "reciprocal" else plain + math.log(factor)  # Here 2β is 1.

    with going_live(world, tmp_path) as live:
        for user, factor in factors.items():
            boost(live, user, factor)
        expected = sorted(world.ranking(0, "a0", policy), key=key, reverse=True)
        assert live.paged("a0", k=60, policy=policy) == expected != world.ranking(0, "a0", policy)
        items = live.page("a0", policy=policy)["items"]
        assert [(one["id"], one.get("boosted")) for one in items] == [
            (other, other in factors or None) for other in expected[:10]
        ]


@pytest.mark.parametrize("policy", policy_names())
def test_a_boost_lifts_until_it_ends_and_never_overrides_a_filter(live, policy, monkeypatch):
    before = live.ids("a0", k=999, policy=policy)
    lucky, blocked = before[14], before[15]
    live.act(1, blocked, "block", "a0")
    before.remove(blocked)
    for user in (lucky, blocked):
        boost(live, user, 100)
    after = live.ids("a0", k=999, policy=policy)
    assert after.index(lucky) < 3
    assert [one for one in after if one != lucky] == [one for one in before if one != lucky]
    assert lucky not in live.ids("a0", policy=policy, filter=["age>99 or region=west"])
    assert live.recommender.explain("a0", lucky).boost == 100
    later = time.time() + 601
    monkeypatch.setattr(time, "time", lambda: later)
    assert live.ids("a0", k=999, policy=policy) == before


@pytest.mark.parametrize("policy", policy_names())
def test_boosts_that_begin_and_end_between_pages_cause_no_repeat_and_no_gap(live, policy):
    everyone, seen = live.ids("a0", k=999, policy=policy), []
    for user in everyone[::5]:
        boost(live, user, 20)
    for number, page in enumerate(live.pages("a0", k=12, policy=policy)):
        seen += page
        boost(live, page[0], 1)
        boost(live, everyone[-1 - number], 100)
        boost(live, everyone[-5 * number], 1)
    assert sorted(seen) == sorted(everyone)
