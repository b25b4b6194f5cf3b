"""The image and the compose file, as far as they can be checked without root. See also test_image.py."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from requited.store import Store
from requited_service.settings import ServiceSettings
from tests.support.environment import REQUITED, ROOT, missing
from tests.support.postgres import PASSWORD, running_postgres
from tests.support.servers import eventually, free_port

DOCKERFILE = ROOT / "docker" / "Dockerfile"


def output_of(program, *arguments, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which(program, path=path) or missing(program), *arguments]
    run = subprocess.run(
        command, env={"PATH": path, **variables}, capture_output=True, text=True, timeout=120, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def instruction(name):
    """The arguments of the Dockerfile's last instruction of that name."""
    return re.findall(rf"^{name} (.*)", DOCKERFILE.read_text().replace("\\\n", " "), re.MULTILINE)[-1]


def variables_of(service):
    image = dict(pair.split("=", 1) for pair in shlex.split(instruction("ENV")))
    own = {name: value for name, value in image.items() if name.startswith("REQUITED_")}
    return own | service.get("environment", {})


def services_of(checkout):
    """As Compose validates and resolves them."""
    assert not output_of("docker-compose", "version", "--short").startswith("1."), (
        "Compose 2 or later is needed"
    )
    arguments = "--file", checkout / "docker-compose.yml", "--env-file", os.devnull, "config"
    return yaml.safe_load(output_of("docker-compose", *arguments, POSTGRES_PASSWORD=PASSWORD))["services"]


@pytest.fixture(scope="module")
def services():
    return services_of(ROOT)


@pytest.mark.slow
def test_hadolint_finds_nothing():
    assert output_of("hadolint", "--failure-threshold", "style", DOCKERFILE) == ""


def test_the_image_is_not_root_and_its_context_holds_every_package():
    assert int(instruction("USER").partition(":")[0]) > 0
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line[:1] == "!"}
    assert {package.parts[-3] for package in ROOT.glob("*/requited*/__init__.py")} <= admitted
    assert all((ROOT / path).exists() for path in admitted)


@pytest.mark.slow
def test_only_the_api_is_published_and_only_on_loopback(services, monkeypatch):
    written = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    published = {name: service["ports"] for name, service in written.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:${PORT:-8000}:8000"]}
    for name, value in variables_of(services["api"]).items():
        monkeypatch.setenv(name, value)
    settings = ServiceSettings()
    assert (settings.host, settings.port) == ("0.0.0.0", 8000)


class LocalContainers(ExitStack):
    """Runs the compose file's services as processes. Only paths and addresses are replaced."""

    def __init__(self, services, folder, postgres):
        super().__init__()
        self.port = free_port()
        self._services, self._folder = services, folder
        database = services["database"]["environment"]["POSTGRES_DB"]
        self.database = postgres.new_database()
        self._address = f"@database:5432/{database}", "@" + self.database.rpartition("@")[2]

    def _local(self, text):
        return text.replace("/data/", f"{self._folder}/").replace(*self._address)

    def _variables(self, name):
        own = {key: self._local(value) for key, value in variables_of(self._services[name]).items()}
        return os.environ | own | {"REQUITED_HOST": "127.0.0.1", "REQUITED_PORT": str(self.port)}

    def start(self, name):
        command = [*REQUITED, *map(self._local, self._services[name]["command"])]
        process = subprocess.Popen(command, env=self._variables(name), start_new_session=True)
        self.callback(self._remove, process)
        return process

    @staticmethod
    def _remove(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def health(self):
        """The exit status of the image's health check, and its complaint."""
        _, script = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
        *_, source, target = instruction("COPY").split()
        assert script == target
        command = [sys.executable, ROOT / source]
        run = subprocess.run(command, env=self._variables("api"), capture_output=True, text=True, timeout=60)
        return run.returncode, run.stderr.partition(":")[0]


@pytest.mark.slow
def test_the_compose_files_commands_give_a_working_demo(services, tmp_path):
    assert json.loads(instruction("ENTRYPOINT")) == ["requited"]
    with running_postgres() as postgres, LocalContainers(services, tmp_path, postgres) as containers:
        assert containers.health() == (1, "no answer")
        api = containers.start("api")
        assert containers.start("sample").wait(120) == 0
        eventually(lambda: containers.health() == (1, "not ready"))

        builder = containers.start("builder")
        eventually((tmp_path / "models" / "CURRENT").exists, seconds=300)
        eventually(lambda: containers.health() == (0, ""))

        with httpx.Client(base_url=f"http://127.0.0.1:{containers.port}", trust_env=False) as http:

            def recommended():
                return [item["id"] for item in http.get("/recommend/c7?k=5").json()["items"]]

            first = recommended()[0]
            block = {"actor": "c7", "target": first, "action": "block"}
            http.post("/feedback", json=[block]).raise_for_status()
            assert first not in recommended()
            assert http.get("/model").json()["policy"] == "live"
        with Store(containers.database) as store:
            assert [row for batch in store.events() for row in batch.select(*block).to_dicts()] == [block]

        for process in (api, builder):
            process.terminate()
            assert process.wait(60) == 0


def test_the_health_check_finds_a_service_on_ipv6():
    try:
        listener = socket.create_server(("::1", 0), family=socket.AF_INET6)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    variables = os.environ | {"REQUITED_HOST": "::", "REQUITED_PORT": str(listener.getsockname()[1])}
    with listener, subprocess.Popen([sys.executable, ROOT / "docker/healthcheck.py"], env=variables) as check:
        listener.settimeout(30)
        with listener.accept()[0] as asking:
            asking.recv(1000)
            asking.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
    assert check.returncode == 0
