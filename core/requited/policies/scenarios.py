"""What a simulation tells a policy, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from requited.data.names import Examination
from requited.evaluation import Pairs
from requited.evaluation.market import Market
from requited.evaluation.ranking import best_columns
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.workers import Threads, blocks

if TYPE_CHECKING:
    from requited.policies.live.features import BatchFeatures, EventCounts

_ROWS_PER_JOB = 64
_TIE_BREAK = 1e-9
"""Noise this small orders only equal scores. Ordered by index, they would all crowd the first users."""

RowScores = Callable[[slice], Floats]
"""The scores that some rows of a market give every column. It spares a second users × users matrix."""


@dataclass(frozen=True)
class Scenario:
    """One market to simulate, and on what terms."""

    market: Market
    examination: Examination
    """How users read a list."""
    assumed_examination: Examination
    """How a policy takes them to read it."""
    seed: int
    threads: Threads

    @property
    def list_length(self) -> int:
        everyone: int = self.market.p.shape[1]
        return min(self.market.list_length or everyone, everyone)

    def best(self, scores: RowScores, length: int) -> Ints:
        """(rows, length): each row's best columns in order, with the hidden last."""
        market = self.market

        def best_of(rows: slice) -> Ints:
            noise = np.random.default_rng([self.seed, 1, rows.start]).random(market.p[rows].shape)
            block = scores(rows) + _TIE_BREAK * noise
            if market.hidden is not None:
                block[market.hidden[rows]] = -np.inf
            return best_columns(block, length)

        jobs = [(rows,) for rows in blocks(len(market.p), _ROWS_PER_JOB)]
        return np.concatenate(list(self.threads.map(best_of, jobs)))


@dataclass
class Platform:
    """What a policy may know while days are simulated. Users of both sides share one numbering."""

    scenarios: list[tuple[Scenario, slice, slice]]
    """With each side proactive, and where its rows and columns stand in the numbering."""
    likes: Floats
    """(users, users): the chance that the row likes the column."""
    is_open: Bools
    """Whether the row may be shown the column."""
    is_admired: Bools
    """Whether the column has liked the row."""
    features: "BatchFeatures"
    """As of last night."""
    counts: "EventCounts"
    """Since then."""


UserScores = Callable[[Ints], Floats]
"""The scores that some of a platform's users give everyone, as it stands at the call."""


class SimulatedLists(NamedTuple):
    pairs: Pairs
    exposure: Floats | None = None
    """Each entry's expected attention, for a mixture of lists. Without it, the rows are lists in order."""
