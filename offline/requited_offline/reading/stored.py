"""What the event store adds to the files. No row of it may fail a build, as nobody can edit it."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from requited.data.ids import NULL_MARKER, SPACES
from requited.data.names import POOL, side_name
from requited.data.times import YEAR_2286
from requited.data.users import UserRecord
from requited.errors import listed
from requited.store import Store
from requited_offline.reading.events import CLOCK_DRIFT_SECONDS, without_null_ids
from requited_offline.reading.findings import Findings
from requited_offline.reading.users import USER_SCHEMA


@dataclass(frozen=True)
class StoreRows:
    events: pl.DataFrame
    records: list[UserRecord]
    """Oldest first, with the erased."""

    @classmethod
    def of(cls, store: Store | None, schema: pl.Schema, findings: Findings) -> "StoreRows":
        if store is None:
            return cls(schema.to_frame(), [])
        batches = [_events(batch, schema, findings) for batch in store.events()]
        events = pl.concat([schema.to_frame(), *batches])
        findings.count("store_events", len(events))
        records = [
            replace(record, id=user_id, side=side_name(record.side))
            for record in (*store.users(), *store.erased_users())
            if (user_id := record.id.strip(SPACES)) not in ("", NULL_MARKER)
        ]
        return cls(without_null_ids(events, findings), records)

    @property
    def present(self) -> list[UserRecord]:
        return [record for record in self.records if not (record.erased or record.departed)]

    def in_one_pool(self) -> "StoreRows":
        """With every row in the pool, since those from when the market had two sides still name theirs."""
        events = self.events.with_columns(side=pl.lit(POOL, self.events.schema["side"]))
        return StoreRows(
            events, [replace(record, side=POOL) for record in self.records if not record.departed]
        )

    def sides_by_use(self) -> list[str]:
        uses = Counter(dict(self.events["side"].value_counts().iter_rows()))
        uses.update(record.side for record in self.records if not record.erased)
        uses.update({record.side: 0 for record in self.records})
        return sorted(uses, key=lambda name: (-uses[name], name))

    def warn_of_other_sides(self, names: Sequence[str], findings: Findings) -> None:
        """Before the first build, the API cannot tell that a side is mistyped."""
        events = self.events["side"].filter(~self.events["side"].is_in(names)).to_list()
        users = [record.side for record in self.records if record.side not in names and not record.erased]
        if events or users:
            findings.count(
                "stored_on_neither_side",
                len(events) + len(users),
                f"rows of the store left out, as there is no side {listed(sorted({*events, *users}), 3)}",
            )


def _events(batch: pl.DataFrame, schema: pl.Schema, findings: Findings) -> pl.DataFrame:
    is_time = pl.col("timestamp").abs() <= YEAR_2286
    if batch.select(~is_time.all()).item():
        findings.warn("the store holds events timed centuries from now, which are read as having no time")
    if (batch["timestamp"] > time.time() + CLOCK_DRIFT_SECONDS).any():
        findings.warn(
            "some times in the store lie in the future; check the zone of those that the API is sent"
        )
    frame = batch.with_columns(
        pl.col("actor", "target").str.strip_chars(SPACES).replace("", NULL_MARKER),
        pl.col("side").replace({side: side_name(side) for side in batch["side"].unique()}),
        time=pl.when(is_time).then("timestamp"),
    )
    return frame.select(schema.names()).cast(schema)


def keys_of(records: Sequence[UserRecord]) -> pl.DataFrame:
    rows = {"side": [record.side for record in records], "id": [record.id for record in records]}
    return pl.DataFrame(rows, schema={name: USER_SCHEMA[name] for name in rows})
