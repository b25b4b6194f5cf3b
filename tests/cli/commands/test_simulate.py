import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from requited.errors import InputError
from requited.simulation import Market, Simulation, simulate
from requited.snapshot import publish
from requited_cli.main import app
from tests.support.environment import real_data
from tests.support.fitted_model import fitted_model


def run(*arguments, env=None):
    result = CliRunner().invoke(app, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def matches(*arguments, env=None):
    results = json.loads(run("simulate", "--json", *arguments, env=env))["results"]
    return {method: result["matches"] for method, result in results.items()}


def expected(source=None, **settings):
    results = simulate(Simulation(**settings), source).results
    return pytest.approx({method: result.matches for method, result in results.items()})


def test_every_flag_reaches_the_simulation():
    settings = {"n": 12, "crowding": 0.0, "examination": "exp", "sw_examination": "log2", "list_length": 4}
    settings |= {"beta": 0.1, "repeats": 2, "monte_carlo_runs": 50, "seed": 5}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    assert matches(*flags, "--methods", "tu, sw") == expected(**settings, methods=["tu", "sw"])


def test_the_table_fits_a_narrow_terminal():
    result = simulate(Simulation(n=20)).results["reciprocal"]
    row = next(
        line for line in run("simulate", "--n", 20, env={"COLUMNS": "80"}).splitlines() if "recipr" in line
    )
    assert row.split()[:3] == ["reciprocal", f"{result.matches:.1f}", f"±{result.stderr:.1f}"]


def test_a_model_with_either_side_proactive(tmp_path):
    publish(tmp_path, model := fitted_model())
    assert matches("--models", tmp_path, "--side", "job", "--sample", 20) == expected(
        model, side="job", sample=20
    )
    assert "own estimates" in run("simulate", "--models", tmp_path)


def test_variables_meant_for_the_build_yield_to_the_market_asked_for(tmp_path):
    publish(tmp_path, model := fitted_model())
    env = {"REQUITED_MODELS": str(tmp_path), "REQUITED_BETA": "auto", "REQUITED_USERS": "users.csv"}
    assert matches("--n", 10, "--repeats", 1, env=env) == expected(n=10, repeats=1)
    assert matches(env=env) == expected(model)


def test_preference_tables_with_either_side_proactive(tmp_path):
    p, q = np.random.default_rng(0).random((2, 5, 3)).round(3)
    for name, table in (("p", p), ("q", q)):
        rows = [f"s{number}," + ",".join(map(str, row)) for number, row in enumerate(table)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["id,x,y,z", *rows]))
    tables = ("--preferences", tmp_path / "p.csv", tmp_path / "q.csv")
    assert matches(*tables) == expected(Market(p, q))
    assert matches(*tables, "--side", "b") == expected(Market(q.T, p.T))
    with pytest.raises(InputError, match="unknown side 'c'"):
        matches(*tables, "--side", "c")


@pytest.mark.slow
def test_the_wpi_tables_as_they_are():
    wpi = real_data("wpi")
    files = wpi / "student_preference.csv", wpi / "project_preference.csv", wpi / "project_capacity.csv"
    p, q, capacity = (np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:] for file in files)
    found = matches("--preferences", *files[:2], "--users", files[2])
    assert found == expected(Market(p, q, capacity_b=capacity[:, 0]))
    assert max(found, key=found.get) == "sw"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--methods", "tu,best"], "methods: unknown method 'best'"),
        (["--crowding", "nan"], "crowding"),
        (["--models", "m", "--preferences", "p", "q"], "not both"),
        (["--users", "u.csv"], "only to --preferences"),
    ],
)
def test_bad_flags_name_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        matches(*arguments)


def test_reproduce_draws_every_experiment(tmp_path, monkeypatch):
    monkeypatch.setattr("requited.simulation.paper.SIZES", (50, 100))
    printed = run("reproduce", "--out", tmp_path, "--repeats", 1)
    for name in ("n", "crowding", "examination", "beta", "fairness"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    results = pl.read_csv(tmp_path / "results.csv", schema_overrides={"value": pl.String})
    assert len(results) == 2 * 4 + 5 * 4 + 3 * 6 + 7
    misled = results.filter(value="exp", method="sw_log")["matches"].item()
    assert {"sw": misled} == expected(examination="exp", sw_examination="log", methods=["sw"], repeats=1)
    assert f"{misled:.1f}" in printed
