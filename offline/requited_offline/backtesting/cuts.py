"""Chooses where to cut a log, how long to watch after a cut, and how long to wait for a reply."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field, field_validator

from requited.data.actions import CODES, EFFECTS
from requited.data.times import DAY
from requited.errors import InputError
from requited.numerics.arrays import Floats
from requited.policies.live.calendar import Calendar
from requited_offline.flags import Flags, as_list

IS_LIKE = pl.col("code").is_in([CODES["like"], CODES["superlike"]])
_IS_VISIT = pl.col("code").is_in([CODES[action] for action, effect in EFFECTS.items() if effect.is_visit])
_WINDOW_PERIODS, _PATIENCE_PERIODS = 2, 6
_LIKES_IN_A_WINDOW = 400
_MOST_CUTS, _MOST_EVENTS_BUILT = 6, 10_000_000
_FIRST_SHARE, _LAST_SHARE = 0.3, 0.9
"""Of the likes that leave room after them, those before the first cut and before the last."""

_Days = Annotated[float, Field(gt=0)]


class CutSettings(Flags):
    """In days, with cuts counted from the first event. What is not given is chosen from the log."""

    cuts: tuple[_Days, ...] = ()
    window: _Days | None = None
    patience: _Days | None = None

    @field_validator("cuts", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> list[Any]:
        return list(given) if isinstance(given, range | np.ndarray) else as_list(given)


class Plan(NamedTuple):
    """As `CutSettings`, with everything chosen. `start` is the time of the first event."""

    start: float
    cuts: list[float]
    window: float
    patience: float


def plan_cuts(events: pl.DataFrame, given: CutSettings) -> Plan:
    """`events` are those of a `Timeline`. Raises InputError unless each cut leaves room for what follows."""
    times = events.filter(IS_LIKE)["time"].to_numpy()
    if not len(times):
        raise InputError("the log has no like with a time, so a backtest has nothing to judge")
    start, visits = events["time"].item(0), events.filter(_IS_VISIT)
    likes, last_day = (times - start) / DAY, (events["time"].item(-1) - start) / DAY
    calendar = Calendar.of(visits["actor"].to_numpy(), visits["time"].to_numpy())
    period = calendar.days if calendar else 1
    # A stray date, long before the market began or after it ended, adds no room.
    end = min(last_day, (calendar.starts.item(-1) - start) / DAY + period) if calendar else last_day
    span = end - likes.item(len(likes) // 100)
    window = given.window or _whole_days(max(_WINDOW_PERIODS * period, _days_for_enough(likes)), span / 10)
    patience = given.patience or _whole_days(_PATIENCE_PERIODS * period, span / 4)
    room = f"a --window of {window:g} and a --patience of {patience:g} days"
    if given.cuts and max(given.cuts) + window + patience > last_day:
        raise InputError(
            f"--cuts: day {max(given.cuts):g} leaves no room for {room}, "
            f"as the log ends {last_day:,.1f} days after its first event"
        )
    if given.cuts and start + min(given.cuts) * DAY <= times[0]:
        raise InputError(f"--cuts: there is no like before day {min(given.cuts):g} to learn from")
    count = min(max(_MOST_EVENTS_BUILT // len(events), 1), _MOST_CUTS)
    cuts = sorted(set(given.cuts)) or _spread(likes[likes <= end - window - patience], count, window)
    if not cuts:
        raise InputError(
            f"the log is too short for a backtest: its {end:,.1f} days must hold a past to learn from, {room}"
        )
    return Plan(start, cuts, window, patience)


def _days_for_enough(likes: Floats) -> float:
    """The median time in which `_LIKES_IN_A_WINDOW` likes come."""
    spans = likes[_LIKES_IN_A_WINDOW:] - likes[:-_LIKES_IN_A_WINDOW]
    return float(np.median(spans)) if len(spans) else math.inf


def _whole_days(wanted: float, most: float) -> int:
    return max(round(min(wanted, most)), 1)


def _spread(likes: Floats, count: int, window: float) -> list[float]:
    """Whole days with equal numbers of likes between them, but never two whose windows overlap."""
    cuts: list[float] = []
    shares = np.linspace(_LAST_SHARE, _FIRST_SHARE, count)
    for day in np.floor(np.quantile(likes, shares, method="lower")).tolist() if len(likes) else ():
        if day > likes[0] and (not cuts or day + window <= cuts[0]):
            cuts.insert(0, day)
    return cuts
