"""A platform in this process: files, builds and the real routes over one models folder."""

import warnings
from contextlib import contextmanager

from requited.snapshot import current_name
from requited_offline.build import build
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.settings import BuildSettings
from requited_service import Client
from requited_service.app import create_app
from requited_service.settings import ServiceSettings
from tests.support.servers import eventually
from tests.support.worlds import ids_of

with warnings.catch_warnings(action="ignore"):  # Starlette would rather have a successor of httpx.
    from fastapi.testclient import TestClient


class Deployment:
    def __init__(self, folder, http):
        self.folder, self.models, self.http = folder, folder / "models", http

    def file(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def build(self, events=None, users=None, reading=None, **flags):
        """From the texts of CSV files. Gives the report, once the service has the snapshot."""
        inputs = {
            "events": events and [self.file("events.csv", events)],
            "users": users and self.file("users.csv", users),
        }
        settings = BuildSettings.of({"factors": 0, "beta": 1, "force": True} | inputs | flags)
        _, report = build(self.models, settings, ReadOptions.of(reading or {}), Progress())
        eventually(lambda: self.http.get("/model").json().get("name") == current_name(self.models))
        return report

    def post(self, *events):
        return self.http.post("/feedback", json=list(events))

    def put(self, user, side=None, **body):
        return self.http.put(f"/users/{user}", params={"side": side} if side else {}, json=body)

    def sees(self, user, *filters, **query):
        answer = self.http.get(f"/recommend/{user}", params={"k": 1000, "filter": filters, **query})
        assert answer.is_success, answer.text
        return set(ids_of(answer.json()))


@contextmanager
def serving_in_process(models, **settings):
    models.mkdir(exist_ok=True)
    with TestClient(create_app(ServiceSettings(models=models, poll_seconds=0.02, **settings))) as http:
        if current_name(models):  # The start stops waiting for a snapshot whose kernels are being compiled.
            eventually(lambda: http.get("/readyz").is_success)
        yield http


def client_of(http, key=None):
    """The real client, sending its requests through `http` with a key of its own."""
    client = Client(str(http.base_url), key)
    client._http._transport, client._http._mounts = http._transport, {}
    return client


@contextmanager
def deployed(folder):
    with serving_in_process(folder / "models") as http:
        yield Deployment(folder, http)
