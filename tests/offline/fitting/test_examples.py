import numpy as np
import pytest

from requited_offline.fitting.examples import examples_of, split_by_pair
from requited_offline.generated import GeneratedMarket
from requited_offline.inputs import Log, Ratings
from tests.offline.fitting.ratings import observed


def test_no_pair_stands_on_two_sides_of_the_split():
    split = split_by_pair(observed(GeneratedMarket.of((200, 150))), np.random.default_rng(0))
    parts = []
    for forward, backward in (split.training, split.validation, split.test):
        parts.append(set(zip(forward.actor, forward.target, strict=True)))
        assert parts[-1] == set(zip(backward.target, backward.actor, strict=True))
    total = len(set.union(*parts))
    assert sum(map(len, parts)) == total
    assert [len(part) / total for part in parts] == pytest.approx([0.8, 0.1, 0.1], abs=0.02)


def test_likes_alone_get_passes_and_old_events_weigh_less():
    likes = Ratings(
        np.array([0, 0, 1]), np.array([3, 9, 3]), np.ones(3, bool), np.array([0, 10 * 86_400, np.nan])
    )
    log = Log((range(2), range(500)), (likes, likes[np.zeros(3, bool)]), (), ())
    forward, backward = examples_of(log, 5, np.random.default_rng(0))
    real = forward[forward.liked]
    assert (real.target.tolist(), real.weight.tolist()) == ([3, 9, 3], [0.25, 1, 1])
    assert (len(forward), len(backward)) == (15, 0)


def test_one_stray_dislike_or_date_changes_little():
    times = np.append(np.zeros(299), 4e9)
    ratings = Ratings(np.arange(300), np.zeros(300, int), np.arange(300) > 0, times)
    forward, _ = examples_of(
        Log((range(300), range(10**6)), (ratings, ratings[:0]), (), ()), 5, np.random.default_rng(0)
    )
    assert (len(forward), forward.liked.sum(), forward.weight.min()) == (1500, 299, 1)
