import numpy as np

from requited.numerics.selection import highest_places


def test_the_highest_are_those_that_a_stable_sort_puts_first():
    rng = np.random.default_rng(0)
    for _ in range(300):
        pool = np.append(rng.normal(size=rng.integers(1, 90)), [-np.inf, -np.inf, 0, 1e-42, np.inf])
        values, most = rng.choice(pool, rng.integers(60)).astype(np.float32), int(rng.integers(50))
        best = np.argsort(-values, kind="stable")[:most]
        assert highest_places(values.copy(), most).tolist() == sorted(best[values[best] > -np.inf])
