"""Step 2, retrieve: the sources of candidates.

A source is a generator of batches. The pipeline puts each batch on the page before it asks for the next, so a
source can look at the page and stop once nobody else could get onto it.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from requited.model.relations import HIDDEN
from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, NOBODY, Ints, are_in, distinct
from requited.pipeline.filter import Filters
from requited.pipeline.query import Query
from requited.pipeline.score import Scorer
from requited.pipeline.select import REST, SHORTLIST, Page, Tier

SAMPLE_SIZE = 256
"""How many newcomers, or the like, compete for a page that a stored list fills, so that it stays quick."""
_SPARE_DEPTH, _MOST_FOR_HISTORY, _DEPTH_GROWTH = 32, 512, 8
_MOST_WITHOUT_BLOCKING = 100_000
"""Rows that can be searched in a few milliseconds."""


class Candidates(NamedTuple):
    rows: Ints
    """In any order. They may repeat, and hold NOBODY or people who must not be shown."""
    tier: Tier = REST


Source = Callable[["Retrieval"], Iterable[Candidates]]


@dataclass(slots=True)
class Retrieval:
    """What a source can see. It may use the filters and the scorer to leave out who stands no chance."""

    query: Query
    filters: Filters
    scorer: Scorer
    page: Page
    retrieved: Ints = field(default_factory=lambda: np.array([NOBODY]))
    """Ascending: the rows of every batch so far."""

    def batches(self, sources: Iterable[Source]) -> Iterator[Candidates]:
        """Each row comes once, in the first batch that holds it. So that batch settles its tier."""
        for source in sources:
            for rows, tier in source(self):
                rows = self.without_retrieved(distinct(rows))
                self.retrieved = np.sort(np.concatenate([self.retrieved, rows]))
                yield Candidates(rows, tier)

    def without_retrieved(self, rows: Ints) -> Ints:
        return rows.compress(~are_in(rows, self.retrieved))


def stored_list(policy_name: str) -> Source:
    """The list that the build stored for that policy, in its own order and ahead of everyone else."""

    def source(retrieval: Retrieval) -> Iterator[Candidates]:
        query = retrieval.query
        lists = query.state.model.sides[query.viewer.side].policy_lists
        if query.cursor.uses_stored_lists and policy_name in lists:
            rows = lists[policy_name][query.viewer.row]
            yield Candidates(rows[~query.vectors.is_folded(rows)], Tier(0, fixed_order=rows))

    return source


def shortlist(retrieval: Retrieval) -> Iterator[Candidates]:
    """The build's best people under `tu`, and whoever it would have put among them as they are now."""
    query, scorer = retrieval.query, retrieval.scorer
    if not query.cursor.uses_stored_lists or retrieval.page.score_to_beat(SHORTLIST) == math.inf:
        return
    rows = query.state.model.sides[query.viewer.side].shortlists[query.viewer.row]
    if not len(rows := rows[rows != NOBODY]):
        return
    last = rows[-1:]
    newcomers = sample_for_viewer(query, query.vectors.newcomers)
    missed = np.concatenate([newcomers, query.others.changed_within_reach(query.rules), _unhidden(query)])
    if len(missed):
        bar = scorer.scores(last, query.vectors.built[last])
        scores = scorer.scores(missed, query.vectors_of(missed))
        is_ahead = (scores > bar) | ((scores == bar) & (missed < last))
        # A folded-in vector has no claim to the place that the build gave the old one.
        rows = np.concatenate([rows[~query.vectors.is_folded(rows)], missed[is_ahead]])
    yield Candidates(rows, SHORTLIST)


def search(retrieval: Retrieval, including: Ints = NO_ROWS) -> Iterator[Candidates]:
    """Everyone else, through FAISS. The page comes out as if all of them had been scored.

    FAISS finds the highest inner products with the scorer's `search_vector`, and bounds the product of anyone
    whom it leaves out. `Scorer.upper_bound` turns that into a bound on their score. Those who could still get
    onto the page are searched again, more deeply, until none are left.
    The rows of `including` are scored regardless.
    """
    query, scorer, page = retrieval.query, retrieval.scorer, retrieval.page
    if page.score_to_beat(REST) == math.inf:
        return
    page.is_from_search = True
    index, pool = query.state.indexes[1 - query.viewer.side], query.others.within_reach(query.rules)
    if len(pool) > _MOST_WITHOUT_BLOCKING:
        about_to_block()
    # Deep enough to get past the earlier pages and batches, and those whom the viewer has rated.
    passed_over = (
        query.cursor.rank + len(retrieval.retrieved) + min(len(query.viewer.relations), _MOST_FOR_HISTORY)
    )
    depth = 2 * query.request.k + passed_over + _SPARE_DEPTH
    pool = retrieval.filters.before_search(pool)
    hits = query.hits or index.search(scorer.search_vector, pool, depth)
    # The index holds the snapshot. Those whom it lacks or misdescribes are few, and are all scored.
    changed = query.others.changed_within_reach(query.rules)
    yield Candidates(np.concatenate([hits.rows, changed, query.vectors.newcomers, including]))

    while hits.bound > -math.inf:
        may_get_on = scorer.upper_bound(pool, hits.bound) >= page.score_to_beat(REST)
        if not np.any(may_get_on):
            return
        pool, depth = pool[np.broadcast_to(may_get_on, len(pool))], depth * _DEPTH_GROWTH
        if len(pool) > depth:
            pool = retrieval.filters.apply(retrieval.without_retrieved(pool))
        if len(pool) <= depth:
            yield Candidates(pool)
            return
        hits = index.search(scorer.search_vector, pool, depth)
        yield Candidates(hits.rows)


def admirers(retrieval: Retrieval) -> Iterator[Candidates]:
    """Those whose like waits for the viewer's answer."""
    yield Candidates(retrieval.query.viewer.admirers)


def sample_for_viewer(query: Query, rows: Ints) -> Ints:
    """About SAMPLE_SIZE of the rows at most. Each is sampled for equally many viewers, and workers agree."""
    if len(rows) <= SAMPLE_SIZE:
        return rows
    samples = math.ceil(len(rows) / SAMPLE_SIZE)
    is_sampled = query.others.keys.take(rows) % samples == zlib.crc32(query.viewer.id.encode()) % samples
    return rows.compress(is_sampled)


def _unhidden(query: Query) -> Ints:
    """Those whom the viewer's history hid from the build, and hides no longer, as after an unblock."""
    at_build, now, hiding = query.viewer.at_build, query.viewer.relations, query.hiding
    rows = query.viewer.changed if hiding == HIDDEN else at_build
    return np.array([row for row in rows if at_build.get(row, 0) & HIDDEN and not now[row] & hiding], np.intp)
