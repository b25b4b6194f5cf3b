"""Real `requited serve` processes on loopback."""

import os
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.environment import REQUITED


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(condition, seconds=90, pause=0.02):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return value


@dataclass
class Server:
    url: str
    port: int
    process: subprocess.Popen
    http: httpx.Client
    log_file: Path

    def log(self):
        return self.log_file.read_text()

    def answers(self, path):
        assert self.process.poll() is None, f"the server exited:\n{self.log()}"
        with suppress(httpx.TransportError):
            return self.http.get(path).status_code == 200
        return False

    def kill(self):
        """kill -9 the server and its workers."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def serving(models, *arguments, env=None, wait_for="/readyz"):
    """Run `requited serve --models MODELS ARGUMENTS...` on a free port, once `wait_for` answers 200."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    command = [*REQUITED, "serve", *map(str, ("--models", models, "--port", port, *arguments))]
    with (
        tempfile.TemporaryDirectory() as folder,
        (Path(folder) / "log").open("w") as log,
        httpx.Client(base_url=url, timeout=60, trust_env=False) as http,
    ):
        environment = os.environ | {"TMPDIR": folder} | (env or {})
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment, start_new_session=True)
        server = Server(url, port, process, http, Path(log.name))
        try:
            try:
                eventually(lambda: server.answers(wait_for))
            except AssertionError as error:
                error.add_note(server.log())
                raise
            yield server
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            server.kill()
