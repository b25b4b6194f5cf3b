"""A table that grows and changes, against the rules written out by hand."""

import pytest

from requited.state import users
from tests.support.in_process import deployed
from tests.support.towns import Town, profile


@pytest.mark.parametrize("one_pool", [False, True])
def test_rules_and_filters_hold_while_the_columns_grow(tmp_path, monkeypatch, one_pool):
    monkeypatch.setattr(users, "_FEWEST_SPARE_ROWS", 1)
    town = Town(one_pool, users=60)
    with deployed(tmp_path) as platform:
        platform.build(**town.inputs())
        for step in range(40):
            user = f"new{step}" if step % 3 else town.rng.choice(list(town.people))
            town.people[user] = profile(town.rng)
            side = town.sides.setdefault(user, "people" if one_pool else town.rng.choice("ab"))
            platform.put(
                user, side, attributes=town.people[user] | {f"extra{step % 5}": step}
            ).raise_for_status()
            for viewer in (user, town.rng.choice(list(town.people))):
                due = town.due(viewer)
                assert platform.sees(viewer) == platform.sees(viewer, policy="live") == due
                assert platform.sees(viewer, "gender=w") == {
                    u for u in due if town.people[u]["gender"] == "w"
                }
