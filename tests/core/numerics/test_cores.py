"""Containers and accounts that give a process less than the machine has."""

import math
import os
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from requited.numerics import cores
from requited.numerics.workers import LOCAL
from requited_offline.build import build_model
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.settings import BuildSettings
from tests.offline.builds import write_embeddings

V1 = "cpu,cpuacct/cpu.cfs"


@pytest.mark.parametrize(
    ("group", "files", "quota"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/box", {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "max 100000"}, 0.5),
        ("5:memory:/x\n4:cpu,cpuacct:/x", {f"{V1}_quota_us": "150000", f"{V1}_period_us": "100000"}, 1.5),
        ("4:cpu,cpuacct:/", {f"{V1}_quota_us": "-1", f"{V1}_period_us": "100000"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_the_quota_of_a_control_group_is_read(tmp_path, group, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": group} if group else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.cpu_quota(tmp_path) == quota


def test_jobs_keep_to_the_quota_unless_told_otherwise(monkeypatch):
    def threads_used():
        return len(set(LOCAL.map(lambda: time.sleep(0.05) or threading.get_ident(), [()] * 8)))

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda _: 1.5)
    with cores.using_threads(1):
        assert threads_used() == 1
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    assert threads_used() <= 2 == cores.cores()


def test_a_build_takes_its_threads_from_the_flag_and_raises_no_limit_by_itself(tmp_path):
    write_embeddings(tmp_path / "e.npz", 30, 20)
    seen = set()
    progress = Progress(lambda line: seen.add(cores.cores()))
    build_model(BuildSettings(embeddings=tmp_path / "e.npz", threads=3), ReadOptions(), progress, None, None)
    assert seen == {3}
    with threadpool_limits(1), cores.using_threads(None):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
