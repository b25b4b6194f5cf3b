"""The report that goes with each snapshot. `/model` serves it as it stands, so fields are only ever added."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, model_serializer, model_validator

from requited.data.names import Examination


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Quality(_Part):
    """On the test pairs. None where they are too few to tell."""

    auc: float | None
    log_loss: float | None
    calibration_error: float | None
    """The mean gap between predicted and real like rates, over ten bins of equal size."""


class DirectionReport(_Part):
    side: str
    engine: str
    """The chosen one, or `biases` where that did better on the test pairs."""
    ratings: int
    dislikes: int | None = None
    likes_only: bool
    shown_passes: int = 0
    """For likes alone: pairs that were shown and not liked, which take the place of drawn ones."""
    held_out: int
    model: Quality
    biases_only: Quality


class TrialReport(_Part):
    engine: str
    settings: dict[str, int | float]
    log_loss: float
    """On the validation pairs."""
    ndcg: float | None = None
    """For a log of likes alone: the mean of 1 / log2(1 + rank) over the validation likes."""
    profiles: bool = False
    """Whether it was fitted with them."""

    def __str__(self) -> str:
        settings = "".join(f", {name} {value:g}" for name, value in self.settings.items())
        ranking = "" if self.ndcg is None else f", NDCG {self.ndcg:.4f}"
        return f"{self.engine}{settings}: validation log loss {self.log_loss:.4f}{ranking}"


class AttributeReport(_Part):
    name: str
    type: str
    """The attribute's, or `embedding`."""
    gain: float
    """How much the log loss of the newcomers' pairs rises if this attribute of theirs is taken as average."""
    likeness: bool
    """Whether it counts in content similarity."""


class NewcomerReport(_Part):
    """On the likes and dislikes given and received by users who were held out of a fit whole."""

    users: int
    pairs: int
    with_profile: Quality
    without_profile: Quality
    """Taking each of them for their side's average user."""


class ProfilesReport(_Part):
    kept: bool
    """False where they did not help on held-out data. The model is then as without `--learn-from`."""
    attributes: list[AttributeReport]
    """Those that add most come first."""
    uninformative: list[str]
    """Named, but with nothing to learn from: one number for all, say, or no word that two users share."""
    newcomers: NewcomerReport | None


class FitReport(_Part):
    ratings: int
    chosen: TrialReport
    trials: list[TrialReport]
    half_life: float | None
    directions: list[DirectionReport]
    profiles: ProfilesReport | None = None
    """None without `--learn-from`."""
    cut_short: bool = False
    """Whether `--tune-seconds`, or the default limit on work, kept the search from a trial."""
    view_weight: float | None = None
    superlike_weight: float | None = None
    """What each counts for in the fit, where a like is 1 and no event is 0. None if the log has none."""


class SolverReport(_Part):
    method: Literal["exact", "sampled"]
    beta: float
    outside_option: float
    spread: float
    iterations: int
    residual: float
    """The largest relative error of a margin; for `sampled`, the 99th percentile."""
    previous_snapshot: str | None
    """The snapshot whose solution was offered as a start."""


class Concentration(_Part):
    """Of the attention that one side's lists give the other side's active users."""

    gini: float
    top_tenth_share: float
    never_shown: float
    lorenz: list[float]
    """The share that goes to the least-shown 0%, 5%, … 100%."""


Search = Literal["exact", "grouped", "carried"]


class ListsReport(_Part):
    side: str
    search: Search
    recall: float | None
    """At 10, unless the search was exact."""
    exposure: dict[str, Concentration]
    """Of the first 20 of every active user's list."""


class PolicyReport(_Part):
    matches: float
    gini_proactive: float
    gini_reactive: float
    exposure: Concentration


class SimulationReport(_Part):
    """Measured against the model's own estimates, on a sample where the market is large."""

    proactive: str
    proactive_users: int
    reactive_users: int
    policies: dict[str, PolicyReport]


class AttentionReport(_Part):
    """Of one side's active users. Means and medians are over those who are expected back."""

    side: str
    returning: float
    """How many are expected within the horizon."""
    browsing: float
    """The share who do more than answer."""
    cards: float
    """How many people a user judges on a visit."""
    price: float
    """The median price of a user's attention."""
    fills: float
    """The chance that a user stops at their capacity."""
    waiting_likes: int


