import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import numpy as np
import pytest

from requited.model import Attribute
from requited.model.texts import Texts
from requited.snapshot import SnapshotError, current_name, open_current, publish, snapshot_path
from requited.snapshot.catalogue import prune, roll_back, snapshot_names
from tests.support.fitted_model import bare_report, fitted_model


def test_a_model_comes_back_whole(tmp_path):
    attribute = Attribute(np.arange(40, dtype=np.int32) % 3 - 1, Texts.of(["", "山田"]))
    model = fitted_model().with_sides(attributes=[{"../a b": attribute}, {}])
    name = publish(tmp_path, model, bare_report(warnings=["é"], store_checkpoint="abc:7"))
    snapshot = open_current(tmp_path)
    np.testing.assert_equal(asdict(snapshot.model), asdict(model))
    assert (snapshot.name, snapshot.report) == (name, bare_report(warnings=["é"], store_checkpoint="abc:7"))
    np.testing.assert_array_equal(snapshot.indexes[1].reconstruct_n(0, 30), model.sides[1].vectors)


def test_texts_find_each_string_even_where_hashes_collide():
    strings = ["plumless", "007", "7", "a/b", "山田", "buckeroo", ""]  # the first and sixth share a CRC-32
    texts = Texts.of(strings)
    assert list(texts) == strings
    assert [texts.find(string) for string in strings] == list(range(7))
    assert [texts.find(string) for string in ("07", "\ud800")] == [None, None]


@pytest.mark.parametrize("seed", range(20))
def test_texts_are_placed_among_others_even_where_hashes_collide(seed):
    # Three pairs that share a CRC-32, of which two pairs differ in length.
    words = ["plumless", "buckeroo", "codding", "gnu", "exhibiters", "schlager", "", "山田", "7"]
    rng = np.random.default_rng(seed)
    own, others = (rng.permutation(words)[: rng.integers(10)].tolist() for _ in range(2))
    expected = [others.index(word) if word in others else -1 for word in own]
    assert Texts.of(own).positions_in(Texts.of(others)).tolist() == expected


@pytest.mark.parametrize("damage", ["flip", "truncate", "delete"])
def test_damage_to_any_file_is_noticed(tmp_path, damage):
    for path in list(snapshot_path(tmp_path, publish(tmp_path, fitted_model())).iterdir()):
        whole = path.read_bytes()
        middle = len(whole) // 2
        path.write_bytes(
            whole[:middle] + (bytes([whole[middle] ^ 1]) + whole[middle + 1 :]) * (damage == "flip")
        )
        if damage == "delete":
            path.unlink()
        with pytest.raises(SnapshotError, match=r"corrupt|cannot be read"):
            open_current(tmp_path)
        path.write_bytes(whole)


def test_a_newer_format_is_refused_by_name(tmp_path):
    manifest = snapshot_path(tmp_path, publish(tmp_path, fitted_model())) / "manifest.json"
    manifest.write_text(json.dumps({"format": 99}))
    with pytest.raises(SnapshotError, match="format 99, newer"):
        open_current(tmp_path)


def test_a_model_that_is_not_finite_is_never_published(tmp_path):
    live, model = publish(tmp_path, fitted_model()), fitted_model()
    model.sides[1].vectors[3, 2] = np.inf
    with pytest.raises(SnapshotError, match="NaN or infinity"):
        publish(tmp_path, model)
    assert snapshot_names(tmp_path) == [live] == [current_name(tmp_path)]


def test_writers_at_once_do_not_mix(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        names = list(pool.map(lambda n: publish(tmp_path, replace(fitted_model(10 + n), seed=n)), range(8)))
    for number, name in enumerate(names):
        roll_back(tmp_path, name)
        model = open_current(tmp_path).model
        assert (model.seed, len(model.sides[0])) == (number, 10 + number)


def test_pruning_spares_the_current_snapshot(tmp_path):
    first, second, third = (publish(tmp_path, fitted_model()) for _ in range(3))
    assert [roll_back(tmp_path), roll_back(tmp_path)] == [second, first]
    assert prune(tmp_path, keep=1) == [second]
    assert snapshot_names(tmp_path) == [first, third]
    with pytest.raises(SnapshotError, match="no snapshot older"):
        roll_back(tmp_path)


def test_a_damaged_snapshot_is_no_fallback(tmp_path):
    oldest, sound, damaged, _ = (publish(tmp_path, fitted_model()) for _ in range(4))
    (snapshot_path(tmp_path, damaged) / "a.faiss").unlink()
    assert prune(tmp_path, keep=2) == [oldest]
    assert roll_back(tmp_path) == sound
