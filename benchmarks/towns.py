"""People in towns, with wishes and profiles, for the benchmarks of large markets.

Towns lie anywhere in an area the size of Europe. Of 40, the largest holds 15% of the people.
"""

from pathlib import Path

import numpy as np
import polars as pl

from requited_offline.generated import GeneratedMarket

RULES = ["distance <= my.max_km", "other.age >= my.age_min", "other.age <= my.age_max"]
PROFILE = ["age", "looks_for", "kind", "language"]
LANGUAGES = 20


def townspeople(people: int, towns: int, seed: int = 0) -> pl.DataFrame:
    """The towns are the same for every seed."""
    places, rng = (
        np.random.default_rng(0).uniform((38, -8), (58, 28), (towns, 2)),
        np.random.default_rng(seed),
    )
    sizes = np.arange(1, towns + 1) ** -0.75
    centres = places[rng.choice(towns, people, p=sizes / sizes.sum())]
    lat, lon = (centres + rng.normal(0, 0.08, (people, 2))).round(4).T
    age = np.clip(18 + rng.gamma(3, 4.5, people), 18, 70).astype(int)
    return pl.DataFrame(
        {
            "lat": lat,
            "lon": lon,
            "max_km": rng.choice([25, 50, 100], people),
            "age": age,
            "age_min": age - rng.integers(3, 13, people),
            "age_max": age + rng.integers(3, 13, people),
            "language": "l" + pl.Series(rng.integers(LANGUAGES, size=people)).cast(pl.String),
        }
    )


def write_users(users: int, towns: int, path: Path) -> None:
    """The fields tell something of the factors. Age and language do not."""
    market = GeneratedMarket.of((users, users))
    table = market.users().select("id", "side").hstack(townspeople(2 * users, towns))
    table.hstack(market.profiles().rename({"wanted_field": "looks_for", "field": "kind"})).write_csv(path)
