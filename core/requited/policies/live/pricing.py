"""The price of each user's attention: the dual of their budget of impressions.

A user's impressions are taken by their own browsing and by the likes that others send them. Each step
raises the price where that demand is above the budget, and lowers it where it is below:

    price ← price · (demand / budget) ^ step size

Demand is counted on a short list of candidates for each user. Between solves, each list is renewed from a
pool of bounded size, so the work is linear in users. Users of both sides share one numbering.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.tracking import tracked
from requited.numerics.workers import Threads
from requited.policies.live import pricing_kernels as kernels
from requited.policies.live.features import BatchFeatures

CANDIDATES = 100
_LEAST_PRICE, _MOST_PRICE = 1e-5, 2.0
STEP_SIZES = (0.5, 0.5, 0.4, 0.4, 0.3, 0.3, 0.2, 0.2, 0.15, 0.15, 0.1, 0.1)
_USERS_PER_JOB, _MOST_JOBS = 2000, 8


class CandidateLists(NamedTuple):
    """(users, CANDIDATES), padded with NOBODY."""

    people: Ints
    p: Floats
    """The chance that the user likes each."""
    q: Floats
    """The chance of the reverse."""

    @classmethod
    def none(cls, users: int) -> "CandidateLists":
        shape = users, CANDIDATES
        return cls(np.full(shape, NOBODY, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.float32))


class WaitingLikes(NamedTuple):
    """A row for each like that waits for an answer."""

    reader: Ints
    admirer: Ints
    p: Floats
    """The chance that the reader says yes."""


class Pool(NamedTuple):
    """Some users, and people to try on them. The matrices are (users, others)."""

    users: Ints
    others: Ints
    allowed: Bools
    p: Floats
    q: Floats


PoolJob = Callable[[], Iterable[Pool]]


@dataclass
class Pricing:
    """The state of the solve. Its methods update the prices in `features`, and `candidates` in place."""

    features: BatchFeatures
    candidates: CandidateLists
    waiting: WaitingLikes
    related: tuple[Ints, Ints]
    """Compressed rows of whom each user may not have as a candidate, whatever a pool allows."""
    seeds: Floats
    """Each user's `jitter_seeds`."""
    threads: Threads

    def solve(self, step_sizes: Sequence[float] = STEP_SIZES) -> None:
        """One step of the prices for each size. `prospects` and `reply` follow, as `need` depends on them."""
        features = self.features
        browsers = np.flatnonzero((self.candidates.people != NOBODY).any(axis=1)).astype(np.int32)
        # A list shorter than twice the budget would leave its user's impressions looking free.
        depth = np.maximum(2 * features.budget / CANDIDATES, 1)
        # Split by size alone, so that sums are added in one order on any machine.
        shares = np.array_split(browsers, min(len(browsers) // _USERS_PER_JOB + 1, _MOST_JOBS))
        readers, admirers, p = self.waiting
        waiting = readers.astype(np.int32), admirers.astype(np.int32), p * features.present(False)[admirers]
        for step_size in tracked(step_sizes, len(step_sizes), "prices"):
            terms = self._terms()
            demand = kernels.demand_from_waiting_likes(*waiting, terms)
            jobs = [(users, *self.candidates, depth, terms) for users in shares]
            for part in self.threads.map(kernels.demand_from_browsing, jobs):
                demand += part
            used, prospects, admirers, replies = demand.T
            excess = ((used + 0.5) / (features.budget + 0.5)).clip(0.3, 3)
            usual_reply = (replies.sum() + 0.25) / (admirers.sum() + 1)
            self.features = features = features._replace(
                price=(features.price * excess**step_size).clip(_LEAST_PRICE, _MOST_PRICE),
                prospects=features.prospects + step_size / 2 * (prospects - features.prospects),
                reply=(replies + usual_reply) / (admirers + 1),
            )

    def improve(
        self,
        jobs_of: Callable[[int], Sequence[PoolJob]],
        renewals: int,
        step_sizes: Sequence[float] = STEP_SIZES,
    ) -> None:
        """Renew and solve in turn. `jobs_of` a renewal's number must put a user in at most one pool."""
        for renewal in range(renewals):
            self._renew(jobs_of(renewal))
            self.solve(step_sizes)

    def _renew(self, jobs: Sequence[PoolJob]) -> None:
        terms = self._terms()

        def run(pools: PoolJob) -> None:
            taken = np.full(len(terms), NOBODY, np.int32)
            for pool in pools():
                lists = self.candidates.people, self.candidates.p, self.candidates.q
                # One type for each argument, so that the kernel is compiled once.
                tile = pool.users.astype(np.int32), pool.others.astype(np.int32), pool.allowed, pool.p, pool.q
                kernels.renew_candidates(lists, tile, self.related, terms, self.seeds, taken)

        list(self.threads.map(run, [(job,) for job in jobs]))

    def _terms(self) -> Floats:
        """(users, 4), as the kernels take them: side by side, so that one cache line serves a user."""
        features = self.features
        need = features.need(features.prospects)
        columns = features.returning * features.returning_ratio, features.price, need, features.present(True)
        return np.stack(columns, axis=1, dtype=np.float32)
