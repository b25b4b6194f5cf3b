"""A made-up market in which profiles tell: people like their own trade, and those with more photos."""

import numpy as np
import polars as pl
from scipy.special import expit

TRADES = ("baker", "nurse", "pilot", "smith")


class Guilds:
    def __init__(self, size=160, views=25, seed=0):
        rng = np.random.default_rng(seed)
        ids = [f"{side}{number}" for side in "ab" for number in range(size)]
        trade, photos = rng.choice(TRADES, 2 * size), rng.integers(0, 7, 2 * size)
        self.users = pl.DataFrame(
            {"id": ids, "side": [user[0] for user in ids], "trade": trade, "photos": photos}
        ).with_columns(shoe=rng.integers(36, 47, 2 * size))
        self.trade = dict(zip(ids, trade, strict=True))
        actor = np.repeat(np.arange(2 * size), views)
        target = rng.integers(size, size=len(actor)) + size * (actor < size)
        liked = rng.random(len(actor)) < self.chance(trade[actor] == trade[target], photos[target])
        self.events = pl.DataFrame(
            {
                "actor": np.take(ids, actor),
                "target": np.take(ids, target),
                "action": np.where(liked, "like", "dislike"),
                "side": np.where(actor < size, "a", "b"),
            }
        ).unique(["actor", "target"], maintain_order=True)

    @staticmethod
    def chance(same_trade, photos):
        return expit(3 * same_trade + 0.3 * photos - 2.9)
