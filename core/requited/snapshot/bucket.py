"""Snapshots on S3 or a store that speaks its protocol, through a cache on this machine."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError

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
_REFUSAL = re.compile("AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|Token|locate credentials")
"""`upload_file` gives the error's code only as text."""
_REMAINS = (
    ("list_object_versions", "Versions", "delete_object", "VersionId"),
    ("list_object_versions", "DeleteMarkers", "delete_object", "VersionId"),
    ("list_multipart_uploads", "Uploads", "abort_multipart_upload", "UploadId"),
)
_Answer = TypeVar("_Answer")
_log = logging.getLogger(__name__)


@cache
def bucket_at(url: str) -> "Bucket":
    """One for each URL, since a client is slow to make."""
    return Bucket(url)


class Bucket:
    """A `Storage` on S3. A snapshot becomes current by one PUT of CURRENT, after all of its files are up."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._connect()
        identity = hashlib.sha256(f"{self._s3.meta.endpoint_url} {url}".encode()).hexdigest()[:16]
        self.local = _cache_folder() / identity
        try:
            self.local.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the cache {self.local}: {error.strerror}; see REQUITED_CACHE"
            ) from None
        self._cache = Folder(self.local)

    def _connect(self) -> None:
        """Reads the AWS settings and credentials."""
        try:
            session = boto3.session.Session()
            vendor = _vendor_config(session.client("s3").meta.endpoint_url)
            clients = [session.client("s3", config=config.merge(vendor)) for config in (_CONFIG, _POLLING)]
        except (BotoCoreError, ValueError) as error:
            raise InputError(f"the AWS settings are not valid: {error}") from None
        self._s3, self._poller = clients

    def names(self) -> list[str]:
        """Includes any that a killed build left half uploaded, so that pruning removes them too."""
        start = f"{self._prefix}snapshots/"
        found = [
            one["Prefix"][len(start) : -1]
            for one in self._list("list_objects_v2", "CommonPrefixes", start, Delimiter="/")
        ]
        return sorted(name for name in found if name[:1].isdigit())

    def current(self) -> str | None:

        def read() -> str | None:
            with suppress(self._poller.exceptions.NoSuchKey):
                found = self._poller.get_object(Bucket=self._bucket, Key=f"{self._prefix}CURRENT")
                return str(found["Body"].read(), errors="replace").strip()
            return None

        return self._request(read)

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
            self._request(lambda: self._s3.upload_file(file, self._bucket, self._key(name, file.name)))

        def write_and_upload(folder: Path) -> None:
            write(folder)
            with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
                list(pool.map(upload, folder.iterdir()))
            self.set_current(name)

        self._cache.add_as_current(name, write_and_upload)
        self._trim_cache(name)

    def set_current(self, name: str) -> None:
        self._call("put_object", Key=f"{self._prefix}CURRENT", Body=f"{name}\n".encode())
        if name in self._cache.names():
            self._cache.set_current(name)

    def delete(self, name: str) -> None:
        for file in self._files(name):
            self._call("delete_object", Key=self._key(name, file))
        if name in self._cache.names():
            self._cache.delete(name)

    def purge(self) -> None:
        """A bucket that keeps versions still has what was deleted, and any bucket its unfinished uploads."""
        start, current, files = f"{self._prefix}snapshots/", self.current() or "", cache(self._files)
        for listing, part, removal, number in _REMAINS:
            try:
                for one in self._list(listing, part, start):
                    name = one["Key"].removeprefix(start).partition("/")[0]
                    # A later name may be that of a build which is uploading now.
                    if name < current and not files(name):
                        self._call(removal, Key=one["Key"], **{number: one[number]})
            except StorageUnavailableError as error:
                _log.warning(
                    "pruned snapshots may remain in the bucket, unless a lifecycle rule ends them: %s", error
                )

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

        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(self._request, (partial(fetch, file) for file in files)))

    def _trim_cache(self, in_use: str) -> None:
        """Delete the oldest cached snapshots. A process that has mapped one can go on reading it."""
        others = sorted(set(self._cache.names()) - {self._cache.current() or ""})
        others.sort(key=lambda name: name == in_use)
        for name in others[:-_CACHED_BESIDE_CURRENT]:
            self._cache.delete(name)

    def _files(self, name: str) -> list[str]:
        start = self._key(name, "")
        return [one["Key"].removeprefix(start) for one in self._list("list_objects_v2", "Contents", start)]

    def _list(self, listing: str, part: str, prefix: str, **options: str) -> list[dict[str, str]]:
        def read() -> list[dict[str, str]]:
            pages = self._s3.get_paginator(listing).paginate(Bucket=self._bucket, Prefix=prefix, **options)
            return [one for page in pages for one in page.get(part, ())]

        return self._request(read)

    def _key(self, name: str, file: str) -> str:
        return f"{self._prefix}snapshots/{name}/{file}"

    def _call(self, operation: str, **parameters: object) -> None:
        self._request(lambda: getattr(self._s3, operation)(Bucket=self._bucket, **parameters))

    def _request(self, send: Callable[[], _Answer]) -> _Answer:
        """After a refusal it tries once more, with the credentials read anew: they may have been rotated."""
        try:
            try:
                return send()
            except (ClientError, Boto3Error, NoCredentialsError) as error:
                if not _REFUSAL.search(str(error)):
                    raise
            self._connect()
            return send()
        except (BotoCoreError, ClientError, Boto3Error, InputError) as error:
            raise StorageUnavailableError(f"{self._url} is unavailable: {error}") from None


def _vendor_config(endpoint: str) -> Config:
    """Other vendors refuse the checksums that boto3 adds. A snapshot has checksums of its own."""
    if ".amazonaws.com" in endpoint or "AWS_REQUEST_CHECKSUM_CALCULATION" in os.environ:
        return Config()
    return Config(request_checksum_calculation="when_required", response_checksum_validation="when_required")


def _cache_folder() -> Path:
    if chosen := os.environ.get("REQUITED_CACHE"):
        return Path(chosen)
    with suppress(RuntimeError, OSError):  # A system account may have no home.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "requited"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    raise InputError("s3:// needs a folder for its downloads: name one in REQUITED_CACHE")
