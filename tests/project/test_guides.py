"""The two examples against a real PostgreSQL, the guides that quote them, and the recipes."""

import ast
import csv
import json
import re
import shutil
import subprocess
from collections import Counter

import pytest

from tests.support.environment import ROOT
from tests.support.pages import environment, lines, run, running
from tests.support.postgres import PASSWORD, running_postgres
from tests.support.servers import free_port
from tests.support.worlds import ids_of


@pytest.mark.parametrize("name", ["dating", "job-board"])
@pytest.mark.parametrize(
    ("language", "file"), [("sh", "run.sh"), ("toml", "requited.toml"), ("python", "app.py")]
)
def test_a_guide_quotes_its_example(name, language, file):
    quoted = lines(f"docs/guides/{name}.md", language)
    assert quoted
    assert set(quoted) <= set((ROOT / "examples" / name / file).read_text().splitlines())


def run_example(name, folder):
    """Gives each list that app.py prints, by its label."""
    shutil.copytree(ROOT / "examples" / name, folder / name, ignore=shutil.ignore_patterns("models"))
    with running_postgres() as postgres:
        server = {"HOST": "127.0.0.1", "PORT": str(postgres.port), "USER": "requited", "PASSWORD": PASSWORD}
        variables = environment(free_port()) | {f"PG{key}": value for key, value in server.items()}
        variables["REQUITED_TUNE_SECONDS"] = "0"  # Other tests cover the search for settings.
        done = subprocess.run(
            [folder / name / "run.sh"],
            env=variables,
            capture_output=True,
            text=True,
            timeout=900,
            check=False,
        )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    served = json.loads(re.search(r'(?m)^{"user_id".*', done.stdout)[0])
    assert (served["policy"], len(served["items"])) == ("live", 3)
    assert "Profiles: kept" in done.stdout
    assert re.search(r"(?m)^Her arm: (old|new)$", done.stdout)
    printed = re.findall(r"(?m)^(\w[\w ']+): (\[.*\])$", done.stdout)
    return {label: ast.literal_eval(items) for label, items in printed}


@pytest.mark.slow
def test_the_dating_app(tmp_path):
    printed = run_example("dating", tmp_path)
    first = printed["Her first cards"]
    assert len(first) == 10
    assert {int(member) % 12 for member in first} == {3}  # her city
    assert not {*first[:2]} & {*printed["Her next cards"]}
    assert "5001" in printed["Who likes him"]
    assert printed["Her matches"] == first[:1]


@pytest.mark.slow
def test_the_job_board(tmp_path):
    printed = run_example("job-board", tmp_path)
    jobs = [int(job[1:]) for job in printed["Her feed"] if job != "j9001"]
    assert len(jobs) >= 9
    assert all(job % 3 == 7 % 3 or job % 10 == 0 for job in jobs)  # in her region, or remote
    assert printed["Its applicants"] == ["c7"]
    assert "inactive" in printed["Hidden from others as"]


@pytest.mark.slow
def test_the_recipes(tmp_path):
    port = free_port()
    *steps, serve = [line for line in lines("README.md", "sh") if line.startswith("requited")]
    for step in steps:
        run(step, tmp_path, port)
    with running(serve, tmp_path, port, tmp_path / "log") as server:
        outputs = [run(line, tmp_path, port) for line in lines("docs/guides/recipes.md", "sh")]
        assert server.http.get("/recommend/c7").status_code == 404
    _, _, applicants, marked, incognito, _, among, why, held, erased = outputs
    assert ids_of(json.loads(applicants))
    assert {"admirer" in item for item in json.loads(marked)["items"]} == {True}
    assert incognito == erased == ""
    assert "j114" in ids_of(json.loads(among))  # The pass was undone.
    assert json.loads(among)["left_out"]["j9999"] == "unknown"
    assert "not_discoverable" in json.loads(why)["hidden_by"]
    assert [event["action"] for event in json.loads(held)["events"][-2:]] == ["dislike", "undo"]
    with (tmp_path / "email.csv").open() as email:
        assert max(Counter(row["user"] for row in csv.DictReader(email)).values()) == 5
