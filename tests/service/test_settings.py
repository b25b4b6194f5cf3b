import sys

import pytest
import typer

from requited_cli import main
from requited_service.settings import ServiceSettings


def test_the_variable_that_kubernetes_sets_is_no_port(tmp_path, monkeypatch):
    monkeypatch.setenv("REQUITED_PORT", "tcp://127.0.0.1:80")
    assert ServiceSettings(models=tmp_path).port == 8000
    started = []
    monkeypatch.setattr("requited_service.server.serve", started.append)
    monkeypatch.setattr(sys, "argv", ["requited", "serve", "--models", str(tmp_path)])
    with pytest.raises((SystemExit, typer.Exit)):
        main.main()
    assert [settings.port for settings in started] == [8000]
