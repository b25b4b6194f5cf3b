"""`requited build` as a real process."""

import os
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from requited.snapshot import open_current, publish
from requited.snapshot.catalogue import snapshot_names
from requited_cli.main import app
from tests.offline.builds import write_embeddings
from tests.support.environment import REQUITED, missing, requited
from tests.support.fitted_model import fitted_model

HEADER = "actor,target,action,side\n"
# The kernel kills this build at the first file of its snapshot that outgrows the limit: the shortlists.
KILLED_WHILE_WRITING = """
import resource, signal
from requited.snapshot import publish
from requited_cli.main import main
from requited_offline import build

def publish_under_a_limit(*arguments):
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (230_000, 230_000))
    publish(*arguments)

build.publish = publish_under_a_limit
main()
"""


@pytest.fixture
def embeddings(tmp_path):
    write_embeddings(tmp_path / "e.npz", 600, 400)
    return tmp_path / "e.npz"


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True, check=False).returncode:
        missing("a tmpfs that this user may mount")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def assert_refused(result, cause):
    assert result.returncode != 0
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("log", "flags", "cause"),
    [
        (HEADER, [], "no events"),
        (HEADER + "x,y,like,a\n", [], "one side"),
        ("actor,action,side\nx,like,a\n", [], "target"),
        (HEADER, ["--beta", "0"], "--beta 0: should be greater"),
        (HEADER, ["--embeddings", "e.npz"], "only one of"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, log, flags, cause):
    (tmp_path / "log.csv").write_text(log)
    assert_refused(requited("build", "--models", tmp_path, "--events", tmp_path / "log.csv", *flags), cause)


def test_a_full_disk_leaves_the_live_model_whole(small_disk, embeddings):
    live = publish(small_disk, fitted_model())
    assert_refused(requited("build", "--models", small_disk, "--embeddings", embeddings), "No space left")
    assert open_current(small_disk).name == live
    assert [path.name for path in (small_disk / "snapshots").iterdir()] == [live]


@pytest.mark.slow
def test_a_build_killed_while_it_writes_harms_nothing_and_two_can_follow_at_once(tmp_path, embeddings):
    models = tmp_path / "models"
    live = publish(models, fitted_model())
    arguments = ["build", "--embeddings", str(embeddings)]
    environment = os.environ | {"REQUITED_MODELS": str(models)}
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_WHILE_WRITING, *arguments], env=environment, check=False
    )
    assert killed.returncode == -signal.SIGXFSZ
    assert (models / "snapshots" / ".staging" / "a.vectors.npy").exists()
    assert open_current(models).name == live

    builds = [
        subprocess.Popen(
            [*REQUITED, *arguments, "--beta", beta], env=environment, stdout=subprocess.PIPE, text=True
        )
        for beta in "12"
    ]
    assert all("Published" in build.communicate(timeout=200)[0] for build in builds)
    assert len(snapshot_names(models)) == len(list((models / "snapshots").iterdir())) == 3
    assert len(open_current(models).model.sides[0]) == 600


def test_who_is_shown_may_be_set_by_flag_variable_or_file(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text(HEADER + "x,y,like,a\nx,z,success,a\n")
    (tmp_path / "users.csv").write_text("id,side\nx,a\ny,b\n")
    (tmp_path / "c.toml").write_text('events = "log.csv"\nusers = "users.csv"\n[build]\nonly-listed = true')
    monkeypatch.setenv("REQUITED_CLOSES", "b")
    flags = ["--models", str(tmp_path), "--config", str(tmp_path / "c.toml"), "--pass-days", "7.5"]
    CliRunner().invoke(app, ["build", *flags], catch_exceptions=False)
    model = open_current(tmp_path).model
    side = model.sides[1]
    assert (model.pass_days, side.successes.tolist(), side.unlisted.tolist()) == (7.5, [0, 1], [False, True])
