"""What a policy must say: what it stores at a build, how it orders a request, and how it is simulated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from requited.attention.outlook import News, Outlook
from requited.data.names import Examination
from requited.evaluation import Pairs
from requited.evaluation.market import Market
from requited.evaluation.ranking import best_columns
from requited.model import Model
from requited.numerics.arrays import Bools, Floats, Ints
from requited.numerics.workers import Threads, blocks
from requited.policies.order import Order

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
    outlook: Outlook
    """As of last night."""
    news: News


UserScores = Callable[[Ints], Floats]
"""The scores that some of a platform's users give everyone, as it stands at the call."""


class SimulatedLists(NamedTuple):
    pairs: Pairs
    exposure: Floats | None = None
    """Each entry's expected attention, for a mixture of lists. Without it, the rows are lists in order."""


class Policy(ABC):
    name: ClassVar[str]
    summary: ClassVar[str]
    """A few words for the console."""
    order: ClassVar[type[Order]]
    """How a request ranks whoever is not on a stored list."""
    stores_lists: ClassVar[bool] = False
    follows_prices: ClassVar[bool] = False
    """Whether a list begins with the cards that are worth most just then, and `order` comes after."""

    @property
    def method(self) -> str:
        """Its name in the paper, and so in a simulation's defaults."""
        return self.name

    def nightly_lists(self, model: Model, side: int, examination: Examination) -> Ints:
        """Called if `stores_lists`, once the model has its shortlists.

        In a rebuild, each side's `policy_lists` hold the live model's lists in today's numbering, as a start.

        Gives (users, any length) indices of the other side, padded with NOBODY. A request serves them first.
        """
        raise NotImplementedError

    @abstractmethod
    def simulated_scores(self, scenario: Scenario) -> RowScores:
        """The counterpart of `order`, for a market whose preferences are known."""

    def simulate(self, scenario: Scenario) -> SimulatedLists:
        people = scenario.best(self.simulated_scores(scenario), scenario.list_length)
        return SimulatedLists(scenario.market.pairs(people))

    def simulated_nights(self, platform: Platform) -> Iterator[UserScores]:
        """Each night, the scores for the next day. As it stands, it is for scores that no event changes."""
        scores = np.zeros_like(platform.likes)
        for scenario, rows, columns in platform.scenarios:
            scores[rows, columns] = self.simulated_scores(scenario)(slice(None))
        while True:
            yield scores.__getitem__
