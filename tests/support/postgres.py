"""A throw-away PostgreSQL server on loopback."""

import os
import pwd
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from tests.support.environment import missing, slow_tests_only
from tests.support.servers import eventually, free_port, is_listening

PASSWORD = "s3cret-of-the-tests"


def _programs():
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    if not any(found):
        missing("PostgreSQL")
    return Path(next(filter(None, found))).resolve().parent


class Postgres:
    def __init__(self, folder, primary=None):
        """With a `primary`, this is its standby."""
        self.port = free_port()
        self._folder = folder
        self._programs = _programs()
        self._account = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        if primary:
            self._run("pg_basebackup", f"--dbname={primary.url('postgres')}", "-R", "--checkpoint=fast", "-N")
            return
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        options = ["--username=requited", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8"]
        self._run("initdb", *options, "--no-locale", "--no-sync")

    def _run(self, program, *arguments, check=True):
        command = [self._programs / program, "--pgdata=data", *arguments]
        subprocess.run(
            command, cwd=self._folder, capture_output=True, timeout=120, check=check, **self._account
        )

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
        self._run("pg_ctl", "--wait", "--log=log", f"--options={options}", "start")

    def stop(self, mode="fast"):
        self._run("pg_ctl", "--wait", f"--mode={mode}", "stop", check=False)

    def promote(self):
        self._run("pg_ctl", "--wait", "promote")

    def start_read_only(self):
        """As a standby that follows nobody, and so goes stale."""
        (self._folder / "data" / "standby.signal").touch()
        self.start()

    def configure(self, setting, value):
        import psycopg

        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET {setting} = '{value}'")
            connection.execute("SELECT pg_reload_conf()")

    def url(self, database):
        return f"postgresql://requited:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, encoding="UTF8"):
        """The URL of an empty database."""
        import psycopg

        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}'")
        return self.url(name)

    @contextmanager
    def pooled(self):
        """The URL of an empty database, behind PgBouncer in transaction mode."""
        program, port = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer"), free_port()
        if not program:
            missing("PgBouncer")
        (self._folder / "accounts").write_text(f'"requited" "{PASSWORD}"\n')
        (self._folder / "pooler.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = accounts\n"
            "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
        )
        options = {"cwd": self._folder, "stderr": subprocess.DEVNULL, **self._account}
        with subprocess.Popen([program, "pooler.ini"], **options) as process:
            try:
                eventually(lambda: is_listening(port))
                yield self.new_database().replace(f":{self.port}/", f":{port}/")
            finally:
                process.kill()


@contextmanager
def running_postgres(primary=None):
    slow_tests_only("PostgreSQL")
    # pytest's own temporary folders are closed to other accounts.
    with tempfile.TemporaryDirectory(prefix="requited-postgres-") as folder:
        server = Postgres(Path(folder), primary)
        try:
            server.start()
            yield server
        finally:
            server.stop()
