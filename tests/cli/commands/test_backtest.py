import json

import pytest
from typer.testing import CliRunner

from requited.errors import InputError
from requited_cli.main import app
from requited_offline import backtest
from tests.support.timed_logs import QUICK, timed_log

LOG = timed_log(ratings=300)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.rename({"actor": "from"}).write_csv("log.csv")
    build = 'models = "models"\nevents = "log.csv"\none-pool = true\nfactors = 2\nbeta = 0.3\nforce = true\n'
    (tmp_path / "requited.toml").write_text(f'[build]\n{build}column = {{actor = "from"}}\n')

    def run(line):
        arguments = ["backtest", "--config", "requited.toml", *line.split()]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


def test_json_is_what_python_gives_and_nothing_is_written(command, tmp_path):
    printed = json.loads(command("--cuts 12 9 --window 1.5 --json").stdout)
    expected = backtest(LOG, one_pool=True, cuts=[9, 12], window=1.5, **QUICK)
    assert printed == expected.model_dump(mode="json")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "requited.toml"]


def test_it_prints_each_policy_a_plot_and_a_verdict_and_draws_an_image(command, tmp_path):
    printed = " ".join(command("--cuts 10 --plot replies.png").stdout.split())
    expected = backtest(LOG, one_pool=True, cuts=10, **QUICK)
    for name, one in expected.recall.items():
        assert f"{name} {one.value:.3f} [{one.low:.3f}, {one.high:.3f}]" in printed
    assert printed.count("#") == 1 + len(expected.calibration)
    assert printed.endswith(f"{expected.verdict} {expected.limits}")
    assert (tmp_path / "replies.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [("--plot a.txt", "must end in .png"), ("--plot absent/a.png", "no folder"), ("--cuts 0", "--cuts")],
)
def test_bad_flags_are_refused_before_any_work(command, line, message):
    with pytest.raises(InputError, match=message):
        command(line)
