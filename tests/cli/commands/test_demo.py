import subprocess

import pytest

from requited_cli.commands import demo


@pytest.mark.slow
def test_the_process_that_compiles_ahead_builds_its_toy_model(tmp_path, monkeypatch):
    """The demo ignores its failure, which would only show as a slow first build."""
    monkeypatch.setattr(demo, "cores", lambda: 2)
    monkeypatch.setattr(subprocess.Popen, "kill", subprocess.Popen.wait)
    with demo._compiling_ahead(tmp_path):
        pass
    assert list((tmp_path / "toy").rglob("manifest.json"))
