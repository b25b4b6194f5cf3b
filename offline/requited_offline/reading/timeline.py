"""A log that is read once, and then given as it stood at any earlier time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from requited.errors import InputError
from requited.store import Store
from requited_offline.inputs import Log
from requited_offline.reading.files import TableInput
from requited_offline.reading.findings import Findings
from requited_offline.reading.log import checked_log, read_rows
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.population import LogBuilder
from requited_offline.reading.precedence import EarlierBuild
from requited_offline.reading.stored import StoreRows


class Past(NamedTuple):
    """The log as it stood at `cut`, in epoch seconds."""

    log: Log
    cut: float


class Timeline:
    """Of the store it takes events and erasures alone, since a `PUT` overwrites what was known before it.

    Attributes:
        events: The cleaned events that have a time, oldest first: `actor`, `target`, `code` and `time`.
            A user is the number 2 × (their id's position in `ids`) + their side, as sides may share ids.
    """

    def __init__(
        self,
        events: Sequence[TableInput],
        users: TableInput | None,
        options: ReadOptions,
        store: Store | None,
    ) -> None:
        rows = read_rows(events, users, options, store)
        builder = LogBuilder(*rows)
        log = checked_log(builder, options, EarlierBuild(None, None))
        kept, self.ids = builder.cleaned_events()
        self._options, self._one_id_space = options, log.one_id_space
        # Where sides share ids, only the whole log may show which side a table without that column is of.
        needs_sides = rows.table["side"].has_nulls() and not log.one_id_space
        self._rows = rows._replace(table=builder.table) if needs_sides else rows
        self.warnings = list(log.warnings)
        self.has_puts = any(record.attributes or record.capacity for record in rows.stored.records)

        untimed = int(np.isnan(kept.time).sum())
        if 2 * untimed > len(kept.time):
            raise InputError(
                f"a backtest needs times, and {untimed:,} of the {len(kept.time):,} events have none: "
                "give the log a column `timestamp`, or name yours with --column timestamp=NAME"
            )
        if untimed:
            self.warnings.append(f"events left out, as they have no time: {untimed:,}")
        target_side = kept.side if log.one_pool else 1 - kept.side
        users_named = {"actor": 2 * kept.actor + kept.side, "target": 2 * kept.target + target_side}
        frame = pl.DataFrame(users_named | {"code": kept.code, "time": kept.time})
        self.events = frame.filter(pl.col("time").is_not_nan()).sort("time", maintain_order=True)

    def before(self, cut: float) -> Past:
        names, logged, table, stored, _ = self._rows
        logged, in_store = (events.filter(pl.col("time") < cut) for events in (logged, stored.events))
        table = self._users_of(pl.concat([logged, in_store]), table)
        erased = [record for record in stored.records if record.erased]
        if self._one_id_space:  # They may have been on the other side then.
            erased = [replace(record, side=side) for record in erased for side in names]
        builder = LogBuilder(names, logged, table, StoreRows(in_store, erased), Findings())
        return Past(checked_log(builder, self._options, EarlierBuild(None, None)), cut)

    def _users_of(self, events: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
        """The rows of those whom the events name, without today's word on who is paused or closed."""

        def is_among(ids: pl.Series) -> pl.Expr:
            return pl.col("id").is_in(ids.unique().cast(pl.String).implode())

        is_named = is_among(pl.concat([events["actor"], events["target"]]))
        for side in () if self._one_id_space else self._rows.names:
            # Candidate 17 may have been there before job 17. An event with no side may be of either.
            actors = events.remove(pl.col("side") != side)["actor"]
            targets = events.remove(pl.col("side") == side)["target"]
            is_named &= (pl.col("side") != side) | is_among(pl.concat([actors, targets]))
        table = table.filter(is_named).drop("active", strict=False)
        return table.with_columns(pl.col("^capacity$").replace(0, None))
