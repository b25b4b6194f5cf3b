import subprocess

import pytest

from requited.errors import InputError
from requited_cli.commands import demo


@pytest.mark.slow
def test_the_process_that_compiles_ahead_builds_its_toy_model(tmp_path, monkeypatch):
    """The demo ignores its failure, which would only show as a slow first build."""
    monkeypatch.setattr(demo, "cores", lambda: 2)
    monkeypatch.setattr(subprocess.Popen, "kill", subprocess.Popen.wait)
    with demo._compiling_ahead(tmp_path):
        pass
    assert list((tmp_path / "toy").rglob("manifest.json"))


def test_another_release_s_sample_is_set_aside_and_a_user_s_file_is_left(tmp_path):
    demo.demo(write_to=tmp_path)
    users = tmp_path / "users.csv"
    new, old = users.read_text(), users.read_text().replace("north", "North")
    users.write_text(old)
    demo.demo(write_to=tmp_path)
    assert [path.read_text() for path in sorted(tmp_path.glob("users*"))] == [new, old]
    users.write_text(own := "id,side,age\nc1,candidates,30\n")
    with pytest.raises(InputError, match="is not the demo's"):
        demo.demo(write_to=tmp_path)
    assert users.read_text() == own