class DaysOutcome(_Part):
    matches: int
    by_day: list[int]
    visitors_matched: float


class DaysReport(_Part):
    """Some days played on the model's own estimates, on a sample where the market is large."""

    users: int
    policies: dict[str, DaysOutcome]

    def better_than(self, policy: str) -> str | None:
        """The policy with the most matches, if it has 100 and leads that one by 15%. Less may be luck."""
        best = max(self.policies, key=lambda name: self.policies[name].matches)
        most, own = self.policies[best].matches, self.policies.get(policy)
        return best if own and most >= 100 and most > 1.15 * own.matches else None


class LiveReport(_Part):
    newest_period: datetime | None
    """When that period began. None where the log's times say nothing of visits."""
    period_days: int
    sides: list[AttentionReport]
    days: DaysReport


class ExaminationReport(_Part):
    """How attention falls down the recorded lists: an entry for each position, against the first."""

    cards: list[int]
    measured: list[float]
    assumed: list[float]
    closest: Examination


class AllowedCounts(_Part):
    """How many active people the rules let each active user of one side meet."""

    side: str
    median_allowed: float
    fewer_than_10: int
    counted: int
    """In a very large market, a sample of the users: `fewer_than_10` is then scaled up."""
    active: int | None = None
    with_nobody: int | None = None
    """Exact, in a market of any size. A snapshot of format 2 has neither this nor `active`."""


class RulesReport(_Part):
    sides: list[AllowedCounts]
    excluded: dict[str, float]
    """For each rule, the share of pairs that it alone would forbid, on a sample. The largest is first."""


class TuningReport(_Part):
    """The last search for settings. A later build keeps its choices while the log is much the same."""

    searched: datetime
    ratings: int
    flags: str
    """A digest of the flags that bear on the search."""
    kept: bool = False
    """Whether the search was an earlier build's."""


Outcome = Literal["like", "visit", "judgement", "reply", "answer", "success"]


class RegressionReport(_Part):
    """One regression of the second stage."""

    side: str
    outcome: Outcome
    examples: int
    kept: dict[str, float]
    """Each group of terms that helped on the later examples, and by how much it lowered their log loss."""
    dropped: list[str]
    weights: dict[str, list[float]] = {}
    """Of each kept group, and the `intercept`. A large market's rebuild applies them again."""
    constants: dict[str, list[float]] = {}
    """What else was learnt along with them, such as a curve's knots."""


class StageReport(_Part):
    name: str
    seconds: float
    peak_megabytes: int
    """The process's peak memory so far."""


class Checkpoint(_Part):
    """A state of one event store. In JSON it is the text `identity:revision:nonce`."""

    identity: str
    revision: int
    nonce: int = 0

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        if not isinstance(given, str):
            return given
        return dict(zip(("identity", "revision", "nonce"), given.split(":"), strict=False))

    @model_serializer
    def __str__(self) -> str:
        return f"{self.identity}:{self.revision}:{self.nonce}"


class BuildReport(_Part):
    source: Literal["log", "embeddings", "preferences"]
    users: dict[str, int]
    counts: dict[str, int]
    warnings: list[str]
    hints: list[str] = []
    """What might make the lists better. Unlike a warning, a hint finds no fault."""
    seed: int
    examination: Examination
    fit: FitReport | None
    solver: SolverReport
    lists: list[ListsReport]
    simulations: list[SimulationReport]
    stages: list[StageReport]
    second_stage: list[RegressionReport] = []
    rules: RulesReport | None = None
    live: LiveReport | None = None
    measured_examination: ExaminationReport | None = None
    """None without enough impressions."""
    experiment: str | None = None
    """The name of the experiment whose arms were solved apart."""
    tuning: TuningReport | None = None
    input_digest: str | None = None
    """Of all that was read, and the flags. None for a market so small that each build starts from nothing."""
    store_checkpoint: Checkpoint | None = None
    """The snapshot holds the store's writes up to here, so only later ones are laid over it."""
