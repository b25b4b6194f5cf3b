"""What a build expects of each user, and how the events since then turn that into the terms of the score."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import pdtr

from requited.model import Side
from requited.numerics.arrays import Bools, Floats, Ints
from requited.policies.live.activity import Activity, usual_activity

_FIRST_PRICE = 0.05
_FIRST_MATCH_BONUS = 0.3
"""How much more a match is worth to someone who has had none lately, and expects none."""
_LEAST_NEED = 0.02
_QUEUE_RESPONSE = 0.5
_RATINGS_TO_HALVE_NOVELTY = 4
_UNLEARNT = {
    "returning_ratio": 1,
    "returning_ratio_if_seen": 1,
    "judging": 1,
    "as_reader": 0,
    "as_admirer": 0,
    "follow_up": 1,
    "success_rate": 0,
}
"""The second stage's columns, where there is none."""


class ScoreTerms(NamedTuple):
    """All that the score needs to know of each user, beside their vector.

    Attributes:
        returning: The chance that they come back within the horizon.
        price: The shadow price of their attention: the matches that their marginal impression would earn.
        need: What one more match with them is worth. It is about 1 for most.
        novelty: 1 for someone whom nobody has rated, and falling to 0.
        present: The chance that they come back to follow up a match. It is 1 where matches are the goal.
    """

    returning: Floats
    price: Floats
    need: Floats
    novelty: Floats
    present: Floats


class EventCounts(NamedTuple):
    """For each user, since the batch features were made.

    Attributes:
        ratings: Their ratings, undos and views, each a sign that they are back.
        queue: The rise in the likes that wait for their answer.
        received: Ratings of them.
    """

    ratings: Ints
    queue: Ints
    received: Ints
    matches: Ints

    @classmethod
    def none(cls, users: int) -> "EventCounts":
        return cls(*np.zeros((len(cls._fields), users), np.int32))


