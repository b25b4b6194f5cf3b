"""The market's own clock. It runs only while the market does, so a gap or a stray date ages nobody."""

from dataclasses import dataclass

import numpy as np

from requited.data.times import DAY
from requited.model.sides import Clock
from requited.numerics.arrays import Floats, Ints, distinct, evenly_spaced

PERIODS = 60
"""How many periods are remembered. A bit for each fits one word."""
_HOUR = 3_600
_USUAL_GAP = 3
"""A period has as many days as it takes for the median gap between visits to be at most this many periods."""
_QUIET_SHARE, _QUIET_SHARE_ALONE = 0.02, 0.5
"""A period with less than this share of the usual events counts with the one before. More is asked of one
that has no other within `_ALONE` periods, since a batch of wrong dates looks like that."""
_ALONE = 7
_LONG_AGO = -1000


@dataclass(frozen=True)
class Calendar:
    """The periods in which visits are counted. One is a day, or several where users come seldom."""

    starts: Floats
    """When each remembered period began, in ascending epoch seconds."""
    days: int
    end: float
    """The time of the newest period's last event."""

    @classmethod
    def of(cls, actors: Ints, seconds: Floats) -> "Calendar | None":
        """None where most ratings have no time (NaN), or nobody has come twice."""
        known = ~np.isnan(seconds)
        if 2 * np.count_nonzero(known) <= len(known):
            return None
        actors, seconds = actors[known], seconds[known]
        # A day begins at the quietest hour, so that one evening is not taken for two visits.
        by_hour = np.bincount((evenly_spaced(seconds, 100_000) % DAY // _HOUR).astype(int), minlength=24)
        dawn = _HOUR * int(np.argmin(by_hour + np.roll(by_hour, 1)))
        day = ((seconds - dawn) // DAY).astype(np.int64)
        visits = distinct(actors.astype(np.int64) << 32 | day - day.min())
        gaps = np.diff(visits)[np.diff(visits >> 32) == 0]
        if len(gaps) < 2:
            return None
        days = int(np.ceil(np.quantile(gaps, 0.5, method="lower") / _USUAL_GAP))
        starts = dawn + DAY * days * _busy(day // days)[-PERIODS:].astype(float)
        return cls(starts, days, float(seconds[seconds < starts[-1] + DAY * days].max()))

    @property
    def clock(self) -> Clock:
        return Clock(self.starts.item(-1), self.days)

    @property
    def now(self) -> float:
        return self.times(np.array([self.end])).item()

    def times(self, seconds: Floats) -> Floats:
        """In periods since the first remembered one began, as float32. NaN becomes long ago.

        An event that falls between two periods, or after the newest, stands at the end of the one before.
        """
        period = (self.starts.searchsorted(seconds, "right") - 1).clip(0)
        within = np.minimum((seconds - self.starts[period]) / (DAY * self.days), 0.9999)
        times: Floats = np.fmax(period + within, _LONG_AGO).astype(np.float32)
        return times


def _busy(period_of_event: Ints) -> Ints:
    """The ascending periods that have enough events to count."""
    periods, events = np.unique(period_of_event, return_counts=True)
    usual = np.quantile(events, 0.5, weights=events, method="inverted_cdf")
    is_near = np.diff(periods) <= _ALONE
    has_neighbour = np.append(is_near, False) | np.append(False, is_near)
    busy: Ints = periods[events >= usual * np.where(has_neighbour, _QUIET_SHARE, _QUIET_SHARE_ALONE)]
    return busy
