from pathlib import Path
from typing import Annotated

import typer

from requited.policies import policy_names
from requited_cli.commands.serve import ShowTurnedDown
from requited_cli.options import Database, Models


def export(
    models: Models,
    out: Annotated[Path, typer.Option(help="A .csv, .tsv, .jsonl or .parquet file.", metavar="FILE")],
    side: Annotated[str | None, typer.Option(help="Whose lists to write. One pool needs none.")] = None,
    k: Annotated[int, typer.Option(help="The length of each list.")] = 10,
    policy: Annotated[str, typer.Option(help="How to rank.", metavar="|".join(policy_names()))] = "tu",
    filter: Annotated[
        list[str] | None,
        typer.Option(
            help="List only people who meet it, such as pay>=40000. Repeatable.", metavar="CONDITION"
        ),
    ] = None,
    max_per: Annotated[
        list[str] | None,
        typer.Option(help="At most so many with one value, such as company:2. Repeatable.", metavar="NAME:N"),
    ] = None,
    database: Database = None,
    show_turned_down: ShowTurnedDown = False,
) -> None:
    """Write the lists that the service would give to a side's active users."""
    from requited.recommend import load
    from requited.recommend.export_files import write_lists
    from requited_cli.progress import progress_bar

    with (
        load(models, database=database, show_turned_down=show_turned_down) as recommender,
        progress_bar("Ranking") as progress,
    ):
        batches = recommender.list_batches(
            side,
            k,
            policy,
            filter=filter or (),
            max_per=max_per or (),
            progress=progress,
        )
        rows, guarded = write_lists(batches, out)
    typer.echo(f"Wrote {rows:,} rows for {progress.done:,} users to {out}")
    if guarded:
        typer.echo(
            f"note: {guarded:,} ids that a spreadsheet would run as formulas have a ' in front; "
            ".parquet and .jsonl keep ids exact",
            err=True,
        )
