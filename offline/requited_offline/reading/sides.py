"""Numbers the users, and decides which side each event comes from and which cross the market at all."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from requited.data.ids import is_one_id_space, share_many
from requited.errors import InputError, listed, quoted
from requited.numerics.arrays import Bools, Floats, Ints
from requited_offline.reading.findings import Findings
from requited_offline.reading.users import NEITHER_SIDE

UNKNOWN_SIDE, OTHER_SIDE = -1, -2
_FEW, _ALWAYS_FEW = 0.1, 3
"""The share, or the number, of a users table that may be of neither side."""


@dataclass(frozen=True)
class NumberedEvents:
    """Events as columns, in the order read. Users are numbers of an `IdIndex`; `side` is the actor's."""

    actor: Ints
    target: Ints
    side: Ints
    code: Ints
    """As `actions.CODES`."""
    time: Floats
    stored: Bools
    """From the event store, and not from a file."""

    def __getitem__(self, rows: Bools) -> "NumberedEvents":
        return self if rows.all() else NumberedEvents(*(column[rows] for column in vars(self).values()))


class IdIndex:
    """Every id of either side, numbered in sorted order, which no order of rows or files can change."""

    def __init__(self, events: pl.DataFrame, other_ids: pl.Series, sides: Sequence[str]) -> None:
        self._kind = events.schema["actor"]
        self._sides = list(dict.fromkeys(sides))
        interned = pl.concat(
            [events["actor"].unique(), events["target"].unique(), other_ids.cast(self._kind)]
        ).unique()
        self._dictionary_holder = interned  # Polars forgets the codes when the last series that has them goes
        texts = interned.cast(pl.String)
        order = texts.arg_sort()
        codes = interned.to_physical().gather(order).to_numpy()
        self._number_of_code = np.zeros(codes.max() + 1, np.int32)
        self._number_of_code[codes] = np.arange(len(codes))
        self.ids = texts.gather(order)

    def events(self, events: pl.DataFrame, first_stored: int) -> NumberedEvents:
        return NumberedEvents(
            actor=self.numbers(events["actor"]),
            target=self.numbers(events["target"]),
            side=self.side_numbers(events["side"]),
            code=events["action"].to_physical().to_numpy(),
            time=events["time"].to_numpy(),
            stored=np.arange(len(events)) >= first_stored,
        )

    def mask(self, users: pl.DataFrame) -> Bools:
        """(2 sides, ids): whether that id, on that side, is a row of `users`."""
        return _user_mask(self.side_numbers(users["side"]), self.numbers(users["id"]), len(self.ids))

    def numbers(self, ids: pl.Series) -> Ints:
        numbers: Ints = self._number_of_code[ids.cast(self._kind).to_physical().to_numpy()]
        return numbers

    def side_numbers(self, names: pl.Series) -> Ints:
        numbers = names.cast(pl.Enum(self._sides), strict=False).to_physical().cast(pl.Int8)
        known = numbers.fill_null(OTHER_SIDE).to_numpy()
        return np.where(names.is_null(), UNKNOWN_SIDE, known).astype(np.int8)


def _user_mask(sides: Ints, users: Ints, ids: int) -> Bools:
    mask = np.zeros((2, ids), bool)
    mask[sides[sides >= 0], users[sides >= 0]] = True
    return mask


def named_in(events: NumberedEvents, ids: int) -> Bools:
    """(2 sides, ids): whether an event names that user. Every event must have a side."""
    return _user_mask(events.side, events.actor, ids) | _user_mask(1 - events.side, events.target, ids)


def side_names(events: pl.DataFrame, users: pl.DataFrame, of_store: Sequence[str]) -> tuple[str, str]:
    """In alphabetical order. The store, most used name first, counts only where the files name under two."""
    in_log, in_table = (
        set(frame["side"].drop_nulls().unique()) - {NEITHER_SIDE} for frame in (events, users)
    )
    names = sorted(in_log | in_table)
    if len(names) > 2:
        names = sorted(names, key=_activity(events, users).__getitem__, reverse=True)[:2]
    names += [name for name in of_store if name not in names][: 2 - len(names)]
    if len(names) < 2:
        raise InputError(
            f"the log has one side only, {listed(names)}. Add the other side's events, "
            "or give --users with the columns id and side for both sides. A market with no sides takes "
            "--one-pool"
        )
    check_few_on_neither_side(names, users, in_log)
    return min(names), max(names)


def _activity(events: pl.DataFrame, users: pl.DataFrame) -> Counter[str]:
    """For each name of a side, its users and the events that name them."""
    activity = Counter(dict(users["side"].value_counts().iter_rows()))
    for role in ("actor", "target"):
        counts = events[role].value_counts().select(id=pl.first().cast(pl.String), times="count")
        activity.update(dict(users.join(counts, on="id").group_by("side").agg(pl.sum("times")).iter_rows()))
    return activity


def check_few_on_neither_side(
    names: Sequence[str], users: pl.DataFrame, in_log: Set[str] = frozenset()
) -> None:
    """Raises unless the users of a third side are few enough to be slips, such as a stray admin."""
    others = users["side"].filter(~users["side"].is_in(list(names)))
    are_few = len(others) <= max(_ALWAYS_FEW, _FEW * len(users)) and 2 * len(others) <= len(users)
    if are_few and in_log <= {*names, *others}:
        return
    found = {"the log": sorted(in_log), "the users table": sorted(users["side"].drop_nulls().unique())}
    where = "; ".join(f"{source} has {listed(some, 5)}" for source, some in found.items() if some)
    raise InputError(
        f"a market has two sides, not {len({*names, *in_log, *others})}: {where}. "
        "For more, use --one-pool with rules"
    )


