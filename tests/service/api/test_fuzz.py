import subprocess
import sys

import pytest

from requited.snapshot import publish
from tests.support.servers import serving
from tests.support.worlds import World

pytestmark = pytest.mark.slow

# Known users, so that requests get past the first check, and another one to erase.
CONFIG = """
[[operations]]
include-method = "GET"
parameters = { "path.user_id" = "a0", "query.other" = "b0" }

[[operations]]
include-method = "DELETE"
parameters = { "path.user_id" = "a1" }
"""


def test_schemathesis_finds_no_server_error(tmp_path):
    publish(tmp_path / "models", World.random().model())
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with serving(tmp_path / "models") as server:
        checks = "not_a_server_error,response_schema_conformance,status_code_conformance"
        options = [
            "--seed=1",
            "--max-examples=20",
            "--phases=examples,coverage,fuzzing",
            f"--checks={checks}",
        ]
        options += ["--exclude-path=/simulate", "--suppress-health-check=all", "--generation-database=none"]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json", *options]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900, check=False)
        assert run.returncode == 0, run.stdout + run.stderr + server.log()
        metrics = server.http.get("/metrics").text
    assert 'route="/recommend/{user_id}",status="200"' in metrics
    assert 'status="5' not in metrics
