"""Step 2, retrieve: the sources of candidates.

A source is a generator of batches. The pipeline puts each batch on the page before it asks for the next, so a
source can look at the page and stop once it has enough.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from requited.nonblocking import about_to_block
from requited.numerics.arrays import NO_ROWS, NOBODY, Floats, Ints, are_in, reached_by
from requited.pipeline.filter import Filters
from requited.pipeline.query import Query
from requited.pipeline.score import Scorer
from requited.pipeline.select import REST, SHORTLIST, STORED, Page, Tier

if TYPE_CHECKING:
    from requited.state.index import Hits

SAMPLE_SIZE = 256
_DEPTH_GROWTH = 8
_LONG_HISTORY = 1000
_MOST_WITHOUT_BLOCKING = 10_000
"""Rows that the pipeline gets through in a few milliseconds."""
_SHORTLIST_PRECISION = 1e-4
"""The build ranks in float32, so scores this close may stand in either order."""
_BY_SCORE = Tier(REST)


class Candidates(NamedTuple):
    rows: Ints
    """In any order. They may repeat, and hold NOBODY or people who must not be shown."""
    tier: Tier = _BY_SCORE


Source = Callable[["Retrieval"], Iterable[Candidates]]


@dataclass(slots=True)
class Retrieval:
    """What a source can see. It may use the filters and the scorer to leave out who stands no chance."""

    query: Query
    filters: Filters
    scorer: Scorer
    page: Page
    _retrieved: set[int] = field(default_factory=lambda: {NOBODY})

    def batches(self, sources: Iterable[Source]) -> Iterator[Candidates]:
        """Each row comes once, in the first batch that holds it. So that batch settles its tier.

        The boosted join the first batch that goes by score, since no stored list or bound allows for a boost.
        """
        boosted = self.query.boosts.rows.tolist()
        for source in sources:
            for rows, tier in source(self):
                if len(rows) > _MOST_WITHOUT_BLOCKING:
                    about_to_block()
                new = {*rows.tolist(), *(boosted if tier.fixed_order is None else ())} - self._retrieved
                self._retrieved |= new
                yield Candidates(np.fromiter(new, np.intp, len(new)), tier)


def stored_list(policy_name: str) -> Source:
    """The list that the build stored for that policy, in its own order and ahead of everyone else.

    Someone with a boost moves up to the rank that their score has among its scores.
    """

    def source(retrieval: Retrieval) -> Iterator[Candidates]:
        query, scorer, boosts = retrieval.query, retrieval.scorer, retrieval.query.boosts
        lists = query.state.model.sides[query.viewer.side].policy_lists
        if not (query.cursor.uses_stored_lists and policy_name in lists):
            return
        rows = lists[policy_name][query.viewer.row]
        kept = np.flatnonzero((rows != NOBODY) & ~query.vectors.is_folded(rows))
        places: dict[int, float] = dict(zip(rows[kept].tolist(), kept.tolist(), strict=True))
        if boosts:
            listed, plain = (
                scorer.scores(some, query.vectors_of(some)) for some in (rows[kept], boosts.rows)
            )
            lifted = scorer.boosted(plain, boosts.factors)
            for row, rank in zip(
                boosts.rows.tolist(), (listed > lifted[:, None]).sum(axis=1).tolist(), strict=True
            ):
                if rank < len(listed):
                    places[row] = min(places.get(row, math.inf), rank - 0.5)
        yield Candidates(np.array(list(places), np.intp), Tier(STORED, fixed_order=places))

    return source


def named(retrieval: Retrieval) -> Iterator[Candidates]:
    """The request's `among`."""
    query = retrieval.query
    assert query.among is not None
    if retrieval.page.score_to_beat(REST) < math.inf:
        yield Candidates(query.vectors.without_pending(query.among.ascending))


def shortlist(retrieval: Retrieval) -> Iterator[Candidates]:
    """The build's best hundred under `tu`, in order, and those whom it might have missed.

    Its front is tried first, since that fills most first pages.
    """
    query, page = retrieval.query, retrieval.page
    if not query.cursor.uses_stored_lists or page.score_to_beat(SHORTLIST) == math.inf:
        return
    rows = query.state.model.sides[query.viewer.side].shortlists[query.viewer.row]
    if not len(rows := rows[rows != NOBODY]):
        return
    is_narrowed = query.request.conditions or query.among
    front = len(rows) if is_narrowed else min(_first_depth(retrieval, spare=2), len(rows))
    ends = rows[[front - 1, -1]]
    end_of_front, last_score = retrieval.scorer.scores(ends, query.vectors.built.take(ends, axis=0)).tolist()
    tier = Tier(SHORTLIST, end=(-last_score, ends.item(-1)))
    yield Candidates(np.concatenate([rows[:front], _missed_by_shortlist(query)]), tier)
    if front < len(rows) and page.score_to_beat(SHORTLIST) < end_of_front + _SHORTLIST_PRECISION:
        yield Candidates(rows[front:], tier)


