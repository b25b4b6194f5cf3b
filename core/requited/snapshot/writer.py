"""A model to a folder of files."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from requited.model.profiles import Profiles
from requited.model.report import BuildReport
from requited.model.sides import Model, Side
from requited.model.texts import Texts
from requited.snapshot.indexes import MOST_SCANNED, cosine_index, flat_index
from requited.snapshot.manifest import (
    CODER_ARRAYS,
    PRIOR_ARRAYS,
    SIDE_PREFIXES,
    ClockEntry,
    CoderEntry,
    Manifest,
    ProfilesEntry,
    ScoringEntry,
    SideEntry,
    SnapshotError,
    checksum,
)


def write_snapshot(folder: Path, model: Model, report: BuildReport | None, created: datetime) -> None:
    """Everything is on the disk when this returns."""
    for side in model.sides:
        if not np.isfinite(side.vectors).all():
            raise SnapshotError(f"the vectors of side {side.name!r} hold NaN or infinity")
    folder.mkdir()
    for prefix, side in zip(SIDE_PREFIXES, model.sides, strict=True):
        is_mirror = model.one_pool and side is model.sides[1]
        for name, array in ({"vectors": side.vectors} if is_mirror else _arrays(side)).items():
            _write_array(folder / f"{prefix}.{name}.npy", array)
        _write_index(folder / f"{prefix}.faiss", flat_index(side.vectors))
        # In one pool, people are ranked as side b alone.
        if len(side) > MOST_SCANNED and (is_mirror or not model.one_pool):
            _write_index(folder / f"{prefix}.cosine.faiss", cosine_index(side.vectors, model.scoring))
    profiles = _write_profiles(folder, model.profiles) if model.profiles else None
    strays = [[event.actor, event.target, event.action, event.time] for event in model.stray_events]
    (folder / "stray_events.json").write_text(json.dumps(strays))
    overruled = [[*user, dict(revisions)] for user, revisions in model.overruled.items()]
    (folder / "overruled.json").write_text(json.dumps(overruled))
    if table := model.users_table:
        _write_array(folder / "table.cells.npy", table.cells)
        for prefix, has_row in zip(SIDE_PREFIXES, table.has_row, strict=False):
            _write_array(folder / f"{prefix}.has_row.npy", has_row)
    entries = [
        SideEntry(
            name=side.name,
            users=len(side),
            attributes=list(side.attributes),
            policy_lists=list(side.policy_lists),
            priced=bool(side.features),
            only_listed=side.unlisted is not None,
            closes=side.successes is not None,
        )
        for side in model.own_sides
    ]
    Manifest(
        created=created,
        seed=model.seed,
        scoring=ScoringEntry.of(model.scoring),
        sides=entries,
        one_id_space=model.one_id_space,
        attribute_types=dict(model.attribute_types),
        action_words=dict(model.vocabulary.words),
        like_from=model.vocabulary.like_from,
        rules=[rule.text for rule in model.rules],
        profiles=profiles,
        second_stage=model.second_stage,
        clock=ClockEntry(since=model.clock.since, days=model.clock.days) if model.clock else None,
        pass_days=model.pass_days,
        now=model.now,
        age_from=model.age_from,
        place_from=model.place_from,
        table_fields=list(table.fields) if table else None,
        sha256={path.name: checksum(path) for path in sorted(folder.iterdir())},
        report=report,
    ).write(folder)
    for path in (*folder.iterdir(), folder):
        flush_to_disk(path)


def flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _write_index(path: Path, index: faiss.Index) -> None:
    with path.open("wb") as file:
        file.write(faiss.serialize_index(index))


def _write_array(path: Path, array: NDArray[Any]) -> None:
    array = np.ascontiguousarray(array)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.data)  # np.save would report a full disk only as a short write


def _write_profiles(folder: Path, profiles: Profiles) -> ProfilesEntry:
    _write_array(folder / "profiles.common.npy", profiles.common)
    for prefix, prior in zip(SIDE_PREFIXES, profiles.sides, strict=False):
        for part in PRIOR_ARRAYS:
            _write_array(folder / f"{prefix}.prior.{part}.npy", getattr(prior, part))
    entries = []
    for number, (name, coder) in enumerate(profiles.codebook.coders.items()):
        entries.append(CoderEntry(name=name, type=coder.kind, form=coder.form))
        for part in CODER_ARRAYS[coder.form]:
            _write_array(folder / f"profiles.{number}.{part}.npy", getattr(coder, part))
    return ProfilesEntry(attributes=entries, likeness=list(profiles.similarity))


def _arrays(side: Side) -> dict[str, NDArray[Any]]:
    """As in docs/reference/snapshots.md. Attributes go by number, so that no user's text names a file."""
    arrays: dict[str, NDArray[Any]] = {
        **_texts("ids", side.ids),
        "vectors": side.vectors,
        "capacity": side.capacity,
        "deactivated": side.deactivated,
        "closed": side.closed,
        "rating_times.pairs": side.rating_times.pairs,
        "rating_times.seconds": side.rating_times.seconds,
        "block_times.pairs": side.block_times.pairs,
        "block_times.seconds": side.block_times.seconds,
        "other_events.pairs": side.other_events.pairs,
        "other_events.codes": side.other_events.codes,
        "other_events.seconds": side.other_events.seconds,
        "relations.starts": side.relations.starts,
        "relations.others": side.relations.others,
        "relations.bits": side.relations.bits,
        "shortlists": side.shortlists,
        "undiscoverable": side.undiscoverable,
        "boosts": side.boosts,
        **{f"lists.{policy}": lists for policy, lists in side.policy_lists.items()},
    }
    if side.unlisted is not None:
        arrays["unlisted"] = side.unlisted
    if side.successes is not None:
        arrays["successes"] = side.successes
    if side.coordinates is not None:
        arrays["coordinates"] = side.coordinates
    if side.features and side.live_candidates is not None:
        arrays |= {f"outlook.{part}": column for part, column in side.features.items()}
        arrays["candidates"] = side.live_candidates
    for number, attribute in enumerate(side.attributes.values()):
        arrays[f"attributes.{number}.codes"] = attribute.codes
        arrays |= _texts(f"attributes.{number}.values", attribute.values)
    return arrays


def _texts(name: str, texts: Texts) -> dict[str, NDArray[Any]]:
    return {
        f"{name}.utf8": texts.utf8,
        f"{name}.offsets": texts.offsets,
        f"{name}.hashes": texts.hashes,
        f"{name}.by_hash": texts.by_hash,
    }
