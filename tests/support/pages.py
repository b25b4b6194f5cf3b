"""Runs the commands of the README and the manual as they stand there, but on another port."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.environment import ROOT
from tests.support.servers import Server, eventually


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def lines(page, language):
    return [line for block in blocks(page, language) for line in block.splitlines()]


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
