"""What one user can do to another, the words for it, and which of two events on a pair counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from requited.data.names import word_key
from requited.data.values import parse_number

Action = Literal["like", "dislike", "block", "unblock"]
Meaning = Literal[Action, "ignore"]
ACTIONS: tuple[Action, ...] = get_args(Action)
_BY_NAME: dict[str, Action] = {action: action for action in ACTIONS}
BLOCKING: tuple[Action, ...] = ("block", "unblock")
"""A pair keeps its latest of these, and separately its latest like or dislike."""
HIDING: tuple[Action, ...] = ("dislike", "block")
FEWEST_DISLIKES = 0.02
"""A smaller share of dislikes among the ratings means that the platform does not record its passes."""

WRONG_ZONE_SECONDS = 26 * 3600
"""The furthest that two time zones lie apart."""


@dataclass(frozen=True)
class Vocabulary:
    """A platform's own words for actions. A build reads its files by them, and the API then does too."""

    words: Mapping[str, Meaning] = field(default_factory=dict)
    """Keyed by `word_key` of the platform's word."""
    like_from: float | None = None
    """Numbers are ratings, and this is the lowest like."""

    def meaning(self, text: str) -> Meaning | None:
        key = word_key(text)
        if meaning := self.words.get(key) or standard_action(text):
            return meaning
        if self.like_from is None or (rating := parse_number(text)) is None:
            return None
        return "like" if rating >= self.like_from else "dislike"


def standard_action(text: str) -> Action | None:
    """One of our own four words, whatever its case and spacing."""
    return _BY_NAME.get(text) or _BY_NAME.get(word_key(text))


def overrules_log(is_blocking: Any, hides: Any, time: Any, logged_time: Any) -> Any:
    """Whether an event from the API counts against the log's event of the same kind on the same pair.

    The later one does, and any time beats none (NaN). A tie goes to the event that hides. A block also holds
    against an unblock that only seems later, as it would in a file read in the wrong time zone.

    Arguments are scalars in the service and (n,) arrays in the build: one function, so the two cannot differ.
    """
    time = time + WRONG_ZONE_SECONDS * (is_blocking & hides)
    return (logged_time != logged_time) | (time > logged_time) | ((time == logged_time) & hides)
