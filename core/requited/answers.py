"""What a `Recommender` gives. The service sends these as they are, and the client parses them."""

from datetime import datetime
from functools import partial
from operator import is_
from typing import Literal

from pydantic import BaseModel, Field

Source = Literal["shortlist", "index", "cold_start", "fold_in"]


class Item(BaseModel):
    id: str = Field(examples=["j5"])
    score: float = Field(examples=[-1.25])
    admirer: bool | None = Field(
        default=None,
        exclude_if=partial(is_, None),
        description="Only if the request asks for `admirers`: whether their like awaits the user's answer.",
    )
    superlike: bool | None = Field(
        default=None,
        exclude_if=partial(is_, None),
        description="With `admirers`, and among applicants: whether the like that waits is a superlike.",
    )
    boosted: bool | None = Field(
        default=None, exclude_if=partial(is_, None), description="True if a boost lifts them, or else absent."
    )


class _Page(BaseModel):
    user_id: str = Field(examples=["c7"])
    side: str = Field(examples=["candidates"])
    model: str = Field(description="The name of the snapshot that answered.")
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")
    skipped: int = Field(default=0, description="How many people the pages before this one held.")
    arm: str | None = Field(default=None, description="The user's, in the experiment that is running.")
    request_id: str | None = Field(default=None, description="The service gives each list its own.")

    def __eq__(self, other: object) -> bool:
        """The same list is equal whichever request gave it."""
        unnamed = {"request_id": None}
        return type(other) is type(self) and vars(self) | unnamed == vars(other) | unnamed


class Applicants(_Page):
    """A score is the user's own preference for the applicant, or else that of the `policy` asked for."""


class Recommendations(_Page):
    policy: str = Field(examples=["tu"])
    source: Source = Field(
        description="`shortlist`: the nightly lists. `index`: a search of the whole side. `cold_start`: a "
        "newcomer who has rated nobody. `fold_in`: a vector fitted to ratings or a profile since the build."
    )
    left_out: dict[str, str] | None = Field(
        default=None,
        exclude_if=partial(is_, None),
        description="With `among`: for each id that is on no page, `unknown` or a reason as in `hidden_by`.",
    )


class Similar(BaseModel):
    """A score is a cosine, from −1 to 1."""

    user_id: str = Field(description="The person whom the others are like.")
    side: str = Field(description="Theirs, and that of everyone listed.")
    viewer: str | None
    model: str
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")


class AttributeEffect(BaseModel):
    """What one person's attribute adds to a pair's log-odds, against its average on their side."""

    name: str = Field(examples=["region"])
    of: Literal["user", "other"]
    like: float = Field(description="Its part in the explanation's `like`.")
    liked_back: float = Field(description="Its part in `liked_back`.")


class LiveExplanation(BaseModel):
    """What showing the other is worth now, in matches: `answering` + `asking` + `learning`."""

    admirer: bool = Field(description="Whether the other's like awaits the user's answer.")
    p_like: float = Field(description="With the user's ratings since the build.")
    p_liked_back: float = Field(description="That a like sent now is returned, if the other comes back.")
    p_success: float | None = Field(
        default=None, description="That their match would be a success. Null where the log has none."
    )
    returning: float = Field(description="The chance that the other comes back soon.")
    judging: float = Field(default=1, description="The part of `p_liked_back` that is getting to the like.")
    price: float = Field(description="Of one of the other's impressions.")
    need: float = Field(description="What their match is worth, as a multiple of an ordinary one.")
    answering: float = Field(description="For an admirer: `p_like` × `need`.")
    asking: float = Field(
        description="Else: about `p_like` × `returning` × (`p_liked_back` ÷ `judging` × `need` − `price`)."
    )
    forgone: float = Field(description="Always 0.")
    learning: float = Field(description="For showing someone whom few have rated.")
    worth: float = Field(description="What `live` ranks by.")


class Explanation(BaseModel):
    """`score` is the sum of the five terms before it."""

    user_id: str
    other: str
    side: str
    model: str
    p_like: float = Field(description="The probability that the user likes the other.", examples=[0.62])
    p_liked_back: float = Field(description="The probability of the reverse.", examples=[0.35])
    like: float = Field(description="The dot product behind `p_like`.")
    liked_back: float = Field(description="The dot product behind `p_liked_back`.")
    spread: float = Field(description="The seeded draw that keeps similar users' lists apart.")
    user_congestion: float = Field(description="The same throughout the user's list.")
    other_congestion: float = Field(description="Lower for a person in more demand.")
    score: float = Field(description="The `tu` score, 2β·log μ.")
    forbidden_by: str | None = Field(None, description="The first rule that keeps the two apart, if any.")
    hidden_by: list[str] = Field(
        default_factory=list,
        description="Every reason why the other is not in the user's recommendations: `inactive`, `arm`, "
        "`rule`, `blocked`, `unmatched`, `success`, `rated`, `turned_down`, `not_discoverable` or "
        "`frequency_cap`.",
    )
    boost: float = Field(default=1, description="The other's factor now. No score here includes it.")
    attributes: list[AttributeEffect] = Field(
        default_factory=list,
        description="The strongest first. Empty unless the model has learnt from profiles.",
    )
    live: LiveExplanation | None = None


class PastEvent(BaseModel):
    """With the fields of `POST /feedback`."""

    actor: str
    target: str
    action: str
    side: str | None = Field(description="The actor's.")
    timestamp: datetime | None = Field(description="Null for an event from a log without times.")


class PastList(BaseModel):
    """A list that was recorded as shown to the user."""

    request_id: str
    timestamp: datetime
    skipped: int
    people: list[str | None] = Field(description="Null in the place of someone who has been erased.")
    boosted: list[str] = Field(default_factory=list, description="Those of them whom a boost lifted.")
    policy: str
    experiment: str | None
    arm: str | None
    model: str | None


class Appearance(BaseModel):
    viewer: str
    latest: datetime


class BoostInfo(BaseModel):
    factor: float
    until: datetime


class UserInfo(BaseModel):
    user_id: str
    side: str
    active: bool
    capacity: float
    attributes: dict[str, str | None] = Field(description="Those that are known, as text.")
    discoverable: bool = True
    boost: BoostInfo | None = Field(default=None, description="Null unless one is in force.")
    shown_to_others: bool = Field(
        description="False if inactive, with a capacity of 0, or hidden by `--closes` or `--only-listed`."
    )
    people_left: dict[str, int] = Field(
        description="`everyone` on the other side, and then how many remain after each filter in turn. "
        "A filter has the name of its reason in `hidden_by`, and is absent if it has nothing to test."
    )
    allowed_by_rule: dict[str, float] = Field(
        default_factory=dict,
        description="The share that each rule alone allows, of up to 2,000 active people.",
    )
    events: list[PastEvent] | None = Field(
        default=None,
        exclude_if=partial(is_, None),
        description="With `history`: by and about them, oldest first.",
    )
    impressions: list[PastList] | None = Field(
        default=None, exclude_if=partial(is_, None), description="With `history`: their lists, oldest first."
    )
    shown_to: list[Appearance] | None = Field(
        default=None, exclude_if=partial(is_, None), description="With `history`: whose lists have held them."
    )


class Receipt(BaseModel):
    accepted: int = Field(examples=[1])
    ignored: int = Field(
        description="Events that name the erased, blocks that a later unblock lifted, and words to ignore.",
        examples=[0],
    )
