"""What was known of each user at a cut: point-in-time features, which nothing after the cut can change."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from requited.model.relations import LIKED, LIKED_BY, RATED, RATED_BY
from requited.model.second_stage import ramps
from requited.numerics.arrays import Bools, Floats
from requited_offline.stages.timeline import PairTimeline

_HALF_LIFE = 2
"""In periods. Each count is also taken over all time."""
_LEAST_COUNT, _LEAST_AGE = 0.2, 0.25
"""Added before a logarithm is taken."""
_PRIOR_EVENTS = 2
"""A share is shrunk towards the side's, as if by so many more events."""
_LIKE_SHARES = np.array([0, 0.4, 0.6, 0.75, 0.9, 1])
"""Knots, since someone who likes nearly everyone is unlike someone who is merely generous."""


class UserFeatures(NamedTuple):
    """A row for each user of a side, and a last one for someone with no history."""

    columns: Floats
    """(rows, features), in float32. The first two are of `returning` and of the time since the last visit."""
    returning: Floats
    """As `Activity` had it at the cut. So is the next."""
    returning_if_seen: Floats
    is_known: Bools

    def if_seen(self) -> Floats:
        """`columns`, had everyone just come back."""
        columns = self.columns.copy()
        columns[:, 0], columns[:, 1] = log_odds(self.returning_if_seen), np.log(_LEAST_AGE)
        return columns


def log_odds(chances: Floats) -> Floats:
    odds: Floats = logit(chances.clip(1e-3, 1 - 1e-3))
    return odds


def user_features(pairs: PairTimeline, cut: int, now: float) -> UserFeatures:
    """Ages count back from `now`, which is the cut unless the log ends before it."""

    def counts(entries: Bools | bool, times: Floats) -> Floats:
        """(2, rows): of the events before the cut, decayed and in all."""
        past = np.flatnonzero(entries & (times < cut))
        users, decayed = pairs.user[past], np.exp2(np.minimum(times[past] - now, 0) / _HALF_LIFE)
        return np.stack([np.bincount(users, weights, pairs.rows) for weights in (decayed, None)])

    def age(pick: np.ufunc, times: Floats) -> Floats:
        """Of each user's newest or oldest event. NaN for someone with none."""
        past, ages = np.flatnonzero(times < cut), np.full(pairs.rows, np.nan, np.float32)
        pick.at(ages, pairs.user[past], np.maximum(now - times[past], 0))
        return ages

    liked, liked_by = pairs.has(LIKED), pairs.has(LIKED_BY)
    went_first = liked & ~pairs.is_answer
    sent, returned = counts(went_first, pairs.given), counts(went_first & liked_by, pairs.received)
    received = counts(pairs.is_first_like, pairs.received)
    answered, accepted = counts(pairs.is_answer, pairs.given), counts(pairs.is_answer & liked, pairs.given)
    passes = counts(pairs.has(RATED) & ~liked, pairs.given)
    passed_by = counts(pairs.has(RATED_BY) & ~liked_by, pairs.received)
    views, viewed_by = counts(True, pairs.viewed), counts(True, pairs.viewed_by)
    amounts = np.vstack([sent, returned, received, accepted, passes, passed_by, views, viewed_by])

    likes, matches = (sent + accepted)[1], returned + accepted
    shares = (
        _share(accepted[1], received[1]),
        _share(answered[1], received[1]),
        _share(returned[1], sent[1]),
        _share((received + returned)[1], (received + returned + passed_by)[1]),
        # A match that is still new has had little time to succeed.
        _share(counts(True, pairs.succeeded)[1], matches[1] - matches[0]),
    )
    tenure = age(np.fmax, np.minimum(np.minimum(pairs.given, pairs.received), pairs.viewed_by))
    idle, unnoticed = age(np.fmin, np.minimum(pairs.given, pairs.viewed)), age(np.fmin, pairs.received)
    tenure = np.fmax(tenure, idle)
    ages = np.log(np.nan_to_num(np.fmin([idle, unnoticed, tenure], tenure)) + _LEAST_AGE)
    activity, is_known = pairs.activity(cut), ~np.isnan(tenure)
    columns = [log_odds(activity.returning), *ages, np.isnan(idle), is_known, *map(log_odds, shares)]
    columns += [*np.log(amounts + _LEAST_COUNT), *ramps(_share(likes, likes + passes[1]), _LIKE_SHARES).T]
    return UserFeatures(
        np.stack(columns, axis=1, dtype=np.float32), activity.returning, activity.returning_if_seen, is_known
    )


def _share(part: Floats, whole: Floats) -> Floats:
    usual = part.sum() / max(whole.sum(), 1)
    shares: Floats = (part + _PRIOR_EVENTS * usual) / (whole + _PRIOR_EVENTS)
    return shares
