"""Each user's batch features before prices, from the ratings and times that the model holds."""

import numpy as np

from requited.model import Model
from requited.model.relations import LIKED, LIKED_BY, RATED, RATED_BY, SUCCEEDED
from requited.numerics.arrays import Bools, Ints
from requited.policies.live.activity import HORIZON
from requited.policies.live.calendar import Calendar
from requited.policies.live.features import BatchFeatures, chance_of_stopping
from requited_offline.stages.timeline import PairTimeline

_MOST_OPENINGS = 10**6


def unpriced_features(model: Model, side: int, calendar: Calendar | None) -> BatchFeatures:
    """With a last row for someone who has no history. What the second stage has learnt is kept."""
    own, pairs = model.sides[side], PairTimeline(model, side, calendar)
    activity = pairs.activity(pairs.end)

    def count(entries: Bools) -> Ints:
        return np.bincount(pairs.user[entries], minlength=pairs.rows)

    if np.any(own.features.get("success_rate")):
        is_won, won_at = pairs.has(SUCCEEDED), pairs.succeeded
    else:
        is_won, won_at = pairs.has(LIKED) & pairs.has(LIKED_BY), np.maximum(pairs.given, pairs.received)
    is_recent = won_at >= max(pairs.end - HORIZON, 0) if calendar else True
    capacity = np.ceil(np.append(own.capacity, np.median(own.capacity))).clip(1, _MOST_OPENINGS).astype(int)
    # Everyone has a capacity, 1 by default. Until the log shows whether it binds, these are the signs.
    seems_to_bind = (own.capacity != 1).any() or not activity.browses[-1]
    won = count(is_won)
    return BatchFeatures.unpriced(
        activity,
        received=count(pairs.has(RATED_BY)) * pairs.impressions_per_rating,
        unmatched=count(is_won & is_recent) == 0,
        # Someone who has gone past their capacity is evidently not held by it.
        openings=np.where(won > capacity, capacity, capacity - won),
        fills=chance_of_stopping(won, capacity, count(pairs.has(RATED)) > 0, prior=float(seems_to_bind)),
    ).with_second_stage(own.features)
