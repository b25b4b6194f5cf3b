"""A folder of files to a model. Everything is memory-mapped, so processes share its pages."""

import json
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from requited.data.actions import Vocabulary
from requited.data.rules import Rule
from requited.model.features import CODERS, Codebook
from requited.model.profiles import Profiles, SidePrior
from requited.model.relations import NO_EVENTS, NO_TIMES, PairEvents, PairTimes, Relations, StrayEvent
from requited.model.report import BuildReport
from requited.model.sides import Attribute, Clock, Model, Side, UsersTable
from requited.model.texts import Texts
from requited.snapshot.manifest import (
    CODER_ARRAYS,
    FORMAT_VERSION,
    PRIOR_ARRAYS,
    SIDE_PREFIXES,
    Manifest,
    ProfilesEntry,
    SideEntry,
    SnapshotError,
    checksum,
)


@dataclass(frozen=True)
class Snapshot:
    name: str
    path: Path | None
    """None for one that is in memory alone."""
    created: datetime
    model: Model
    indexes: tuple[faiss.Index, faiss.Index]
    """An exact inner-product index over each side's vectors."""
    report: BuildReport | None
    format: int = FORMAT_VERSION
    cosine_indexes: tuple[faiss.Index | None, faiss.Index | None] = (None, None)
    """For similar people. Only a large side of a written snapshot has one."""


def open_snapshot(path: Path) -> Snapshot:
    """Raises SnapshotError unless every file matches its checksum."""
    manifest = Manifest.read(path)
    try:
        for name, expected in manifest.sha256.items():
            if checksum(path / name) != expected:
                raise SnapshotError(f"snapshot {path.name} is corrupt: {name} fails its checksum")
        a, *others = (
            _side(path, *pair, manifest) for pair in zip(SIDE_PREFIXES, manifest.sides, strict=False)
        )
        b = others[0] if others else replace(a, vectors=_mapped(path / "b.vectors.npy"))
        strays = [] if manifest.format == 1 else json.loads((path / "stray_events.json").read_text())
        overruled = [] if manifest.format < 3 else json.loads((path / "overruled.json").read_text())
        users_table = _users_table(path, manifest)
        profiles = _profiles(path, manifest.profiles, len(manifest.sides)) if manifest.profiles else None
        index_a, index_b = (_mapped_index(path / f"{prefix}.faiss") for prefix in SIDE_PREFIXES)
        names = (f"{prefix}.cosine.faiss" for prefix in SIDE_PREFIXES)
        cosine_a, cosine_b = (_mapped_index(path / one) if one in manifest.sha256 else None for one in names)
    except (OSError, ValueError, RuntimeError) as error:
        raise SnapshotError(f"snapshot {path.name} is corrupt: {error}") from error
    model = Model(
        manifest.scoring.as_scoring(),
        (a, b),
        manifest.seed,
        one_id_space=manifest.one_id_space,
        attribute_types=manifest.attribute_types,
        vocabulary=Vocabulary(manifest.action_words, manifest.like_from),
        stray_events=tuple(StrayEvent(*event) for event in strays),
        rules=tuple(map(Rule.parse, manifest.rules)),
        profiles=profiles,
        second_stage=manifest.second_stage,
        clock=Clock(manifest.clock.since, manifest.clock.days) if manifest.clock else None,
        pass_days=manifest.pass_days,
        overruled={(side, user_id): revisions for side, user_id, revisions in overruled},
        users_table=users_table,
        now=manifest.now,
        age_from=manifest.age_from,
        place_from=manifest.place_from,
    )
    flat, cosine = (index_a, index_b), (cosine_a, cosine_b)
    return Snapshot(path.name, path, manifest.created, model, flat, manifest.report, manifest.format, cosine)


def _mapped_index(path: Path) -> faiss.Index:
    # IO_FLAG_MMAP would give each process a copy of a flat index.
    return faiss.read_index(str(path), faiss.IO_FLAG_MMAP_IFC)


def _mapped(path: Path) -> NDArray[Any]:
    # A plain view: the memmap subclass makes every slice several times slower.
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _users_table(folder: Path, manifest: Manifest) -> UsersTable | None:
    if manifest.table_fields is None:
        return None
    has_row = (_mapped(folder / f"{prefix}.has_row.npy") for prefix in SIDE_PREFIXES[: len(manifest.sides)])
    return UsersTable(manifest.table_fields, tuple(has_row), _mapped(folder / "table.cells.npy"))


def _profiles(folder: Path, entry: ProfilesEntry, sides: int) -> Profiles:
    def arrays(prefix: str, parts: tuple[str, ...]) -> dict[str, NDArray[Any]]:
        return {part: _mapped(folder / f"{prefix}.{part}.npy") for part in parts}

    coders = {
        coder.name: CODERS[coder.form](coder.type, **arrays(f"profiles.{number}", CODER_ARRAYS[coder.form]))
        for number, coder in enumerate(entry.attributes)
    }
    priors = tuple(SidePrior(**arrays(f"{prefix}.prior", PRIOR_ARRAYS)) for prefix in SIDE_PREFIXES[:sides])
    return Profiles(Codebook(coders), _mapped(folder / "profiles.common.npy"), priors, tuple(entry.likeness))


def _side(folder: Path, prefix: str, entry: SideEntry, manifest: Manifest) -> Side:
    version = manifest.format

    def array(name: str) -> NDArray[Any]:
        return _mapped(folder / f"{prefix}.{name}.npy")

    def texts(name: str) -> Texts:
        return Texts(**{part: array(f"{name}.{part}") for part in ("utf8", "offsets", "hashes", "by_hash")})

    def times(name: str) -> PairTimes:
        return NO_TIMES if version == 1 else PairTimes(array(f"{name}.pairs"), array(f"{name}.seconds"))

    def events(name: str) -> PairEvents:
        parts = (array(f"{name}.{part}") for part in ("pairs", "codes", "seconds"))
        return NO_EVENTS if version < 3 else PairEvents(*parts)

    features = [name.split(".")[2] for name in manifest.sha256 if name.startswith(f"{prefix}.outlook.")]
    bits = array("relations.bits").astype(np.uint16, copy=False)  # Before format 3 they took one byte.
    side = Side(
        name=entry.name,
        ids=texts("ids"),
        vectors=array("vectors"),
        capacity=array("capacity"),
        deactivated=~array("active") if version == 1 else array("deactivated"),
        closed=np.zeros(entry.users, bool) if version == 1 else array("closed"),
        attributes={
            name: Attribute(array(f"attributes.{number}.codes"), texts(f"attributes.{number}.values"))
            for number, name in enumerate(entry.attributes)
        },
        relations=Relations(array("relations.starts"), array("relations.others"), bits),
        shortlists=array("shortlists"),
        policy_lists={name: array(name if version == 1 else f"lists.{name}") for name in entry.policy_lists},
        rating_times=times("rating_times"),
        block_times=times("block_times"),
        other_events=events("other_events"),
        unlisted=array("unlisted") if entry.only_listed else None,
        successes=array("successes") if entry.closes else None,
        coordinates=array("coordinates") if manifest.second_stage.measures else None,
        features={part: array(f"outlook.{part}") for part in features},
        live_candidates=array("candidates") if entry.priced else None,
    )
    if version < 3:
        return side
    return replace(side, undiscoverable=array("undiscoverable"), boosts=array("boosts"))
