import numpy as np
import polars as pl
import pytest

import requited_offline
from requited_offline.stages import isolation, sizes
from requited_offline.stages.guard import HeldBackError
from tests.offline.reading.test_users import NEAR, SEEKING, Checked
from tests.support.environment import requited

AGES = "other.age >= my.age_min"


def people(**columns):
    return pl.DataFrame({"id": list("abcdefgh")[: len(next(iter(columns.values())))], **columns})


def test_each_user_with_nobody_is_put_down_to_a_rule_and_a_value():
    users = people(
        gender=["woman", "man", "woman", "woman", "robot", "woman", "man", "woman"],
        seeking=["man", "woman", "everyone", "everyone", "woman", "man", "woman", "nobody"],
        age=[30] * 8,
        age_min=[18, 18, 18, 18, 18, 180, 18, 18],
        active=[True] * 7 + [False],
    )
    assert Checked(users, SEEKING, AGES).warnings.splitlines() == [
        "no user's gender satisfies the seeking of 2 of side 'people': 'everyone' for 2",
        "no user's age satisfies the age_min of 1 of side 'people': '180' for 1",
        "the rules let most users of side 'people' meet nobody: 4 of the 7 who are active",
        f"rule '{SEEKING}' leaves 2 of side 'people' with nobody, as they accept nobody "
        "(seeking is 'everyone' for 2). They include 'c', 'd'",
        f"rule '{SEEKING}' leaves 1 of side 'people' with nobody, as nobody accepts them "
        "(gender is 'robot' for 1). They include 'e'",
        f"rule '{AGES}' leaves 1 of side 'people' with nobody, as they accept nobody "
        "(age_min is '180' for 1). They include 'f'",
    ]


def test_a_place_is_never_quoted():
    warnings = Checked(people(lat=[45.7, 45.7, None, 12.34], lon=[4.8, 4.8, None, 4.8]), NEAR).warnings
    assert "(the place is unknown for 1). They include 'c', 'd'" in warnings
    assert "12.34" not in warnings


def test_a_wish_that_nobody_has_given_draws_a_warning():
    users = people(gender=["man", "man"], seeking=pl.Series([None, None], dtype=pl.String))
    assert "no user has a value for 'seeking'" in Checked(users, SEEKING).warnings


def town(users, wrong=0):
    """Both sides alike. The first `wrong` of each side seek a gender that nobody has."""
    table = pl.DataFrame(
        {
            "id": [f"u{number}" for number in range(users)],
            "side": ["a", "b"] * (users // 2),
            "gender": "x",
            "seeking": ["any" if number < 2 * wrong else "x" for number in range(users)],
            "age": 30,
        }
    )
    return pl.DataFrame({"actor": ["u0", "u3"], "target": ["u1", "u2"], "action": "like"}), table


def test_the_count_is_exact_in_a_market_too_large_to_count_pairs(monkeypatch):
    monkeypatch.setattr(sizes, "LARGE_PAIRS", 0)
    monkeypatch.setattr(isolation, "_MOST_USERS", 50)
    ages = np.random.default_rng(0).integers(0, 3000, 5000)
    users = pl.DataFrame({"id": ["a", "b", *map(str, range(4998))], "age": ages})
    alone = np.count_nonzero(np.bincount(ages) == 1)
    warnings = Checked(users, "other.age = my.age").warnings
    assert f"meet nobody: {alone} of the 5,000" in warnings
    assert f"leaves about {alone} of side" in warnings


def test_a_jump_in_users_with_nobody_holds_a_rebuild_back(tmp_path):
    def build(wrong, **flags):
        flags = {"rule": SEEKING, "factors": 0, "beta": 1, "models": tmp_path} | flags
        with requited_offline.fit(*town(200, wrong), **flags) as recommender:
            return [side.with_nobody for side in recommender.report.rules.sides]

    assert build(2) == [2, 2]
    assert build(8) == [8, 8]
    with pytest.raises(
        HeldBackError, match="leave 20 of the 100 active users of side 'a' with nobody, against 8"
    ):
        build(20)
    assert build(20, force=True) == build(20) == [20, 20]
    assert build(35, rule=[SEEKING, "other.age > 0"]) == [35, 35]


def test_check_says_it_too(tmp_path):
    for name, frame in zip(("events", "users"), town(20, wrong=3), strict=True):
        frame.write_csv(tmp_path / name)
    done = requited("check", "--events", "events", "--users", "users", "--rule", SEEKING, cwd=tmp_path)
    assert "; 3 may meet nobody" in done.stdout
    assert "(seeking is 'any' for 3). They include 'u0', 'u2', 'u4'" in done.stderr
