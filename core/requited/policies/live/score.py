"""The scorers of `live`. `formula.py` says what they compute."""

from typing import TYPE_CHECKING, Any

import numpy as np

from requited.model.relations import DISLIKED_BY, SUPERLIKED_BY, VIEWED, VIEWED_BY, is_waiting
from requited.numerics.arrays import NO_ROWS, Bools, Floats, Ints, reached_by
from requited.numerics.compiled import in_kernel, vectorised
from requited.numerics.nearby import ZONE_ROWS
from requited.policies.live.features import ScoreTerms
from requited.policies.live.formula import JITTER, expected_matches, jitter, jitter_seeds
from requited.policies.live.online_features import OnlineFeatures
from requited.policies.reciprocal import ReciprocalScorer, most_pq

if TYPE_CHECKING:
    from requited.state.serving import ServingState
    from requited.state.viewer import Viewer

_MOST_WITH_PAIR_TERMS, _PROMISING = 4096, 1024
"""Pair terms for all of a large town would take longer than the rest of a request."""
_SAMPLED = 16


class LiveScorer(ReciprocalScorer):
    """For one viewer, with their taste and everyone's `ScoreTerms` as of this request.

    It takes `reciprocal`'s bound on p · q, from which a bound on this score follows. Unlike other scorers, it
    takes in the latest events on every page, and so not `Query.vector`.
    """

    stable_across_pages = False
    spare_depth = 80

    def __init__(self, state: "ServingState", viewer: "Viewer") -> None:
        side = viewer.side
        super().__init__(state.model.scoring, side, state.vectors[side].after_latest_ratings(viewer))
        features = state.online_features(OnlineFeatures, viewer.revision)
        self._viewer, self._history, self._now = viewer, state.pairs, features.now
        self._stage, users, own = state.model.second_stage, state.users[side], features.sides[side]
        self._forward, self._backward = self._stage.directions[side], self._stage.directions[1 - side]
        self.others_features, self._others = features.sides[1 - side], state.users[1 - side]
        at = viewer.row if viewer.in_snapshot and viewer.row is not None else -1
        present: Any = own.present_if_back.item(at)
        self.own_terms = own.terms_of(viewer.row)._replace(present=present)
        self._as_reader, self._as_admirer = own.batch.as_reader.item(at), own.batch.as_admirer.item(at)
        self.success_rate = own.batch.success_rate.item(at) * own.batch.follow_up.item(at)
        """Of the viewer's matches with an average person, while both are present."""
        self._own_key, self._coordinates = users.key(viewer.id), users.coordinates_of(viewer.row)

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        return self._scores(rows, self.likings(vectors))

    def likings(self, vectors: Floats) -> Floats:
        """(2, n): the dot products for the viewer's like of each, and for the reverse."""
        products: Floats = np.vecdot(self.scoring.halves(vectors), self.scoring.halves(self.vector)).T
        return products[::-1] if self.side else products

    def chances(self, rows: Ints, bits: Ints, products: Floats) -> Floats:
        """(2, n): p and q, for people with those `Relation` bits and `likings`. q is 0 after a no."""
        forward, backward, others = self._forward, self._backward, self.others_features.batch
        like, back = odds = self._pair_odds(rows)
        odds += products
        if self._stage.weighs_views:
            viewed, viewed_by = bits & VIEWED != 0, bits & VIEWED_BY != 0
            like += forward.viewed * viewed + forward.viewed_by * viewed_by
            back += backward.viewed * viewed_by + backward.viewed_by * viewed
        waiting = is_waiting(bits).nonzero()[0]
        admirers, likes_of_admirers = rows.take(waiting), like.take(waiting)
        like += forward.level
        if len(waiting):
            as_admirers = others.as_admirer.take(admirers, mode="clip")
            ages = self._now - self._history.rated_at(self._viewer, admirers)
            like[waiting] = forward.reply(likes_of_admirers, self._as_reader, as_admirers)
            like[waiting] += forward.waiting(ages, bits.take(waiting) & SUPERLIKED_BY != 0)
        back[:] = backward.reply(back, others.as_reader.take(rows, mode="clip"), self._as_admirer)
        chances = self.scoring.probability(odds)
        chances[1] *= bits & DISLIKED_BY == 0
        return chances

    def jitter_of(self, row: int) -> float:
        return float(jitter(jitter_seeds(self._own_key), jitter_seeds(self._others.keys.item(row))))

    @property
    def search_vector(self) -> Floats:
        vector = self.liking_part(0, 1)
        vector[self.scoring.liking(1 - self.side)] *= self._backward.slope
        return vector

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        """As q ≤ 1, p · (q · need − price) ≤ p · q · (need − price).

        They do not hold for admirers, nor where either of the two has viewed the other. Among many rows, only
        the most promising get their pair terms. For the rest, the bound is that of an average pair.
        """
        if not len(self._stage.measures):
            return self._bounds(rows, products)
        if len(rows) <= _MOST_WITH_PAIR_TERMS:
            return self._bounds(rows, products + self._summed_pair_odds(rows))
        bounds = self._bounds(rows, products)
        best = (bounds >= reached_by(bounds[::_SAMPLED], _PROMISING // _SAMPLED)).nonzero()[0]
        rows = rows.take(best)
        bounds[best] = self._bounds(rows, products.take(best) + self._summed_pair_odds(rows))
        return bounds

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)

    def _scores(self, rows: Ints, products: Floats) -> Floats:
        bits = self._viewer.relations.of(rows)
        people = rows, self._others.keys.take(rows), is_waiting(bits), self.chances(rows, bits, products)
        return _scores(*people, self._own_key, self.own_terms, self.others_features.terms)

    def _bounds(self, rows: Ints, sums: Floats) -> Floats:
        """Each of `sums` is the log-odds of p plus that of q, less the terms for each user."""
        others, is_logistic = self.others_features, self.scoring.link == "logistic"
        own = self._as_admirer + self._forward.level, self.own_terms
        return _bounds(rows, sums, is_logistic, *own, others.as_reader, others.terms)

    def _summed_pair_odds(self, rows: Ints) -> Floats:
        odds = self._pair_odds(rows)
        sums: Floats = odds[0] + self._backward.slope * odds[1]
        return sums

    def _pair_odds(self, rows: Ints) -> Floats:
        return self._stage.pair_odds(self.side, self._coordinates, self._others.coordinates, rows[None])[:, 0]


class AdmirerScorer(LiveScorer):
    """For a list of admirers alone, whose scores rise or fall with the viewer's own dot product."""

    @property
    def search_vector(self) -> Floats:
        return self.liking_part(self.side)

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        return self._scores(rows, np.stack([products, products])) * 1.001  # For float32's rounding.


def reciprocal_ranks(count: int, first_rank: int) -> list[float]:
    """What answers give in place of the scores, which would tell the viewer who has liked them."""
    return [1 / rank for rank in range(first_rank, first_rank + count)]


def load_kernels() -> None:
    none = np.empty(0, np.float32)
    own, terms = ScoreTerms(*[0.0] * 5), ScoreTerms(*[none] * 5)  # type: ignore[arg-type]
    _scores(NO_ROWS, NO_ROWS.astype(np.uint32), none > 0, none.reshape(2, 0), 0, own, terms)
    _bounds(NO_ROWS, none, True, 0.0, own, none, terms)


# Kernels, since for a hundred rows NumPy's thirty calls would cost ten times the arithmetic.
@vectorised
def _scores(
    rows: Ints,
    keys: Ints,
    is_admirer: Bools,
    chances: Floats,
    own_key: int,
    own: ScoreTerms,
    terms: ScoreTerms,
) -> Floats:
    scores = np.empty(len(rows))
    for at in range(len(rows)):
        p, q, noise = chances[0, at], chances[1, at], jitter(jitter_seeds(own_key), jitter_seeds(keys[at]))
        other = _terms_at(np.uint64(min(rows[at], len(terms.need) - 1)), terms)
        scores[at] = expected_matches(p, q, is_admirer[at], own, other, noise)
    return scores


@vectorised
def _bounds(
    rows: Ints,
    sums: Floats,
    is_logistic: bool,
    own_odds: float,
    own: ScoreTerms,
    as_reader: Floats,
    terms: ScoreTerms,
) -> Floats:
    """`rows` are of the snapshot's users. A run of consecutive ones, as a zone is, vectorises."""
    bounds, offset = np.empty(len(rows), np.float32), np.float32(own_odds)
    for start in range(0, len(rows), ZONE_ROWS):
        first, count = np.uint64(start), np.uint64(min(ZONE_ROWS, len(rows) - start))
        first_row, is_run = np.uint64(rows[first]), True
        for step in range(count):
            is_run &= np.uint64(rows[first + step]) == first_row + step
        if is_run:
            for step in range(count):
                odds = sums[first + step] + offset
                bounds[first + step] = _bound(odds, is_logistic, own, as_reader, terms, first_row + step)
        else:
            for at in range(first, first + count):
                bounds[at] = _bound(
                    sums[at] + offset, is_logistic, own, as_reader, terms, np.uint64(rows[at])
                )
    return bounds


@in_kernel
def _bound(
    odds: Any, is_logistic: bool, own: ScoreTerms, as_reader: Floats, terms: ScoreTerms, row: Any
) -> Any:
    pq = most_pq(odds + as_reader[row], is_logistic)
    return expected_matches(pq, 1.0, False, own, _terms_at(row, terms), 1.0001 + JITTER)


@in_kernel
def _terms_at(at: np.uint64, terms: ScoreTerms) -> ScoreTerms:
    return ScoreTerms(
        terms.returning[at], terms.price[at], terms.need[at], terms.novelty[at], terms.present[at]
    )
