"""Many days on a model: people come at their own rates, and judge the few people whom they are shown.

Likes and visits are drawn once, so every policy meets the same people. Nobody joins, and no fit is repeated.
"""

import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from requited.data.actions import Relation
from requited.data.names import Examination
from requited.evaluation.ranking import best_columns
from requited.model import Model
from requited.model.rulebook import market_mask
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.workers import LOCAL, Threads
from requited.policies.base import Policy
from requited.policies.live.features import BatchFeatures, EventCounts
from requited.policies.scenarios import Platform, Scenario, UserScores
from requited.simulation.served import market_among, sampled_users

_WAVES = 4
"""A day's visitors come in this many groups, each of which sees what those before have done."""


class Played(NamedTuple):
    by_day: list[int]
    """The matches of each day."""
    of_visitors: tuple[Ints, Ints]
    """The matches of each side's users who came at all."""
    seconds: float


@dataclass(frozen=True)
class Season:
    """The people of a simulation and all of their draws. The first five fields start a `Platform`."""

    scenarios: list[tuple[Scenario, slice, slice]]
    features: BatchFeatures
    likes: Floats
    is_open: Bools
    is_admired: Bools
    says_yes: Bools
    """(users, users): whether the row would like the column."""
    waves: Ints
    """(days, users): the wave in which each comes, or −1."""
    impressions: Ints
    """How many people each judges on a visit."""
    stops: Bools
    """Who leaves once their openings are taken."""

    @classmethod
    def of(
        cls,
        model: Model,
        days: int,
        sample: int,
        seed: int,
        examination: Examination = "inv",
        *,
        mask: Mask | None = None,
        threads: Threads = LOCAL,
    ) -> "Season":
        """`examination` is only what `welfare` assumes: a visitor judges everyone whom they are shown."""
        mask = mask or market_mask(model)
        users = sampled_users(model, sample, seed, mask)
        features = BatchFeatures.concatenate(
            [BatchFeatures.of(side).take(users[n]) for n, side in enumerate(model.own_sides)]
        ).with_second_stage({})  # The simulated people have nothing but tastes and visits.
        count, n_a = len(features.rate), len(users[0])
        spans = slice(0, n_a), slice(0 if model.one_pool else n_a, count)
        likes, (is_open, is_admired) = np.zeros((count, count), np.float32), np.zeros((2, count, count), bool)
        scenarios = []
        for side, own in enumerate(model.own_sides):
            market, at = market_among(model, side, users, mask), (spans[side], spans[1 - side])
            assert market.hidden is not None
            having = partial(own.relations.having, others=len(model.sides[1 - side]))
            admirers = having(Relation.LIKED_BY) > having(Relation.LIKE_ANSWERED)
            likes[at], is_open[at] = market.p, ~market.hidden
            is_admired[at] = admirers[users[side]][:, users[1 - side]].toarray()
            scenarios.append((Scenario(market, examination, examination, seed, threads), *at))
        rng = np.random.default_rng([seed, 1])
        says_yes = rng.random(likes.shape, np.float32) < likes
        has_stayed, stops = rng.random(count) < features.staying, rng.random(count) < features.fills
        chance = rng.random((days, count)) / features.rate
        waves = np.where(has_stayed & (chance < 1), (chance * _WAVES).astype(int), -1)
        impressions = features.cards.round().clip(1).astype(int)
        return cls(scenarios, features, likes, is_open, is_admired, says_yes, waves, impressions, stops)

    def play(self, policy: Policy) -> Played:
        started, count = time.perf_counter(), len(self.impressions)
        state = self.likes, self.is_open.copy(), self.is_admired.copy()
        platform = Platform(self.scenarios, *state, self.features, EventCounts.none(count))
        matches, by_day = np.zeros(count, np.int64), []
        for waves, scores in zip(self.waves, policy.simulated_nights(platform), strict=False):
            for wave in range(_WAVES):
                users = np.flatnonzero(waves == wave)
                if len(users):
                    self._judge(platform, *self._shown(platform, users, scores), matches)
            by_day.append(int(platform.counts.matches.sum()) // 2)
            platform.features, platform.counts = _next_day(platform), EventCounts.none(count)
        came, (_, a, b) = self.waves.max(axis=0) >= 0, self.scenarios[0]
        return Played(by_day, (matches[a][came[a]], matches[b][came[b]]), time.perf_counter() - started)

    def _shown(self, platform: Platform, users: Ints, scores: UserScores) -> tuple[Ints, Ints]:
        """Viewers and whom they see. Those who do not browse read their applicants, whatever the policy."""
        browses = self.features.browses[users, None]
        may_see = platform.is_open[users] & (browses | platform.is_admired[users])
        keys = np.where(may_see, np.where(browses, scores(users), self.likes[users]), -np.inf)
        best = best_columns(keys, int(self.impressions[users].max()))
        seen = np.take_along_axis(may_see, best, axis=1) & (
            np.arange(best.shape[1]) < self.impressions[users, None]
        )
        return users[np.nonzero(seen)[0]], best[seen]

    def _judge(self, platform: Platform, viewers: Ints, others: Ints, matches: Ints) -> None:
        is_open, is_admired, counts = platform.is_open, platform.is_admired, platform.counts
        liked, answers = self.says_yes[viewers, others], is_admired[viewers, others]
        np.add.at(counts.ratings, viewers, 1)
        np.add.at(counts.received, others, 1)
        np.add.at(counts.queue, viewers[answers], -1)
        np.add.at(counts.queue, others[liked & ~answers], 1)
        is_open[viewers, others] = is_open[others[~liked], viewers[~liked]] = False
        is_admired[others[liked], viewers[liked]] = True
        # Two who like each other within one wave are one match.
        mutual = liked & is_admired[viewers, others] & (answers | (viewers < others))
        room = np.where(self.stops, self.features.openings, np.inf)
        for pair in map(list, zip(viewers[mutual].tolist(), others[mutual].tolist(), strict=True)):
            if (matches[pair] < room[pair]).all():
                matches[pair] += 1
                counts.matches[pair] += 1
        is_open[matches >= room] = is_open[:, matches >= room] = False


def _next_day(platform: Platform) -> BatchFeatures:
    """What a build would conclude from the day, by Bayes's rule."""
    features, came, matches = platform.features, platform.counts.ratings > 0, platform.counts.matches
    had_anyone_to_judge = features.browses | (platform.is_admired & platform.is_open).any(axis=1)
    stayed_away = features.staying * (1 - features.rate * had_anyone_to_judge)
    staying = np.where(came, 1, stayed_away / (stayed_away + 1 - features.staying))
    return features._replace(
        staying=staying,
        returning=np.where(came, features.returning_if_seen, features.returning * staying / features.staying),
        received=features.received + platform.counts.received,
        unmatched=features.unmatched & (matches == 0),
        openings=np.maximum(features.openings - matches, 0),
    ).compact()
