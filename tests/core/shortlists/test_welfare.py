import tracemalloc
from itertools import starmap

import numpy as np
import pytest

from requited.errors import InputError
from requited.evaluation import Pairs, expected_matches
from requited.numerics.arrays import NOBODY
from requited.numerics.workers import Threads
from requited.shortlists.welfare import exposure_of, maximise_welfare

CURVES = {
    "inv": lambda k: 1 / k,
    "exp": lambda k: np.exp(1 - k),
    "log": lambda k: 1 / np.log(k + 1),
    "log2": lambda k: 1 / np.log2(k + 1),
}


class Backwards(Threads):
    def map(self, function, jobs):
        return starmap(function, reversed(jobs))


def dense(n_a, n_b, capacity=None):
    p, q = np.random.default_rng(0).random((2, n_a, n_b))
    return Pairs(np.tile(np.arange(n_b, dtype=np.int32), (n_a, 1)), p, q, n_b, capacity)


def frank_wolfe_by_differences(pairs, v, length, steps):
    """The paper's bound as printed, with a numerical gradient."""
    p, q = pairs.p, pairs.q
    rows = np.arange(len(p))
    is_ahead = (q[None] > q[:, None]) | ((q[None] == q[:, None]) & (rows[None] < rows[:, None])[..., None])

    def bound(exposure):
        ahead = (is_ahead * (p * exposure)[None]).sum(axis=1)
        return (p * q * exposure * v(1 + ahead / pairs.capacity_b)).sum()

    examined = v(np.arange(1.0, length + 1))
    exposure = np.full(p.shape, examined.sum() / p.shape[1])
    nudges = 1e-6 * np.eye(p.size).reshape(-1, *p.shape)
    for step in range(steps):
        gradient = np.reshape([bound(exposure + d) - bound(exposure - d) for d in nudges], p.shape)
        best = np.zeros(p.shape)
        np.put_along_axis(best, np.argsort(-gradient, axis=1)[:, :length], examined, axis=1)
        exposure += max(0.2, 2 / (step + 2)) * (np.minimum(best, 1 / p) - exposure)
    return exposure


@pytest.mark.parametrize("examination", CURVES)
def test_it_follows_the_gradient_of_the_papers_bound(examination):
    plain = dense(7, 5)
    pairs = Pairs(plain.candidates, plain.p, np.ceil(3 * plain.q) / 3, 5, np.array([1, 2, 1, 4, 0.5]))
    expected = frank_wolfe_by_differences(pairs, CURVES[examination], length=3, steps=15)
    assert maximise_welfare(pairs, examination, length=3, steps=15).exposure == pytest.approx(
        expected, abs=1e-5
    )


def test_drawn_lists_average_to_the_exposures():
    pairs, copies = dense(6, 4), 4_000
    pairs.p[:], pairs.q[:] = 0.9, 0.9  # among equals, the best policy is a mixture
    offsets = np.repeat(4 * np.arange(copies, dtype=np.int32), 6)[:, None]
    candidates, p, q = (np.tile(x, (copies, 1)) for x in (pairs.candidates, pairs.p, pairs.q))
    welfare = maximise_welfare(Pairs(candidates + offsets, p, q, 4 * copies), length=2)
    drawn = np.zeros(p.shape)
    np.put_along_axis(drawn, welfare.lists - offsets, [1, 1 / 2], axis=1)
    drawn = drawn.reshape(copies, 6, 4)
    assert drawn.std(axis=0).max() > 0.2
    assert drawn.mean(axis=0) == pytest.approx(welfare.exposure[:6], abs=0.025)


