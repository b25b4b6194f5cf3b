"""The scorer of `live`. `formula.py` says what it computes."""

from typing import TYPE_CHECKING

import numpy as np

from requited.model.relations import DISLIKED_BY, is_waiting
from requited.numerics.arrays import NO_ROWS, Bools, Floats, Ints
from requited.numerics.compiled import in_kernel, vectorised
from requited.policies.live.features import ScoreTerms
from requited.policies.live.formula import JITTER, expected_matches, jitter, jitter_seeds
from requited.policies.live.online_features import OnlineFeatures
from requited.policies.reciprocal import ReciprocalScorer

if TYPE_CHECKING:
    from requited.state.serving import ServingState
    from requited.state.viewer import Viewer


class LiveScorer(ReciprocalScorer):
    """For one viewer, with their taste and everyone's `ScoreTerms` as of this request.

    It takes `reciprocal`'s search vector and its bound on p · q, from which a bound on this score follows.
    """

    stable_across_pages = False
    spare_depth = 160

    def __init__(
        self, state: "ServingState", viewer: "Viewer", vector: Floats, features: OnlineFeatures
    ) -> None:
        super().__init__(state.model.scoring, viewer.side, vector)
        self.others_features, self._others = features.sides[1 - viewer.side], state.users[1 - viewer.side]
        self.own_terms = features.sides[viewer.side].terms_of(viewer.row)
        self._own_key, self._relations = state.users[viewer.side].key(viewer.id), viewer.relations

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        bits = self._relations.of(rows)
        people = rows, self._others.keys.take(rows), is_waiting(bits), self.chances(bits, vectors)
        return _scores(*people, self._own_key, self.own_terms, self.others_features.terms)

    def chances(self, bits: Ints, vectors: Floats) -> Floats:
        """(n, 2): p and q, for people with those `Relation` bits. q is 0 for someone who has said no."""
        products = np.vecdot(self.scoring.halves(vectors), self.scoring.halves(self.vector))
        chances = self.scoring.probability(products[:, ::-1] if self.side else products)
        chances[:, 1] *= bits & DISLIKED_BY == 0
        return np.ascontiguousarray(chances)

    def jitter_of(self, row: int) -> float:
        return float(jitter(jitter_seeds(self._own_key), jitter_seeds(self._others.keys.item(row))))

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        """As q ≤ 1, p · (q · need − price) ≤ p · q · (need − price). They do not hold for admirers."""
        return _bounds(rows, super().upper_bounds(rows, products), self.own_terms, self.others_features.terms)

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)


def reciprocal_ranks(count: int, first_rank: int) -> list[float]:
    """What answers give in place of the scores, which would tell the viewer who has liked them."""
    return [1 / rank for rank in range(first_rank, first_rank + count)]


def load_kernels() -> None:
    none = np.empty(0, np.float32)
    own, terms = ScoreTerms(*[0.0] * 4), ScoreTerms(*[none] * 4)  # type: ignore[arg-type]
    _scores(NO_ROWS, NO_ROWS.astype(np.uint32), none > 0, none.reshape(0, 2), 0, own, terms)
    _bounds(NO_ROWS, none, own, terms)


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
        p, q, noise = chances[at, 0], chances[at, 1], jitter(jitter_seeds(own_key), jitter_seeds(keys[at]))
        scores[at] = expected_matches(p, q, is_admirer[at], own, _terms_of(rows[at], terms), noise)
    return scores


@vectorised
def _bounds(rows: Ints, most_pq: Floats, own: ScoreTerms, terms: ScoreTerms) -> Floats:
    bounds = np.empty(len(rows), np.float32)
    for at in range(len(rows)):
        bounds[at] = expected_matches(
            most_pq[at], 1.0, False, own, _terms_of(rows[at], terms), 1.0001 + JITTER
        )
    return bounds


@in_kernel
def _terms_of(row: int, terms: ScoreTerms) -> ScoreTerms:
    at = np.uint64(min(row, len(terms.need) - 1))
    return ScoreTerms(terms.returning[at], terms.price[at], terms.need[at], terms.novelty[at])
