import numpy as np
import pytest

from requited.evaluation import Pairs
from requited.evaluation.queues import queues_of
from requited.numerics.workers import LOCAL


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_queue_is_a_stable_sort_by_liking_across_several_jobs(dtype):
    rng = np.random.default_rng(0)
    candidates = (np.argsort(rng.random((3000, 90)))[:, :50] - 1).astype(np.int32)  # NOBODY among them
    q = rng.choice(rng.random(40), candidates.shape).astype(dtype)
    queues = queues_of(Pairs(candidates, q, q, 91), LOCAL)
    for user in range(91):
        entries, span = np.flatnonzero(candidates == user), slice(*queues.starts[user : user + 2])
        expected = entries[np.argsort(-q.ravel()[entries], kind="stable")]
        np.testing.assert_array_equal(queues.entries[span], expected)
        np.testing.assert_array_equal(queues.q[span], q.ravel()[expected])
