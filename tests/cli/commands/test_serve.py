import socket

import pytest
import typer
from pydantic import ValidationError

from requited_cli.main import app
from requited_service.settings import ServiceSettings
from tests.support.environment import requited


def test_the_options_are_the_settings_with_the_same_defaults():
    options = typer.main.get_command(app).commands["serve"].params
    defaults = {
        name: field.default for name, field in ServiceSettings.model_fields.items() if name != "models"
    }
    assert {
        option.name: option.default for option in options if option.name not in ("models", "config")
    } == defaults


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "example.test", ""])
def test_an_address_beyond_loopback_needs_a_key_or_explicit_leave(tmp_path, host):
    with pytest.raises(ValidationError, match="--allow-no-key"):
        ServiceSettings(models=tmp_path, host=host, read_key=" , ")
    for leave in ({"allow_no_key": True}, {"write_key": "secret"}):
        assert "secret" not in repr(ServiceSettings(models=tmp_path, host=host, **leave))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--read-key", "hunter2", "--write-key", "hunter2"], "must differ"),
        (["--database", "hunter2.db"], "not a URL"),
        (["--workers", "0"], "workers"),
    ],
)
def test_a_bad_setting_is_named_and_not_quoted(tmp_path, arguments, cause):
    run = requited("serve", "--models", tmp_path, *arguments)
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1)
    assert cause in run.stderr
    assert "hunter2" not in run.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = requited("serve", "--models", tmp_path, "--port", port)
    assert run.returncode == 1
    assert run.stderr.startswith(f"error: cannot listen on 127.0.0.1 port {port}")
