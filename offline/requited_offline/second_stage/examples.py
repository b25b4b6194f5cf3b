"""One side's examples from one period: what was known at the cut that began it, and what then happened."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from requited.model.relations import LIKED, LIKED_BY, SUCCEEDED, SUPERLIKED_BY
from requited.numerics.arrays import Bools, Floats, Ints
from requited.policies.live.activity import HORIZON
from requited_offline.fitting.factor_model import FactorModel
from requited_offline.second_stage.user_features import UserFeatures
from requited_offline.stages.timeline import PairTimeline

NEGATIVES_PER_LIKE = 12


class Examples(NamedTuple):
    """A row for each pair of a user and someone of the other side."""

    happened: Bools
    time: Floats
    control: Floats
    """It absorbs a difference among the examples, such as censoring, and is 0 in every prediction."""
    user: Ints
    other: Ints
    user_features: Floats
    other_features: Floats
    taste: Floats
    """(n, 3): the `FactorModel.terms` of the user's like, as fitted at the cut."""
    views: Floats
    """(n, 2): whether the user had viewed the other, and the reverse."""
    returning: Floats
    """By `Activity`, of whoever has to come back for the outcome."""
    age: Floats
    """Of the other's like, in periods."""
    is_superlike: Bools

    @classmethod
    def concatenate(cls, parts: list["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Period:
    """Each public method gives at most `most` examples. Likes, replies and answers need the cut's `model`."""

    pairs: PairTimeline
    cut: int
    now: float
    """When the log ends."""
    own: UserFeatures
    others: UserFeatures
    model: FactorModel | None
    rng: np.random.Generator

    def likes(self, most: int) -> Examples:
        """Whether the user likes someone whom they rate.

        Without passes, first likes are set against people drawn at random from those who were known.
        """
        pairs = self.pairs
        if not pairs.likes_only:
            entries = self._sample(most, self._is_now(pairs.given))
            return self._at(
                entries, pairs.has(LIKED)[entries], pairs.given[entries], pairs.is_answer[entries]
            )
        entries = self._sample(most // (1 + NEGATIVES_PER_LIKE), self._is_first_move())
        sources = np.repeat(entries[pairs.has(LIKED)[entries]], NEGATIVES_PER_LIKE)
        users, others = (
            pairs.user[sources],
            self.rng.choice(np.flatnonzero(self.others.is_known), len(sources)),
        )
        at, have_met = pairs.entries_of(users, others)
        is_open = ~(have_met & ((pairs.given[at] < self.cut + 1) | (pairs.received[at] < self.cut)))
        negatives = self._of(users[is_open], others[is_open], False, pairs.given[sources[is_open]], 0)
        return Examples.concatenate(
            [self._at(entries, pairs.has(LIKED)[entries], pairs.given[entries]), negatives]
        )

    def share_liked(self) -> tuple[int, int]:
        """The first likes, and the pairs of someone who came and someone known, of which they are a share."""
        visitors = np.unique(self.pairs.user[self._is_now(self.pairs.given)])
        return int(self._is_first_move().sum()), int(
            self.own.is_known[visitors].sum() * self.others.is_known.sum()
        )

    def visits(self, most: int) -> Examples:
        """Whether someone who gets a first like comes back within the horizon."""
        entries = self._first_likes(most)
        sent = self.pairs.received[entries]
        return self._at(entries, self._comes_back(entries), sent, self._censoring(sent))

    def judgements(self, most: int) -> Examples:
        """Whether someone who comes back gets to that like."""
        entries = self._first_likes(most)
        entries = entries[self._comes_back(entries)]
        sent = self.pairs.received[entries]
        return self._at(entries, self._is_judged(entries), sent, self._censoring(sent))

    def replies(self, most: int) -> Examples:
        """Whether a first like that is judged is returned."""
        pairs, entries = self.pairs, self._first_likes(most)
        entries = entries[self._is_judged(entries)]
        sent = pairs.received[entries]
        is_returned = pairs.has(LIKED)[entries] & (pairs.given[entries] < sent + HORIZON)
        return self._at(entries, is_returned, sent, self._censoring(sent))

    def answers(self, most: int) -> Examples:
        """Whether a waiting like is returned, by a user who judges it or, without passes, who comes."""
        pairs = self.pairs
        if pairs.likes_only:
            entries = self._sample(
                most, pairs.is_first_like & (pairs.received < self.cut) & (pairs.given >= self.cut)
            )
            visits = pairs.next_visits(pairs.user[entries], self.cut)
            entries, time = entries[self._is_now(visits)], visits[self._is_now(visits)]
            age = self.cut - pairs.received[entries]
        else:
            entries = self._sample(most, pairs.is_answer & self._is_now(pairs.given))
            time = pairs.given[entries]
            age = time - pairs.received[entries]
        examples = self._at(entries, pairs.has(LIKED)[entries] & self._is_now(pairs.given[entries]), time)
        return examples._replace(age=age, is_superlike=pairs.has(SUPERLIKED_BY)[entries])

    def successes(self, most: int) -> Examples:
        """Whether a match is a success. Whoever liked first has to come back for it."""
        pairs = self.pairs
        matched_at = np.maximum(pairs.given, pairs.received)
        entries = self._sample(most, pairs.has(LIKED) & pairs.has(LIKED_BY) & self._is_now(matched_at))
        time = matched_at[entries]
        examples = self._at(entries, pairs.has(SUCCEEDED)[entries], time, self._censoring(time))
        was_seen = self._is_now(np.minimum(pairs.given[entries], pairs.received[entries]))
        own, others = (
            np.where(was_seen, side.returning_if_seen[rows], side.returning[rows])
            for side, rows in ((self.own, examples.user), (self.others, examples.other))
        )
        return examples._replace(returning=np.where(pairs.is_answer[entries], others, own))

    def _is_now(self, times: Floats) -> Bools:
        return (times >= self.cut) & (times < self.cut + 1)

    def _is_first_move(self) -> Bools:
        pairs = self.pairs
        are_known: Bools = self.own.is_known[pairs.user] & self.others.is_known[pairs.other]
        return self._is_now(pairs.given) & ~pairs.is_answer & are_known

    def _first_likes(self, most: int) -> Ints:
        return self._sample(most, self.pairs.is_first_like & self._is_now(self.pairs.received))

    def _comes_back(self, entries: Ints) -> Bools:
        sent = self.pairs.received[entries]
        return self.pairs.next_visits(self.pairs.user[entries], sent) < sent + HORIZON

    def _is_judged(self, entries: Ints) -> Bools:
        """Without passes, any visit counts."""
        if self.pairs.likes_only:
            return self._comes_back(entries)
        is_judged: Bools = self.pairs.given[entries] < self.pairs.received[entries] + HORIZON
        return is_judged

    def _censoring(self, times: Floats) -> Floats:
        """0 for what has had the whole horizon to happen, and more the less it has had."""
        control: Floats = np.log(HORIZON / (self.now - times + 0.5).clip(0.5, HORIZON))
        return control

    def _sample(self, most: int, entries: Bools) -> Ints:
        found = np.flatnonzero(entries)
        return np.sort(self.rng.choice(found, most, replace=False)) if len(found) > most else found

    def _at(
        self, entries: Ints, happened: Bools, time: Floats, control: Floats | Bools | int = 0
    ) -> Examples:
        return self._of(self.pairs.user[entries], self.pairs.other[entries], happened, time, control)

    def _of(
        self, users: Ints, others: Ints, happened: Bools | bool, time: Floats, control: Floats | Bools | int
    ) -> Examples:
        pairs, zeros = self.pairs, np.zeros(len(users))
        at, have_met = pairs.entries_of(users, others)
        views = np.column_stack(
            [have_met & (times[at] < self.cut) for times in (pairs.viewed, pairs.viewed_by)]
        )
        return Examples(
            happened=zeros + happened > 0,
            time=time,
            control=zeros + control,
            user=users,
            other=others,
            user_features=self.own.columns[users],
            other_features=self.others.columns[others],
            taste=self.model.terms_of(users, others) if self.model else np.zeros((len(users), 3)),
            views=views.astype(float),
            returning=self.own.returning[users],
            age=zeros,
            is_superlike=zeros > 0,
        )
