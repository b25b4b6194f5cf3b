"""What a policy must say: what it stores at a build, how it orders a request, and how it is simulated."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from requited.data.names import Examination
from requited.model import Model
from requited.numerics.arrays import Ints
from requited.pipeline.query import Query
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.policies.scenarios import Platform, RowScores, Scenario, SimulatedLists, UserScores

if TYPE_CHECKING:
    from requited.state.serving import OnlineFeatureSet


class Policy(ABC):
    name: ClassVar[str]
    summary: ClassVar[str]
    """A few words for the console."""
    stores_lists: ClassVar[bool] = False
    uses_drawn_vectors: ClassVar[bool] = False
    """Whether it ranks newcomers by their drawn vector, not their expected one: see `UserVectors`."""
    online_features: ClassVar["type[OnlineFeatureSet] | None"] = None
    """The class of its features that follow everyone's events, if it has any. The service keeps them fed."""

    @abstractmethod
    def plan(self, query: Query) -> Plan:
        """The sources and the scorer for one request."""

    def applicants_scorer(self, query: Query) -> Scorer:
        """How it orders the viewer's admirers. The scorer's `upper_bounds` must hold for them."""
        return self.plan(query).scorer

    def warm_up(self) -> None:  # noqa: B027
        """Load or compile the kernels of its scorer, if it has any, so that no request waits for them."""

    @property
    def method(self) -> str:
        """Its name in the paper, and so in a simulation's defaults."""
        return self.name

    def nightly_lists(self, model: Model, side: int, examination: Examination) -> Ints:
        """Called if `stores_lists`, once the model has its shortlists.

        In a rebuild, each side's `policy_lists` begin as the current model's lists, renumbered.

        Gives (users, any length) rows of the other side, padded with NOBODY, for `retrieve.stored_list`.
        """
        raise NotImplementedError

    @abstractmethod
    def simulated_scores(self, scenario: Scenario) -> RowScores:
        """The counterpart of its scorer, for a market whose preferences are known."""

    def simulate(self, scenario: Scenario) -> SimulatedLists:
        people = scenario.best(self.simulated_scores(scenario), scenario.list_length)
        return SimulatedLists(scenario.market.pairs(people))

    def simulated_nights(self, platform: Platform) -> Iterator[UserScores]:
        """Each night, the scores for the next day. This default is for scores that no event changes."""
        scores = np.zeros_like(platform.likes)
        for scenario, rows, columns in platform.scenarios:
            scores[rows, columns] = self.simulated_scores(scenario)(slice(None))
        while True:
            yield scores.__getitem__
