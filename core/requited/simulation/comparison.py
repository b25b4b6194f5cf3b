"""What each method earns in one market."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from requited.data.names import Examination
from requited.evaluation import expected_matches, gini, sampled_matches, unmatched_share
from requited.evaluation.market import Market
from requited.evaluation.pairs import Matches
from requited.numerics.arrays import Floats
from requited.numerics.workers import LOCAL, Threads
from requited.policies import simulated_policy
from requited.policies.scenarios import Scenario
from requited.simulation.settings import PAPERS_METHODS


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method earns in one market, and how evenly. `Result` is its mean over markets."""

    matches: float
    gini_proactive: float
    gini_reactive: float
    unmatched_proactive: float
    unmatched_reactive: float
    seconds: float
    """The time that the method took to rank, without the evaluation."""
    per_user: Matches
    exposure: Floats
    """The attention that each reactive user gets, summed over everyone's lists."""


def compare(
    market: Market,
    methods: Iterable[str] = PAPERS_METHODS,
    examination: Examination = "inv",
    *,
    sw_examination: Examination | None = None,
    monte_carlo_runs: int | None = None,
    seed: int = 0,
    threads: Threads = LOCAL,
) -> dict[str, Outcome]:
    """What each policy earns in one market.

    Args:
        market: The true preferences.
        methods: Names of policies. `sw` is the paper's name for `welfare`.
        examination: How attention falls down a list, on both sides.
        sw_examination: What `sw` assumes in its place.
        monte_carlo_runs: Estimate matches from this many plays. By default they are exact.
        seed: Orders equal scores, and draws the plays.

    Returns:
        For each method: expected `matches`, each side's Gini coefficient and share left unmatched, every
        user's matches in `per_user`, and the `exposure` of side b, of shape (n_b,).

    >>> import requited
    >>> both_prefer_the_first = [[0.9, 0.8], [0.9, 0.8]]
    >>> market = requited.Market(both_prefer_the_first, q=[[1, 1], [1, 1]], list_length=1)
    >>> outcomes = requited.compare(market, ["naive", "sw"])
    >>> outcomes["naive"].exposure.tolist(), round(outcomes["naive"].matches, 3)
    ([2.0, 0.0], 1.395)
    """
    scenario = Scenario(market, examination, sw_examination or examination, seed, threads)
    outcomes = {}
    for method in methods:
        policy = simulated_policy(method)
        started = time.perf_counter()
        pairs, exposure = policy.simulate(scenario)
        seconds = time.perf_counter() - started
        if monte_carlo_runs is None:
            matches = expected_matches(pairs, examination, exposure)
        else:
            matches = sampled_matches(pairs, examination, exposure, runs=monte_carlo_runs, seed=seed)
        outcomes[method] = Outcome(
            matches=matches.total,
            gini_proactive=gini(matches.per_a),
            gini_reactive=gini(matches.per_b),
            unmatched_proactive=unmatched_share(matches.per_a),
            unmatched_reactive=unmatched_share(matches.per_b),
            seconds=seconds,
            per_user=matches,
            exposure=pairs.sum_per_b(pairs.exposure(examination, exposure)),
        )
    return outcomes
