"""What everyone has done since the build: who is back, and whose queue has grown.

The counts depend on what the store holds, never on the order in which it was read. So workers agree.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from requited import nonblocking
from requited.attention.outlook import News, Terms
from requited.model import Model
from requited.numerics.arrays import Floats, Ints
from requited.recommend.roster import Roster
from requited.recommend.viewer import EFFECTS, LIKED, LIKED_BY, RATED, RATED_BY, is_waiting
from requited.snapshot import Snapshot
from requited.store import Store

_FRESH, _FRESH_BY = 64, 128
"""Beside a pair's relation bits: the rating is no older than the build's newest period, so it is a visit."""
_MUCH_LIKELIER = 2
_CACHED_TERMS = 4096
"""Newcomers differ only in their news, which is a few small counts."""


def _mirrored(bits: int) -> int:
    """The same pair, as the other sees it."""
    return (bits & 7) << 3 | (bits >> 3) & 7 | (bits & _FRESH) << 1 | (bits & _FRESH_BY) >> 1


def _news(bits: int) -> tuple[bool, ...]:
    return (
        bool(bits & _FRESH),
        is_waiting(bits),
        bool(bits & RATED_BY),
        bool(bits & LIKED and bits & LIKED_BY),
    )


_NEWS = np.array([(_news(bits), _news(_mirrored(bits))) for bits in range(256)], np.int32)
"""By a pair's bits: what it adds to the `News` of its first user, and of its second."""
_NO_NEWS = (0,) * len(News._fields)

_Changes = list[list[tuple[int, int, int, int]]]
"""By side: a built user, their place in a pair, and its bits before and after."""


def _newcomer_terms(model: Model, side: int, news: tuple[int, ...]) -> bytes:
    """A row of float32, as bytes since those are the quickest to join."""
    terms = model.sides[side].known_outlook.take(slice(-1, None)).terms(News(*np.array([news], np.int32).T))
    return np.array(terms, np.float32).tobytes()


