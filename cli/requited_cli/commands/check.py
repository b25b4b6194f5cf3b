import time
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from requited.errors import InputError
from requited_cli.commands.build import build_settings
from requited_cli.options import AgeFrom, LearnFrom, Rules, option
from requited_cli.reading_options import Events, EventsQuery, Source, Users, UsersQuery, with_reading_options

if TYPE_CHECKING:
    from requited_offline.inputs import Log
    from requited_offline.reading import Description, ReadOptions

_SIDE_ROWS = {
    "users": "users",
    "inactive": "  inactive",
    "acting": "  who have rated someone",
    "without_events": "  with no rating given or received",
    "capacity": "capacity in all",
    "likes": "likes",
    "dislikes": "dislikes",
    "blocks": "blocks",
    "successes": "successes",
    "median_ratings": "median ratings per rater",
}


@with_reading_options
def check(
    *,
    events: Events = None,
    users: Users = None,
    rule: Rules = None,
    learn_from: LearnFrom = None,
    age_from: AgeFrom = None,
    source: Source = None,
    events_query: EventsQuery = None,
    users_query: UsersQuery = None,
    database: Annotated[str | None, option("An event store to read too.", "URL")] = None,
    reading: "ReadOptions",
) -> None:
    """Validate and describe a log, without building."""
    flags = dict(locals())
    from requited.store import existing_store
    from requited_cli.build_report import rule_lines
    from requited_offline.reading import describe, read_log
    from requited_offline.stages.ages import with_ages
    from requited_offline.stages.input_summary import profile_hints
    from requited_offline.stages.rules import describe_rules

    if not (events or events_query or database):
        raise InputError("nothing to check: give --events FILE, --events-query SQL or --database URL")
    inputs = build_settings(flags)
    store = existing_store(Path(), database) if database else None
    with store or nullcontext():
        log = read_log(inputs.events, inputs.users, reading.for_build(inputs.rule, inputs.age_from), store)
    log = with_ages(log, inputs.age_from, now := time.time())
    description, (rules, rule_warnings) = describe(log), describe_rules(log, inputs.rule, now)
    hints = profile_hints(log, inputs)
    _print(description, log)
    if rules:
        typer.echo("\n" + "\n".join(rule_lines(rules)))
    for hint in hints:
        typer.echo(f"\nhint: {hint}")
    for warning in (*log.warnings, *description.warnings, *rule_warnings):
        typer.echo(f"warning: {warning}", err=True)


def _print(description: "Description", log: "Log") -> None:
    from rich.table import Column, Table

    from requited_cli.terminal import plain_console
    from requited_offline.reading.description import attribute_summary

    names = (Column(side.name, justify="right", overflow="fold") for side in description.sides)
    sides = Table("", *names, box=None, pad_edge=False)
    for field, label in _SIDE_ROWS.items():
        sides.add_row(label, *(f"{asdict(side)[field]:,.10g}" for side in description.sides))
    whole = Table(show_header=False, box=None, pad_edge=False)
    whole.add_row("mutual likes", f"{description.matches:,}")
    if description.period:
        whole.add_row("period (UTC)", " to ".join(f"{time:%Y-%m-%d %H:%M}" for time in description.period))
    for number, (name, kind) in enumerate(description.attribute_types.items()):
        whole.add_row("" if number else "attributes", f"{name}: {kind}, {attribute_summary(log, name, kind)}")
    for rule, times in log.counts.items():
        whole.add_row(rule.replace("_", " "), f"{times:,}")
    plain_console().print(sides, "", whole)
