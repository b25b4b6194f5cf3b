"""What a fit costs, and how much of that the search may spend.

Work is a count of arithmetic operations, estimated from the log's size. A clock would let the machine's load
decide the model.
"""

from requited_offline.fitting.engines import Biases, Engine, Logistic
from requited_offline.fitting.examples import Directions
from requited_offline.fitting.features import Features
from requited_offline.fitting.logistic import sweeps

WORK_PER_SECOND = 1e9
"""About what one core does."""
DEFAULT_WORK = 6e10
_WORK_PER_FEATURE = 15
"""Of one sweep's regression, for each factor and each feature that a user has."""


def work_of(engine: Engine, examples: Directions, features: Features | None = None) -> float:
    """Of one fit from a cold start. For an engine with factors, that leaves out the baseline's."""
    engine = Logistic(0) if isinstance(engine, Biases) else engine
    work = engine.work(sum(examples[0].shape), sum(map(len, examples)))
    if not (features and isinstance(engine, Logistic)):
        return work
    entries = sum(side.nnz for side in features.common_sides)
    return 2 * work + sweeps(engine.factors) * entries * (1 + engine.factors) * _WORK_PER_FEATURE


class Budget:
    """The work that a search may spend beyond its first fits: a share of `--tune-seconds` or the default."""

    def __init__(self, seconds: float | None, share: float = 1) -> None:
        self.total = DEFAULT_WORK if seconds is None else seconds * WORK_PER_SECOND
        self._left = share * self.total

    def spend(self, work: float) -> bool:
        """False, and nothing is spent, if too little is left."""
        if is_affordable := work <= self._left:
            self._left -= work
        return is_affordable
