"""Snapshots on S3 or a store that speaks its protocol, through a cache on this machine."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from requited.errors import InputError
from requited.snapshot.folder import Folder, snapshot_path
from requited.snapshot.manifest import Manifest, SnapshotError
from requited.snapshot.reader import Snapshot
from requited.snapshot.storage import StorageUnavailableError

_CACHED_BESIDE_CURRENT = 2
_FILES_AT_ONCE = 4
_MANIFEST_FILES = ("manifest.json", "manifest.sha256")
_PLAIN_NAME = re.compile(r"\w[\w.-]*")
"""Names from the bucket become paths here, so no other kind is followed."""
_CONFIG = Config(
    connect_timeout=3,
    read_timeout=20,
    retries={"mode": "standard", "total_max_attempts": 3},
    max_pool_connections=40,
)
_POLLING = Config(connect_timeout=2, read_timeout=3, retries={"mode": "standard", "total_max_attempts": 2})
"""Short timeouts, since the watcher's other work waits while it reads CURRENT."""


@cache
def bucket_at(url: str) -> "Bucket":
    """One for each URL, since a client is slow to make."""
    return Bucket(url)


class Bucket:
    """A `Storage` on S3. A snapshot goes live by one PUT of CURRENT, after all of its files are up."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        try:
            session = boto3.session.Session()
            self._s3, self._poller = (session.client("s3", config=config) for config in (_CONFIG, _POLLING))
        except (BotoCoreError, ValueError) as error:
            raise InputError(f"the AWS settings are not valid: {error}") from None
        identity = hashlib.sha256(f"{self._s3.meta.endpoint_url} {url}".encode()).hexdigest()[:16]
        self.local = _cache_folder() / identity
        try:
            self.local.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the cache {self.local}: {error.strerror}; see REQUITED_CACHE"
            ) from None
        self._cache = Folder(self.local)

    def names(self) -> list[str]:
        """Includes any that a killed build left half uploaded, so that pruning removes them too."""
        start = f"{self._prefix}snapshots/"
        found = [one["Prefix"][len(start) : -1] for one in self._list("CommonPrefixes", start, Delimiter="/")]
        return sorted(name for name in found if name[:1].isdigit())

    def current(self) -> str | None:
        with self._reporting_outages():
            try:
                found = self._poller.get_object(Bucket=self._bucket, Key=f"{self._prefix}CURRENT")
                text: bytes = found["Body"].read()
            except self._poller.exceptions.NoSuchKey:
                return None
        return text.decode(errors="replace").strip()

    def open(self, name: str) -> Snapshot:
        if not _PLAIN_NAME.fullmatch(name):
            raise SnapshotError(f"{self._url} holds no snapshot named {name!r}")
        with self.exclusive():  # So the workers of one machine download it once.
            snapshot = self._cached(name) or self._download(name)
            if name == self.current():
                self._cache.set_current(name)  # For a start during an outage.
            self._trim_cache(name)
        return snapshot

    def is_valid(self, name: str) -> bool:
        """Judged by the manifest and the list of files, since the checksums would take a download."""
        files = self._files(name)
        with tempfile.TemporaryDirectory() as folder, suppress(SnapshotError):
            self._fetch(name, [file for file in _MANIFEST_FILES if file in files], Path(folder))
            return set(Manifest.read(Path(folder)).sha256) <= set(files)
        return False

    def exclusive(self) -> AbstractContextManager[None]:
        """Locks this machine alone. Between machines, the last to publish wins."""
        return self._cache.exclusive()

    def add_as_current(self, name: str, write: Callable[[Path], None]) -> None:
        def upload(file: Path) -> None:
            self._s3.upload_file(file, self._bucket, self._key(name, file.name))

        def write_and_upload(folder: Path) -> None:
            write(folder)
            with self._reporting_outages(), ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
                list(pool.map(upload, folder.iterdir()))
            self.set_current(name)

        self._cache.add_as_current(name, write_and_upload)
        self._trim_cache(name)

    def set_current(self, name: str) -> None:
        with self._reporting_outages():
            self._s3.put_object(Bucket=self._bucket, Key=f"{self._prefix}CURRENT", Body=f"{name}\n".encode())
        if name in self._cache.names():
            self._cache.set_current(name)

    def delete(self, name: str) -> None:
        with self._reporting_outages():
            for file in self._files(name):
                self._s3.delete_object(Bucket=self._bucket, Key=self._key(name, file))
        if name in self._cache.names():
            self._cache.delete(name)

    def _cached(self, name: str) -> Snapshot | None:
        if name in self._cache.names():
            try:
                return self._cache.open(name)
            except SnapshotError:
                self._cache.delete(name)
        return None

    def _download(self, name: str) -> Snapshot:
        files = [file for file in self._files(name) if _PLAIN_NAME.fullmatch(file)]
        if not files:
            raise SnapshotError(f"{self._url} holds no snapshot named {name!r}")
        try:
            self._cache.staging.mkdir()
            self._fetch(name, files, self._cache.staging)
            self._cache.staging.rename(snapshot_path(self.local, name))
        except OSError as error:
            raise SnapshotError(
                f"cannot download snapshot {name} to {self.local}: {error.strerror or error}"
            ) from error
        try:
            return self._cache.open(name)
        except SnapshotError:
            self._cache.delete(name)
            raise

    def _fetch(self, name: str, files: list[str], folder: Path) -> None:
        def fetch(file: str) -> None:
            try:
                self._s3.download_file(self._bucket, self._key(name, file), folder / file)
            except ClientError as error:
                # The bucket has just listed it, so the fault is this snapshot's.
                if error.response["ResponseMetadata"]["HTTPStatusCode"] in (403, 404):
                    raise SnapshotError(f"snapshot {name} cannot be read: {file}: {error}") from None
                raise

        with self._reporting_outages(), ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(fetch, files))

    def _trim_cache(self, in_use: str) -> None:
        """Delete the oldest cached snapshots. A process that has mapped one can go on reading it."""
        others = sorted(set(self._cache.names()) - {self._cache.current() or ""})
        others.sort(key=lambda name: name == in_use)
        for name in others[:-_CACHED_BESIDE_CURRENT]:
            self._cache.delete(name)

    def _files(self, name: str) -> list[str]:
        start = self._key(name, "")
        return [one["Key"].removeprefix(start) for one in self._list("Contents", start)]

    def _list(self, part: str, prefix: str, **options: str) -> list[dict[str, str]]:
        paginator = self._s3.get_paginator("list_objects_v2")
        with self._reporting_outages():
            pages = paginator.paginate(Bucket=self._bucket, Prefix=prefix, **options)
            return [one for page in pages for one in page.get(part, ())]

    def _key(self, name: str, file: str) -> str:
        return f"{self._prefix}snapshots/{name}/{file}"

    @contextmanager
    def _reporting_outages(self) -> Iterator[None]:
        try:
            yield
        except (BotoCoreError, ClientError, Boto3Error) as error:
            raise StorageUnavailableError(f"{self._url} is unavailable: {error}") from None


def _cache_folder() -> Path:
    if chosen := os.environ.get("REQUITED_CACHE"):
        return Path(chosen)
    with suppress(RuntimeError, OSError):  # A system account may have no home.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "requited"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    raise InputError("s3:// needs a folder for its downloads: name one in REQUITED_CACHE")
