import os
import signal
import time
from datetime import UTC, datetime, timedelta
from functools import partial

import psutil
import pytest
from filelock import FileLock

from requited.errors import InputError
from requited.snapshot.writer import write_snapshot
from requited_offline import schedule
from requited_offline.schedule import Cron, run_schedule
from tests.support.fitted_model import fitted_model


@pytest.mark.parametrize(
    ("expression", "zone", "start", "expected"),
    [
        ("0 3 * * *", "UTC", "2025-01-01T03:00", ["2025-01-02T03:00", "2025-01-03T03:00"]),
        ("0 3 * * *", "Asia/Kolkata", "2025-01-01T00:00", ["2025-01-01T21:30"]),
        ("0 0 29 2 *", "UTC", "2025-01-01T00:00", ["2028-02-29T00:00"]),
        # Paris went from 02:00 to 03:00 at 01:00 UTC on 30 March 2025, and back on 26 October.
        ("0 4 * * *", "Europe/Paris", "2025-03-29T00:00", ["2025-03-29T03:00", "2025-03-30T02:00"]),
        ("30 2 * * *", "Europe/Paris", "2025-03-29T12:00", ["2025-03-30T01:00", "2025-03-31T00:30"]),
        ("30 2 * * *", "Europe/Paris", "2025-10-25T12:00", ["2025-10-26T00:30", "2025-10-27T01:30"]),
        ("30 2 * * *", "Europe/Paris", "2025-10-26T01:10", ["2025-10-27T01:30"]),
        ("30 * * * *", "Europe/Paris", "2025-10-26T00:00", ["2025-10-26T00:30", "2025-10-26T01:30"]),
    ],
)
def test_the_times_follow_the_zones_clock(expression, zone, start, expected):
    cron, moment = Cron(expression, zone), datetime.fromisoformat(start + "Z")
    for time_in_utc in expected:
        moment = cron.next_after(moment)
        assert moment == datetime.fromisoformat(time_in_utc + "Z")


@pytest.mark.parametrize(
    ("expression", "zone", "cause"),
    [
        ("nightly", "UTC", "five fields"),
        ("0 0 3 * * *", "UTC", "five fields"),
        ("0 24 * * *", "UTC", "bad hour"),
        ("0 0 30 2 *", "UTC", "bad day-of-month"),
        ("0 0 */31 * MON#2", "UTC", "never comes"),
        ("0 3 * * *", "Paris", "--cron-timezone 'Paris'"),
        ("0 3 * * *", "Europe", "--cron-timezone 'Europe'"),
        ("0 3 * * *", "", "--cron-timezone ''"),
    ],
)
def test_a_bad_schedule_is_named(expression, zone, cause):
    with pytest.raises(InputError, match=cause):
        Cron(expression, zone)


def fake_build(models, outcomes):
    """Meets the next of `outcomes`, counting its calls in a file."""
    with (models / "calls").open("a") as calls:
        outcome = outcomes[calls.tell()]
        calls.write(".")
    match outcome:
        case "refuses":
            raise InputError("the log is empty")
        case "exhausts":
            raise MemoryError
        case "dies":
            signal.raise_signal(signal.SIGKILL)
        case "is interrupted":
            (models / "pid").write_text(str(os.getpid()))
            signal.raise_signal(signal.SIGINT)
            os.kill(os.getppid(), signal.SIGINT)
            time.sleep(60)
    add_snapshot(models, "9")


def add_snapshot(models, name):
    (models / "snapshots").mkdir(parents=True, exist_ok=True)
    write_snapshot(models / "snapshots" / name, fitted_model(), None, datetime.now(UTC))
    (models / "CURRENT").write_text(name)


def run(models, outcomes, *, builds, wait=timedelta(0)):
    """The log of a schedule that gets SIGTERM after so many builds."""
    lines = []

    def log(line):
        lines.append(line)
        if line.startswith("next build") and lines.count("build started") == builds:
            signal.raise_signal(signal.SIGTERM)

    run_schedule(partial(fake_build, models, outcomes), models, lambda now: now + wait, 2, log)
    return [line for line in lines if not line.startswith("next build")]


@pytest.mark.slow
def test_failed_builds_are_survived_and_only_a_success_prunes(tmp_path, capfd):
    for name in "123":
        add_snapshot(tmp_path, name)
    assert run(tmp_path, ["dies", "exhausts", "succeeds"], builds=3) == [
        "build started",
        "error: the build was killed by signal 9, perhaps for lack of memory",
        "build started",
        "error: the build failed with status 1",
        "build started",
        "build finished",
        "deleted 2",
        "deleted 1",
        "stopped",
    ]
    assert capfd.readouterr().err == "error: out of memory\n"
    assert sorted(path.name for path in (tmp_path / "snapshots").iterdir()) == ["3", "9"]


def test_without_a_model_it_builds_at_once_and_tries_again_early(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(schedule, "FIRST_RETRY", timedelta(milliseconds=1))
    run(tmp_path, ["refuses", "succeeds"], builds=2, wait=timedelta(seconds=100))
    assert capfd.readouterr().err == "error: the log is empty\n"
    assert (tmp_path / "CURRENT").read_text() == "9"


def test_with_a_model_it_waits_until_the_time(tmp_path):
    add_snapshot(tmp_path, "1")
    due, started = datetime.now(UTC) + timedelta(seconds=0.3), []

    def log(line):
        if line == "build started":
            started.append(datetime.now(UTC))
            signal.raise_signal(signal.SIGTERM)

    run_schedule(partial(time.sleep, 60), tmp_path, lambda now: due, 1, log)
    assert len(started) == 1
    assert started[0] >= due


def test_ctrl_c_ends_a_running_build_quietly(tmp_path, capfd):
    handler = signal.getsignal(signal.SIGINT)
    assert run(tmp_path, ["is interrupted"], builds=1) == ["build started", "stopped"]
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert not (tmp_path / "CURRENT").exists()
    assert capfd.readouterr().err == ""
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_build_does_not_overlap_another_schedulers(tmp_path, capfd):
    with FileLock(tmp_path / ".scheduled-build.lock"):
        run(tmp_path, ["succeeds"], builds=1)
    assert "another scheduled build is running" in capfd.readouterr().err
    assert not (tmp_path / "calls").exists()