def test_users_short_of_candidates_get_padded_lists():
    candidates = np.array([[NOBODY, 2, 0], [NOBODY] * 3, [1, 0, 2]], np.int32)
    p = np.array([[1, 0, 0.5], [1, 1, 1], [0.9, 0.5, 0.1]])
    welfare = maximise_welfare(Pairs(candidates, p, np.ones((3, 3)), 3), length=4)
    assert welfare.lists.tolist() == [[0, 2, NOBODY, NOBODY], [NOBODY] * 4, [1, 0, 2, NOBODY]]
    assert welfare.exposure.sum(axis=1) == pytest.approx([1 + 1 / 2, 0, 1 + 1 / 2 + 1 / 3], abs=1e-5)


def test_attention_follows_capacity():
    pairs = dense(300, 10, capacity=np.repeat([1.0, 20.0], 5))
    attention = pairs.sum_per_b(maximise_welfare(pairs, length=3).exposure)
    assert attention[5:].min() > 3 * attention[:5].max()


def test_judging_by_another_function_keeps_the_lists_and_costs_matches():
    pairs = dense(60, 40)
    misled = maximise_welfare(pairs, "log", judged_by="exp")
    assert np.array_equal(misled.lists, maximise_welfare(pairs, "log").lists)
    assert misled.exposure.sum(axis=1) == pytest.approx(np.exp(-np.arange(40)).sum(), abs=1e-5)
    informed = maximise_welfare(pairs, "exp")
    wrong, right = (expected_matches(pairs, "exp", each.exposure).total for each in (misled, informed))
    assert wrong < right


def test_the_seed_alone_decides_the_lists():
    pairs = dense(2_000, 100)
    lists = maximise_welfare(pairs, length=5, steps=5, seed=1).lists
    assert np.array_equal(
        lists, maximise_welfare(pairs, length=5, steps=5, seed=1, threads=Backwards()).lists
    )
    assert not np.array_equal(lists, maximise_welfare(pairs, length=5, steps=5, seed=2).lists)


def test_memory_is_a_few_words_a_candidate():
    users, width = 20_000, 100
    candidates = ((np.arange(users)[:, None] + 7 * np.arange(width)) % users).astype(np.int32)
    p, q = np.random.default_rng(0).random((2, users, width), np.float32)
    maximise_welfare(Pairs(candidates[:9], p[:9], q[:9], users), steps=1)  # compiling takes memory too
    tracemalloc.start()
    maximise_welfare(Pairs(candidates, p, q, users), length=20, steps=3, threads=Backwards())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * candidates.size


def test_no_steps_are_refused():
    with pytest.raises(InputError, match="at least one step"):
        maximise_welfare(dense(2, 2), steps=0)


def test_a_few_steps_from_earlier_lists_keep_the_matches_night_after_night():
    rng, (n_a, n_b) = np.random.default_rng(0), (3000, 1000)
    candidates = np.argsort(rng.random((n_a, n_b)) * rng.uniform(0.1, 1, n_b))[:, :40].astype(np.int32)
    pairs = Pairs(candidates, *rng.random((2, n_a, 40), np.float32), n_b)

    def solved(steps, seed=0, start=None):
        lists = maximise_welfare(pairs, length=5, steps=steps, rate=0.1, seed=seed, start=start).lists
        columns = (lists[:, :, None] == candidates[:, None]).argmax(axis=2)
        chances = (np.take_along_axis(part, columns, axis=1) for part in (pairs.p, pairs.q))
        return lists, expected_matches(Pairs(lists, *chances, n_b)).total

    lists, first = solved(30)
    for night in range(5):
        lists, matches = solved(12, night, exposure_of(lists, candidates, pairs.p, 1 / np.arange(1, 6)))
        assert matches > 0.99 * first
    assert solved(12)[1] < matches


def test_exposure_passes_over_padding_and_those_who_are_no_candidates():
    lists, candidates = np.array([[7, 9, NOBODY, 4]], np.int32), np.array([[4, 5, 7, NOBODY]], np.int32)
    exposure = exposure_of(lists, candidates, np.full((1, 4), 0.5, np.float32), np.array([4, 3, 2, 1.0]))
    assert exposure.tolist() == [[1, 0, 2, 0]]
