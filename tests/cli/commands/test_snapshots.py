import pytest
from typer.testing import CliRunner

from requited.errors import InputError
from requited.snapshot import SnapshotError, publish
from requited_cli.main import app
from tests.support.worlds import World


@pytest.fixture
def names(tmp_path):
    model = World.random(sizes=(3, 4), events=0).model()
    return [publish(tmp_path, model) for _ in range(4)]


def snapshots(models, *arguments):
    variables = {"REQUITED_MODELS": str(models)}
    return CliRunner().invoke(app, ["snapshots", *arguments], env=variables, catch_exceptions=False)


def live(models):
    return (models / "CURRENT").read_text().strip()


def test_the_list_marks_the_current_snapshot_and_says_why_others_are_unusable(tmp_path, names):
    folders = [tmp_path / "snapshots" / name for name in names]
    (folders[0] / "a.vectors.npy").write_bytes(b"damaged")
    (folders[1] / "manifest.json").write_text('{"format": 99}')
    (folders[2] / "manifest.json").unlink()
    lines = snapshots(tmp_path, "list").stdout.splitlines()
    assert lines[0] == f"  {names[0]}  unusable: it is corrupt: a.vectors.npy fails its checksum"
    assert lines[1].startswith(f"  {names[1]}  unusable: it has format 99")
    assert lines[2].startswith(f"  {names[2]}  unusable: it cannot be read")
    assert lines[3:] == [f"* {names[3]}  3 a × 4 b, β = 0.5, 0.0 MB"]


def test_the_list_warns_when_the_current_snapshot_is_gone(tmp_path, names):
    (tmp_path / "snapshots" / names[3]).rename(tmp_path / "departed")
    result = snapshots(tmp_path, "list")
    assert "*" not in result.stdout
    assert "none of these is current" in result.stderr


def test_rollback_steps_back_or_goes_to_a_name(tmp_path, names):
    for arguments, expected in (([], names[2]), ([], names[1]), ([names[3]], names[3])):
        assert snapshots(tmp_path, "rollback", *arguments).stdout == f"{expected} is live\n"
        assert live(tmp_path) == expected


def test_rollback_refuses_a_damaged_or_unknown_snapshot(tmp_path, names):
    (tmp_path / "snapshots" / names[2] / "b.faiss").write_bytes(b"")
    for arguments, cause in (([names[2]], "corrupt"), (["yesterday"], "no snapshot named 'yesterday'")):
        with pytest.raises(SnapshotError, match=cause):
            snapshots(tmp_path, "rollback", *arguments)
    assert live(tmp_path) == names[3]
    snapshots(tmp_path, "rollback")
    assert live(tmp_path) == names[1]


def test_prune_spares_the_newest_and_the_live(tmp_path, names):
    snapshots(tmp_path, "rollback", names[0])
    assert snapshots(tmp_path, "prune", "--keep", "0").exit_code == 2
    assert snapshots(tmp_path, "prune", "--keep", "1").stdout == f"Deleted {names[1]}\nDeleted {names[2]}\n"
    assert snapshots(tmp_path, "prune", "--keep", "1").stdout == "Nothing to delete\n"
    assert sorted(path.name for path in (tmp_path / "snapshots").iterdir()) == [names[0], names[3]]


@pytest.mark.parametrize("arguments", [["list"], ["rollback"], ["prune", "--keep", "1"]])
def test_a_mistyped_folder_is_refused_and_not_created(tmp_path, arguments):
    with pytest.raises(InputError, match="there is no folder"):
        snapshots(tmp_path, *arguments, "--models", str(tmp_path / "modles"))
    assert not list(tmp_path.iterdir())
