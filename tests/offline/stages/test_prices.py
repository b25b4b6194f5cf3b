from dataclasses import replace

import numpy as np
import pytest

from requited.model.second_stage import DirectionTerms, SecondStage
from requited_offline.stages.prices import with_prices
from tests.support.worlds import World


@pytest.mark.filterwarnings("error")
def test_short_lists_are_priced_where_replies_owe_nothing_to_taste():
    """Their padding has log-odds of −∞, which a slope of 0 must not turn into NaN."""
    model = World.random((12, 14), events=80).model()
    model = replace(model, second_stage=SecondStage((DirectionTerms(slope=0), DirectionTerms(slope=0))))
    for side in with_prices(model, None, None, None).sides:
        assert all(np.isfinite(column).all() for column in side.features.values())