class Pulse:
    """Nothing is read or held until a list needs it. One thread at a time follows, while any number read."""

    def __init__(
        self, snapshot: Snapshot, rosters: Sequence[Roster], store: Store | None, built_at: int
    ) -> None:
        self.is_wanted, model = False, snapshot.model
        self._model, self._rosters, self._store, self._revision = model, rosters, store, built_at
        self._since = min(model.clock.since, snapshot.created.timestamp()) if model.clock else -np.inf
        self._pairs: dict[tuple[str, str], int] = {}
        """The bits of each pair that an event names. The first is of side a, or in one pool the lesser id."""
        self._built = [np.zeros((len(side), len(News._fields)), np.int32) for side in model.own_sides]
        self._terms: list[Floats] = []
        self._newcomers: list[dict[str, tuple[int, ...]]] = [{} for _ in model.own_sides]
        self._newcomer_terms = lru_cache(_CACHED_TERMS)(partial(_newcomer_terms, model))
        self._returned: list[Ints] = [np.empty(0, np.intp) for _ in model.own_sides]
        self._pairs_of: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._erased: tuple[set[str], set[str]] = set(), set()
        self._following = nonblocking.Lock()

    def of_built(self, side: int, indices: Ints) -> News:
        return News(*self._built[self._own(side)][indices].T)

    def terms(self, side: int) -> Floats:
        """A row of `Terms` for every built user, kept level with their news once `follow` has been called."""
        return self._terms[self._own(side)]

    def newcomers_terms(self, side: int, ids: Sequence[str]) -> Floats:
        known, own = self._newcomers[self._own(side)], self._own(side)
        rows = bytearray().join([self._newcomer_terms(own, known.get(user, _NO_NEWS)) for user in ids])
        return np.frombuffer(rows, np.float32).reshape(-1, len(Terms._fields))

    def returned(self, side: int) -> Ints:
        """Ascending: those whom the build took for likely gone, and who have come since."""
        return self._returned[self._own(side)]

    def follow(self, revision: int) -> None:
        """Take in the store's events, at least as far as that revision."""
        self.is_wanted = True
        if not self._terms:
            nonblocking.about_to_block()
            with self._following:
                sides = range(len(self._built))
                self._terms = self._terms or [self._terms_now(side, slice(None)) for side in sides]
        if self._store is None or (revision <= self._revision and not self._has_new_erasures()):
            return
        with self._following:
            touched: _Changes = [[] for _ in self._built]
            try:
                if revision > self._revision:
                    for event in self._store.events_since(self._revision):
                        self._take(touched, *event)
                self._forget_the_erased(touched)
            finally:
                for side, changes in enumerate(touched):
                    if changes:
                        self._renew(side, *np.array(changes, np.intp).T)
            self._revision = max(revision, self._revision)

    def _take(self, touched: _Changes, actor: str, side: str, target: str, action: str, time: float) -> None:
        """Taking an event twice changes nothing."""
        if self._model.one_pool:
            outgoing = actor < target
        elif side in (names := [one.name for one in self._model.sides]):
            outgoing = side == names[0]
        else:
            return
        pair = (actor, target) if outgoing else (target, actor)
        if self._names_the_erased(pair):
            return
        if (before := self._pairs.get(pair)) is None:
            before = self._at_build(pair)
            for user in pair:
                self._pairs_of[user].append(pair)
        cleared, bit = EFFECTS[action, outgoing]
        if bit & (RATED | RATED_BY):
            fresh = _FRESH if outgoing else _FRESH_BY
            cleared, bit = cleared | fresh, bit | (fresh if time >= self._since else 0)
        self._pairs[pair] = before & ~cleared | bit
        self._count(touched, pair, before, self._pairs[pair])

    def _forget_the_erased(self, touched: _Changes) -> None:
        """Their events have left the store, so a worker that starts now will never see them."""
        for roster, known in zip(self._rosters, self._erased, strict=True):
            for user in roster.erased - known if len(roster.erased) > len(known) else ():
                for pair in filter(self._names_the_erased, self._pairs_of.get(user, ())):
                    if pair in self._pairs:
                        self._count(touched, pair, self._pairs.pop(pair), self._at_build(pair))
                known.add(user)

    def _count(self, touched: _Changes, pair: tuple[str, str], before: int, after: int) -> None:
        for side, user in enumerate(pair):
            own, index = self._own(side), self._rosters[side].index(user)
            if index is None:
                news = _NEWS[after, side] - _NEWS[before, side] + self._newcomers[own].get(user, _NO_NEWS)
                self._newcomers[own][user] = tuple(news.tolist())
            else:
                touched[own].append((index, side, before, after))

    def _terms_now(self, side: int, users: Ints | slice) -> Floats:
        outlook = self._model.sides[side].known_outlook.take(slice(-1)).take(users)
        return np.stack(outlook.terms(News(*self._built[side][users].T)), axis=1, dtype=np.float32)

    def _renew(self, side: int, users: Ints, places: Ints, before: Ints, after: Ints) -> None:
        np.add.at(self._built[side], users, _NEWS[after, places] - _NEWS[before, places])
        self._terms[side][users] = self._terms_now(side, users)
        outlook = self._model.sides[side].known_outlook
        unexpected = users[outlook.returning_if_seen[users] > _MUCH_LIKELIER * outlook.returning[users]]
        if len(unexpected):
            indices = np.union1d(self._returned[side], unexpected)
            self._returned[side] = indices[self.of_built(side, indices).given > 0]

    def _at_build(self, pair: tuple[str, str]) -> int:
        first, second = self._rosters[0].index(pair[0]), self._rosters[1].index(pair[1])
        if first is None or second is None:
            return 0
        return self._model.sides[0].relations.between(first, second)

    def _names_the_erased(self, pair: tuple[str, str]) -> bool:
        return pair[0] in self._rosters[0].erased or pair[1] in self._rosters[1].erased

    def _has_new_erasures(self) -> bool:
        return sum(len(roster.erased) for roster in self._rosters) > sum(map(len, self._erased))

    def _own(self, side: int) -> int:
        return 0 if self._model.one_pool else side
