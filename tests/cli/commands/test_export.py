import csv

import polars as pl
import pytest
from typer.testing import CliRunner

from requited.errors import RequitedError
from requited.recommend.export_files import write_lists
from requited.snapshot import publish
from requited_cli.main import app
from tests.support.environment import requited
from tests.support.served_world import going_live
from tests.support.worlds import World

FORMULAS = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", " =A1", "\t1"]
ORDINARY = ["007", "NA", "1e5", "-5", "+15550100", "a-b", "a@b.example", 'say "hi", twice', "山田", "'x"]


def export(models, out, *arguments):
    command = ["export", "--models", models, "--side", "a", "--out", out, *arguments]
    return CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False)


@pytest.mark.parametrize("k", [5, 40])
@pytest.mark.parametrize("policy", ["tu", "welfare", "reciprocal", "naive"])
def test_the_file_holds_what_the_service_gives(tmp_path, policy, k):
    with going_live(World.random((8, 400), events=12), tmp_path, missing=(2,)) as live:
        live.act(0, "a0", "block", *live.ids("a0", k=2))
        live.act(0, "joiner", "like", "b0")
        live.act(1, "b1", "like", "a1")
        live.update(0, "a2", active=False)
        live.update(1, "arrival")
        export(tmp_path, tmp_path / "lists.parquet", "--policy", policy, "--k", k)
        users = [user for user in [*live.world.ids(0), "joiner"] if (0, user) not in live.world.inactive]
        assert pl.read_parquet(tmp_path / "lists.parquet").rows() == [
            (user, rank, item["id"], item["score"])
            for user in users
            for rank, item in enumerate(live.page(user, k=k, policy=policy)["items"], 1)
        ]


def test_only_formulas_are_guarded_and_only_for_spreadsheets(tmp_path):
    world = World.random(ids=[["=me"], FORMULAS + ORDINARY], events=0)
    publish(tmp_path, world.model())
    best = world.ranking(0, "=me")
    run = requited("export", "--models", tmp_path, "--side", "a", "--k", 50, "--out", tmp_path / "lists.csv")
    assert "formulas" in run.stderr
    with (tmp_path / "lists.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["user", "rank", "id", "score"]
    guarded = ["'" * (other in FORMULAS) + other for other in best]
    assert [row[:3] for row in rows] == [["'=me", str(rank), other] for rank, other in enumerate(guarded, 1)]
    for name, read in [("lists.jsonl", pl.read_ndjson), ("lists.parquet", pl.read_parquet)]:
        export(tmp_path, tmp_path / name, "--k", 50)
        assert read(tmp_path / name)["id"].to_list() == best
    assert not list(tmp_path.glob("*.sqlite"))


@pytest.mark.parametrize(
    ("out", "arguments", "cause"),
    [
        ("lists.csv", ["--side", "c"], "unknown side 'c'"),
        ("lists.csv", ["--k", 0], "k: "),
        ("lists.xlsx", [], "use .csv"),
        ("absent/lists.csv", [], "No such file"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, out, arguments, cause):
    publish(tmp_path, World.random(events=0).model())
    with pytest.raises(RequitedError, match=cause):
        export(tmp_path, tmp_path / out, *arguments)


def test_a_failure_leaves_the_earlier_file(tmp_path):
    def frames():
        yield pl.DataFrame({"user": ["a"], "rank": [1], "id": ["b"], "score": [0.0]})
        raise RequitedError("the store went away")

    (tmp_path / "lists.csv").write_text("earlier")
    with pytest.raises(RequitedError, match="went away"):
        write_lists(frames(), tmp_path / "lists.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("lists.csv", "earlier")]
