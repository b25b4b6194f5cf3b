from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from requited.data.locations import location
from requited.policies import policy_names
from requited_cli.options import Database, Models, option

if TYPE_CHECKING:
    from requited_offline.auditing import Audit
    from requited_offline.auditing.impact import Group, Impact

_LIMITS = (
    "A ratio compares a person's mean in a group with that in the highest group. ! marks one under 0.8 that "
    "is unlikely to be chance. These are the model's own lists and predictions, not what users did. "
    "They certify nothing."
)


def audit(
    models: Models,
    by: Annotated[list[str], option("The attributes that make the groups: up to four.", "NAME,NAME…")],
    groups: Annotated[
        Path | None, option("A table of id and those columns, which the model need never see.", "FILE")
    ] = None,
    policy: Annotated[str, option("The policy that you serve.", "|".join(policy_names()))] = "tu",
    k: Annotated[int, option("The length of each list.", min=1, max=100)] = 10,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    database: Database = None,
) -> None:
    """Show how the lists treat each group of people, and what betrays the groups to the model."""
    from threadpoolctl import threadpool_limits

    from requited.snapshot import open_current
    from requited.state.serving import ServingState
    from requited.store import existing_store
    from requited_cli.progress import progress_bar
    from requited_offline.auditing import run_audit
    from requited_offline.reading import ReadOptions
    from requited_offline.reading.findings import Findings
    from requited_offline.reading.users import read_users

    snapshot, findings = open_current(location(models)), Findings({})
    table = read_users(groups, ReadOptions(one_pool=snapshot.model.one_pool), findings) if groups else None
    for warning in findings.warnings:
        typer.echo(f"warning: {warning}", err=True)
    with (
        existing_store(location(models), database) or nullcontext() as store,
        progress_bar("Ranking") as progress,
        threadpool_limits(1),
    ):
        result = run_audit(ServingState(snapshot, store), by, table, policy, k, progress)
    if json:
        typer.echo(result.model_dump_json(indent=2))
    else:
        _print(result)


def _print(result: "Audit") -> None:
    from requited_cli.terminal import plain_console, print_table

    say = plain_console().print
    for table in result.tables:
        title = (
            f"Side {table.side!r} by {table.by}, in {table.viewers:,} `{result.policy}` lists of {result.k}"
        )
        measures = (name.replace(" ", "\n") for name in table.groups[0].measures)
        headings = ["", "people", *(text for name in measures for text in (name, "ratio"))]
        print_table(f"\n{title}", headings, list(map(_row, table.groups)))
        if small := sum(group.too_small for group in table.groups):
            say(f"* Too small to judge, with under 30 people: {small} of these groups.")
        if proxies := table.proxies:
            named = [(f"`{name}`", one) for name, one in proxies.attributes.items()]
            named += [("all learnt attributes", proxies.together)] if proxies.together else []
            rows = [
                [name, f"{one.auc:.2f}{'!' * one.betrays}"]
                for name, one in (*named, ("the vectors", proxies.vectors))
            ]
            print_table(f"How well {table.by} can be told; 0.50 is chance", ["from", "AUC"], rows)
    scope = "Where it could be judged, no" if result.doubts else "No"
    findings = result.findings or [f"{scope} adverse ratio was found, and nothing that betrays a group."]
    say("", *findings, sep="\n", style="bold")
    if result.doubts:
        say("\nNot settled:", *result.doubts, sep="\n")
    say(f"\n{_LIMITS}")


def _row(group: "Group") -> list[str]:
    def cells(impact: "Impact") -> list[str]:
        ratio = "" if impact.ratio is None else f"{impact.ratio:.2f}{'!' * impact.adverse}"
        return [f"{impact.share:.1%}", ratio]

    name = group.name if group.name.isprintable() else repr(group.name)
    people = f"{group.people:,} ({group.share_of_people:.0%})"
    return [
        name + "*" * group.too_small,
        people,
        *(cell for one in group.measures.values() for cell in cells(one)),
    ]
