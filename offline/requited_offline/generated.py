"""A made-up market whose true preferences are known: for the demo, the tests and the benchmarks."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from requited.numerics.arrays import Floats, Ints

SIDES = ("candidates", "jobs")
_PREFIXES = ("c", "j")
_REGIONS = ("north", "east", "south", "west")
_TOWNS = np.array([(52.37, 4.90), (52.09, 5.12), (51.92, 4.48), (52.08, 4.30)])
"""The latitude and longitude of each region's town. They lie 20 to 60 km apart."""
RULES = ("distance <= my.max_km", "other.experience >= my.min_experience")
"""For `users()`. Only candidates limit the distance, and only jobs the experience."""
PROFILE = ("field", "wanted_field")
_FIELDS = ("care", "design", "finance", "law", "logistics", "research", "sales", "software", "teaching")


@dataclass(frozen=True)
class GeneratedMarket:
    """Side s likes the other with log-odds `wants[s] @ offers[1 - s].T`. Popularity is `offers[:, 0]`."""

    wants: list[Floats]
    offers: list[Floats]
    seed: int

    @classmethod
    def of(
        cls,
        sizes: tuple[int, int],
        seed: int = 0,
        *,
        rank: int = 4,
        taste: float = 1.5,
        fame: float = 1.0,
        clusters: int = 0,
    ) -> "GeneratedMarket":
        """`taste` and `fame` are the standard deviations of the interaction and of the target's bias.

        With `clusters`, users are drawn around that many centres.
        """
        rng = np.random.default_rng(seed)
        wants, offers = [], []
        for users in sizes:
            latent = rng.standard_normal((users, 2 * rank))
            if clusters:
                centres = rng.standard_normal((clusters, 2 * rank))
                latent = 0.3 * latent + 0.95 * centres[rng.integers(clusters, size=users)]
            ones, generosity = np.ones(users), rng.normal(-1.2, 0.7, users)
            wants.append(np.column_stack([ones, generosity, latent[:, :rank] * taste / rank**0.5]))
            offers.append(np.column_stack([rng.normal(0, fame, users), ones, latent[:, rank:]]))
        return cls(wants, offers, seed)

    def likes(self, side: int) -> Floats:
        """The true probabilities, with `side` as rows."""
        probabilities: Floats = expit(self.wants[side] @ self.offers[1 - side].T)
        return probabilities

    def events(self, views: tuple[float, float], answered: float = 0.6) -> pl.DataFrame:
        """Each side browses `views` people a head, the famous more often, and some likes get an answer."""
        rng, frames = np.random.default_rng([self.seed, 1]), []

        def rate(side: int, actors: Ints, targets: Ints) -> tuple[Ints, Ints]:
            odds = sum(
                want[actors] * offer[targets]
                for want, offer in zip(self.wants[side].T, self.offers[1 - side].T, strict=True)
            )
            liked = rng.random(len(actors)) < expit(odds)
            frame = pl.DataFrame({"actor": _ids(side, actors), "target": _ids(1 - side, targets)})
            action = pl.when(pl.Series(liked)).then(pl.lit("like")).otherwise(pl.lit("dislike"))
            frames.append(frame.with_columns(action=action, side=pl.lit(SIDES[side])))
            return actors[liked], targets[liked]

        for side in (0, 1):
            users, reach = len(self.wants[side]), np.exp(0.3 * self.offers[1 - side][:, 0])
            actors = np.repeat(np.arange(users), rng.poisson(views[side] * rng.gamma(2, 0.5, users)))
            admirers, admired = rate(side, actors, rng.choice(len(reach), len(actors), p=reach / reach.sum()))
            answers = rng.random(len(admirers)) < answered
            rate(1 - side, admired[answers], admirers[answers])
        return pl.concat(frames).unique(["actor", "target"], keep="first", maintain_order=True)

    def users(self) -> pl.DataFrame:
        rng, places = np.random.default_rng([self.seed, 2]), np.random.default_rng([self.seed, 3])
        frames = []
        for side, users in enumerate(map(len, self.wants)):
            region, experience = rng.integers(len(_REGIONS), size=users), rng.integers(0, 21, users)
            lat, lon = (_TOWNS[region] + places.normal(0, 0.05, (users, 2))).round(4).T
            facts = {"region": np.take(_REGIONS, region), "experience": experience, "lat": lat, "lon": lon}
            if side:
                facts["min_experience"] = experience // 2
            else:
                facts["max_km"] = places.choice([30, 50, 100], users)
            frames.append(pl.DataFrame({"id": _ids(side, np.arange(users)), "side": SIDES[side], **facts}))
        return pl.concat(frames, how="diagonal")

    def profiles(self) -> pl.DataFrame:
        """The PROFILE of `users()`, row for row. Each column tells something of two of the factors."""
        rng = np.random.default_rng(1)

        def field(sides: list[Floats]) -> pl.Series:
            factors = np.concatenate(sides)[:, 2:4]
            blurred = factors / factors.std() + rng.normal(0, 0.5, factors.shape)
            return pl.Series(_FIELDS).gather(np.digitize(blurred, [-0.6, 0.6]) @ [1, 3])

        return pl.DataFrame({"wanted_field": field(self.wants), "field": field(self.offers)})


def _ids(side: int, numbers: Ints) -> pl.Series:
    return _PREFIXES[side] + pl.Series(numbers).cast(pl.String)
