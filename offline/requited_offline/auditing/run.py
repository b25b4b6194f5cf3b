"""Asks for the lists that users would get, and adds them up by group."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from requited.data.names import attribute_name
from requited.errors import InputError, listed, quoted
from requited.evaluation.examination import attention
from requited.numerics.arrays import Floats, Ints
from requited.pipeline.query import ListRequest, Query
from requited.pipeline.run import run
from requited.policies import policy_named
from requited.policies.base import Policy
from requited.state.serving import ServingState
from requited_offline.auditing.groups import FEWEST_PEOPLE, UNKNOWN, Grouping, values_of
from requited_offline.auditing.impact import FOUR_FIFTHS, Group, impact_on
from requited_offline.auditing.proxies import Proxies, proxies_of
from requited_offline.reading.attributes import attributes_of

MAX_NAMES, MOST_VIEWERS, TOP_PLACES = 4, 5000, 3


class Table(BaseModel):
    side: str = Field(description="Of the people who are shown.")
    by: str
    viewers: int
    groups: list[Group]
    proxies: Proxies | None = Field(description="Null for pairs of groups, or if under two are judged.")


class Audit(BaseModel):
    model: str
    policy: str
    k: int
    tables: list[Table]
    findings: list[str] = Field(description="A sentence for each adverse group, and for what betrays groups.")
    doubts: list[str] = Field(description="A sentence for what there are too few people to settle.")


def run_audit(
    state: ServingState,
    by: Sequence[str],
    groups: pl.DataFrame | None = None,
    policy: str = "tu",
    k: int = 10,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Of each side on which any of the attributes `by` is known. `groups` is as `read_users` gives it."""
    names, chosen = _checked_names(state, by, groups), policy_named(policy)
    state.catch_up()
    tables = []
    for side, own in enumerate(state.model.own_sides):
        table, vectors = state.users[side], state.vectors[side].table
        rows = np.flatnonzero(
            table.active if table.discoverable is None else table.active & table.discoverable
        )
        values = {name: values_of(name, table, rows, groups) for name in names}
        single = [Grouping.of(name, texts) for name, texts in values.items() if any(texts)]
        if not single:
            continue
        viewers, amounts = _amounts(state, 1 - side, rows, chosen, k, progress)
        crossed = [one.crossed_with(other) for one, other in combinations(single, 2)]
        proxies = [
            proxies_of(one, state.model, table, rows, vectors.take(rows, drawn=False)) for one in single
        ]
        for grouping, found in zip([*single, *crossed], [*proxies, *[None] * len(crossed)], strict=True):
            impacts = impact_on(grouping, amounts, len(single) + len(crossed))
            tables.append(
                Table(side=own.name, by=grouping.by, viewers=viewers, groups=impacts, proxies=found)
            )
    if absent := sorted(set(names) - {table.by for table in tables}):
        raise InputError(
            f"--by: no active user has a value of {listed(absent)}; do the ids match the model's?"
        )
    findings, doubts = (
        [f"On side {quoted(table.side)}, by {table.by}: {text}." for table in tables for text in about(table)]
        for about in (_findings, _doubts)
    )
    return Audit(
        model=state.snapshot.name, policy=chosen.name, k=k, tables=tables, findings=findings, doubts=doubts
    )


def _checked_names(state: ServingState, by: Sequence[str], groups: pl.DataFrame | None) -> list[str]:
    names = list(
        dict.fromkeys(filter(None, (attribute_name(name) for text in by for name in text.split(","))))
    )
    if not 1 <= len(names) <= MAX_NAMES:
        raise InputError(f"--by: name from 1 to {MAX_NAMES} attributes, between commas")
    known = sorted({*state.users[0].attributes, *(() if groups is None else attributes_of(groups))})
    for name in names:
        if name not in known:
            raise InputError(
                f"--by: there is no attribute {quoted(name)} among {listed(known) or 'none'}; "
                "--groups reads one from a file"
            )
    return names


def _amounts(
    state: ServingState,
    side: int,
    audited: Ints,
    policy: Policy,
    k: int,
    progress: Callable[[int, int], None] | None,
) -> tuple[int, dict[str, Floats]]:
    """The size of a sample of that side, and by measure what its first pages give each of the `audited`."""
    table, scoring, report = state.users[side], state.model.scoring, state.snapshot.report
    everyone = sorted(table.ids(np.flatnonzero(table.active).tolist()))
    sample = np.random.default_rng(0).permutation(len(everyone))[:MOST_VIEWERS]
    people, likings = [np.empty(0, np.intp)], [np.empty(0)]
    for done, number in enumerate(sample.tolist(), 1):
        viewer = state.viewer(everyone[number], table.built.name)
        query = Query.of(state, viewer, ListRequest(k), policy.name, policy.uses_drawn_vectors)
        people.append(rows := np.array(run(query, policy.plan(query)).rows, np.intp))
        columns = scoring.liking(viewer.side)
        likings.append(query.vectors.take(rows, drawn=False)[:, columns] @ query.vector[columns])
        if progress:
            progress(done, len(sample))
    ranks, shown = np.concatenate([np.arange(len(page)) for page in people]), np.concatenate(people)
    exposure = attention(report.examination if report else "inv", k)[ranks]
    amounts = {
        "exposure": exposure,
        "top places": (ranks < TOP_PLACES).astype(float),
        "predicted yeses": exposure * scoring.probability(np.concatenate(likings)),
    }
    kept = np.isin(shown, audited)  # Someone who is not discoverable is in some lists, and in no group.
    person = audited.searchsorted(shown[kept])
    totals = {name: np.bincount(person, one[kept], len(audited)) for name, one in amounts.items()}
    return len(sample), {name: one.astype(float) for name, one in totals.items()}


def _findings(table: Table) -> Iterator[str]:
    for group in table.groups:
        if adverse := [f"{one.ratio:.2f} in {name}" for name, one in group.measures.items() if one.adverse]:
            yield f"{quoted(group.name)} has an impact ratio of {', '.join(adverse)}"
    if not (proxies := table.proxies):
        return
    if marked := [one.auc for one in (proxies.together, *proxies.attributes.values()) if one and one.betrays]:
        auc, most = max(marked), quoted(next(iter(proxies.attributes)))
        yield f"the learnt attributes betray the group with an AUC of {auc:.2f}, and {most} does so most"
    if proxies.vectors.betrays:
        yield f"the vectors betray the group with an AUC of {proxies.vectors.auc:.2f}"


def _doubts(table: Table) -> Iterator[str]:
    if small := [group.name for group in table.groups if group.too_small and group.name != UNKNOWN]:
        yield f"too small to judge, with under {FEWEST_PEOPLE} people: {listed(small)}"
    unclear = [
        group.name
        for group in table.groups
        if not any(one.adverse for one in group.measures.values())
        and any(one.p_value and (one.ratio or 0) < FOUR_FIFTHS for one in group.measures.values())
    ]
    if unclear:
        yield f"a ratio under {FOUR_FIFTHS} that may be chance: {listed(unclear)}"