class BatchFeatures(NamedTuple):
    """Columns with a row for each user. On a side, one more row at the end stands for every newcomer.

    The fields of `Activity` come first. The snapshot stores each as `outlook.NAME.npy`.

    Attributes:
        received: How many ratings of them the log holds.
        unmatched: Whether they have had no match lately, or no success where those are the goal.
        openings: Their capacity less their matches, or likewise their successes.
        fills: The chance that they stop once those are taken.
        price: As in `ScoreTerms`.
        prospects: The matches that they can expect within the horizon.
        reply: The chance that they like an admirer whom they judge.
        returning_ratio: What `returning` is multiplied by for someone who is liked now.
        judging: The chance that, once back, they get to that like. Only `/explain` gives it: in the score,
            their price already stands for their queue.
        as_reader, as_admirer: Their terms in the log-odds of a reply: see `model/second_stage.py`.
        follow_up, success_rate: While both are present, a match of i and j is a success with the chance
            success_rate · follow_up[i] · follow_up[j]. A rate of 0 means that matches are the goal.
    """

    staying: Floats
    rate: Floats
    cards: Floats
    browses: Bools
    returning: Floats
    returning_if_seen: Floats
    budget: Floats
    received: Ints
    unmatched: Bools
    openings: Ints
    fills: Floats
    price: Floats
    prospects: Floats
    reply: Floats
    returning_ratio: Floats
    returning_ratio_if_seen: Floats
    judging: Floats
    as_reader: Floats
    as_admirer: Floats
    follow_up: Floats
    success_rate: Floats

    @classmethod
    def of(cls, side: Side) -> "BatchFeatures":
        """Columns that the side lacks, as in a snapshot of an earlier format, take everyone to be alike."""
        if len(side.features) == len(cls._fields):
            return cls(**side.features)
        return cls.usual(np.ones(len(side) + 1, bool))._replace(**side.features)

    @classmethod
    def unpriced(
        cls, activity: Activity, received: Ints, unmatched: Bools, openings: Ints, fills: float
    ) -> "BatchFeatures":
        """With the values from which `Pricing` starts."""
        ones = np.ones(len(received))
        prices = _FIRST_PRICE * ones, 0 * ones, ones / 4
        unlearnt = (value * ones for value in _UNLEARNT.values())
        return cls(*activity, received, unmatched, openings, fills * ones, *prices, *unlearnt).compact()

    @classmethod
    def usual(cls, browses: Bools) -> "BatchFeatures":
        """For users of whom nothing is known."""
        none = np.zeros(len(browses), np.int32)
        return cls.unpriced(usual_activity(browses), none, none > 0, none + 1, fills=0)

    @classmethod
    def concatenate(cls, parts: list["BatchFeatures"]) -> "BatchFeatures":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def with_second_stage(self, columns: Mapping[str, Floats]) -> "BatchFeatures":
        """With those of its columns that are among `columns`, and none of the others."""
        ones = np.ones(len(self.price), np.float32)
        learnt: dict[str, Any] = {name: columns.get(name, value) * ones for name, value in _UNLEARNT.items()}
        return self._replace(**learnt).compact()

    def compact(self) -> "BatchFeatures":
        narrow = {"f": np.float32, "i": np.int32, "b": bool}
        return BatchFeatures._make(column.astype(narrow[column.dtype.kind]) for column in self)

    def take(self, rows: Ints | slice) -> "BatchFeatures":
        return BatchFeatures._make(column[rows] for column in self)

    def need(self, prospects: Floats, new_matches: Ints | int = 0) -> Floats:
        """With the matches to come, or else the successes, taken as N ~ Poisson:

        follow_up · (1 + 0.3 · unmatched · P(N = 0)) · (1 − fills · P(N ≥ openings))

        So it is higher for someone who would go without, and lower if their openings will be filled anyway.
        """
        if self.success_rate.any():  # Then a new match is only a prospect.
            prospects, new_matches = (prospects + new_matches) * self.success_rate * self.follow_up, 0
        need: Floats = 1 + _FIRST_MATCH_BONUS * (self.unmatched & (new_matches <= 0)) * np.exp(-prospects)
        if self.fills.any():
            openings = self.openings - new_matches
            has_room = (openings > 0) * pdtr(np.maximum(openings - 1, 0), prospects)
            need *= np.maximum(1 - self.fills * (1 - has_room), _LEAST_NEED)
        return need * self.follow_up

    def present(self, is_back: Bools | bool) -> Floats:
        returning = np.where(is_back, self.returning_if_seen, self.returning)
        return np.where(self.success_rate > 0, returning, 1)

    def terms(self, counts: EventCounts) -> ScoreTerms:
        """A user who has rated is known to be back, and one whose queue has grown is dearer."""
        backlog = (counts.queue / (self.budget + 0.5)).clip(-3, 3)
        # The second part holds even at a price of 0: a horizon's worth of likes uses up every impression.
        price = self.price * np.exp(_QUEUE_RESPONSE * backlog) + self.reply * np.maximum(backlog, 0) ** 2
        is_back, if_seen = counts.ratings > 0, self.returning_if_seen * self.returning_ratio_if_seen
        return ScoreTerms(
            returning=np.where(is_back, if_seen, self.returning * self.returning_ratio),
            price=price,
            need=self.need(np.maximum(self.prospects + counts.queue * self.reply, 0), counts.matches),
            novelty=np.exp2(-(self.received + counts.received) / _RATINGS_TO_HALVE_NOVELTY),
            present=self.present(is_back),
        )


def chance_of_stopping(matches: Ints, capacity: Ints, has_rated: Bools, prior: float) -> float:
    """That a user stops at their capacity, from how many have gone past it. This is `fills`.

    If nobody stopped, one more match would be well over a third as likely as a first one is.
    """
    first = np.count_nonzero(matches) / max(int(has_rated.sum()), 1)
    expected = np.count_nonzero(matches >= capacity) * first / 3
    return float(np.clip((expected - np.count_nonzero(matches > capacity) + prior) / (expected + 1), 0, 1))
