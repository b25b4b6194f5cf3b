"""The score of `live`: the matches that one impression is expected to earn.

With p the chance that the viewer likes the other person, and q the reverse:

    an admirer, whose like waits    p · need
    anyone else                     p · returning · (q · need − price) · jitter

`returning` and `price` are the other's `ScoreTerms`, and `need` is the product of both people's.
The functions take arrays or numbers, as the kernels of `pricing_kernels.py` are compiled from them.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from requited.model.relations import DISLIKED_BY
from requited.numerics.arrays import Floats, Ints, are_in
from requited.policies.live.features import ScoreTerms
from requited.policies.live.online_features import OnlineFeatures
from requited.policies.reciprocal import ReciprocalScorer

if TYPE_CHECKING:
    from requited.state.pairs import Viewer
    from requited.state.serving import ServingState

_LONG_SHOT = 0.02
"""What is left of a like that is not worth its price. Such people come last, but in a sensible order."""
_JITTER = 0.1
"""Prices make many people nearly equal. Without noise, all lists would have the same few on top."""


def first_move(p: Any, q: Any, need: Any, returning: Any, price: Any) -> Any:
    """A like earns the chance of a yes, less the price of the impression that it takes from the other."""
    return p * returning * np.maximum(q * need - price, _LONG_SHOT * q * need)


def jitter_seeds(keys: Any) -> Any:
    """A number from 1 to 2 for each user's key, by golden-ratio hashing."""
    multiple = (keys + 1.0) * 0.6180339887498949
    return 1 + (multiple - np.floor(multiple))


def jitter(own_seed: Any, seed: Any) -> Any:
    """A pair's factor from 0.9 to 1.1, the same in every process."""
    product = own_seed * seed * 9973
    return 1 + _JITTER * (2 * (product - np.floor(product)) - 1)  # Many times quicker than `% 1`.


def expected_matches(p: Any, q: Any, is_admirer: Any, own_need: Any, other: ScoreTerms, noise: Any) -> Floats:
    """The formula at the top of this module. `noise` is the pairs' `jitter`."""
    need = own_need * other.need
    asking = noise * first_move(p, q, need, other.returning, other.price)
    scores: Floats = np.where(is_admirer, p * need, asking)
    return scores


def reciprocal_ranks(count: int, first_rank: int) -> list[float]:
    """What answers give in place of the scores, which would tell the viewer who has liked them."""
    return [1 / rank for rank in range(first_rank, first_rank + count)]


class LiveScorer(ReciprocalScorer):
    """The formula at the top of this module, for one viewer and with everyone's terms as of this request.

    It searches as `reciprocal` does, since a bound on p · q gives one on this score.
    """

    holds_still = False

    def __init__(self, state: "ServingState", viewer: "Viewer") -> None:
        vector = state.vectors[viewer.side].after_latest_ratings(viewer)
        super().__init__(state.model.scoring, viewer.side, vector)
        self.features, self._others = state.follower(OnlineFeatures), state.users[1 - viewer.side]
        self.features.follow(viewer.revision)
        self.own_need = self.features.need(viewer.side, viewer.row)
        self._own_seed = jitter_seeds(state.users[viewer.side].key(viewer.id))
        self.admirers = np.array(sorted(viewer.admirers), np.intp)
        self._said_no = [row for row, bits in viewer.relations.items() if bits & DISLIKED_BY]

    def scores(self, rows: Ints, vectors: Floats) -> Floats:
        p, q = self.chances(rows, vectors)
        noise = jitter(self._own_seed, jitter_seeds(self._others.keys.take(rows)))
        return expected_matches(p, q, are_in(rows, self.admirers), self.own_need, self.terms(rows), noise)

    def chances(self, rows: Ints, vectors: Floats) -> tuple[Floats, Floats]:
        """p and q. The latter is 0 for someone who has said no, whom only `--show-turned-down` lists."""
        p, q = (
            self.scoring.probability(np.vecdot(vectors[:, columns], self.vector[columns]))
            for columns in map(self.scoring.liking, (self.side, 1 - self.side))
        )
        return p, q * ~are_in(rows, np.sort(self._said_no)) if self._said_no else q

    def terms(self, rows: Ints) -> ScoreTerms:
        return self.features.terms(1 - self.side, rows)

    def upper_bounds(self, rows: Ints, products: Floats) -> Floats:
        """As q ≤ 1, p · (q · need − price) ≤ p · q · (need − price). They do not hold for admirers."""
        other, most_pq = self.terms(rows), super().upper_bounds(rows, products)
        bounds: Floats = first_move(most_pq, 1, self.own_need * other.need, other.returning, other.price)
        return bounds * (1 + _JITTER)

    def reported(self, scores: list[float], first_rank: int) -> list[float]:
        return reciprocal_ranks(len(scores), first_rank)
