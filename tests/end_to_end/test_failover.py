"""A real PostgreSQL primary with a synchronous standby, behind a real service."""

import itertools
import selectors
import socket
import socketserver
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import psycopg
import pytest

from requited.snapshot import publish
from requited.store import Event, Store, migrations
from tests.support.postgres import running_postgres
from tests.support.servers import eventually, serving
from tests.support.worlds import World, ids_of

pytestmark = pytest.mark.slow


@contextmanager
def moving_address(port):
    """Stands for a DNS name: new connections go to `target`, and open ones stay where they are."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as far:
                selector = selectors.PollSelector()  # select() fails once a process has 1,024 open files.
                selector.register(self.request, selectors.EVENT_READ, far)
                selector.register(far, selectors.EVENT_READ, self.request)
                while data := (ready := selector.select()[0][0]).fileobj.recv(65536):
                    ready.data.sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as address:
        address.target, address.daemon_threads = port, True
        threading.Thread(target=address.serve_forever, daemon=True).start()
        yield address
        address.shutdown()


@contextmanager
def writing(url):
    """Four clients send blocks without pause. Gives the ids whose block was acknowledged."""
    acknowledged, numbers, done = [], itertools.count(), threading.Event()

    def write():
        with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
            while not done.wait(0.005):
                block = {"actor": "a1", "side": "a", "target": f"x{next(numbers)}", "action": "block"}
                answer = http.post("/feedback", json=[block])
                assert answer.status_code in (200, 503), answer.text
                acknowledged.extend([block["target"]] * answer.is_success)

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(write) for _ in range(4)]
        try:
            yield acknowledged
        finally:
            done.set()
        for client in clients:
            client.result()


@pytest.mark.parametrize("way", ["a moving address", "both hosts"])
def test_a_failover_loses_no_acknowledged_write_and_needs_no_restart(tmp_path, way):
    publish(tmp_path, World.random(sizes=(3, 4), events=0).model())
    with running_postgres() as old, running_postgres(primary=old) as new, moving_address(old.port) as address:
        direct = old.new_database()
        old.configure("synchronous_standby_names", "*")
        hosts = address.server_address[1] if way == "a moving address" else f"{old.port},127.0.0.1:{new.port}"
        flags = "--database", direct.replace(f":{old.port}/", f":{hosts}/")
        with serving(tmp_path, *flags) as writer, serving(tmp_path, *flags) as reader:
            with writing(writer.url) as acknowledged:
                eventually(lambda: len(acknowledged) > 50)
                old.stop("immediate")
                old.start_read_only()
                time.sleep(2)  # Every pool connects to it again.
                reader.answers("/recommend/a0")
                before = len(acknowledged)
                new.promote()
                address.target = new.port
                eventually(lambda: len(acknowledged) > before + 50, seconds=20)

            # A replica that only reads has had no error to tell it of the change.
            time.sleep(1.5)
            first, *others = ids_of(writer.http.get("/recommend/a0").json())
            block = {"actor": "a0", "target": first, "action": "block"}
            writer.http.post("/feedback", json=[block]).raise_for_status()
            assert ids_of(reader.http.get("/recommend/a0").json())[: len(others)] == others
        with Store(direct.replace(f":{old.port}/", f":{new.port}/")) as store:
            assert {target for batch in store.events() for target in batch["target"]} >= set(acknowledged)


def test_a_migration_gives_way_to_a_dump_and_then_succeeds(monkeypatch):
    with running_postgres() as postgres, ThreadPoolExecutor(1) as pool:
        url = postgres.new_database()
        with monkeypatch.context() as released, Store(url) as store:
            released.setattr(migrations, "VERSION", "0002")
            with store.transaction():
                pass
        with psycopg.connect(url, autocommit=True) as replica, Store(url) as store:
            replica.execute("SET statement_timeout = '2s'")
            with psycopg.connect(url) as dump:
                dump.execute("LOCK TABLE events, head, users IN ACCESS SHARE MODE")  # What pg_dump takes.
                migration = pool.submit(store.record, [Event("a", "b", "like", "a")])
                eventually(lambda: replica.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
                for _ in range(30):
                    replica.execute("SELECT count(*) FROM events; UPDATE head SET revision = revision")
                    time.sleep(0.1)
                assert not migration.done()
            migration.result(30)
            assert replica.execute("SELECT version_num FROM requited_version").fetchone() == ("0003",)
