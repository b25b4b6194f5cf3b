import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.metadata import version

import numpy as np
import psutil
import pytest
import typer
from typer.testing import CliRunner

from requited.errors import InputError
from requited.snapshot import open_current
from requited_cli.main import app
from tests.support.environment import REQUITED
from tests.support.servers import eventually


@pytest.fixture
def embeddings(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "embeddings.npz"
    sizes = {"phi1": 6, "phi2": 6, "psi1": 5, "psi2": 5}
    np.savez(path, **{name: rng.normal(0, 0.5, (users, 2)) for name, users in sizes.items()})
    return path


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextmanager
def scheduling(log, *arguments, **variables):
    """A real scheduler, which must exit with 0 on SIGTERM."""
    command = [*REQUITED, "schedule", *map(str, arguments)]
    with log.open("w") as file:
        process = subprocess.Popen(
            command, stdout=file, stderr=file, env=os.environ | variables, start_new_session=True
        )
    try:
        yield process
        process.terminate()
        assert process.wait(60) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert log.read_text().endswith("stopped\n")
    assert "Traceback" not in log.read_text()


def test_it_takes_every_flag_of_build():
    commands = typer.main.get_command(app).commands
    build, schedule = (
        {option.opts[0]: (option.default, option.help) for option in commands[name].params}
        for name in ("build", "schedule")
    )
    assert schedule.keys() - build.keys() == {"--cron", "--cron-timezone", "--keep"}
    assert build.items() <= schedule.items()


@pytest.mark.slow
def test_it_builds_at_once_with_the_flags_and_variables_then_prunes(tmp_path, embeddings):
    models, log = tmp_path / "models", tmp_path / "log"
    (models / "snapshots" / "2001").mkdir(parents=True)
    variables = {"REQUITED_MODELS": str(models), "REQUITED_BETA": "0.25", "REQUITED_KEEP": "1"}
    flags = "--embeddings", embeddings, "--seed", 5, "--cron", "0 3 29 2 *", "--cron-timezone", "Asia/Tokyo"
    with scheduling(log, *flags, **variables):
        eventually(lambda: log.read_text().count("next build") == 2, seconds=240)
    live = open_current(models)
    assert (live.model.scoring.beta, live.model.seed) == (0.25, 5)
    assert list((models / "snapshots").iterdir()) == [live.path]
    assert "-02-28T18:00:00Z\n" in log.read_text()


@pytest.mark.parametrize(
    ("variable", "flags", "cause"),
    [
        ("REQUITED_DATABASE", [], "is unavailable"),
        ("REQUITED_SOURCE", ["--events-query=SELECT 1"], "query 1 failed"),
    ],
)
def test_it_outlives_a_database_that_is_down_and_keeps_the_password_to_itself(
    tmp_path, closed_port, variable, flags, cause
):
    log, url = tmp_path / "log", f"postgresql://requited:hunter2@127.0.0.1:{closed_port}/requited"
    command_lines = set()

    def has_failed():
        for child in psutil.Process(process.pid).children():
            with suppress(psutil.NoSuchProcess):
                command_lines.update(child.cmdline())
        return "build failed" in log.read_text()

    with scheduling(log, "--models", tmp_path, *flags, **{variable: url}) as process:
        eventually(has_failed)
    assert cause in log.read_text()
    assert command_lines
    assert "hunter2" not in log.read_text() + " ".join(command_lines)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--beta", "0"], "--beta 0: should be greater"),
        (["--events", "more.csv"], "only one of"),
        (["--users", "absent.csv"], "no file or folder absent.csv"),
        (["--column", "actor"], "--column: 'actor' needs our name"),
        (["--database", "mysql://requited:hunter2@127.0.0.1/requited"], "unsupported database 'mysql'"),
        (["--source", "klingon://a:hunter2@127.0.0.1/b", "--users-query", "SELECT 1"], "dialect 'klingon'"),
        (["--cron", "0 0 31 4 *"], "bad day-of-month"),
    ],
)
def test_bad_flags_are_refused_at_the_start(tmp_path, embeddings, monkeypatch, flags, cause):
    monkeypatch.setattr("requited_offline.schedule.run_schedule", lambda *_: pytest.fail("it started"))
    arguments = ["schedule", "--models", str(tmp_path), "--embeddings", str(embeddings), *flags]
    with pytest.raises(InputError, match=cause) as refusal:
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--help"], "snapshots"),
        (["schedule", "--help"], "--cron"),
        (["--version"], f"requited {version('requited')}\n"),
    ],
)
def test_help_and_version_load_no_numerical_library(arguments, expected):
    command = [sys.executable, "-X", "importtime", *REQUITED[1:], *arguments]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert expected in run.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "polars", "sqlalchemy"}
