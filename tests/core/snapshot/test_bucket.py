"""Snapshots in a bucket, against an S3 server on loopback."""

import shutil
import signal
import subprocess
import sys
import uuid
from contextlib import contextmanager

import boto3
import pytest
from botocore.config import Config
from typer.testing import CliRunner

import requited
from requited.errors import InputError
from requited.snapshot import SnapshotError, bucket, current_name, open_current, publish
from requited.snapshot.catalogue import prune, roll_back, snapshot_names, storage_at
from requited.snapshot.storage import StorageUnavailableError
from requited.store import Event, Store
from requited_cli.main import app
from requited_offline.generated import GeneratedMarket
from tests.support.environment import REQUITED, slow_tests_only
from tests.support.servers import eventually, free_port, is_listening, serving
from tests.support.worlds import World, ids_of

pytestmark = pytest.mark.slow

MODEL = World.random(sizes=(3, 4), events=0).model()


@contextmanager
def s3_server():
    slow_tests_only("S3")
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: is_listening(port))
            process.endpoint = f"http://127.0.0.1:{port}"
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def server():
    with s3_server() as process:
        yield process


class Place:
    def __init__(self, folder, endpoint, monkeypatch):
        variables = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "a", "SECRET_ACCESS_KEY": "b"}
        variables |= {"DEFAULT_REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
        for name, value in variables.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("REQUITED_CACHE", str(folder / "cache"))
        self.name, self.s3 = uuid.uuid4().hex, boto3.session.Session().client("s3")
        self.s3.create_bucket(Bucket=self.name)
        self.url, self.cache = f"s3://{self.name}/team/models", folder / "cache"
        self.database = f"sqlite:///{folder}/events.sqlite"

    def put(self, key, body):
        self.s3.put_object(Bucket=self.name, Key=f"team/models/{key}", Body=body)

    def as_on_another_machine(self):
        shutil.rmtree(self.cache)


@pytest.fixture
def place(tmp_path, server, monkeypatch):
    return Place(tmp_path, server.endpoint, monkeypatch)


def test_the_cache_is_closed_to_other_accounts(place):
    assert storage_at(place.url).local.stat().st_mode & 0o777 == 0o700


def test_a_schedule_builds_into_a_bucket_and_another_machine_reads_it(place, tmp_path):
    GeneratedMarket.of((30, 20)).events((8, 8)).write_csv(tmp_path / "log.csv")
    with Store(place.database) as store:
        store.checkpoint()
        flags = {
            "models": f"{place.url}/",
            "database": place.database,
            "events": "log.csv",
            "factors": 0,
            "beta": 1,
        }
        (tmp_path / "flags.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in flags.items()))
        command = [*REQUITED, "schedule", "--config", tmp_path / "flags.toml"]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as schedule:
            outcome = next(line for line in schedule.stderr if "build finished" in line or "error" in line)
            schedule.terminate()
        assert "build finished" in outcome
        place.as_on_another_machine()
        with requited.load(place.url, database=place.database) as recommender:
            first, second = recommender.recommend("c1", k=2).items
            store.record([Event("c1", first.id, "block", "candidates")])
            assert recommender.recommend("c1", k=1).items == [second]
    listing = CliRunner().invoke(app, ["snapshots", "list", "--models", place.url], catch_exceptions=False)
    assert listing.stdout.startswith(f"* {current_name(place.url)}  30 candidates × 20 jobs")


def test_a_publication_that_breaks_off_leaves_the_current_snapshot_and_is_pruned_later(place, monkeypatch):
    live, client = publish(place.url, MODEL), storage_at(place.url)._s3
    upload = client.upload_file
    with monkeypatch.context() as patch:
        patch.setattr(
            client,
            "upload_file",
            lambda file, name, key: upload(file, "absent" if "b.faiss" in key else name, key),
        )
        with pytest.raises(StorageUnavailableError, match="NoSuchBucket"):
            publish(place.url, MODEL)
    place.as_on_another_machine()
    assert open_current(place.url).name == live
    [_, broken], newest = snapshot_names(place.url), publish(place.url, MODEL)
    assert prune(place.url, keep=2) == []
    assert roll_back(place.url) == live == current_name(storage_at(place.url).local)
    assert roll_back(place.url, newest) == newest
    assert prune(place.url, keep=1) == [broken, live]
    keys = [one["Key"] for one in place.s3.list_objects_v2(Bucket=place.name)["Contents"]]
    assert {key.split("/")[3] for key in keys if "/snapshots/" in key} == {newest}


def test_downloads_are_verified_and_cached_within_a_bound(place, monkeypatch):
    names = [publish(place.url, MODEL) for _ in range(4)]
    assert sorted(path.name for path in place.cache.glob("*/snapshots/*")) == names[1:]
    next(place.cache.glob(f"*/snapshots/{names[-1]}/a.faiss")).write_bytes(b"rotten")
    assert open_current(place.url).name == names[-1]
    place.put(f"snapshots/{names[-1]}/a.faiss", b"rotten")
    assert open_current(place.url).name == names[-1]
    place.as_on_another_machine()
    with pytest.raises(SnapshotError, match=r"a\.faiss fails its checksum"):
        open_current(place.url)
    assert not list(place.cache.glob("*/snapshots/*"))
    with monkeypatch.context() as patch:
        patch.setattr(bucket.Bucket, "_files", lambda *_: ["gone-since-it-was-listed"])
        with pytest.raises(SnapshotError, match="cannot be read: gone"):
            open_current(place.url)
    place.put("CURRENT", b"../..")
    with pytest.raises(SnapshotError, match="no snapshot named"):
        open_current(place.url)


def test_an_outage_leaves_the_old_model_serving_even_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(bucket, "_CONFIG", Config(retries={"total_max_attempts": 1}))
    with s3_server() as s3:
        place = Place(tmp_path, s3.endpoint, monkeypatch)
        flags, own_cache = (
            ("--database", place.database, "--poll-seconds", 0.1),
            {"REQUITED_CACHE": str(tmp_path / "replica")},
        )
        publish(place.url, MODEL)
        with serving(place.url, *flags, env=own_cache) as replica:
            name = publish(place.url, MODEL)
            eventually(lambda: replica.http.get("/model").json()["name"] == name)
            s3.send_signal(signal.SIGKILL)
            eventually(lambda: "snapshots unavailable" in replica.log())
            assert len(ids_of(replica.http.get("/recommend/a0").json())) == 4
    with serving(place.url, *flags, env=own_cache) as replica:
        assert replica.http.get("/recommend/a0").json()["model"] == name
    with pytest.raises(StorageUnavailableError, match=place.url):
        prune(place.url, keep=1)


def test_a_bucket_needs_a_store_a_plain_url_and_sound_settings(place, monkeypatch):
    publish(place.url, MODEL)
    with pytest.raises(InputError, match="give --database"):
        requited.load(place.url)
    for url in ("gs://bucket/models", "s3://key:hunter2@bucket/models"):
        with pytest.raises(InputError, match="s3://BUCKET/PREFIX") as caught:
            requited.load(url)
        assert "hunter2" not in str(caught.value)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "127.0.0.1:9")
    with pytest.raises(InputError, match="Invalid endpoint"):
        current_name(f"{place.url}/other")
