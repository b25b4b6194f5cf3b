"""The README's commands, run as they stand there, and the wheel that a user would install."""

import json
import subprocess
import sys
import zipfile

import pytest

from tests.support.environment import ROOT
from tests.support.pages import blocks, lines, run, running
from tests.support.servers import free_port

COMMANDS = lines("README.md", "sh")


def command(start):
    return next(line for line in COMMANDS if line.startswith(start))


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
    shown = json.loads(blocks("README.md", "json")[0])
    assert answer.keys() == shown.keys()
    assert [answer[key] for key in ("user_id", "side", "policy", "source")] == [
        shown[key] for key in ("user_id", "side", "policy", "source")
    ]
    assert len(answer["items"]) == len(shown["items"])


@pytest.mark.slow
def test_the_way_from_a_file_to_a_service(tmp_path):
    port, (*steps, serve) = free_port(), [line for line in COMMANDS if line.startswith("requited")]
    export = "requited export --models models --side candidates --policy live --out lists.csv"
    for step in (*steps, export):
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
