"""The table of actions: what one user can do to another, and how a pair's state follows from its events.

Each action has a kind. Of a directed pair's events of one kind, the latest is the current one, and the pair's
state is the union of what its current events set. So the state never depends on the order of arrival.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from requited.data.names import word_key
from requited.data.values import parse_number


class Relation(IntEnum):
    """The bits of a pair's state, as one of the two sees it. A `_BY` bit is the other's, three places up."""

    LIKED = 1
    DISLIKED = 2
    BLOCKED = 4
    LIKED_BY = 8
    DISLIKED_BY = 16
    BLOCKED_BY = 32
    SUPERLIKED = 64
    PASS_EXPIRED = 128
    """In place of DISLIKED, once the pass is older than `--pass-days`."""
    LIKE_ANSWERED = 256
    """That expired pass was the answer to the other's like, which therefore does not wait again."""
    SUPERLIKED_BY = 512
    PASS_EXPIRED_BY = 1024
    LIKE_ANSWERED_BY = 2048
    UNMATCHED = 4096
    """This and the next belong to the pair, and are the same for both."""
    SUCCEEDED = 8192
    VIEWED = 16384
    VIEWED_BY = 32768
    """The one `_BY` bit that is a single place up."""


Action = Literal["like", "superlike", "dislike", "undo", "unblock", "block", "view", "unmatch", "success"]
Meaning = Literal[Action, "ignore"]
Kind = Literal["rating", "block", "view", "unmatch", "success"]


class Effect(NamedTuple):
    kind: Kind
    bits: int
    """The actor's `Relation` bits while this is the current event of its kind."""
    is_visit: bool
    """Whether it shows that the actor was there to look at people."""


EFFECTS: dict[Action, Effect] = {
    "like": Effect("rating", Relation.LIKED.value, is_visit=True),
    "superlike": Effect("rating", Relation.LIKED | Relation.SUPERLIKED, is_visit=True),
    "dislike": Effect("rating", Relation.DISLIKED.value, is_visit=True),
    "undo": Effect("rating", 0, is_visit=True),
    "unblock": Effect("block", 0, is_visit=False),
    "block": Effect("block", Relation.BLOCKED.value, is_visit=False),
    "view": Effect("view", Relation.VIEWED.value, is_visit=True),
    "unmatch": Effect("unmatch", Relation.UNMATCHED.value, is_visit=False),
    "success": Effect("success", Relation.SUCCEEDED.value, is_visit=False),
}
ACTIONS: tuple[Action, ...] = tuple(EFFECTS)
CODES: dict[str, int] = {action: code for code, action in enumerate(ACTIONS)}
"""An action's number in arrays and in snapshots, so add any new one at the end. Of two events with one time,
that with the higher code is the later: a pass beats a like, an undo both, and a block an unblock."""

TICK = 1e-6
"""In seconds. An event that shares its time with the one before it in a batch or a file, on the same directed
pair and of the same kind but with another action, is moved on by this much, so that the given order holds."""
WRONG_ZONE_SECONDS = 26 * 3600
"""The furthest that two time zones lie apart."""
FEWEST_DISLIKES = 0.02
"""A smaller share of dislikes among the ratings means that the platform does not record its passes."""

_RESERVED = ("like", "dislike", "block", "unblock")


@dataclass(frozen=True)
class Vocabulary:
    """A platform's own words for actions. A build reads its files by them, and the API then does too."""

    words: Mapping[str, Meaning] = field(default_factory=dict)
    """Keyed by `word_key` of the platform's word. They win over ours."""
    like_from: float | None = None
    """Numbers are ratings, and this is the lowest like."""

    def meaning(self, text: str) -> Meaning | None:
        key = word_key(text)
        if key in self.words:
            return self.words[key]
        if key in CODES:
            return ACTIONS[CODES[key]]
        if self.like_from is None or (rating := parse_number(text)) is None:
            return None
        return "like" if rating >= self.like_from else "dislike"

    def meaning_in_api(self, text: str) -> Meaning | None:
        """There, like, dislike, block and unblock always mean themselves, whatever a file means by them."""
        key = text if text in _RESERVED else word_key(text)
        return ACTIONS[CODES[key]] if key in _RESERVED else self.meaning(text)


def overrules_log(code: Any, time: Any, logged_code: Any, logged_time: Any) -> Any:
    """Whether an event from the API counts against the log's current one of its kind on the same pair.

    The later one does, and any time beats none (NaN). A block also holds against an unblock that only seems
    later, as it would in a file read in the wrong time zone.

    Arguments are scalars in the service and (n,) arrays in the build: one function, so the two cannot differ.
    """
    time = time + WRONG_ZONE_SECONDS * ((code == CODES["block"]) & (logged_code == CODES["unblock"]))
    return (
        (logged_time != logged_time) | (time > logged_time) | ((time == logged_time) & (code > logged_code))
    )
