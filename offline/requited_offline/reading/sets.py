"""Finds the attributes whose commas, line breaks or slashes separate the members of a set."""

from collections.abc import Collection

import polars as pl

from requited.data.attributes import is_list
from requited.data.rules import set_partners
from requited.data.sets import COMMA, is_loose_list, loose_parts, members
from requited.data.values import parse_number, value_text
from requited.data.words import label_key
from requited.errors import quoted
from requited_offline.reading.attributes import ATTRIBUTE, attributes_of
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions

_SOME, _MOST = 0.05, 0.8
_COMMONEST = 5000


def with_plain_sets(users: pl.DataFrame, options: ReadOptions, findings: Findings) -> pl.DataFrame:
    """Such values become JSON lists, so that `man,woman` has two members and `Paris, France` one."""
    columns = attributes_of(users)
    candidates = [name for name, values in columns.items() if _may_be_set(name, values, options)]
    partners = {name: (set_partners(options.rules, name) or set()) & columns.keys() for name in candidates}
    counts = {name: _commonest(columns[name]) for name in {*candidates}.union(*partners.values())}
    labels = {name: _labels(texts) for name, texts in counts.items()}
    known = {name: labels[name].union(*(labels[other] for other in partners[name])) for name in candidates}
    separated = {name for name in candidates if _is_separated(name, counts[name], known[name], options)}
    for name in candidates:
        values = columns[name]
        texts = values.filter(values.str.contains(COMMA.pattern + "|/")).unique().sort()
        loose = list(filter(loose_parts, texts))
        lists = {text for text in loose if is_loose_list(text, known[name].__contains__)}
        unclear = [
            text
            for text in loose
            if text not in lists and COMMA.search(text) and label_key(text) not in known[name]
        ]
        if name in separated:
            # An employer called "Acme, Inc." must go on matching the company of that name.
            whole = {
                label_key(text) for other in partners[name] - separated for text in _distinct(columns[other])
            }
            lists = {text for text in (*lists, *unclear) if label_key(text) not in whole}
        elif not any(map(is_list, counts[name])):
            lists, unclear = set(), [*sorted(lists), *unclear]
            if unclear and set_partners(options.rules, name) is not None:
                findings.warn(
                    f"attribute {quoted(name)}: {quoted(unclear[0])} is read as one value; settle it with "
                    f"--attribute-type {quoted(name + '=set')} or {quoted(name + '=category')}"
                )
        if lists:
            plain = {text: value_text(loose_parts(text)) for text in lists}
            users = users.with_columns(values.replace(plain).alias(ATTRIBUTE + name))
    return users


def _may_be_set(name: str, values: pl.Series, options: ReadOptions) -> bool:
    if name in options.attribute_types:
        return options.attribute_types[name] == "set"
    if set_partners(options.rules, name) is not None:
        return True
    if any(name in rule.attributes for rule in options.rules):
        return False
    with_commas = values.filter(values.str.contains(",", literal=True))
    are_numbers = all(parse_number(text) is not None for text in with_commas.head(100))
    return len(with_commas) >= _SOME * values.count() and not are_numbers


def _is_separated(name: str, users_by_value: dict[str, int], labels: set[str], options: ReadOptions) -> bool:
    """Whether the column uses those marks, and no plainer one, between members."""
    if any(map(is_list, users_by_value)):
        return False
    if name in options.attribute_types:
        return True
    loose = {text: users for text, users in users_by_value.items() if loose_parts(text)}
    lists = {text: users for text, users in loose.items() if is_loose_list(text, labels.__contains__)}
    with_commas = sum(users for text, users in loose.items() if COMMA.search(text) or text in lists)
    # In `Austin,TX`, no part is known, or at most the state.
    are_known = [label_key(part) in labels for text in lists for part in loose_parts(text)]
    needed = len(are_known) / 2 if set_partners(options.rules, name) is None else 0
    return sum(are_known) > needed and sum(lists.values()) >= _MOST * with_commas


def _labels(texts: Collection[str]) -> set[str]:
    """The `label_key`s that are surely one value: they stand alone, or both begin and end a list."""
    parts = {text: loose_parts(text) for text in texts}
    alone = {label_key(member) for text in texts if not parts[text] for member in members(text)}
    firsts, lasts = ({label_key(some[end]) for some in parts.values() if some} for end in (0, -1))
    return alone | (firsts & lasts)


def _commonest(values: pl.Series) -> dict[str, int]:
    counts = values.drop_nulls().rename("value").value_counts().sort("count", "value", descending=True)
    return dict(counts.head(_COMMONEST).iter_rows())


def _distinct(values: pl.Series) -> list[str]:
    return values.drop_nulls().unique().to_list()
