"""Step 1, query: all that the later steps need to know of one request."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from requited.data.ids import MAX_AMONG, MAX_ID_LENGTH, SPACES, check_text
from requited.data.names import attribute_name
from requited.data.values import value_text
from requited.errors import InputError, listed, quoted
from requited.model.relations import ANSWERED, HIDDEN
from requited.model.rulebook import Rulebook
from requited.numerics.arrays import NO_ROWS, NOBODY, Floats, Ints, are_in
from requited.numerics.nearby import MaskRow
from requited.pipeline.cursors import Cursor
from requited.state.boosts import NO_BOOSTS, Boosts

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
    max_per: Sequence[str] = ()
    among: Sequence[str] | None = None
    with_boosts: bool = True


class Among(NamedTuple):
    """The request's `among`: its ids, each one's row or NOBODY, and those rows in ascending order."""

    ids: list[str]
    rows: Ints
    ascending: Ints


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
    boosts: Boosts
    """Those within reach that were in force on the first page, and still are."""
    among: Among | None
    """None if anyone may be listed."""
    on_page: Sequence[int] = ()
    """The rows that an earlier run has put on this same page."""

    @classmethod
    def of(
        cls,
        state: "ServingState",
        viewer: "Viewer",
        request: ListRequest,
        list_name: str,
        drawn: bool = False,
        vector: Floats | None = None,
    ) -> "Query":
        """A first page folds in the viewer's vector if it must, and later pages keep that one.

        A `vector` takes the place of the viewer's.
        """
        others, own = state.users[1 - viewer.side], state.vectors[viewer.side]
        rules, among = _rules(state, viewer, request.wishes), _among(others, request.among)
        cursor = Cursor(state.snapshot.name, f"{list_name}:{viewer.side}:{viewer.id}")
        if request.cursor:
            cursor = cursor.decode(request.cursor, state.model.scoring.width)
            if not cursor.is_folded_in and not viewer.in_snapshot:
                raise InputError("the cursor is not a newcomer's")
        elif vector is not None:
            cursor.vector = vector
        elif own.needs_fold_in(viewer):
            cursor.vector = own.of(viewer).drawn if drawn else own.of(viewer).expected
        else:
            cursor.uses_stored_lists = (
                not request.wishes and viewer.row not in state.users[viewer.side].rules_changed
            )
        vectors = state.vectors_to_rank(viewer, cursor.revision, among.ascending if among else NO_ROWS)
        boosts = others.boosts if request.with_boosts else NO_BOOSTS
        if not request.cursor:
            cursor.revision, cursor.boost_revision = vectors.revision, boosts.revision
        vectors = vectors.as_of(cursor.revision)
        changed = vectors.without_pending(others.changed_within_reach(rules))
        if boosts:
            boosts = boosts.in_force(time.time(), cursor.boost_revision)
            if rules and others.criteria is not None:
                boosts = boosts.where(rules.allows(others.criteria, boosts.rows))
            boosts = boosts.where(are_in(boosts.rows, vectors.without_pending(boosts.rows)))
        return cls(
            state, viewer, request, list_name, cursor, others, vectors, drawn, rules, changed, boosts, among
        )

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


def split_ids(table: "UserTable", values: Sequence[str]) -> list[str]:
    """A value may list ids between commas, unless it is an id itself."""
    ids = []
    for value in values:
        is_plain = "," not in value and value == value.strip(SPACES)
        if is_plain or (len(value) <= MAX_ID_LENGTH and table.row(value) is not None):
            ids.append(value)
        else:
            ids += [part.strip(SPACES) for part in value.split(",")]
    return list(filter(None, ids))


def _among(table: "UserTable", values: Sequence[str] | None) -> Among | None:
    if values is None:
        return None
    if len(ids := split_ids(table, values)) > MAX_AMONG:
        raise InputError(f"among: give at most {MAX_AMONG:,} ids, not {len(ids):,}")
    check_text("among: an id", max(ids, key=len, default=""))
    rows = table.rows_of(ids)
    return Among(ids, rows, np.sort(rows.compress(rows != NOBODY)))


def _rules(state: "ServingState", viewer: "Viewer", wishes: Sequence[str]) -> MaskRow | None:
    own, theirs = state.users[viewer.side], state.users[1 - viewer.side].criteria
    if own.rulebook is None or own.criteria is None or theirs is None:
        if wishes:
            raise InputError("wish: this model was built without rules")
        return None
    if viewer.is_anonymous:
        return MaskRow(own.rulebook.anyone, 0, theirs, is_asked=False)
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
        rulebook.check({name: wishes[name]}, before={})
    return wishes
