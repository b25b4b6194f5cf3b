"""A market that is played day by day, with known effects on likes, answers and successes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import expit

START, DAY = 1_700_006_400, 86_400
FLAGS = {"factors": 0, "beta": 1, "learn_from": ["age", "height"], "rule": ["distance <= 5000"]}
_DAYS_AFTER = 8


@dataclass(frozen=True)
class PlantedMarket:
    """Users u0, u1…, of whom the even are side a. The log ends after `days`, and `later` is what followed.

    With `effects`, in log-odds:
        side a, or everyone in one pool, loses 0.15 for each year that the other is from five years older;
        side b, or everyone in one pool, loses 1 for each 100 km;
        everyone loses 0.3 for each step between their `shoe` sizes, and gains 1.5 for someone they viewed;
        an answer loses log(1 + the like's age in days), and gains 1.5 for a superlike.
    One user in ten then likes nearly everyone and seldom follows up, and matches have successes.
    """

    effects: bool = True
    one_pool: bool = False
    people: int = 400
    days: int = 18
    seed: int = 0

    @cached_property
    def users(self):
        rng, n = np.random.default_rng(self.seed), self.people
        table = pl.DataFrame(
            {
                "id": [f"u{number}" for number in range(n)],
                "side": ["a", "b"] * (n // 2),
                "lat": rng.uniform(50, 52, n).round(3),
                "lon": np.zeros(n),
                "age": rng.integers(20, 45, n),
                "height": rng.integers(150, 200, n),
                "shoe": rng.integers(38, 44, n),
            }
        )
        return table.drop("side") if self.one_pool else table

    @property
    def events(self):
        return self._played.filter(pl.col("timestamp") < START + self.days * DAY)

    @property
    def later(self):
        return self._played.filter(pl.col("timestamp") >= START + self.days * DAY)

    @property
    def flags(self):
        return FLAGS | {"one_pool": self.one_pool}

    def likes_everyone(self, user):
        return self.effects and int(user[1:]) % 20 < 2

    def chance_of_like(self, user, other):
        """As a first move, without a view."""
        return expit(self._odds[int(user[1:]), int(other[1:])])

    @cached_property
    def _odds(self):
        """(actors, targets)."""
        appeal = np.random.default_rng([self.seed, 1]).normal(0, 0.5, self.people)
        if not self.effects:
            return np.tile(appeal - 0.7, (self.people, 1))
        north, age, shoe = (
            (column := self.users[name].to_numpy()) - column[:, None] for name in ("lat", "age", "shoe")
        )
        is_a = np.arange(self.people)[:, None] % 2 == 0
        odds = 0.8 + appeal - 0.3 * abs(shoe) + self.one_pool
        odds -= 0.15 * abs(age - 5) * (is_a | self.one_pool) + 1.11 * abs(north) * (~is_a | self.one_pool)
        odds[list(map(self.likes_everyone, self.users["id"]))] = 5
        return odds

    @cached_property
    def _played(self):
        rng, n, rows = np.random.default_rng([self.seed, 2]), self.people, []
        numbers = np.arange(n)
        unmet = numbers != numbers[:, None] if self.one_pool else (numbers + numbers[:, None]) % 2 == 1
        liked_at, is_superlike = np.full((n, n), np.nan), rng.random((n, n)) < 0.15
        viewed, rates = [[] for _ in numbers], rng.uniform(0.3, 0.8, n)
        follows_up = np.where(list(map(self.likes_everyone, self.users["id"])), 0.05, 0.8) * self.effects

        def rate(user, other, time, odds):
            likes = rng.random() < expit(self._odds[user, other] + self.effects * odds)
            action = ("superlike" if is_superlike[user, other] else "like") if likes else "dislike"
            rows.append((user, other, action, time))
            return likes

        for day in range(self.days + _DAYS_AFTER):
            visitors = rng.permutation(np.flatnonzero(rng.random(n) < rates)).tolist()
            for user, time in zip(visitors, day + np.linspace(0.3, 0.9, len(visitors)), strict=True):
                for other in np.flatnonzero(~np.isnan(liked_at[user]) & (rng.random(n) < 0.5)).tolist():
                    odds = 0.7 - np.log1p(time - liked_at[user, other]) + 1.5 * is_superlike[other, user]
                    liked_at[user, other] = np.nan
                    if rate(user, other, time, odds) and rng.random() < follows_up[user] * follows_up[other]:
                        rows.append((user, other, "success", time + 0.05))
                shown = rng.permutation(np.flatnonzero(unmet[user]))[:5].tolist()
                for other in [*viewed[user], *shown[1:]]:
                    if unmet[user, other]:
                        unmet[user, other] = unmet[other, user] = False
                        if rate(user, other, time, 1.5 * (other in viewed[user])):
                            liked_at[other, user] = time
                viewed[user] = shown[:1]
                rows += [(user, other, "view", time) for other in shown[:1]]
        log = pl.DataFrame(rows, ["actor", "target", "action", "timestamp"], orient="row").with_columns(
            pl.format("u{}", "actor").alias("actor"),
            pl.format("u{}", "target").alias("target"),
            (pl.col("timestamp") * DAY + START).cast(int),
            side=pl.when(pl.col("actor") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("b")),
        )
        return log.drop("side") if self.one_pool else log
