"""The price of everyone's attention, and the candidates of `live`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from requited.model import Model, Side
from requited.model.relations import HIDDEN, SUPERLIKED_BY, is_waiting
from requited.model.rulebook import seen_from
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.tiling import STRIP_ROWS
from requited.numerics.workers import LOCAL, blocks
from requited.policies.live.features import BatchFeatures
from requited.policies.live.formula import jitter_seeds
from requited.policies.live.pricing import (
    CANDIDATES,
    STEP_SIZES,
    CandidateLists,
    Pool,
    PoolJob,
    Pricing,
    WaitingLikes,
)
from requited.policies.live.pricing_kernels import to_fast_probabilities
from requited.shortlists.heaps import pair_products
from requited_offline.stages.activity import unpriced_features
from requited_offline.stages.reuse import present_indices, unchanged_indices
from requited_offline.stages.timeline import calendar_of, waiting_likes

_RENEWALS = 3
_LAST_STEPS = STEP_SIZES[2::2]
"""For prices that are nearly right already."""
_MANY_USERS = 50_000
_POOL_SIZES, _POOLED_PAIRS = (1024, 4096), 2**28
"""A renewal tries this many people on each user: the more, the smaller the market."""
_DORMANT = 0.02
"""Those who are this much less likely to return than the likeliest have no candidates, and are in no pool."""
_ROWS_AT_ONCE, _MOST_JOBS = 16_384, 16


def with_prices(
    model: Model, mask: Mask | None, earlier: Model | None = None, arms: list[Ints] | None = None
) -> Model:
    """With an `earlier` model of much the same market, its prices and candidates are the start.

    `arms` are each side's, where they never meet. A like between two waits until the experiment ends.
    """
    calendar = calendar_of(model)
    by_side = list(
        LOCAL.map(unpriced_features, [(model, side, calendar) for side in range(len(model.own_sides))])
    )
    sides = [_SidePricing(model, side, by_side, seen_from(side, mask)) for side in range(len(by_side))]
    everyone = BatchFeatures.concatenate([features.take(slice(-1)) for features in by_side])
    counts, related = zip(*(side.related() for side in sides), strict=True)
    degrees = np.concatenate([[0], *counts])
    pricing = Pricing(
        everyone,
        CandidateLists.none(len(everyone.price)),
        WaitingLikes(*map(np.concatenate, zip(*(side.waiting(arms) for side in sides), strict=True))),
        (np.cumsum(degrees), np.concatenate(related)),
        np.concatenate([jitter_seeds(np.arange(len(side))) for side in model.own_sides]),
        LOCAL,
    )

    del related

    def pool_jobs(renewal: int) -> list[PoolJob]:
        return [job for side in sides for job in side.pool_jobs(renewal)]

    if earlier:
        pairs = zip(model.own_sides, earlier.own_sides, strict=True)
        indices = [unchanged_indices(model, *pair) for pair in pairs]
        for number, side in enumerate(sides):
            side.start_from(earlier, indices[number], indices[number - 1], pricing)
        # Another log draws other pools, so the candidates go on improving from night to night.
        pricing.improve(lambda _: pool_jobs(int(degrees.sum())), 1, _LAST_STEPS)
    else:
        for side in sides:
            side.start_from_shortlists(pricing.candidates)
        pricing.solve()
        pricing.improve(pool_jobs, _RENEWALS, _LAST_STEPS if _is_large(model) else STEP_SIZES)
    return replace(model, clock=calendar.clock if calendar else None).with_sides(
        features=[side.priced(pricing.features)._asdict() for side in sides],
        live_candidates=[side.take_candidates(pricing.candidates) for side in sides],
    )


def _is_large(model: Model) -> bool:
    return sum(map(len, model.own_sides)) > _MANY_USERS


def _expected_back(side: Side, features: BatchFeatures) -> Bools:
    returning = features.returning[:-1]
    is_likely: Bools = returning >= _DORMANT * returning[side.active].max()
    return side.active & is_likely


class _SidePricing:
    """Carries one side to and from the numbering that both share, in which side b follows side a."""

    def __init__(self, model: Model, side: int, by_side: list[BatchFeatures], mask: Mask | None) -> None:
        self._model, self._side, self._features = model, side, by_side[side]
        self._own, self._others = model.sides[side], model.sides[1 - side]
        self._their_features = by_side[side - 1]
        self._forward, self._backward = (model.second_stage.directions[one] for one in (side, 1 - side))
        firsts = (0, 0 if model.one_pool else len(model.sides[0]))
        self._rows, self._first_other = slice(firsts[side], firsts[side] + len(self._own)), firsts[1 - side]
        self._browsers = np.flatnonzero(
            _expected_back(self._own, self._features) & self._features.browses[:-1]
        )
        self._on_offer = np.flatnonzero(_expected_back(self._others, by_side[side - 1]))
        self._tiling = mask.take(slice(None), self._on_offer).tiling() if mask else None
        self._pool_size = int(np.clip(_POOLED_PAIRS // len(self._own), *_POOL_SIZES))

    def related(self) -> tuple[Ints, Ints]:
        """How many people each user cannot be offered, and who they are. Admirers wait in a queue instead."""
        relations = self._own.relations
        barred = (relations.bits & HIDDEN != 0) | is_waiting(relations.bits)
        counts = np.bincount(relations.users()[barred], minlength=len(self._own))
        return counts, relations.others[barred] + np.int32(self._first_other)

    def waiting(self, arms: list[Ints] | None) -> WaitingLikes:
        relations = self._own.relations
        readers = relations.users()
        waits = waiting_likes(self._model, self._side) & self._own.active[readers]
        if arms:
            waits &= arms[self._side][readers] == arms[1 - self._side][relations.others]
        readers, admirers = readers[waits], relations.others[waits]
        p = np.empty(len(readers), np.float32)
        for rows in blocks(len(p), _ROWS_AT_ONCE):
            like = self._likings(readers[rows], admirers[rows, None])[0, :, 0]
            terms = self._features.as_reader[readers[rows]], self._their_features.as_admirer[admirers[rows]]
            p[rows] = self._forward.reply(like, *terms)
        ages = self._model.second_stage.end_of_log - self._others.rating_times.find_all(admirers, readers)
        p += self._forward.waiting(ages, relations.bits[waits] & SUPERLIKED_BY != 0)
        p = self._model.scoring.probability(p)
        return WaitingLikes(readers + self._rows.start, admirers + self._first_other, p)

    def start_from_shortlists(self, candidates: CandidateLists) -> None:
        """They hold the best of the whole side by taste, which a pool may miss."""
        self._start(candidates, lambda users: self._own.shortlists[users, :CANDIDATES])

    def start_from(self, earlier: Model, indices: Ints, their_indices: Ints, pricing: Pricing) -> None:
        """`indices` are those that the users had in `earlier`, and `their_indices` the other side's."""
        old = earlier.sides[self._side]
        assert old.live_candidates is not None
        for name in ("price", "prospects"):  # NOBODY is the row of newcomers.
            getattr(pricing.features, name)[self._rows] = getattr(BatchFeatures.of(old), name)[indices]
        old_lists, offered = old.live_candidates, np.full_like(their_indices, NOBODY)
        offered[self._on_offer] = their_indices[self._on_offer]
        now = present_indices(offered, len(earlier.sides[1 - self._side]))

        def lists(users: Ints) -> Ints:
            people: Ints = now[old_lists[indices[users]]]
            is_new = (indices[users] == NOBODY) | (people == NOBODY).all(axis=1)
            shortlists = self._own.shortlists[users[is_new], :CANDIDATES]
            people[is_new] = NOBODY
            people[is_new, : shortlists.shape[1]] = shortlists
            return people

        self._start(pricing.candidates, lists)

    def _start(self, candidates: CandidateLists, lists: Callable[[Ints], Ints]) -> None:
        def fill(users: Ints) -> None:
            people = lists(users)
            at = users + self._rows.start, slice(people.shape[1])
            candidates.people[at] = np.where(people == NOBODY, NOBODY, people + self._first_other)
            odds = self._first_move_odds(users, people, self._likings(users, people))
            candidates.p[at], candidates.q[at] = self._model.scoring.probability(odds)

        list(
            LOCAL.map(fill, [(self._browsers[rows],) for rows in blocks(len(self._browsers), _ROWS_AT_ONCE)])
        )

    def pool_jobs(self, renewal: int) -> list[PoolJob]:
        if self._tiling:
            strips = self._tiling.strips(self._browsers) if len(self._browsers) else []
        else:
            strips = [self._browsers[rows] for rows in blocks(len(self._browsers), STRIP_ROWS)]
        jobs = min(len(strips), _MOST_JOBS)
        return [partial(self._pools, strips[job::jobs], renewal) for job in range(jobs)]

    def priced(self, everyone: BatchFeatures) -> BatchFeatures:
        """A newcomer gets the prices of the median user who is expected back."""
        own, newcomer = everyone.take(self._rows), self._features.take(slice(-1, None))
        weights = own.returning * self._own.active + 1e-9
        medians = {
            name: np.quantile(getattr(own, name), [0.5], weights=weights, method="inverted_cdf")
            for name in ("price", "prospects", "reply")
        }
        return BatchFeatures.concatenate([own, newcomer._replace(**medians)]).compact()

    def take_candidates(self, everyone: CandidateLists) -> Ints:
        """They are renumbered in place, as a copy would set the build's peak memory."""
        people = everyone.people[self._rows]
        people -= self._first_other
        np.maximum(people, NOBODY, out=people)
        return people

    def _pools(self, strips: list[Ints], renewal: int) -> Iterator[Pool]:
        scoring = self._model.scoring
        fast = partial(to_fast_probabilities, is_logistic=scoring.link == "logistic")
        probability = fast if _is_large(self._model) else scoring.probability
        for users in strips:
            rng = np.random.default_rng([self._model.seed, renewal, users.item(0)])
            if self._tiling:
                drawn = self._tiling.some_candidates(users, self._pool_size, rng)
            else:
                size = min(self._pool_size, len(self._on_offer))
                drawn = np.sort(rng.choice(len(self._on_offer), size, replace=False))
            people = self._on_offer[drawn]
            if not len(people):
                continue
            own, others = self._own.vectors[users], self._others.vectors[people]
            likings = self._pair_odds(users, people[None])
            for total, direction in zip(likings, (self._side, 1 - self._side), strict=True):
                columns = scoring.liking(direction)
                total += own[:, columns] @ others[:, columns].T
            p, q = probability(self._first_move_odds(users, people[None], likings))
            allowed = self._tiling.block(users, drawn) if self._tiling else np.ones(p.shape, bool)
            numbered = users + self._rows.start, people + self._first_other
            yield Pool(*numbered, np.ascontiguousarray(allowed), p, q)

    def _likings(self, users: Ints, people: Ints) -> Floats:
        """(2, users, n): the log-odds of each user's like of their row of `people`, and of the reverse."""
        likings, products = self._pair_odds(users, people), np.empty(people.shape)
        vectors = self._own.vectors[users], self._others.vectors
        for total, direction in zip(likings, (self._side, 1 - self._side), strict=True):
            columns = self._model.scoring.liking(direction)
            pair_products(*vectors, np.ascontiguousarray(people), columns.start, columns.stop, products)
            total += products.clip(-1e9)  # Padding is −∞, which a slope of 0 would turn into NaN.
        return likings

    def _pair_odds(self, users: Ints, people: Ints) -> Floats:
        own, others = self._own.coordinates, self._others.coordinates
        if own is None or others is None:
            return np.zeros((2, len(users), people.shape[1]), np.float32)
        return self._model.second_stage.pair_odds(self._side, own[users], others, people)

    def _first_move_odds(self, users: Ints, people: Ints, likings: Floats) -> Floats:
        """Turns `likings` into those of p and q, in place."""
        likings[0] += self._forward.level
        terms = self._their_features.as_reader[people], self._features.as_admirer[users, None]
        likings[1] = self._backward.reply(likings[1], *terms)
        return likings
