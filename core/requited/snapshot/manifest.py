"""`manifest.json`: what a snapshot holds, and the checksum of each file."""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from requited.data.actions import Meaning
from requited.data.attributes import AttributeType
from requited.errors import RequitedError
from requited.model.report import BuildReport
from requited.model.scoring import Link, Scoring
from requited.model.second_stage import SecondStage
from requited.model.similarity import ContentSimilarity

FORMAT_VERSION = 3
SIDE_PREFIXES = ("a", "b")
CODER_ARRAYS = {
    "quantity": ("knots", "ranks"),
    "terms": ("hashes", "rarity"),
    "embedding": ("centre", "axes"),
}
"""The files of an attribute that was learnt from, by its form."""
PRIOR_ARRAYS = ("weights", "explained", "average")


class SnapshotError(RequitedError):
    """A snapshot is missing, damaged or of a newer format, or a model is unfit to become one."""


class ScoringEntry(BaseModel):
    """Apart from `Scoring`, so that the format keeps its names whatever the code calls them."""

    d: int
    beta: float
    link: Link
    spread: int
    outside_option: float

    @classmethod
    def of(cls, scoring: Scoring) -> "ScoringEntry":
        return cls(
            d=scoring.d,
            beta=scoring.beta,
            link=scoring.link,
            spread=scoring.spread_width,
            outside_option=scoring.outside_option,
        )

    def as_scoring(self) -> Scoring:
        return Scoring(self.d, self.beta, self.link, self.spread, self.outside_option)


class SideEntry(BaseModel):
    name: str
    users: int
    attributes: list[str]
    policy_lists: list[str] = ["welfare"]
    priced: bool = False
    """Whether it has the batch features and the candidates of `live`."""
    only_listed: bool = False
    closes: bool = False


class ClockEntry(BaseModel):
    since: float
    days: int


class CoderEntry(BaseModel):
    name: str
    type: AttributeType
    form: Literal["quantity", "terms", "embedding"]


class ProfilesEntry(BaseModel):
    attributes: list[CoderEntry]
    likeness: list[ContentSimilarity | None]
    """By direction."""


class Manifest(BaseModel):
    """A field means what its namesake in `Model` does.

    A default, here and in the entries, is what an earlier format means by the field's absence.
    """

    format: int = FORMAT_VERSION
    created: datetime
    seed: int
    scoring: ScoringEntry
    sides: list[SideEntry]
    """One for a one-pool market."""
    one_id_space: bool = False
    attribute_types: dict[str, AttributeType] = {}
    action_words: dict[str, Meaning] = {}
    like_from: float | None = None
    rules: list[str] = []
    profiles: ProfilesEntry | None = None
    second_stage: SecondStage = SecondStage()
    clock: ClockEntry | None = None
    pass_days: float | None = None
    now: float = 0
    age_from: str | None = None
    place_from: tuple[str, str] | None = None
    table_fields: list[str] | None = None
    sha256: dict[str, str]
    report: BuildReport | None

    def write(self, folder: Path) -> None:
        text = self.model_dump_json(indent=1).encode()
        (folder / "manifest.json").write_bytes(text)
        (folder / "manifest.sha256").write_text(hashlib.sha256(text).hexdigest() + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        try:
            text = (folder / "manifest.json").read_bytes()
            # First of all, because a later format may change everything else.
            if (version := json.loads(text)["format"]) > FORMAT_VERSION:
                raise SnapshotError(
                    f"snapshot {folder.name} has format {version}, newer than the {FORMAT_VERSION} that "
                    "this release reads: upgrade Requited"
                )
            if hashlib.sha256(text).hexdigest() != (folder / "manifest.sha256").read_text().strip():
                raise SnapshotError(f"snapshot {folder.name} is corrupt: manifest.json fails its checksum")
            return cls.model_validate_json(text)
        except OSError as error:
            raise SnapshotError(f"snapshot {folder.name} cannot be read: {error}") from error
        except (ValidationError, ValueError, LookupError, TypeError) as error:
            raise SnapshotError(f"snapshot {folder.name} is corrupt: manifest.json is not valid") from error


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
