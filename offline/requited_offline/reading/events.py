"""Reads event files into one compact frame."""

import re
from collections.abc import Sequence
from dataclasses import replace
from time import time as now

import polars as pl

from requited.data.actions import ACTIONS, Vocabulary
from requited.data.ids import NULL_MARKER
from requited.data.names import POOL, word_key
from requited.errors import InputError, listed, quoted
from requited_offline.reading.files import TableInput, limits, open_tables
from requited_offline.reading.files.header import Roles
from requited_offline.reading.files.table import Column, Table, cell, padded
from requited_offline.reading.findings import Findings
from requited_offline.reading.options import ReadOptions, Role
from requited_offline.reading.times import parse_times
from requited_offline.reading.values import check_ids, parse_numbers, parse_sides

MEANINGS = pl.Enum([*ACTIONS, "ignore"])
"""An action's physical value is its code."""
_MOST_WORDS = 10_000
CLOCK_DRIFT_SECONDS = 300
_LIKE_A_TIME = re.compile(r"time|date|created|(\b|_)(at|ts|when)\b", re.IGNORECASE)


def event_schema() -> pl.Schema:
    """Ids are interned, in a dictionary of their own, so an event takes 21 bytes."""
    ids = pl.Categorical(pl.Categories.random())
    return pl.Schema(
        {"actor": ids, "target": ids, "action": MEANINGS, "side": pl.Categorical(), "time": pl.Float64()}
    )


def vocabulary_of(options: ReadOptions) -> Vocabulary:
    words = {word_key(word): meaning for meaning, words in options.actions.items() for word in words}
    return Vocabulary(words, options.like_from)


def without_null_ids(events: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """A deleted account leaves its events with a null in place of the id."""
    is_null = pl.any_horizontal(pl.col("actor", "target") == NULL_MARKER)
    if nulls := events.select(is_null.sum()).item():
        findings.count("null_ids", nulls, f"events left out, as an id is {NULL_MARKER}, which means no value")
        return events.remove(is_null)
    return events


def read_events(
    inputs: Sequence[TableInput],
    schema: pl.Schema,
    users: pl.DataFrame,
    options: ReadOptions,
    findings: Findings,
) -> pl.DataFrame:
    """The rows of all inputs in file order, as `schema`. `side` is null where the users table must tell."""
    optional: tuple[Role, ...] = ("timestamp",) if options.one_pool else ("side", "timestamp")
    roles = Roles(options, ("actor", "target", "action"), optional)
    frames, total = [schema.to_frame()], 0
    for table in open_tables(inputs, roles, findings):
        frames.append(_read(table, roles, schema, users, findings))
        total += len(frames[-1])
        limits.refuse_over("the log", total, limits.MAX_EVENTS, "events")
    return pl.concat(frames)


def _read(
    table: Table, roles: Roles, schema: pl.Schema, users: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    at = roles.positions(table)
    if not ("side" in at or users["side"].count() or roles.options.one_pool):
        raise InputError(
            f"{table.name}: missing column 'side', the actor's side of the market. Name yours with "
            "--column side=NAME, or give --users with the columns id and side. "
            "A market with no sides takes --one-pool"
        )
    words = pl.Categorical(pl.Categories.random())
    kinds = {"actor": schema["actor"], "target": schema["target"], "timestamp": pl.String()}
    wanted: dict[str, pl.Expr] = {role: cell(at[role]).cast(kinds.get(role, words)) for role in at}
    frame = table.read(wanted | {"padded": padded(at["actor"]) | padded(at["target"])}, findings)
    findings.count("rows", len(frame))
    if frame["padded"].any():
        findings.count("trimmed_ids", frame["padded"].sum())

    actions = _parse_actions(table.column(frame, "action", at["action"]), roles.options)
    frame = frame.with_columns(action=actions)
    if ignored := (frame["action"] == "ignore").sum():
        findings.count("ignored", ignored)
        frame = frame.filter(pl.col("action") != "ignore")
    frame = without_null_ids(frame, findings)
    column = {role: table.column(frame, role, position) for role, position in at.items()}
    check_ids(column["actor"], findings)
    check_ids(column["target"], findings)
    # A users table that names more sides decides later who is left out.
    most_sides = 2 if users["side"].n_unique() <= 2 else None
    side = parse_sides(column["side"], most_sides) if "side" in at else None
    if side is not None and not users["side"].count():
        column["side"].refuse(side.is_null(), "is not a side")
    if "timestamp" in at:
        time = parse_times(column["timestamp"], roles.options, findings)
        if ahead := (time > now() + CLOCK_DRIFT_SECONDS).sum():
            findings.count("future_times", ahead)
            findings.warn(f"{column['timestamp'].name}: some times lie in the future; check --timezone")
    else:
        time = None
        _warn_of_unused_times(table, set(at.values()), findings)
    frame = frame.with_columns(side=pl.lit(POOL) if roles.options.one_pool else side, time=time)
    return frame.select(schema.names()).cast(schema)


def _warn_of_unused_times(table: Table, used: set[int], findings: Findings) -> None:
    for position, name in enumerate(table.header):
        if position not in used and _LIKE_A_TIME.search(name):
            findings.warn(
                f"column {quoted(name)} is not read, so the order of rows decides which event is the latest; "
                f"if it holds the time, pass --column {quoted('timestamp=' + name)}"
            )


def _parse_actions(column: Column, options: ReadOptions) -> pl.Series:
    """Each row's meaning: by its word, or else as a number against --like-from. Raises for any other."""
    vocabulary = vocabulary_of(options)
    texts = column.distinct()
    if len(texts) > _MOST_WORDS:  # fine-grained ratings, or the wrong column
        texts = column.values.value_counts(name="rows").top_k(_MOST_WORDS, by="rows").to_series().drop_nulls()
    words_alone = replace(vocabulary, like_from=None)
    known = {text: meaning for text in texts if (meaning := words_alone.meaning(text))}
    actions = column.translate(known, MEANINGS)
    if vocabulary.like_from is not None:
        rated = (parse_numbers(column) >= vocabulary.like_from).replace_strict(
            {True: "like", False: "dislike"}, default=None, return_dtype=MEANINGS
        )
        actions = actions.fill_null(rated)
    if of_empty := vocabulary.words.get(""):
        actions = actions.zip_with(column.values.is_not_null(), pl.Series([of_empty], dtype=MEANINGS))
    if actions.has_nulls():
        unknown = column.values.filter(actions.is_null()).drop_nulls().unique(maintain_order=True)
        column.refuse(
            actions.is_null() & column.values.is_not_null(),
            f"is not an action ({', '.join(ACTIONS)}). Say what {listed(unknown, 6)} "
            "should mean with --action like=WORD (or another action, or ignore), "
            "or for ratings give the lowest like with --like-from",
        )
        column.refuse(actions.is_null(), "is not an action; --action ignore= skips such rows")
    return actions
