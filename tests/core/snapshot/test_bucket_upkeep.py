"""Credentials, versions and checksums, against SeaweedFS: unlike moto, it checks signatures."""

import json
import os
import shutil
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

import boto3
import pytest
from botocore.exceptions import BotoCoreError, ClientError

from requited.snapshot import current_name, open_current, publish
from requited.snapshot.catalogue import prune, storage_at
from requited.snapshot.storage import StorageUnavailableError
from tests.support.environment import missing
from tests.support.servers import eventually, free_port
from tests.support.worlds import World

pytestmark = pytest.mark.slow

MODEL = World.random(sizes=(3, 4), events=0).model()


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    folder, program = tmp_path_factory.mktemp("seaweed"), shutil.which("weed") or missing("SeaweedFS")
    keys = [{"accessKey": "key", "secretKey": "secret"}]
    identity = {"name": "requited", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    parts = ("master", "volume", "filer", "s3")
    ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
    options = ports | {"ip": "127.0.0.1", "dir": folder, "s3.config": "s3.json", "s3.port.iceberg": 0}
    options |= {"volume.max": 100, "master.volumeSizeLimitMB": 16, "master.telemetry": "false"}
    command = [program, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="key", aws_secret_access_key="secret"
        )

        def answers():
            assert server.poll() is None
            with suppress(BotoCoreError, ClientError):
                return client.list_buckets()

        try:
            eventually(answers)
            yield client
        finally:
            server.kill()


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    variables = {"ENDPOINT_URL": s3.meta.endpoint_url, "SHARED_CREDENTIALS_FILE": tmp_path / "credentials"}
    for name, value in (variables | {"DEFAULT_REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    monkeypatch.setenv("REQUITED_CACHE", str(tmp_path / "cache"))
    write_secret("secret")
    s3.create_bucket(Bucket=(name := uuid.uuid4().hex))
    return name


def write_secret(secret):
    text = f"[default]\naws_access_key_id = key\naws_secret_access_key = {secret}\n"
    Path(os.environ["AWS_SHARED_CREDENTIALS_FILE"]).write_text(text)


@pytest.mark.parametrize("use", [current_name, lambda url: publish(url, MODEL), lambda url: prune(url, 1)])
def test_credentials_are_read_again_after_a_refusal(bucket, use):
    write_secret("revoked")
    with pytest.raises(StorageUnavailableError, match="SignatureDoesNotMatch"):
        current_name(url := f"s3://{bucket}/models")
    write_secret("secret")
    use(url)
    assert publish(url, MODEL) == open_current(url).name


def test_pruning_leaves_no_old_version_or_unfinished_upload(s3, bucket):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    url = f"s3://{bucket}/models"
    *_, live = (publish(url, MODEL) for _ in range(2))
    killed, running = (
        f"models/snapshots/{year}0101T000000.000000Z-abcd/vectors.npy" for year in (2020, 2999)
    )
    for key in (killed, running, "elsewhere"):
        s3.create_multipart_upload(Bucket=bucket, Key=key)
    prune(url, keep=1)
    found = s3.list_object_versions(Bucket=bucket, Prefix="models/snapshots/")
    assert {one["Key"].split("/")[2] for one in found["Versions"] + found.get("DeleteMarkers", [])} == {live}
    assert {one["Key"] for one in s3.list_multipart_uploads(Bucket=bucket)["Uploads"]} == {
        running,
        "elsewhere",
    }
    shutil.rmtree(storage_at(url).local / "snapshots")
    assert open_current(url).name == live


def test_another_vendor_is_sent_none_of_amazon_s_checksums(bucket):
    """Google's and Alibaba's interfaces refuse them."""
    headers = set()
    events = storage_at(url := f"s3://{bucket}/models")._s3.meta.events
    events.register("before-send.s3", lambda request, **_: headers.update(map(str.lower, request.headers)))
    publish(url, MODEL)
    assert "authorization" in headers
    assert not [name for name in headers if "checksum" in name or "trailer" in name]
