"""Why the rules leave some users with nobody, and which wishes nobody can satisfy."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from requited.data.rules import Comparison, Rule
from requited.data.sets import members
from requited.errors import listed, quoted
from requited.model.rulebook import Rulebook
from requited.numerics.arrays import Ints, evenly_spaced
from requited.numerics.mask import COMPARISONS, accepts
from requited.numerics.workers import blocks
from requited_offline.inputs import Log, Population

_MOST_USERS, _MOST_OTHERS, _USERS_AT_ONCE = 2000, 20_000, 100
_EXAMPLES = 3
_ANY_DISTANCE = Rule.parse("distance <= 0")


def causes_of_isolation(log: Log, rulebook: Rulebook, side: int, isolated: Ints) -> Iterator[str]:
    """A warning for each rule that is to blame for some of the `isolated`, who are rows of that side.

    Each rule makes two tests of a pair: by the user's wishes, and by the other's. A user's near misses are
    the people who fail the fewest tests, and the blame goes to the test that most of those fail.
    """
    own, theirs = log.sides[side], log.sides[1 - side]
    rulebooks = rulebook.by_side([one.coded_attributes for one in (own, theirs)])
    users, others = (
        evenly_spaced(isolated, _MOST_USERS),
        evenly_spaced(np.flatnonzero(theirs.active), _MOST_OTHERS),
    )
    criteria = [
        (
            rulebooks[0].only(rule).criteria(own.coded_attributes, users),
            rulebooks[1].only(rule).criteria(theirs.coded_attributes, others),
        )
        for rule in rulebook.rules
    ]
    blamed: dict[int, list[int]] = defaultdict(list)
    for run in blocks(len(users), _USERS_AT_ONCE):
        rows, everyone = np.arange(len(users))[run], np.arange(len(others))
        tests = (
            test
            for a, b in criteria
            for test in (accepts(a, rows, b, everyone), accepts(b, everyone, a, rows).T)
        )
        is_self = (users[run, None] == others) & log.one_pool
        fails = ~np.array(list(tests)) & ~is_self  # (tests, users, others)
        misses = np.where(is_self, len(fails) + 1, fails.sum(axis=0))
        is_near = misses == misses.min(axis=1, keepdims=True)
        # Of two tests that all near misses fail, the stricter is to blame.
        worst = ((fails & is_near).sum(axis=2) + fails.mean(axis=2) / 2).argmax(axis=0)
        for test, user in zip(worst.tolist(), users[run].tolist(), strict=True):
            blamed[test].append(user)
    for test, found in sorted(blamed.items(), key=lambda entry: -len(entry[1])):
        rule, by_own_wish = rulebook.rules[test // 2], test % 2 == 0
        count = f"{'about ' * (len(users) < len(isolated))}{round(len(found) * len(isolated) / len(users)):,}"
        how = "they accept nobody" if by_own_wish else "nobody accepts them"
        values, ids = (
            _values_to_blame(own, found, rule, by_own_wish),
            listed(own.ids.gather(found), _EXAMPLES),
        )
        yield (
            f"rule {rule.text!r} leaves {count} of side {quoted(own.name)} with nobody, "
            f"as {how}{values}. They include {ids}"
        )


def _values_to_blame(own: Population, users: list[int], rule: Rule, by_own_wish: bool) -> str:
    """The commonest. A report never quotes a place, but says where it is unknown."""
    found = []
    if rule.uses_distance:
        place = Rulebook([_ANY_DISTANCE], {}, 0).criteria(own.coded_attributes, np.array(users)).places
        if unknown := int(np.isnan(place[:, 0]).sum()):
            found.append(f"the place is unknown for {unknown:,}")
            users = [user for user, north in zip(users, place[:, 0], strict=True) if not np.isnan(north)]
    for name in dict.fromkeys(one.mine if by_own_wish else one.other for one in rule.comparisons):
        if users and name in own.attributes:
            found.append(f"{name} is {_commonest(Counter(own.attributes[name].gather(users)))}")
    return f" ({'; '.join(found)})" if found else ""


def unsatisfiable_wishes(log: Log, rulebook: Rulebook) -> Iterator[str]:
    """A warning for each comparison under which some active users wish for what no active user has."""
    for name in rulebook.wishes:
        if not any(name in side.attributes and side.attributes[name].count() for side in log.own_sides):
            yield f"no user has a value for {quoted(name)}, so a rule's wish for it binds nobody"
    for one in dict.fromkeys(one for rule in rulebook.rules for one in rule.comparisons):
        if one.mine and one.other and one.operator not in ("!=", "not in"):
            for own, theirs in zip(log.own_sides, reversed(log.own_sides), strict=True):
                wishes, offers = _active_values(own, one.mine), _active_values(theirs, one.other)
                if unmet := _unmet(one, log, wishes, offers):
                    yield (
                        f"no user's {one.other} satisfies the {one.mine} of {unmet.total():,} of side "
                        f"{quoted(own.name)}: {_commonest(unmet)}"
                    )


def _unmet(
    comparison: Comparison, log: Log, wishes: dict[str, int], offers: dict[str, int]
) -> Counter[str | None]:
    def read(text: str) -> set[float | str]:
        parts = members(text) if comparison.is_of_sets else [text]
        return {
            value for part in parts if (value := comparison.comparable(part, log.attribute_types)) is not None
        }

    offered = set[float | str]().union(*map(read, offers)) if wishes else set()
    if comparison.operator in ("=", "in"):
        is_met = {text: bool(read(text) & offered or (members(text) and not read(text))) for text in wishes}
    else:
        extremes = np.array([min(offered), max(offered)] if offered else [])
        holds = COMPARISONS[comparison.operator]
        is_met = {
            text: all(holds(extremes, np.array(bound)).any() for bound in read(text)) for text in wishes
        }
    return Counter({text: users for text, users in wishes.items() if not is_met[text]})


def _active_values(side: Population, name: str) -> dict[str, int]:
    """How many active users have each."""
    if name not in side.attributes:
        return {}
    values = side.attributes[name].filter(side.active).drop_nulls().rename("value")
    return dict(values.value_counts().sort("value").iter_rows())


def _commonest(users_by_value: Counter[str | None]) -> str:
    found = [
        f"{quoted(text) if text else 'unknown'} for {users:,}"
        for text, users in users_by_value.most_common(_EXAMPLES)
    ]
    return ", ".join(found + ["…"] * (len(users_by_value) > _EXAMPLES))
