"""The price of each user's cards: raised and lowered until those wanted of them meet those they will judge.

Prices are solved on a short list of candidates for each user. Between solves, each list is renewed from a
pool of bounded size, so the work is linear in users. Users of both sides share one numbering.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from requited.attention import kernels
from requited.attention.outlook import Outlook
from requited.numerics.arrays import NOBODY, Bools, Floats, Ints
from requited.numerics.tracking import tracked
from requited.numerics.workers import Threads

CANDIDATES = 100
_LEAST_PRICE, _MOST_PRICE = 1e-5, 2.0
STEP_SIZES = (0.5, 0.5, 0.4, 0.4, 0.3, 0.3, 0.2, 0.2, 0.15, 0.15, 0.1, 0.1)
_USERS_PER_JOB, _MOST_JOBS = 2000, 8


class Candidates(NamedTuple):
    """(users, CANDIDATES), padded with NOBODY."""

    people: Ints
    p: Floats
    """The chance that the user likes each."""
    q: Floats
    """The chance of the reverse."""

    @classmethod
    def none(cls, users: int) -> "Candidates":
        shape = users, CANDIDATES
        return cls(np.full(shape, NOBODY, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.float32))


class Queue(NamedTuple):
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
    """Its methods change `outlook` and `candidates`."""

    outlook: Outlook
    candidates: Candidates
    queue: Queue
    related: tuple[Ints, Ints]
    """Compressed rows of whom each user may not have as a candidate, whatever a pool allows."""
    lots: Floats
    threads: Threads

    def solve(self, step_sizes: Sequence[float] = STEP_SIZES) -> None:
        outlook = self.outlook
        browsers = np.flatnonzero((self.candidates.people != NOBODY).any(axis=1)).astype(np.int32)
        # A list shorter than twice the budget would leave its user's cards looking free.
        depth = np.maximum(2 * outlook.budget / CANDIDATES, 1)
        # Split by size alone, so that sums are added in one order on any machine.
        shares = np.array_split(browsers, min(len(browsers) // _USERS_PER_JOB + 1, _MOST_JOBS))
        readers, admirers_waiting = self.queue.reader.astype(np.int32), self.queue.admirer.astype(np.int32)
        for step_size in tracked(step_sizes, len(step_sizes), "prices"):
            terms = self._terms()
            tally = kernels.tally_answering(readers, admirers_waiting, self.queue.p, terms)
            jobs = [(users, *self.candidates, depth, terms) for users in shares]
            for part in self.threads.map(kernels.tally_browsing, jobs):
                tally += part
            used, prospects, admirers, replies = tally.T
            excess = ((used + 0.5) / (outlook.budget + 0.5)).clip(0.3, 3)
            usual_reply = (replies.sum() + 0.25) / (admirers.sum() + 1)
            self.outlook = outlook = outlook._replace(
                price=(outlook.price * excess**step_size).clip(_LEAST_PRICE, _MOST_PRICE),
                prospects=outlook.prospects + step_size / 2 * (prospects - outlook.prospects),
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
                kernels.renew_candidates(lists, tile, self.related, terms, self.lots, taken)

        list(self.threads.map(run, [(job,) for job in jobs]))

    def _terms(self) -> Floats:
        outlook = self.outlook
        need = outlook.need(outlook.prospects)
        columns = outlook.returning, outlook.returning_if_seen, outlook.price, need, outlook.browses
        return np.stack(columns, axis=1, dtype=np.float32)
