"""`make test-image`: each Compose service's own command and variables, run from the real image."""

import json
import os
import subprocess
from contextlib import ExitStack

import httpx
import pytest

from tests.project.test_docker import services_of
from tests.support.environment import ROOT
from tests.support.images import USER, Images, checkout_of, kill, main_process
from tests.support.postgres import running_postgres
from tests.support.servers import eventually, free_port
from tests.support.worlds import ids_of

pytestmark = [pytest.mark.slow, pytest.mark.image]

RELEASE = "41a50a8"


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    images, checkouts = Images(folder), {"released": checkout_of(RELEASE, folder / "released"), "new": ROOT}
    try:
        images.make_base(checkouts.values())
        for tag, checkout in checkouts.items():
            images.build(checkout, tag)
        yield images, checkouts
    finally:
        images.remove()


class Compose(ExitStack):
    """`docker compose up` of one release. Only the database's address and the API's are replaced."""

    def __init__(self, images, tag, volume, database):
        super().__init__()
        (self._images, checkouts), self._tag, self._volume = images, tag, volume
        self._services, self._database, self._port = services_of(checkouts[tag]), database, free_port()
        self._config = json.loads(self._images.buildah("inspect", "--type", "image", tag))["Docker"]["config"]
        self.http = self.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{self._port}", trust_env=False)
        )
        self._running = []

    def _command(self, service, arguments):
        variables = self._services[service].get("environment", {})
        variables |= {"REQUITED_HOST": "127.0.0.1", "REQUITED_PORT": self._port}
        variables |= {"REQUITED_DATABASE": self._database} if "REQUITED_DATABASE" in variables else {}
        return self._images.command(self._tag, self._volume, variables, arguments)

    def start(self, service):
        arguments = [*self._config["Entrypoint"], *self._services[service]["command"]]
        process = subprocess.Popen(self._command(service, arguments), stdin=subprocess.DEVNULL)
        self.callback(kill, process)
        return process

    def up(self):
        assert self.start("sample").wait(120) == 0
        self._running = [self.start("api"), self.start("builder")]
        check = self._command("api", self._config["Healthcheck"]["Test"][1:])

        def is_healthy():
            assert [process.poll() for process in self._running] == [None, None]
            return subprocess.run(check, capture_output=True, check=False).returncode == 0

        eventually(is_healthy, seconds=600, pause=2)

    def build_now(self):
        """What the builder does at its next time. Gives the model once it is served."""
        before, (_, *flags) = self.model()["name"], self._services["builder"]["command"]
        subprocess.run(self._command("builder", [*self._config["Entrypoint"], "build", *flags]), check=True)
        return eventually(lambda: (model := self.model())["name"] != before and model)

    def down(self):
        for process in self._running:
            main_process(process).terminate()
        assert [process.wait(60) for process in self._running] == [0, 0]

    def model(self):
        return self.http.get("/model").json()

    def block_the_first(self):
        first = self.list()[0]
        self.http.post(
            "/feedback", json=[{"actor": "c7", "target": first, "action": "block"}]
        ).raise_for_status()
        assert first not in self.list()
        return first

    def list(self):
        return ids_of(self.http.get("/recommend/c7?k=400").raise_for_status().json())


@pytest.fixture
def storage(tmp_path):
    """An empty volume, owned as the image's /data is, and an empty database."""
    (volume := tmp_path / "volume").mkdir()
    os.chown(volume, USER, USER)
    with running_postgres() as postgres:
        yield volume, postgres.new_database()


def kernels(volume):
    return {path: path.stat().st_mtime_ns for path in volume.rglob("*.nbc")}


def test_a_first_start_and_a_restart(images, storage):
    volume, _ = storage
    with Compose(images, "new", *storage) as compose:
        compose.up()
        model, blocked = compose.model(), compose.block_the_first()
        assert (model["policy"], len(model["rules"]), model["report"]["fit"]["profiles"]["kept"]) == (
            "live",
            2,
            True,
        )
        compose.down()
        compiled = kernels(volume)
        assert compiled

        compose.up()
        assert compose.model()["name"] >= model["name"]
        assert blocked not in compose.list()
        compose.build_now()
        assert blocked not in compose.list()
        compose.down()
    assert compiled.items() <= kernels(volume).items()
    assert {path.stat().st_uid for path in volume.rglob("*")} == {USER}


def test_an_upgrade_from_the_release_s_volume_and_database(images, storage):
    with Compose(images, "released", *storage) as compose:
        compose.up()
        blocked, erased = compose.block_the_first(), compose.list()[0]
        compose.http.delete(f"/users/{erased}").raise_for_status()
        compose.down()
    with Compose(images, "new", *storage) as compose:
        compose.up()
        assert not {blocked, erased} & {*compose.list()}
        assert (compose.build_now()["format"], compose.model()["policy"]) == (3, "live")
        assert compose.list()
        assert not {blocked, erased} & {*compose.list()}
        compose.down()
