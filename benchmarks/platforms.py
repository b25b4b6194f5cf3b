"""Small platforms that play some days in milliseconds, for judging experiments. NumPy alone."""

from typing import NamedTuple

import numpy as np

USERS, TOWNS, DAYS = 400, 16, 5
_TOWN_SIZES = np.arange(1, TOWNS + 1) ** -0.5


class Kind(NamedTuple):
    cards: int
    generosity: float
    openings: float


KINDS = {
    "swiping": Kind(cards=2, generosity=-0.5, openings=np.inf),  # Attention is scarce.
    "exhausted": Kind(cards=6, generosity=-1, openings=np.inf),  # Many see everyone in their town.
    "hiring": Kind(cards=2, generosity=-0.5, openings=1),
}


class SmallPlatform:
    """USERS a side, who meet within towns. Arrays have the two sides first."""

    def __init__(self, kind: str, seed: int) -> None:
        self._kind, self._rng = KINDS[kind], np.random.default_rng(seed)
        self.towns = np.random.default_rng(0).choice(TOWNS, (2, USERS), p=_TOWN_SIZES / _TOWN_SIZES.sum())
        generosity, appeal = self._rng.normal(size=(2, 2, USERS))
        generosity += self._kind.generosity + self._rng.normal(0, 0.3, TOWNS)[self.towns]
        self._odds, self._rates = (generosity, appeal), self._rng.beta(2, 2, (2, USERS))

    def play(self, admirers_first: np.ndarray, apart: np.ndarray | None = None) -> np.ndarray:
        """(2, users, others): who came to like whom. `apart` are arms that never meet."""
        rng, groups = self._rng, self.towns if apart is None else 2 * self.towns + apart
        a, b = np.nonzero(groups[0][:, None] == groups[1])
        pairs = (a, b), (b, a)
        rated, liked = np.zeros((2, 2, len(a)), bool)
        for side in DAYS * (0, 1):
            (user, other), (generosity, appeal), matched = pairs[side], self._odds, liked.all(axis=0)
            is_open = ~rated[side] & (rng.random(USERS) < self._rates[side])[user]
            for people in (a, b):
                is_open &= np.bincount(people, matched, USERS)[people] < self._kind.openings
            score = rng.random(len(a)) + (admirers_first[side][user] & liked[1 - side])
            order = np.flatnonzero(is_open)[np.lexsort((-score[is_open], user[is_open]))]
            shown = order[np.arange(len(order)) - user[order].searchsorted(user[order]) < self._kind.cards]
            rated[side, shown] = True
            odds = generosity[side][user[shown]] + appeal[1 - side][other[shown]]
            liked[side, shown] = rng.logistic(size=len(shown)) < odds
        likes = np.zeros((2, USERS, USERS), bool)
        likes[0, a, b], likes[1, b, a] = liked
        return likes

    def matches(self, admirers_first: np.ndarray, apart: np.ndarray | None = None) -> np.ndarray:
        """(2, users): each one's."""
        likes = self.play(admirers_first, apart)
        mutual = likes[0] & likes[1].T
        return np.array([mutual.sum(axis=1), mutual.sum(axis=0)], float)
