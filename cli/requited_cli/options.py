"""Options that several subcommands take."""

from typing import Annotated, Any

import typer


def option(description: str, metavar: str | None = None, default: str | bool = True, **more: Any) -> Any:
    """A flag. `default` is what --help gives as its default, where the parameter's own would not tell."""
    return typer.Option(help=description, metavar=metavar, show_default=default, **more)


Models = Annotated[str, option("The folder or bucket that holds the snapshots.", "DIR|s3://…")]
Database = Annotated[
    str | None, option("The event store. By default, a SQLite file in the models folder.", "URL")
]
Rules = Annotated[
    list[str] | None, option("Who may meet whom, as in 'distance <= my.max_km'. Repeatable.", "TEXT")
]
LearnFrom = Annotated[
    list[str] | None,
    option("Attributes to learn from, so that newcomers get personal lists.", "NAME,NAME…|all"),
]
AgeFrom = Annotated[str | None, option("Derive the attribute age from this birth date.", "COLUMN")]
Seed = Annotated[int, option("The same input and seed give the same result.", min=0, max=2**32 - 1)]
