"""The tables as the newest migration leaves them."""

from typing import Any

import sqlalchemy as sa

VERSION = "0003"

metadata = sa.MetaData()
_CAPPED = sa.text("rests_until IS NOT NULL")
IS_UNCOUNTED = sa.text("NOT counted")
IS_SUCCESS = sa.text("kind = 'success'")
IS_VIEW = sa.text("kind = 'view'")


def _counters(*names: str, kind: type[sa.types.TypeEngine[Any]] = sa.Integer) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, server_default="0") for name in names]


# One row of counters. Every write starts by raising `revision`, and so holds this row's lock until it
# commits: revisions become visible in order, which the values of a PostgreSQL sequence would not.
head = sa.Table(
    "head",
    metadata,
    sa.Column("identity", sa.Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("users_revision", sa.BigInteger, nullable=False),
    sa.Column("nonce", sa.BigInteger, nullable=False, server_default="0"),
)

# The values that `head` has had, each with its random nonce. A restored backup lacks the later ones for good,
# whatever is written to it afterwards, and so a build's or a worker's checkpoint can tell.
commits = sa.Table(
    "commits",
    metadata,
    sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("nonce", sa.BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# The history of events is in two tables, as in a system-versioned table: this one has the current event of
# each kind for each directed pair, which is all that a request reads.
events = sa.Table(
    "events",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("actor", "side", "target", "kind")),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("timestamp", sa.Double, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Index("events_by_target", "target", "revision"),
    sa.Index("events_by_actor", "actor", "revision"),
    sa.Index("events_by_revision", "revision", "actor"),
    sa.Index("events_successes", "revision", sqlite_where=IS_SUCCESS, postgresql_where=IS_SUCCESS),
    sa.Index("events_views", "revision", sqlite_where=IS_VIEW, postgresql_where=IS_VIEW),
)

# Every other event: it has been followed by another of its kind. It keeps the revision at which it arrived.
superseded = sa.Table(
    "superseded",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("actor", "side", "target")),
    sa.Column("timestamp", sa.Double, primary_key=True),
    sa.Column("action", sa.Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Index("superseded_by_target", "target"),
    sa.Index("superseded_by_revision", "revision", "actor"),
    sqlite_with_rowid=False,
)

# What the API has said of each user. A null leaves the value of the build's users table in force.
users = sa.Table(
    "users",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("side", sa.Text, primary_key=True),
    sa.Column("capacity", sa.Double),
    sa.Column("active", sa.Boolean),
    sa.Column("attributes", sa.JSON, nullable=False),
    sa.Column("erased", sa.Boolean, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False, index=True),
    sa.Column("departed", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("set_at", sa.JSON(none_as_null=True)),
    sa.Column("discoverable", sa.Boolean),
    sa.Column("boost", sa.JSON(none_as_null=True)),
    sa.Index("users_by_side", "side"),
)

# The erased users whose rows are still being deleted. A `side` of "" stands for either.
erasures = sa.Table(
    "erasures",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("side", sa.Text, primary_key=True),
)

# Idempotency keys, each with the digest of the events that it came with.
receipts = sa.Table(
    "receipts",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("received", sa.Double, nullable=False, index=True),
)

# One row for each list. An erasure puts null in a person's place. `counted` says whether the totals hold it.
impressions = sa.Table(
    "impressions",
    metadata,
    sa.Column("request_id", sa.Text, primary_key=True),
    sa.Column("viewer", sa.Text, primary_key=True),
    sa.Column("skipped", sa.Integer, primary_key=True),
    sa.Column("side", sa.Text, nullable=False),
    sa.Column("people", sa.JSON, nullable=False),
    sa.Column("timestamp", sa.Double, nullable=False),
    sa.Column("policy", sa.Text, nullable=False),
    sa.Column("experiment", sa.Text),
    sa.Column("arm", sa.Text),
    sa.Column("model", sa.Text),
    sa.Column("predicted", sa.JSON(none_as_null=True)),
    sa.Column("counted", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("boosted", sa.JSON(none_as_null=True)),
    sa.Index("impressions_uncounted", "timestamp", sqlite_where=IS_UNCOUNTED, postgresql_where=IS_UNCOUNTED),
    sa.Index("impressions_by_viewer", "viewer"),
    sa.Index("impressions_by_time", "timestamp"),
)

# Impressions by pair: their count, the end of the frequency cap (`rests_until`), and the latest policy and
# prediction. An erasure finds the lists that hold a person through it.
showings = sa.Table(
    "showings",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("viewer", "side", "person")),
    sa.Column("times", sa.Integer, nullable=False),
    sa.Column("latest", sa.Double, nullable=False),
    sa.Column("rests_until", sa.Double),
    sa.Column("policy", sa.Text, nullable=False),
    sa.Column("predicted", sa.Double),
    sa.Index("showings_by_person", "person"),
    sa.Index("showings_at_rest", "viewer", "rests_until", sqlite_where=_CAPPED, postgresql_where=_CAPPED),
    sqlite_with_rowid=False,
)

experiments = sa.Table(
    "experiments",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("arms", sa.JSON, nullable=False),
    sa.Column("split", sa.Text, nullable=False),
    sa.Column("groups", sa.JSON, nullable=False),
    sa.Column("started", sa.Double, nullable=False),
    sa.Column("first_revision", sa.BigInteger, nullable=False),
    sa.Column("stopped", sa.Double),
    sa.Column("last_revision", sa.BigInteger),
    sa.Column("report", sa.Text),
)

# How far the totals below have got: the last event that they hold, in the order of these four columns.
progress = sa.Table(
    "progress",
    metadata,
    sa.Column("version", sa.BigInteger, nullable=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("actor", "side", "target")),
)

# Each event that the totals hold, as it was counted, so that a late event or an erasure can subtract it.
ledger = sa.Table(
    "ledger",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("actor", "side", "target")),
    sa.Column("timestamp", sa.Double, primary_key=True),
    sa.Column("action", sa.Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("target_side", sa.Text, nullable=False),
    sa.Column("is_reply", sa.Boolean, nullable=False),
    sa.Column("is_match", sa.Boolean, nullable=False),
    sa.Column("policy", sa.Text, nullable=False),
    sa.Column("shown_at", sa.Double),
    sa.Column("predicted", sa.Double),
    sa.Index("ledger_by_target", "target"),
    sa.Index("ledger_by_time", "timestamp"),
    sqlite_with_rowid=False,
)

# What each user did in a day under a policy. They saw `cards` people, and were `shown` to others. A match is
# in `matches` for the one who completed it, and in `matched` for both. `chances_of_…` sum the predictions.
user_days = sa.Table(
    "user_days",
    metadata,
    sa.Column("day", sa.Integer, primary_key=True),
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("id", "side", "policy")),
    *_counters("visits", "cards", "shown", "ratings", "likes", "replies", "matches", "matched", "successes"),
    *_counters("predicted_cards", "predicted_ratings", "predicted_likes"),
    *_counters("chances_of_cards", "chances_of_ratings", kind=sa.Double),
    sqlite_with_rowid=False,
)

# A day's outcomes, as of its `summarised`-th change. `population` is each side's count of active users then.
days = sa.Table(
    "days",
    metadata,
    sa.Column("day", sa.Integer, primary_key=True, autoincrement=False),
    *_counters("changes", "summarised"),
    sa.Column("population", sa.JSON),
    sa.Column("summary", sa.Text),
)

# Each user's counts in an experiment, until its final report is stored.
experiment_users = sa.Table(
    "experiment_users",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("id", "side", "experiment")),
    sa.Column("group_name", sa.Text, nullable=False),
    *_counters("visits", "likes", "matches", "successes", "across"),
    sqlite_with_rowid=False,
)

# Their sums and sums of squares, which is all that a report reads.
experiment_groups = sa.Table(
    "experiment_groups",
    metadata,
    *(sa.Column(name, sa.Text, primary_key=True) for name in ("experiment", "group_name")),
    *_counters("visitors", "likes", "matches", "squared_matches", kind=sa.BigInteger),
    *_counters("successes", "squared_successes", "across", kind=sa.BigInteger),
)
