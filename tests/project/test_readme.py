"""The README's commands, run as they stand there, and the wheel that a user would install."""

import json
import os
import re
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from tests.support.environment import ROOT
from tests.support.servers import Server, eventually, free_port

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
COMMANDS = [line for kind, block in BLOCKS if kind == "sh" for line in block.splitlines()]


def command(start):
    return next(line for line in COMMANDS if line.startswith(start))


def environment(port):
    return os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "REQUITED_PORT": str(port),
    }


def run(line, folder, port):
    line = line.replace(":8000", f":{port}")
    return subprocess.check_output(
        line, shell=True, cwd=folder, env=environment(port), text=True, timeout=200
    )


@contextmanager
def running(line, folder, port, log_file):
    url = f"http://127.0.0.1:{port}"
    with log_file.open("w") as log, httpx.Client(base_url=url, trust_env=False) as http:
        options = {"cwd": folder, "env": environment(port) | {"PORT": str(port), "VENV": sys.prefix}}
        process = subprocess.Popen(
            line, shell=True, stdout=log, stderr=log, start_new_session=True, **options
        )
        server = Server(url, port, process, http, log_file)
        try:
            eventually(lambda: server.answers("/readyz"), 200)
            yield server
        finally:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(30)


@pytest.mark.slow
def test_the_demo_gives_the_answer_shown(tmp_path):
    port = free_port()
    # The environment that runs this test stands in for the one that make would create.
    installed = f"MAKEFLAGS= {command('make demo').partition('#')[0]} --old-file={sys.prefix}/.runtime"
    with running(installed, ROOT, port, tmp_path / "log") as server:
        answer = json.loads(run(command("curl 'http"), tmp_path, port))
        assert command("curl 'http").replace(":8000", f":{port}") in server.log()
        known = {"attributes": {"lat": 52.07, "lon": 4.33, "experience": 10}}  # The rules read these.
        server.http.put("/users/someone?side=candidates", json=known).raise_for_status()
        for policy in ("tu", "live"):
            newcomer = server.http.get(f"/recommend/someone?policy={policy}").json()
            assert (newcomer["source"], len(newcomer["items"])) == ("cold_start", 10)
    shown = json.loads(next(block for kind, block in BLOCKS if kind == "json"))
    assert answer.keys() == shown.keys()
    assert [answer[key] for key in ("user_id", "side", "policy", "source")] == [
        shown[key] for key in ("user_id", "side", "policy", "source")
    ]
    assert len(answer["items"]) == len(shown["items"])


@pytest.mark.slow
def test_the_way_from_a_file_to_a_service(tmp_path):
    port, (*steps, serve) = free_port(), [line for line in COMMANDS if line.startswith("requited")]
    for step in steps:
        run(step, tmp_path, port)
    with running(serve, tmp_path, port, tmp_path / "log"):
        served = json.loads(run(command("curl 'http"), tmp_path, port))["items"]
    exported = [
        row.split(",")[2]
        for row in (tmp_path / "lists.csv").read_text().splitlines()
        if row.startswith("c7,")
    ]
    assert [item["id"] for item in served] == exported[:3]


def test_the_wheel_holds_every_source_file(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    sources = {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("core", "offline", "service", "cli")
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources
