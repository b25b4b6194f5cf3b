"""Step 1, query: all that the later steps need to know of one request."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from requited.data.names import attribute_name
from requited.data.values import value_text
from requited.errors import InputError, listed, quoted
from requited.model.relations import ANSWERED, HIDDEN
from requited.model.rulebook import Rulebook
from requited.numerics.arrays import Floats, Ints
from requited.numerics.nearby import MaskRow
from requited.pipeline.cursors import Cursor

if TYPE_CHECKING:  # Simulations import the policies, and need neither FAISS nor the store.
    from requited.state.index import VectorIndex
    from requited.state.serving import ServingState
    from requited.state.users import UserTable
    from requited.state.vectors import VectorTable
    from requited.state.viewer import Viewer


class ListRequest(NamedTuple):
    """What the caller asked for, as `Recommender.recommend` describes it."""

    k: int
    exclude: Sequence[str] = ()
    conditions: Sequence[str] = ()
    wishes: Sequence[str] = ()
    cursor: str | None = None


@dataclass(slots=True)
class Query:
    state: "ServingState"
    viewer: "Viewer"
    request: ListRequest
    list_name: str
    """A policy's name, or that of the applicants. A cursor serves only its own list."""
    cursor: Cursor
    """Where the page before ended. A first page has an empty one."""
    others: "UserTable"
    """The side to choose from. Every `rows` in the pipeline points into it."""
    vectors: "VectorTable"
    """The vectors of `others`."""
    drawn: bool
    """Whether newcomers go by their drawn vector or their expected one: see `UserVectors`."""
    rules: MaskRow | None
    """Whom the viewer may meet. None if the model has no rules."""
    changed_users: Ints
    """The ascending rows within reach that the stored lists and the index lack or misdescribe."""

    @classmethod
    def of(
        cls,
        state: "ServingState",
        viewer: "Viewer",
        request: ListRequest,
        list_name: str,
        drawn: bool = False,
    ) -> "Query":
        """A first page folds in the viewer's vector if it must, and later pages keep that one."""
        own, rules = state.vectors[viewer.side], _rules(state, viewer, request.wishes)
        cursor = Cursor(state.snapshot.name, f"{list_name}:{viewer.side}:{viewer.id}")
        if request.cursor:
            cursor = cursor.decode(request.cursor, state.model.scoring.width)
            if not cursor.is_folded_in and not viewer.in_snapshot:
                raise InputError("the cursor is not a newcomer's")
        elif own.needs_fold_in(viewer):
            cursor.vector = own.of(viewer).drawn if drawn else own.of(viewer).expected
        else:
            cursor.uses_stored_lists = (
                not request.wishes and viewer.row not in state.users[viewer.side].rules_changed
            )
        vectors = state.vectors_to_rank(viewer, cursor.revision)
        if not request.cursor:
            cursor.revision = vectors.revision
        others, vectors = state.users[1 - viewer.side], vectors.as_of(cursor.revision)
        changed = vectors.without_pending(others.changed_within_reach(rules))
        return cls(state, viewer, request, list_name, cursor, others, vectors, drawn, rules, changed)

    @property
    def vector(self) -> Floats:
        """The viewer's, as (2d+2,): the one that was folded in for the first page, or else the snapshot's."""
        built: Floats = self.state.model.sides[self.viewer.side].vectors
        return built[self.viewer.row] if self.cursor.vector is None else self.cursor.vector

    @property
    def hiding(self) -> int:
        """The `Relation` bits that keep a person out of the viewer's recommendations."""
        return ANSWERED if self.state.show_turned_down else HIDDEN

    @property
    def index(self) -> "VectorIndex":
        return self.state.indexes[1 - self.viewer.side]

    @property
    def zones(self) -> Ints | None:
        """The runs of the snapshot's rows that are within reach of the rules. None if there are no rules."""
        return self.others.zones_within_reach(self.rules)

    def vectors_of(self, rows: Ints) -> Floats:
        return self.vectors.take(rows, self.drawn)


def _rules(state: "ServingState", viewer: "Viewer", wishes: Sequence[str]) -> MaskRow | None:
    own, theirs = state.users[viewer.side], state.users[1 - viewer.side].criteria
    if own.rulebook is None or own.criteria is None or theirs is None:
        if wishes:
            raise InputError("wish: this model was built without rules")
        return None
    if viewer.row is not None and not wishes:
        return MaskRow(own.criteria, viewer.row, theirs)
    person = own.rulebook.person(own.rule_values(viewer.row), _parse_wishes(wishes, own.rulebook))
    return MaskRow(person, 0, theirs)


def _parse_wishes(texts: Sequence[str], rulebook: Rulebook) -> dict[str, str | None]:
    """Each, such as `max_km=200`, replaces one of the viewer's `my.` values for this request."""
    wishes = {}
    for text in texts:
        written, equals, value = text.partition("=")
        name = attribute_name(written)
        if not equals or name not in rulebook.wishes:
            raise InputError(
                f"wish {quoted(text)}: write NAME=VALUE, for a `my.` attribute of the rules: "
                f"{listed(rulebook.wishes) or 'they have none'}"
            )
        wishes[name] = value_text(value)
        rulebook.check_wish(name, wishes[name])
    return wishes
