"""From the judged likes to a backtest's figures, with intervals from a bootstrap over users."""

from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np
import polars as pl
from pydantic import BaseModel

from requited.numerics.arrays import Bools, Floats
from requited.policies import policy_names
from requited_offline.backtesting.cuts import Plan

MATCHES_AT, RECALL_AT = 10, 20
RULE = "rule"
_RESAMPLES, _BINS, _FEWEST_IN_A_BIN = 1000, 10, 50
_FEWEST_USERS = 30
"""With matches of fewer users than this, a bootstrap's interval is too narrow to rest a verdict on."""
_LIMITS = (
    "A replay rewards foreseeing what people did anyway, under the platform's old lists. It cannot show "
    "what they would have done with other lists, and cannot credit relief of congestion. "
    "Only an experiment measures a gain."
)


class Interval(BaseModel):
    """A value, and the middle 95% of its resamples."""

    value: float
    low: float
    high: float


class Compared(Interval):
    minus_rule: Interval | None = None
    """The difference from the simple rule, in the same resamples. None for the rule itself."""


class Bin(BaseModel):
    """First likes with a similar predicted chance of a reply."""

    likes: int
    predicted: float
    real: Interval


class Backtest(BaseModel):
    """docs/reference/backtest.md defines each figure. One that the log cannot give is None or missing."""

    verdict: str
    limits: str = _LIMITS
    start: datetime
    cuts: list[float]
    window: float
    patience: float
    users: int
    sampled_share: float
    real_matches: int
    first_likes: int
    matches: dict[str, Compared]
    recall: dict[str, Compared]
    reply_auc: dict[str, Compared]
    predicted_reply_rate: Interval | None
    real_reply_rate: Interval | None
    success_auc: Interval | None
    calibration: list[Bin]
    warnings: list[str]


class _Bootstrap:
    """Each statistic is (1 + resamples,): first its value on the likes as they are. NaN where undefined.

    A resample draws users with replacement, each with their likes at all cuts, as those are not independent.
    """

    def __init__(self, users: pl.Series, seed: int) -> None:
        distinct, self._user = np.unique(users.to_numpy(), return_inverse=True)
        rng, count = np.random.default_rng(seed), len(distinct)
        self._draws = np.ones((1 + _RESAMPLES, count), np.float32)
        for row in self._draws[1:]:
            row[:] = np.bincount(rng.integers(count, size=count), minlength=count)

    def total(self, values: Floats | Bools) -> Floats:
        return np.einsum("ru,u->r", self._draws, np.bincount(self._user, values))  # type: ignore[no-any-return]

    def mean(self, values: Floats | Bools, among: Bools) -> Floats:
        return self.total(values * among) / self.total(among)

    def auc(self, scores: Floats, happened: Bools, among: Bools) -> Floats:
        """The chance that a like with that outcome scored higher than one without. A tie counts half."""
        ranks, users = np.unique(scores[among], return_inverse=True)[1], self._user[among]

        def of(draws: Floats) -> float:
            yes, no = (np.bincount(ranks, draws[users] * (happened[among] == one)) for one in (True, False))
            return float((yes * (no.cumsum() - no / 2)).sum() / (yes.sum() * no.sum()))

        return np.array(list(map(of, self._draws)))


@np.errstate(invalid="ignore")
def summarise(judged: pl.DataFrame, plan: Plan, share: float, warnings: list[str], seed: int) -> Backtest:
    """`judged` has a row for each like. `share` is how many those are of all that could have been judged."""
    column = {one.name: one.to_numpy() for one in judged}
    first, matched, chance = column["first"], column["matched"], column["reply live"]
    bootstrap, names = _Bootstrap(judged["user"], seed), [*policy_names(), RULE]
    matches = _compared({name: bootstrap.total(column[f"matches {name}"] & matched) for name in names})
    replies = {name: bootstrap.auc(column[f"reply {name}"], matched, first) for name in ("live", RULE)}
    success = bootstrap.auc(column["success"], column["succeeded"], first & matched)
    return Backtest(
        verdict=_verdict(matches, int(matched.sum()), len(np.unique(column["user"][matched]))),
        start=datetime.fromtimestamp(plan.start, UTC),
        cuts=plan.cuts,
        window=plan.window,
        patience=plan.patience,
        users=judged["user"].n_unique(),
        sampled_share=share,
        real_matches=matched.sum(),
        first_likes=first.sum(),
        matches=matches,
        recall=_compared({name: bootstrap.mean(column[f"recall {name}"], first) for name in names}),
        reply_auc=_compared(replies),
        predicted_reply_rate=_interval(bootstrap.mean(chance, first)),
        real_reply_rate=_interval(bootstrap.mean(matched, first)),
        success_auc=_interval(success) if column["success"].any() else None,
        calibration=_calibration(bootstrap, chance, matched, first) if first.any() else [],
        warnings=warnings,
    )


def _interval(statistic: Floats) -> Interval | None:
    if np.isnan(statistic[0]):
        return None
    low, high = np.nanquantile(statistic[1:], [0.025, 0.975])
    return Interval(value=statistic[0], low=low, high=high)


def _compared(statistics: Mapping[str, Floats]) -> dict[str, Compared]:
    return {
        name: Compared(**vars(own), minus_rule=None if name == RULE else _interval(one - statistics[RULE]))
        for name, one in statistics.items()
        if (own := _interval(one))
    }


def _calibration(bootstrap: _Bootstrap, chance: Floats, matched: Bools, first: Bools) -> list[Bin]:
    """Bins of about equal size. Equal chances share one."""
    count = min(max(first.sum() // _FEWEST_IN_A_BIN, 1), _BINS)
    number = np.quantile(chance[first], np.arange(1, count) / count).searchsorted(chance)
    return [
        Bin(likes=among.sum(), predicted=chance[among].mean(), real=real)
        for among in (first & (number == one) for one in range(count))
        if (real := _interval(bootstrap.mean(matched, among)))
    ]


def _verdict(matches: Mapping[str, Compared], real: int, users: int) -> str:
    live, lead = matches["live"], matches["live"].minus_rule
    if lead is None or users < _FEWEST_USERS:
        return f"The real matches after the cuts ({real:,}) are too few to compare `live` with a simple rule."
    ending = "a gap that chance could explain"
    if lead.low > 0 or lead.high < 0:
        ending = f"so on this log `live` foresaw {'more' if lead.low > 0 else 'fewer'} of them"
    return (
        f"Of {real:,} real matches, `live` had {live.value:,.0f} in its top {MATCHES_AT} "
        f"and a simple rule had {matches[RULE].value:,.0f}, {ending}."
    )
