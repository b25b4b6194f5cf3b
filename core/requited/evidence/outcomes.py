"""Impressions, likes and matches, by day and policy."""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from requited.data.actions import FEWEST_DISLIKES
from requited.evaluation.fairness import gini, lorenz_curve
from requited.evidence.ratings import Rating, User, ratings_between
from requited.measurements import DayOutcome, Outcomes
from requited.state.serving import ServingState
from requited.store import Store, experiments, impressions
from requited.store.records import Impression

UNRECORDED = "unrecorded"
_DAY = 86_400


@dataclass
class _Tally:
    """The counts of one day and policy."""

    impressions: int = 0
    likes: int = 0
    ratings: int = 0
    replies: int = 0
    matches: int = 0
    visitors: set[User] = field(default_factory=set)
    shown: defaultdict[int, Counter[str | None]] = field(default_factory=lambda: defaultdict(Counter))
    """How often each person was shown, by their side."""
    predicted_for_impressions: list[float] = field(default_factory=list)
    predicted_for_ratings: list[float] = field(default_factory=list)
    predicted_likes: int = 0
    """Those of the latter that were likes."""

    def add_list(self, one: Impression, viewer: User, others: int) -> None:
        self.impressions += len(one.people)
        self.visitors.add(viewer)
        self.shown[others].update(one.people)
        self.predicted_for_impressions += (chance for chance in one.predicted or () if chance is not None)

    def add_rating(self, rating: Rating) -> None:
        self.ratings += 1
        self.likes += rating.liked
        self.replies += rating.is_reply
        self.matches += rating.liked and rating.is_reply
        self.visitors.add(rating.actor)
        if rating.predicted is not None:
            self.predicted_for_ratings.append(rating.predicted)
            self.predicted_likes += rating.liked


def outcomes(store: Store, state: ServingState, days: int) -> Outcomes:
    """Of today and the days before it, `days` in all."""
    now, names = time.time(), [side.name for side in state.model.sides]
    since = (now // _DAY - days + 1) * _DAY
    tallies: dict[tuple[float, str], _Tally] = defaultdict(_Tally)
    matched: dict[float, set[User]] = defaultdict(set)
    for one in impressions.newest_first(store, since):
        if one.side in names:
            side = names.index(one.side)
            others = names.index(names[1 - side])
            tallies[one.timestamp // _DAY, one.policy].add_list(one, (side, one.viewer), others)
    # Revisions follow the clock in microseconds, and an event's time may be up to a day ahead of it.
    for rating in ratings_between(store, state, int((since - _DAY) * 1e6)):
        if since <= rating.timestamp <= now + _DAY:
            tallies[rating.timestamp // _DAY, rating.policy or UNRECORDED].add_rating(rating)
            if rating.liked and rating.is_reply:
                matched[rating.timestamp // _DAY].update((rating.actor, rating.target))
    ratings, likes = (
        sum(getattr(tally, name) for tally in tallies.values()) for name in ("ratings", "likes")
    )
    likes_only = ratings - likes < FEWEST_DISLIKES * ratings
    newest = experiments.newest_first(store, 1)
    return Outcomes(
        as_of=datetime.fromtimestamp(now, UTC),
        days=[_outcome(state, *key, tallies[key], matched[key[0]], likes_only) for key in sorted(tallies)],
        experiment=newest[0].name if newest else None,
    )


def _outcome(
    state: ServingState, day: float, policy: str, tally: _Tally, matched: set[User], likes_only: bool
) -> DayOutcome:
    exposure = [np.empty(0)]
    for side, shown in tally.shown.items():
        counts = [times for person, times in shown.items() if person is not None]
        never_shown = max(int(state.users[side].active.sum()) - len(counts), 0)
        exposure += [np.array(counts, float), np.zeros(never_shown)]
    everyone = np.concatenate(exposure)
    # Where passes go unrecorded, an impression that got no like is one.
    predicted = tally.predicted_for_impressions if likes_only else tally.predicted_for_ratings
    return DayOutcome(
        day=datetime.fromtimestamp(day * _DAY, UTC).date(),
        policy=policy,
        cards=tally.impressions,
        likes=tally.likes,
        replies=tally.replies,
        matches=tally.matches,
        visitors=len(tally.visitors),
        visitors_matched=len(tally.visitors & matched) / len(tally.visitors),
        gini=gini(everyone) if everyone.any() else None,
        top_tenth_share=1 - lorenz_curve(everyone, 11)[9] if everyone.any() else None,
        predicted_like_rate=float(np.mean(predicted)) if predicted else None,
        real_like_rate=min(tally.predicted_likes / len(predicted), 1) if predicted else None,
    )
