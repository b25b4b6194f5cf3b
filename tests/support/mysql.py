"""A throw-away MySQL or MariaDB server on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.environment import missing, slow_tests_only
from tests.support.servers import eventually, free_port, is_listening


@contextmanager
def running_mysql(*options):
    """The URL of an empty database. It is MySQL if that is on the path, and otherwise MariaDB."""
    import pymysql

    slow_tests_only("MySQL")
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
    program = shutil.which("mysqld", path=path) or shutil.which("mariadbd", path=path)
    if not program:
        missing("MySQL or MariaDB")
    with tempfile.TemporaryDirectory(prefix="requited-mysql-") as folder:
        port, data = free_port(), Path(folder, "data")
        shared = ["--no-defaults", f"--datadir={data}", *["--user=root"] * (os.geteuid() == 0)]
        if "MariaDB" in subprocess.check_output([program, "--version"], text=True):
            data.mkdir()
            shared.append("--skip-grant-tables")
        else:
            subprocess.run([program, *shared, "--initialize-insecure"], capture_output=True, check=True)
            shared.append("--mysqlx=OFF")
        address = [f"--port={port}", "--bind-address=127.0.0.1", f"--socket={folder}/socket"]
        command = [program, *shared, *address, f"--pid-file={folder}/pid", *options]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
            try:
                eventually(lambda: is_listening(port))
                with pymysql.connect(host="127.0.0.1", port=port, user="root") as connection:
                    connection.query("CREATE DATABASE platform CHARACTER SET utf8mb4")
                yield f"mysql://root@127.0.0.1:{port}/platform"
            finally:
                server.kill()
