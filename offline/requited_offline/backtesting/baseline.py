"""The simple rules that a policy is compared with. Users are numbered as in a `Timeline`."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from requited.data.actions import CODES
from requited.model import Model
from requited.model.rulebook import market_mask, seen_from
from requited.numerics.arrays import Ints
from requited.numerics.workers import blocks

_TESTED_AT_ONCE = 1024
_PRIOR_REPLIES, _PRIOR_LIKES = 1, 2.5


class Baseline:
    """Of the `model` it asks only who may be shown to whom. Times are in seconds.

    Args:
        past: The events before the cut.
        asked: The first likes among them, oldest first, with the time of any like `back`.
        rows: By user, their row on their side of the model, or −1 if it lacks them.
        viewers: The users whose lists will be asked for.
    """

    def __init__(
        self,
        past: pl.DataFrame,
        asked: pl.DataFrame,
        model: Model,
        rows: Ints,
        viewers: pl.Series,
        cut: float,
        window: float,
        patience: float,
    ) -> None:
        self._rows, mask = rows, market_mask(model)
        self._masks = [seen_from(side, mask) for side in (0, 1)]
        self._active = [side.active for side in model.sides]
        own = past.filter(pl.col("actor").is_in(viewers.implode()), pl.col("code") != CODES["view"])
        self._acted_on = dict(own.group_by("actor").agg("target").rows())
        received = asked.filter(pl.col("target").is_in(viewers.implode()))
        self._admirers = dict(received.reverse().group_by("target").agg("actor").rows())

        age = cut - pl.col("time")
        targets = asked.group_by("target").agg(
            demand=(0.5 ** (age / window)).sum(),
            returned=((pl.col("back") < cut).sum() + _PRIOR_REPLIES) / (pl.len() + _PRIOR_LIKES),
        )
        busiest = targets.sort("demand", "target", descending=True)["target"].to_numpy()
        self._busiest = [busiest if model.one_pool else busiest[busiest % 2 != side] for side in (0, 1)]
        returned, away = np.full(len(rows), _PRIOR_REPLIES / _PRIOR_LIKES), np.full(len(rows), np.inf)
        returned[targets["target"]] = targets["returned"]
        actors = past.group_by("actor").agg(away=age.min())
        away[actors["actor"]] = actors["away"]
        self.reply = returned / (1 + away / patience)
        """By user: their share of first likes returned, lowered by their time away."""

    def busiest(self, user: int, k: int) -> list[int]:
        """Those with the most first likes lately: a like's weight halves with each window."""
        return list(islice(self._allowed(user, self._busiest[user % 2]), k))

    def admirers_first(self, user: int, k: int) -> list[int]:
        """The newest admirers, and then the busiest."""
        admirers = islice(self._allowed(user, np.array(self._admirers.get(user, []), int)), k)
        return list(dict.fromkeys([*admirers, *self.busiest(user, k)]))[:k]

    def _allowed(self, user: int, people: Ints) -> Iterator[int]:
        mask, acted_on = self._masks[user % 2], set(self._acted_on.get(user, ()))
        for block in blocks(len(people), _TESTED_AT_ONCE):
            some = people[block][self._rows[people[block]] >= 0]
            some = some[self._active[1 - user % 2][self._rows[some]]]
            if mask and len(some):  # In one pool there always is one, which keeps a user from themselves.
                some = some[mask.block(self._rows[[user]], self._rows[some])[0]]
            yield from (other for other in some.tolist() if other not in acted_on)
