"""Whom the rules let one viewer meet."""

from collections.abc import Sequence

from requited.data.names import attribute_name
from requited.data.values import value_text
from requited.errors import InputError, listed, quoted
from requited.model.rulebook import Rulebook
from requited.numerics.arrays import Bools, Ints
from requited.numerics.nearby import Seeker
from requited.recommend.criteria import LiveCriteria
from requited.recommend.roster import Roster
from requited.recommend.viewer import Viewer


class Eligibility:
    def __init__(self, seeker: Seeker, others: LiveCriteria, is_as_built: bool) -> None:
        self._seeker, self._others = seeker, others
        self._unlisted: Ints | None = None
        self.is_as_built = is_as_built
        """Whether the viewer's nightly lists were made for what they are and want now."""

    @classmethod
    def of(
        cls, rosters: Sequence[Roster], viewer: Viewer, wishes: Sequence[str] = ()
    ) -> "Eligibility | None":
        """None where there are no rules. `wishes` such as `max_km=200` hold for this request alone."""
        roster = rosters[viewer.side]
        own, others = roster.criteria, rosters[1 - viewer.side].criteria
        if own is None or others is None:
            if wishes:
                raise InputError("wish: this model was built without rules")
            return None
        if wishes:
            person = own.rulebook.person(roster.rule_values(viewer.key), _parse_wishes(wishes, own.rulebook))
            return cls(Seeker(person, 0), others, False)
        if viewer.index is None:
            row = own.newcomer_rows([viewer.id]).item()
            return cls(Seeker(own.of_newcomers, row), others, False)
        return cls(Seeker(own.of_built, viewer.index), others, not own.changed.item(viewer.index))

    def within_reach(self) -> Ints:
        """Ascending, with every built user who is allowed, and few others."""
        return self._others.chunks.within_reach(self._seeker, self._others.of_built, self.unlisted())

    def unlisted(self) -> Ints:
        """Likewise, of those whom the nightly lists may miss."""
        if self._unlisted is None:
            self._unlisted = self._others.unlisted.within_reach(self._seeker, self._others.of_built)
        return self._unlisted

    def among_built(self, indices: Ints) -> Bools:
        return self._seeker.allowed(self._others.of_built, indices)

    def among_newcomers(self, user_ids: list[str]) -> Bools:
        rows = self._others.newcomer_rows(user_ids)
        return self._seeker.allowed(self._others.of_newcomers, rows)


def _parse_wishes(texts: Sequence[str], rulebook: Rulebook) -> dict[str, str | None]:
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
