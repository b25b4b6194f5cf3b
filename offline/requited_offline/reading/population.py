"""Joins one side's ids with what the users table says of them."""

import polars as pl

from requited.errors import InputError
from requited_offline.inputs import Population
from requited_offline.reading.users import ATTRIBUTE
from requited_offline.reading.words import quoted


def population(name: str, ids: pl.Series, users: pl.DataFrame) -> Population:
    if ids.is_empty():
        raise InputError(f"side {quoted(name)} has no users")
    listed = users.filter(pl.col("side") == name)
    table = ids.to_frame("id").join(listed, on="id", how="left", maintain_order="left")
    # The equilibrium needs positive capacities, so a job with no opening is an inactive one.
    closed = (table["capacity"] == 0).fill_null(False)
    return Population(
        name=name,
        ids=table["id"],
        capacity=table["capacity"].fill_null(1.0).replace(0.0, 1.0).to_numpy(writable=True),
        active=(table["active"].fill_null(True) & ~closed).to_numpy(writable=True),
        attributes={
            column.removeprefix(ATTRIBUTE): table[column].alias(column.removeprefix(ATTRIBUTE))
            for column in sorted(table.columns)
            if column.startswith(ATTRIBUTE)
        },
    )


def with_sides(users: pl.DataFrame, sides: dict[str, pl.Series]) -> pl.DataFrame:
    """Fill in a users table that has no side column, from where its ids are found."""
    ids = users.filter(pl.col("side").is_null())["id"]
    if ids.is_empty():
        return users
    (name_a, on_a), (name_b, on_b) = ((name, ids.is_in(known.implode())) for name, known in sides.items())
    whole = [name for name, on in ((name_a, on_a), (name_b, on_b)) if on.all()]
    if len(whole) == 2:
        whole = [name for name in whole if len(sides[name]) == len(ids)]
    if len(whole) == 1:
        return users.with_columns(pl.col("side").fill_null(whole[0]))
    for unclear, where in ((~on_a & ~on_b, "neither side"), (on_a & on_b, "both sides")):
        if unclear.any():
            raise InputError(
                f"the users table has no side column, and its id {quoted(ids.filter(unclear)[0])} is on "
                f"{where}; add the column, or name yours with --column side=NAME"
            )
    found = (
        pl.when(pl.col("id").is_in(sides[name_a].implode())).then(pl.lit(name_a)).otherwise(pl.lit(name_b))
    )
    return users.with_columns(pl.col("side").fill_null(found))
