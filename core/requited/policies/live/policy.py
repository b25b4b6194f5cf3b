"""How `live` plugs into the pipeline."""

import math
from collections.abc import Iterator

import numpy as np

from requited.model.relations import HIDDEN
from requited.numerics.arrays import NO_ROWS
from requited.pipeline.query import Query
from requited.pipeline.retrieve import Candidates, Retrieval, sample_for_viewer, scan, search
from requited.pipeline.run import Plan
from requited.pipeline.score import Scorer
from requited.pipeline.select import REST
from requited.policies.base import Policy
from requited.policies.live import simulation
from requited.policies.live.online_features import OnlineFeatures
from requited.policies.live.score import AdmirerScorer, LiveScorer, load_kernels, reciprocal_ranks
from requited.policies.reciprocal import ReciprocalScorer
from requited.policies.scenarios import Platform, RowScores, Scenario, UserScores

LIVE_ENTRIES = 300
"""Scores change between pages, so the cursor names everyone shown. This bounds its size."""


class Live(Policy):
    name = "live"
    summary = "Admirers, returns and scarce attention"
    online_features = OnlineFeatures

    def plan(self, query: Query) -> Plan:
        if query.cursor.rank < LIVE_ENTRIES:
            return Plan([live_candidates], LiveScorer(query.state, query.viewer))
        return Plan([search], _TailScorer(query.state.model.scoring, query.viewer.side, query.vector))

    def applicants_scorer(self, query: Query) -> Scorer:
        if query.cursor.rank < LIVE_ENTRIES:
            return AdmirerScorer(query.state, query.viewer)
        return super().applicants_scorer(query)

    def warm_up(self) -> None:
        load_kernels()

    def simulated_scores(self, scenario: Scenario) -> RowScores:
        return simulation.scores_in_one_round(scenario)

    def simulated_nights(self, platform: Platform) -> Iterator[UserScores]:
        return simulation.scores_day_by_day(platform)


def live_candidates(retrieval: Retrieval) -> Iterator[Candidates]:
    """The hundred that the build chose for the viewer, their newest admirers, and samples of other people.

    Those are the users who are new or back, whom an undo or an expired pass has brought back, and with whom
    the viewer has a view.

    If the build's no longer fill a page, or the viewer has none, `scan` covers everyone else. A top-k
    `search` would not do: the highest inner products belong to popular people, whose price is high.
    """
    query, scorer = retrieval.query, retrieval.scorer
    assert isinstance(scorer, LiveScorer)
    relations = query.viewer.relations
    unbounded = relations.newest_admirers
    if query.state.model.second_stage.weighs_views:
        unbounded = np.append(unbounded, sample_for_viewer(query, relations.with_views))
    by_user = query.state.model.sides[query.viewer.side].live_candidates
    stored = by_user[query.viewer.row] if by_user is not None and query.cursor.uses_stored_lists else NO_ROWS
    if conditions := retrieval.filters.conditions:  # They often leave too few to be worth a batch.
        stored = conditions(stored)
    if len(stored) > query.request.k:
        since_the_build = (
            query.changed_users,
            scorer.others_features.unexpectedly_back,
            relations.unhidden(HIDDEN),
        )
        samples = (sample_for_viewer(query, rows) for rows in since_the_build)
        yield Candidates(np.concatenate([stored, unbounded, *samples]))
        # The pipeline has now filtered that batch. Stopping here is an approximation, which saves the scan.
        stored_and_eligible = set(stored.tolist()).intersection(retrieval.page.eligible)
        if len(stored_and_eligible) > query.request.k and retrieval.page.score_to_beat(REST) > -math.inf:
            return
    yield from scan(retrieval, including=unbounded)


class _TailScorer(ReciprocalScorer):
    """After LIVE_ENTRIES, a list goes on by p · q, which is stable across pages."""

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)
