"""How `live` plugs into the pipeline."""

from collections.abc import Iterator

import numpy as np

from requited.numerics.arrays import are_in
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Candidates, Retrieval, sample_for_viewer, search
from requited.pipeline.run import Plan
from requited.policies.base import Policy
from requited.policies.live import simulation
from requited.policies.live.online_features import OnlineFeatures
from requited.policies.live.score import LiveScorer, reciprocal_ranks
from requited.policies.reciprocal import ReciprocalScorer
from requited.policies.scenarios import Platform, RowScores, Scenario, UserScores

LIVE_ENTRIES = 300
"""Scores change between pages, so the cursor names everyone shown. This bounds its size."""


class Live(Policy):
    name = "live"
    summary = "Admirers, returns and scarce attention"
    follower = OnlineFeatures

    def plan(self, query: Query) -> Plan:
        if query.cursor.rank < LIVE_ENTRIES:
            return Plan([live_candidates], LiveScorer(query.state, query.viewer))
        return Plan([search], _TailScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return simulation.scores_in_one_round(scenario)

    def simulated_nights(self, platform: Platform) -> Iterator[UserScores]:
        return simulation.scores_day_by_day(platform)


def live_candidates(retrieval: Retrieval) -> Iterator[Candidates]:
    """The hundred whom the build chose for the viewer, their admirers, and some whom it could not foresee.

    If the build's have run out, or the viewer has none, FAISS searches everyone else.
    """
    query = retrieval.query
    stored = query.state.model.sides[query.viewer.side].candidates
    if stored is None or not query.cursor.uses_stored_lists:
        yield from search(retrieval, including=query.viewer.admirers)
        return
    unforeseen = (
        query.vectors.newcomers,
        query.others.changed_within_reach(query.rules),
        query.state.follower(OnlineFeatures).unexpectedly_back(1 - query.viewer.side),
    )
    chosen, samples = stored[query.viewer.row], (sample_for_viewer(query, rows) for rows in unforeseen)
    yield Candidates(np.concatenate([chosen, query.viewer.admirers, *samples]))
    if np.count_nonzero(are_in(chosen, retrieval.page.last_added)) <= query.request.k:
        yield from search(retrieval)


class _TailScorer(ReciprocalScorer):
    """After LIVE_ENTRIES, a list goes on in an order that holds still."""

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)
