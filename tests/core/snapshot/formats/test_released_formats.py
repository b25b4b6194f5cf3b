"""Each archive is a models folder from a release, with the lists that it gave. Never remake one."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from requited.data.users import UserRecord
from requited.snapshot import FORMAT_VERSION, open_current
from requited.store import existing_store
from requited_cli.commands.export import export


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_snapshot_and_store_open_whole(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{version}.zip"), tmp_path)
    export(tmp_path, tmp_path / "now.csv", "candidates", k=6)
    assert_frame_equal(pl.read_csv(tmp_path / "now.csv"), pl.read_csv(tmp_path / "lists.csv"))

    snapshot = open_current(tmp_path)
    assert snapshot.report.users == {"candidates": 8, "jobs": 6}
    assert list(snapshot.model.sides[0].attributes) == ["experience", "region"]
    with existing_store(tmp_path, None) as store:
        assert sorted(pl.concat(store.events())["action"]) == ["block", "dislike"]
        assert {user.id for user in store.erased_users()} == {"c7"}
        assert UserRecord("j3", "jobs", 2.0, False, {"region": "山"}) in store.users()
