"""Assignment, and intervals on simulated platforms."""

import zlib

import numpy as np
import pytest

from benchmarks.platforms import KINDS, TOWNS, USERS, SmallPlatform
from requited.data.experiments import Arm, Experiment
from requited.evidence import lift

IDS = [f"u{number}" for number in range(2 * USERS)]
CRCS = np.array([zlib.crc32(user.encode()) for user in IDS], np.uint32)


def experiment(name, split="market", shares=(0.5, 0.5)):
    return Experiment(name, tuple(Arm(f"arm{at}", "tu", share) for at, share in enumerate(shares)), split)


def test_arms_follow_the_shares_and_owe_nothing_to_another_experiment():
    ids = [str(number) for number in range(20_000)]
    one, other = (experiment(name, shares=(0.6, 0.1, 0.1)) for name in ("one", "other"))
    arms = np.array(list(map(one.arm_number, ids)))
    crcs = np.array([zlib.crc32(user.encode()) for user in ids], np.uint32)
    np.testing.assert_array_equal(one.arm_numbers(crcs), arms)
    np.testing.assert_allclose(np.bincount(arms) / len(ids), [0.6, 0.1, 0.1, 0.2], atol=0.01)
    assert abs(np.corrcoef(arms, other.arm_numbers(crcs))[0, 1]) < 0.02


def test_an_assignment_never_changes_between_releases():
    assert (
        "".join(str(experiment("pinned").arm_number(user)) for user in IDS[:24]) == "110110100001110001100001"
    )


def test_a_few_groups_are_dealt_evenly():
    for name in "abcdefgh":
        assert sorted(experiment(name, "attribute:town").with_balanced_groups("wxyz").groups.values()) == [
            0,
            0,
            1,
            1,
        ]


def test_a_number_is_one_group_however_it_is_written():
    towns = experiment("e", "attribute:town")
    dealt = towns.with_balanced_groups(["7.0", "7", "70", "2.50", "07"])
    assert set(dealt.groups) == {"7", "70", "2.5", "07"}
    for own in (towns, dealt):
        assert all(own.arm_number(f"{town}.0") == own.arm_number(str(town)) for town in range(40))


def sums(matches):
    return len(matches), matches.sum(), np.square(matches).sum()


def by_group(matches, groups):
    _, which, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return lift.by_group(sizes, np.bincount(which, matches))


def measured(kind, split, run, is_planted):
    platform, own = SmallPlatform(kind, run), experiment(f"{kind}{split}{run}", split)
    if own.attribute:
        own = own.with_balanced_groups(map(str, range(TOWNS)))
        arms = np.array([own.arm_number(str(town)) for town in range(TOWNS)])[platform.towns]
    else:
        arms = own.arm_numbers(CRCS).reshape(2, USERS)
    matches = platform.matches((arms == 1) & is_planted, arms if split == "market" else None)
    if own.attribute:
        return lift.lift(*(by_group(matches[arms == arm], platform.towns[arms == arm]) for arm in (0, 1)))
    rate = lift.by_market if split == "market" else lift.by_viewer
    return lift.lift(*(rate(*sums(matches[arms == arm])) for arm in (0, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("split", ["market", "viewer", "attribute:town"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_holds_zero_when_the_arms_are_alike(kind, split):
    lifts = [measured(kind, split, run, False) for run in range(200)]
    assert 0.9 <= np.mean([one.low is not None and one.low <= 0 <= one.high for one in lifts]) <= 0.99


def test_a_planted_lift_is_found_and_a_split_by_viewer_understates_it():
    market, viewer = (
        np.median([measured("swiping", split, run, True).estimate for run in range(20)])
        for split in ("market", "viewer")
    )
    assert market > 1.5 * viewer > 0
    assert np.mean([measured("swiping", "market", run, True).low > 0 for run in range(20)]) >= 0.7


def test_no_interval_is_made_up_from_nothing():
    none, some = lift.by_market(50, 0, 0), lift.by_market(50, 25, 25)
    assert lift.lift(none, some).estimate is None
    assert lift.lift(some, none).model_dump() == {"estimate": -1, "low": None, "high": None}
    assert lift.lift(by_group(np.ones(9), np.zeros(9, int)), some).low is None
    assert lift.lift(lift.by_viewer(0, 0, 0), some).estimate is None
