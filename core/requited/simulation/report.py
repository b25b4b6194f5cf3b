"""What a simulation answers: `simulate --json` and `POST /simulate` give it as it is."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, stdev
from typing import Self

from pydantic import BaseModel, Field

from requited.evaluation.fairness import NEXT_TO_NO_MATCH, gini, unmatched_share
from requited.numerics.arrays import Floats
from requited.simulation.comparison import Outcome
from requited.simulation.days import Played

_UNMATCHED = f"The share of that side's users who expect under {NEXT_TO_NO_MATCH} matches."


class Result(BaseModel):
    """One method's means over the markets."""

    matches: float = Field(description="Expected matches in a market.")
    stderr: float | None = Field(description="The standard error of `matches`; null for a single market.")
    gini_proactive: float
    gini_reactive: float
    unmatched_proactive: float = Field(description=_UNMATCHED)
    unmatched_reactive: float = Field(description=_UNMATCHED)
    seconds: float = Field(description="The time to rank one market.")
    by_day: list[float] | None = Field(None, description="With `days`: the matches of each.")

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> Self:
        means = {
            name: fmean(getattr(outcome, name) for outcome in outcomes)
            for name in cls.model_fields
            if name not in ("stderr", "by_day")
        }
        return cls(stderr=_stderr([outcome.matches for outcome in outcomes]), by_day=None, **means)

    @classmethod
    def of_days(cls, seasons: Sequence[Played]) -> Self:
        """The means over seasons. Gini coefficients and shares unmatched count only users who visited."""

        def mean(figure: Callable[[Floats], float], side: int) -> float:
            visitors = [one.of_visitors[side].astype(float) for one in seasons if len(one.of_visitors[side])]
            return fmean(map(figure, visitors)) if visitors else 0.0

        totals = [sum(one.by_day) for one in seasons]
        return cls(
            matches=fmean(totals),
            stderr=_stderr(totals),
            gini_proactive=mean(gini, 0),
            gini_reactive=mean(gini, 1),
            unmatched_proactive=mean(unmatched_share, 0),
            unmatched_reactive=mean(unmatched_share, 1),
            seconds=fmean(one.seconds for one in seasons),
            by_day=[fmean(day) for day in zip(*(one.by_day for one in seasons), strict=True)],
        )


def _stderr(totals: Sequence[float]) -> float | None:
    return stdev(totals) / math.sqrt(len(totals)) if len(totals) > 1 else None


class Report(BaseModel):
    results: dict[str, Result]
    users_proactive: int = Field(description="In each simulated market.")
    users_reactive: int
    repeats: int
    note: str = Field(description="What was simulated, and what the matches are measured against.")
