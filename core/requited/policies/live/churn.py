"""Who will come back, from when they came before.

A user leaves for good with one chance each period, and until then visits with a chance of their own, which
is beta-distributed across the side. It simplifies the BG/BB model of Fader, Hardie and Shang (2010).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, expit

from requited.numerics.arrays import Floats, Ints

_START = np.array([0.0, 0.5, -3.5])
"""The logarithms of the beta's two shapes, and the log-odds of leaving. A thin log stays near them."""


class Attendance(NamedTuple):
    """Counts of periods, for each user. A period in which they had nothing to judge is no evidence."""

    visits: Ints
    absences: Ints
    """Before their last visit."""
    span: Ints
    """From when they were first seen to their last visit."""
    idle: Ints
    """Since then, with nothing to judge."""
    silent: Ints
    """Since then, with something."""


@dataclass(frozen=True)
class ChurnModel:
    """A user's chance of a visit is Beta(visit_shape, absence_shape). `fit` finds the posterior mode."""

    visit_shape: float
    absence_shape: float
    leaving: float
    """The chance of leaving for good in a period."""

    @classmethod
    def fit(cls, attendance: Attendance) -> "ChurnModel":
        distinct, _, users = _distinct(attendance)

        def loss(point: Floats) -> float:
            likelihood = cls._at(point)._log_likelihood(distinct)
            return float(((point - _START) @ (point - _START) / 2 - users @ likelihood) / (users.sum() + 1))

        return cls._at(minimize(loss, _START, method="L-BFGS-B", bounds=[(-8, 8)] * 3).x)

    @classmethod
    def _at(cls, point: Floats) -> "ChurnModel":
        return cls(float(np.exp(point[0])), float(np.exp(point[1])), float(expit(point[2])))

    def staying(self, attendance: Attendance) -> Floats:
        """The chance that each user has not left."""
        distinct, which, _ = _distinct(attendance)
        stayed, left = self._silences(distinct)
        staying: Floats = (stayed / (stayed + left))[which]
        return staying

    def visits_ahead(self, visits: Ints, absences: Ints, periods: int) -> tuple[Floats, Floats]:
        """If a user has not left: the chance of a visit in the next `periods`, and how many to expect."""
        often, seldom = self.visit_shape + visits, self.absence_shape + absences
        away, returning, expected = np.ones(len(often)), np.zeros(len(often)), np.zeros(len(often))
        for period in range(periods):
            here, rate = (1 - self.leaving) ** (period + 1), often / (often + seldom + period)
            returning += here * away * rate
            expected += here * often / (often + seldom)
            away *= 1 - rate
        return returning, expected

    def _log_likelihood(self, attendance: Attendance) -> Floats:
        shapes = self.visit_shape, self.absence_shape
        pattern = betaln(shapes[0] + attendance.visits, shapes[1] + attendance.absences) - betaln(*shapes)
        stayed, left = self._silences(attendance)
        likelihood: Floats = pattern + attendance.span * np.log1p(-self.leaving) + np.log(stayed + left)
        return likelihood

    def _silences(self, attendance: Attendance) -> tuple[Floats, Floats]:
        """The chance of each user's silence since their last visit: with their staying, and with leaving."""
        often, seldom = self.visit_shape + attendance.visits, self.absence_shape + attendance.absences
        stayed = (1 - self.leaving) ** attendance.idle
        left = 1 - stayed
        for period in range(attendance.silent.max(initial=0)):
            lasts = attendance.silent > period
            left += lasts * stayed * self.leaving
            stayed *= np.where(lasts, (1 - self.leaving) * (seldom + period) / (often + seldom + period), 1)
        return stayed, left


def _distinct(attendance: Attendance) -> tuple[Attendance, Ints, Ints]:
    """The distinct records, each user's among them, and how many users have each."""
    shape = [int(column.max(initial=0)) + 1 for column in attendance]
    keys, which, users = np.unique(
        np.ravel_multi_index(attendance, shape), return_inverse=True, return_counts=True
    )
    return Attendance(*np.unravel_index(keys, shape)), which, users