def search(retrieval: Retrieval, hits: "Hits | None" = None) -> Iterator[Candidates]:
    """Everyone else: the top inner products with the scorer's `search_vector`, and the changed users.

    The page comes out as if everyone had been scored. The hits come with a bound on everyone else's product,
    and so on their score. If that leaves them a chance, `scan` follows.
    `hits` are from a search that was made beforehand.
    """
    query, scorer, page = retrieval.query, retrieval.scorer, retrieval.page
    if page.score_to_beat(REST) == math.inf:
        return
    page.is_from_search = True
    if hits is None and retrieval.filters.conditions is None and not _has_long_history(query):
        depth = _first_depth(retrieval, scorer.spare_depth)
        hits = query.index.nearest(scorer.search_vector, query.zones, depth)
    if hits is not None:
        yield Candidates(np.concatenate([hits.rows, query.changed_users]))
        if hits.bound == -math.inf:
            return
        [best_of_the_rest] = scorer.upper_bounds(hits.rows[:1], np.array([hits.bound], np.float32))
        if best_of_the_rest < page.score_to_beat(REST):
            return
    yield from scan(retrieval)


def scan(retrieval: Retrieval, including: Ints = NO_ROWS) -> Iterator[Candidates]:
    """Everyone else, where the highest products will not do. It is exact too.

    The index gives the inner product of everyone within reach: by FAISS, or for thousands by an int8 scan.
    The scorer turns each into an upper bound on their score. People are taken in order of that bound, in
    growing batches, until it falls below the page. The changed users and `including` are taken regardless.
    """
    query, scorer = retrieval.query, retrieval.scorer
    if retrieval.page.score_to_beat(REST) == math.inf:
        return
    retrieval.page.is_from_search = True
    # Conditions may leave very few. Other filters keep most, and so cost less after the search than before.
    rows, products = query.index.products(scorer.search_vector, query.zones, retrieval.filters.conditions)
    # A long history may hide most of the best, and batches would have to grow past them all.
    if _has_long_history(query):
        unhidden = query.viewer.relations.of(rows) & query.hiding == 0
        rows, products = rows.compress(unhidden), products.compress(unhidden)
    yield from in_order_of_bound(retrieval, rows, products, np.concatenate([query.changed_users, including]))


def admirers(retrieval: Retrieval) -> Iterator[Candidates]:
    """All whose like waits for the viewer's answer. Of many, only those who stand a chance are scored."""
    query, rows = retrieval.query, retrieval.query.viewer.relations.admirers
    if len(rows) <= _LONG_HISTORY:
        yield Candidates(rows)
        return
    built, new = np.split(rows, [rows.searchsorted(query.others.built_count)])
    changed = query.vectors.rows[are_in(query.vectors.rows, built)]  # The index has their old vectors.
    products = query.index.products_of(retrieval.scorer.search_vector, built)
    yield from in_order_of_bound(retrieval, built, products, np.concatenate([new, changed]))


def matches(retrieval: Retrieval) -> Iterator[Candidates]:
    query = retrieval.query
    yield Candidates(query.vectors.without_pending(query.viewer.relations.matches))


def in_order_of_bound(
    retrieval: Retrieval, rows: Ints, products: Floats, unbounded: Ints, tier: Tier = _BY_SCORE
) -> Iterator[Candidates]:
    """Growing batches of the rows with the highest bounds, until the rest cannot get on the page."""
    scorer, page = retrieval.scorer, retrieval.page
    bounds = scorer.upper_bounds(rows, products)
    depth = _first_depth(retrieval, min(scorer.spare_depth, len(rows) // 8))
    while True:
        cut = reached_by(bounds, depth)
        yield Candidates(np.concatenate([rows.compress(bounds >= cut), unbounded]), tier)
        if cut == -math.inf or cut < page.score_to_beat(tier.number):
            return
        left = np.flatnonzero((bounds < cut) & page.may_take(rows, bounds, tier, cut))
        rows, bounds, depth, unbounded = rows[left], bounds[left], depth * _DEPTH_GROWTH, NO_ROWS


def sample_for_viewer(query: Query, rows: Ints) -> Ints:
    """All of a few rows, or else about SAMPLE_SIZE, so that a page from a stored list stays quick.

    Each row is sampled for equally many viewers, and workers agree on which.
    """
    if len(rows) <= SAMPLE_SIZE:
        return rows
    samples = math.ceil(len(rows) / SAMPLE_SIZE)
    own_sample = zlib.crc32(query.viewer.id.encode()) % samples
    return rows.compress(query.others.keys.take(rows) % samples == own_sample)


def _has_long_history(query: Query) -> bool:
    return len(query.viewer.relations.rows) > _LONG_HISTORY


def _first_depth(retrieval: Retrieval, spare: int) -> int:
    """How many to try first: enough, as a rule, to pass those who were shown and fill a page."""
    query = retrieval.query
    passed = max(query.cursor.rank, len(retrieval.page.eligible))
    return 2 * (passed + query.request.k) + spare


def _missed_by_shortlist(query: Query) -> Ints:
    """The changed users, sampling any crowd of newcomers, and those whom history no longer hides."""
    rows, unhidden = query.changed_users, query.viewer.relations.unhidden(query.hiding)
    if len(rows) > SAMPLE_SIZE:
        built, new = np.split(rows, [rows.searchsorted(query.others.built_count)])
        rows = np.concatenate([built, sample_for_viewer(query, new)])
    return np.append(rows, unhidden) if len(unhidden) else rows
