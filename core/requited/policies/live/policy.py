"""How `live` plugs into the pipeline."""

from collections.abc import Iterator

import numpy as np

from requited.pipeline.query import Query
from requited.pipeline.retrieve import Candidates, Retrieval, sample_for_viewer, scan, search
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

    If the build's have run out, or the viewer has none, FAISS scans everyone else. Its highest products
    would not do: they belong to popular people, whose price is high.
    """
    query, scorer = retrieval.query, retrieval.scorer
    assert isinstance(scorer, LiveScorer)
    stored = query.state.model.sides[query.viewer.side].candidates
    if stored is not None and query.cursor.uses_stored_lists:
        chosen = stored[query.viewer.row]
        unforeseen = query.changed_users, scorer.others_features.unexpectedly_back
        samples = (sample_for_viewer(query, rows) for rows in unforeseen)
        yield Candidates(np.concatenate([chosen, scorer.admirers, *samples]))
        if len(set(chosen.tolist()).intersection(retrieval.page.eligible)) > query.request.k:
            return
    yield from scan(retrieval, including=scorer.admirers)


class _TailScorer(ReciprocalScorer):
    """After LIVE_ENTRIES, a list goes on in an order that holds still."""

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)
