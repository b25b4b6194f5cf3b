"""Each archive is a models folder that an earlier version wrote. Never remake one.

The CSV file of the same name holds what `export --k 6` gave for it under each policy: by commit 51c76f4 for
format 1, and by 41a50a8 for format 2.

`format-2-rules` was built by 41a50a8 from a log with timestamps, with rules on distance and level and with
`--learn-from`. Its service then stored: the newcomers `c-new`, who rated two jobs, and `j-new`, who blocked
`c2`; a move of `c0` to another town and of `c35` to the other side; a new profile for `j1`; and the erasure
of `j4`.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from requited.data.users import UserRecord
from requited.snapshot import open_current
from requited.store import existing_store
from requited_cli.commands.export import export
from tests.support.in_process import serving_in_process
from tests.support.worlds import ids_of

HERE = Path(__file__).parent
PLAIN = ["format-1", "format-2"]
ARCHIVES = [*PLAIN, "format-2-rules"]


@pytest.fixture
def models(archive, tmp_path):
    shutil.unpack_archive(HERE / f"{archive}.zip", tmp_path)
    return tmp_path


def released_lists(archive, **columns):
    return pl.read_csv(HERE / f"{archive}.csv").filter(**columns).drop(*columns)


@pytest.mark.parametrize("archive", PLAIN)
def test_a_released_snapshot_and_store_open_whole(models):
    snapshot = open_current(models)
    assert snapshot.report.users == {"candidates": 8, "jobs": 6}
    assert list(snapshot.model.sides[0].attributes) == ["experience", "region"]
    with existing_store(models, None) as store:
        assert sorted(pl.concat(store.events())["action"]) == ["block", "dislike"]
        assert {user.id for user in store.erased_users()} == {"c7"}
        assert UserRecord("j3", "jobs", 2.0, False, {"region": "山"}) in store.users()
    export(models, models / "now.csv", "candidates", k=6)
    assert_frame_equal(pl.read_csv(models / "now.csv"), pl.read_csv(models / "lists.csv"))


@pytest.mark.parametrize("policy", ["tu", "welfare", "naive", "reciprocal"])
@pytest.mark.parametrize("archive", ARCHIVES)
def test_exports_and_requests_give_the_releases_lists(archive, models, policy):
    with serving_in_process(models) as http:
        for side in ("candidates", "jobs"):
            expected = released_lists(archive, policy=policy, side=side)
            export(models, models / "now.csv", side, k=6, policy=policy)
            assert_frame_equal(pl.read_csv(models / "now.csv"), expected, abs_tol=1e-5)
            for user, people in expected.group_by("user").agg("id").rows():
                assert ids_of(http.get(f"/recommend/{user}?k=6&policy={policy}").json()) == people, user


@pytest.mark.parametrize("archive", ARCHIVES)
def test_live_applicants_and_explanations_answer(archive, models):
    best = released_lists(archive, policy="tu", rank=1)
    with serving_in_process(models) as http:

        def get(path):
            return http.get(path).raise_for_status().json()

        for user, other, score in best["user", "id", "score"].rows():
            live = get(f"/recommend/{user}?k=100&policy=live&admirers=true")
            assert set(ids_of(live)) == set(ids_of(get(f"/recommend/{user}?k=100")))
            admirers = {item["id"] for item in live["items"] if item["admirer"]}
            assert admirers == set(ids_of(get(f"/applicants/{user}?k=100"))) & set(ids_of(live))
            assert get(f"/explain/{user}?other={other}")["score"] == pytest.approx(score, abs=1e-4)