def has_one_id_space(events: NumberedEvents, in_table: Bools, in_store: Bools, ids: pl.Series) -> bool:
    """Whether an id names one person on either side. A users table denies it by listing one on both."""
    known = in_table | in_store | _user_mask(events.side, events.actor, len(ids))
    stated = events[events.side >= 0]
    # A side that never acts shows only in its targets, who then seem to be of the actor's own side.
    suspects = known[stated.side, stated.target] & ~known[1 - stated.side, stated.target]
    if in_table.all(axis=0).any() or 2 * suspects.sum() >= max(len(suspects), 1):
        return False

    def as_sets(mask: Bools) -> list[set[str]]:
        return [set(ids.filter(of_side).to_list()) for of_side in mask]

    # Where the files know both sides they decide, so that no write changes what an id means.
    in_files = in_table | _user_mask(events.side[~events.stored], events.actor[~events.stored], len(ids))
    if not in_files.any(axis=1).all() or np.array_equal(in_files, known):
        return is_one_id_space(*as_sets(known))
    return is_one_id_space(*as_sets(in_files)) and not share_many(*as_sets(known))


Claim = tuple[Ints, Ints]
"""Sides, and the users who are said to be on them. Of two for one user, the later counts."""


def claimed_sides(claims: Sequence[Claim], ids: int) -> Ints:
    """Each person's one side, or UNKNOWN_SIDE. A later claim overrules an earlier one."""
    side_of = np.full(ids, UNKNOWN_SIDE, np.int8)
    for sides, users in claims:
        side_of[users] = sides
    return side_of


def claim_by_latest_event(sides: Ints, users: Ints, times: Floats, ids: int) -> Claim:
    """The side of each user's latest event."""
    # Only those who are seen on both sides need their events put in order.
    mask = _user_mask(sides, users, ids)
    on_both = np.flatnonzero(np.logical_and(*mask)[users])
    in_order = on_both[np.argsort(np.nan_to_num(times[on_both], nan=-np.inf), kind="stable")]
    seen_sides, seen_users = np.nonzero(mask)
    return np.append(seen_sides, sides[in_order]), np.append(seen_users, users[in_order])


def between_current_sides(events: NumberedEvents, side_of: Ints, findings: Findings) -> NumberedEvents:
    """The events between people who are on opposite sides now, whichever they were on then."""
    events = replace(events, side=side_of[events.actor])
    return without_own_side(events, events.side == side_of[events.target], findings)


def with_known_sides(
    events: NumberedEvents, known: Bools, ids: pl.Series, findings: Findings
) -> NumberedEvents:
    """Where a row names no side, the actor's is looked up, or is the opposite of the target's."""
    rows = np.flatnonzero(events.side == UNKNOWN_SIDE)
    if not len(rows):
        return events
    only_side = np.where(known[0] == known[1], UNKNOWN_SIDE, known[1]).astype(np.int8)
    actor, target = events.actor[rows], events.target[rows]
    found = np.where(only_side[target] == UNKNOWN_SIDE, UNKNOWN_SIDE, 1 - only_side[target])
    found = np.where(only_side[actor] == UNKNOWN_SIDE, found, only_side[actor])
    unclear = (found == UNKNOWN_SIDE) & (known[0, actor] | known[0, target])
    if unclear.any():
        who, whom = (quoted(ids[int(users[unclear.argmax()])]) for users in (actor, target))
        raise InputError(
            f"the side of the event from {who} to {whom} is unclear, since an id stands on both sides; "
            "give the log a side column, or name yours with --column side=NAME"
        )
    side = events.side.copy()
    side[rows] = found
    unplaced = side == UNKNOWN_SIDE
    findings.count(
        "unplaced_events", unplaced.sum(), "events left out, as neither user is in the users table"
    )
    return replace(events, side=side)[~unplaced]


def across_sides(
    events: NumberedEvents, in_table: Bools, in_store: Bools, findings: Findings
) -> NumberedEvents:
    """Where the sides may share ids, leave out events whose target belongs to the actor's own side.

    Candidate 17 may well like job 17, so an id on one side may be on the other too. That is ruled out
    only by a users table of both sides, or by a log whose sides are seen to share no id.
    """
    known = in_table | in_store
    known[events.side, events.actor] = True
    suspect = known[events.side, events.target] & ~known[1 - events.side, events.target] & ~events.stored
    ids_are_unique = not (known[0] & known[1]).any() and 2 * suspect.sum() < len(suspect)
    by_table = in_table[events.side, events.target] & in_table.any(axis=1).all()
    own_side = suspect & (by_table | ids_are_unique)
    return without_own_side(events, own_side, findings)


def without_own_side(events: NumberedEvents, own_side: Bools, findings: Findings) -> NumberedEvents:
    to_self = events.actor == events.target
    findings.count(
        "self_likes", (own_side & to_self).sum(), "events left out, as actor and target are one user"
    )
    findings.count(
        "same_side_pairs",
        (own_side & ~to_self).sum(),
        "events left out, as the target is on the actor's side "
        "(if an id is on both sides, list it twice in --users)",
    )
    return events[~own_side]
