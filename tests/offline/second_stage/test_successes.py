import numpy as np
import pytest

from requited_offline.second_stage.examples import Examples
from requited_offline.second_stage.successes import learn_successes, success_features
from requited_offline.second_stage.user_features import UserFeatures


def test_where_users_are_alike_everyone_has_the_usual_rate():
    n, alike = 2000, np.ones((2000, 3))
    known = {"happened": np.random.default_rng(0).random(n) < 0.9 * 0.4, "time": np.linspace(0, 9, n)}
    known |= {"user_features": alike, "other_features": alike, "returning": np.full(n, 0.9)}
    examples = Examples(**dict.fromkeys(Examples._fields, np.zeros(n)) | known)
    now = UserFeatures(alike[:5], *np.ones((3, 5)))
    a, b = (success_features(one, now) for one in learn_successes([examples] * 2))
    for columns in (a, b):
        assert columns["follow_up"] == pytest.approx([1] * 5)
        assert columns["success_rate"] == pytest.approx([0.4] * 5, abs=0.03)
