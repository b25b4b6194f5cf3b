import numpy as np
import pytest

from requited.data.users import UserRecord
from requited.errors import InputError
from requited.store import Event, Store, store_url
from requited.store.deleting import erase_user
from requited_offline.reading import read_embeddings, read_log, read_preferences
from tests.offline.reading.logs import CLEAN, RATINGS, blocks, members, ratings, read, write


@pytest.fixture
def store(tmp_path):
    with Store(store_url(tmp_path, None)) as store:
        yield store


def test_stored_events_join_the_files_and_the_latest_counts(tmp_path, store):
    store.record([Event("Zoë", "007", "dislike", "women"), Event("NA", "007", "block", "women")])
    log = read(tmp_path, CLEAN, store=store)
    assert ratings(log) == RATINGS | {("women", "Zoë", "007"): False}
    assert blocks(log) == {("women", "NA", "007")}
    assert log.counts["store_events"] == 2


def test_a_store_alone_needs_to_know_both_sides(store):
    with pytest.raises(InputError, match="no events in the store"):
        read_log([], store=store)
    store.record([Event("c", "j", "like", "cv")])
    with pytest.raises(InputError, match="one side only"):
        read_log([], store=store)
    store.update_user(UserRecord("k", "job"))
    assert members(read_log([], store=store)) == {"cv": ["c"], "job": ["j", "k"]}


def test_stored_records_override_only_what_they_set(tmp_path, store):
    store.update_user(UserRecord("007", "men", active=False, attributes={"region": None, "age": "40"}))
    store.update_user(UserRecord("1e5", "men", capacity=5))
    users = "id,side,capacity,region\n007,men,2,north\n1e5,men,3,south\n"
    men = read(tmp_path, CLEAN, users, store).sides[0]
    assert (men.capacity.tolist(), men.active.tolist()) == ([2, 1, 5], [False, True, True])
    assert {name: values.to_list() for name, values in men.attributes.items()} == {
        "age": ["40", None, None],
        "region": [None, None, "south"],
    }


def test_an_erased_person_vanishes_from_a_log_whichever_side_was_named(tmp_path, store):
    erase_user(store, "Zoë", "women")
    erase_user(store, "NA", "men")
    log = read(tmp_path, CLEAN + "007,Zoë,block,men\n", "id,side\nZoë,women\n", store)
    assert ratings(log) == {pair: liked for pair, liked in RATINGS.items() if not {"Zoë", "NA"} & {*pair}}
    assert (members(log)["women"], blocks(log), log.stray_events) == (["a/b"], set(), ())


def test_an_erasure_spares_a_namesake_where_each_side_counts_its_own_users(tmp_path, store):
    erase_user(store, "1", "cv")
    log = read(tmp_path, "actor,target,action,side\n1,1,like,cv\n2,1,like,cv\n1,2,like,job\n", store=store)
    assert ratings(log) == {("cv", "2", "1"): True, ("job", "1", "2"): True}


def test_an_erased_user_vanishes_from_embeddings_and_tables(tmp_path, store):
    erase_user(store, "a0", "a")
    erase_user(store, "b1", "b")
    factors = np.array([[1.0], [2.0]])
    np.savez(tmp_path / "factors.npz", phi1=factors, phi2=factors, psi1=factors, psi2=factors)
    embeddings = read_embeddings(tmp_path / "factors.npz", store=store)
    p = write(tmp_path / "p.csv", ",b0,b1\na0,0.1,0.2\na1,0.3,0.4\n")
    q = write(tmp_path / "q.csv", ",b1,b0\na1,0.5,0.6\na0,0.7,0.8\n")
    tables = read_preferences(p, q, store=store)
    assert members(embeddings) == members(tables) == {"a": ["a1"], "b": ["b0"]}
    assert (embeddings.phi2.tolist(), embeddings.psi1.tolist()) == ([[2]], [[1]])
    assert (tables.p.tolist(), tables.q.tolist()) == ([[0.3]], [[0.6]])


def test_no_write_unsettles_a_users_table_without_sides(tmp_path, store):
    store.update_user(UserRecord("1", "job"))
    erase_user(store, "9", "job")
    log = read(
        tmp_path,
        "actor,target,action,side\n1,7,like,cv\n7,2,like,job\n",
        "id,capacity\n1,3\n7,5\n9,2\n",
        store,
    )
    assert [side.capacity.tolist() for side in log.sides] == [[3, 1], [1, 5]]
