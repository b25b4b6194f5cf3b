import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array

from requited.numerics import mask as mask_module
from requited.numerics import tiling
from requited.numerics.mask import Criteria, Mask
from tests.support.criteria import (
    COMPARE,
    brute_mask,
    daters,
    kilometres,
    odd_people,
    one_pool,
)

EVERYONE = slice(None)
RULES = [
    ((), (), ()),
    *(((name,), (), ()) for name in COMPARE),
    ((), (3,), (5,)),
    ((), (63,), (64,)),
    ((), (64,), (64,)),
    (("=",), (100_000, 4), (100_000, 70)),
    (tuple(COMPARE), (8,), (8,)),
]


@pytest.fixture(autouse=True)
def _small_masks_use_the_kernel(monkeypatch):
    monkeypatch.setattr(tiling, "_WORTH_COMPILING", 0)


def allowed_pairs(rows, columns):
    return Mask(rows, columns).block(EVERYONE, EVERYONE)


def odd_mask(operators, members_a, members_b):
    rng = np.random.default_rng(len(operators))
    own_column = np.where(rng.random(230) < 0.5, rng.permutation(330)[:230], -1)
    return Mask(
        odd_people(rng, 230, operators, members_a), odd_people(rng, 330, operators, members_b), own_column
    )


def travellers(places, reach):
    nothing = np.empty((len(places), 0))
    return Criteria(nothing, nothing, (), (), (), np.array(places), np.full(len(places), reach))


def from_tiles(tiles, shape):
    found = np.zeros(shape, int)
    for tile in tiles:
        found[np.ix_(tile.rows, tile.columns)] += tile.allowed
    return found


def tiled(mask):
    arranged = mask.tiling()
    strips = arranged.strips(np.arange(mask.shape[0]))
    return from_tiles((tile for strip in strips for tile in arranged.tiles(strip)), mask.shape)


@pytest.mark.parametrize("rules", RULES)
def test_every_view_of_the_mask_equals_brute_force(rules):
    mask = pickle.loads(pickle.dumps(odd_mask(*rules)))
    truth, rows, columns = brute_mask(mask), np.array([7, 229, 3]), np.arange(329, 0, -2)
    assert 0 < truth.mean() < 1
    np.testing.assert_array_equal(mask.block(EVERYONE, EVERYONE), truth)
    np.testing.assert_array_equal(mask.T.block(EVERYONE, EVERYONE), truth.T)
    np.testing.assert_array_equal(
        [mask.block(np.array([i]), columns)[0] for i in range(230)], truth[:, columns]
    )
    part = mask.take(slice(5, 200), columns).T
    np.testing.assert_array_equal(part.block(EVERYONE, EVERYONE), truth[5:200, columns].T)
    np.testing.assert_array_equal(mask.counts(rows), truth[rows].sum(axis=1))


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("size", [2, 32])
@pytest.mark.parametrize("compiled_from", [0, 10**6], ids=["kernel", "held whole"])
def test_tiles_hold_each_allowed_pair_once(monkeypatch, rules, size, compiled_from):
    monkeypatch.setattr(tiling, "_WORTH_COMPILING", compiled_from)
    monkeypatch.setattr(tiling, "STRIP_ROWS", size)
    monkeypatch.setattr(tiling, "_CHUNK_COLUMNS", size)
    monkeypatch.setattr(mask_module, "_WORTH_SORTING", 0)
    mask = odd_mask(*rules)
    truth, rows = brute_mask(mask), np.array([9, 4, 9, 200])
    np.testing.assert_array_equal(tiled(mask), truth)
    np.testing.assert_array_equal(mask.counts(rows), truth[rows].sum(axis=1))


def test_a_pass_is_the_same_when_only_some_tiles_are_kept(monkeypatch):
    monkeypatch.setattr(tiling, "_KEPT_BYTES_PER_PERSON", 10)
    mask = odd_mask(("<",), (), ())
    tiles = tiling.TiledPass(mask.tiling(), np.arange(230), keep=True).tiles(0)
    np.testing.assert_array_equal(from_tiles(tiles, mask.shape), brute_mask(mask))


@pytest.mark.parametrize("km", [0.001, 1, 50, 5000, 19_000])
def test_distance_is_right_to_a_millimetre_and_the_kernels_agree_on_the_bound_itself(km):
    rng = np.random.default_rng(0)
    here = np.column_stack([rng.uniform(-3, 3, 200), rng.uniform(179, 180, 200)])
    there = here + np.column_stack([rng.normal(0, min(km, 100) / 1000, 200), np.full(200, km / 111 - 360)])
    apart, others = np.diag(kilometres(here, there)), travellers(there, np.nan)
    assert np.diag(allowed_pairs(travellers(here, apart + 1e-6), others)).all()
    assert not np.diag(allowed_pairs(travellers(here, apart - 1e-6), others)).any()
    on_the_edge = Mask(travellers(here, apart - 1e-7), others)
    np.testing.assert_array_equal(tiled(on_the_edge), on_the_edge.block(EVERYONE, EVERYONE))


def test_one_place_is_within_no_distance_and_half_the_globe_reaches_all_that_is_known():
    places = [[10, 180], [10, -180], [90, 0], [90, 77], [-10, 0], [np.nan, np.nan]]
    same = np.equal.outer([0, 0, 1, 1, 2, np.nan], [0, 0, 1, 1, 2, np.nan])
    np.testing.assert_array_equal(allowed_pairs(travellers(places, 0), travellers(places, 0)), same)
    for reach in (20_016, 39_000, np.inf):
        accepted = allowed_pairs(travellers(places, reach), travellers(places, np.nan))
        np.testing.assert_array_equal(accepted, np.outer(same.diagonal(), same.diagonal()))


def test_put_and_concatenate_give_the_criteria_of_the_new_people():
    rng = np.random.default_rng(0)
    people, others = odd_people(rng, 40, ("<",), (3,)), odd_people(rng, 90, ("<",), (500,))
    changes, mask = odd_people(rng, 20, ("<",), (500,)), Mask(people, others)
    before = brute_mask(mask)
    for index in rng.permutation(20):
        people.put(20 + index, changes.take([index]))
    expected = np.vstack([before[:20], brute_mask(Mask(changes, others))])
    np.testing.assert_array_equal(mask.block(EVERYONE, EVERYONE), expected)
    joined = Criteria.concatenate([odd_people(rng, 5, ("<",), (3,)), people.take(slice(20)), changes])
    np.testing.assert_array_equal(Mask(joined, others).block(slice(5, None), EVERYONE), expected)


def test_a_stored_false_is_no_member():
    plain = Criteria.none(2)
    sets = (csr_array(([True, False], [0, 1], [0, 1, 2]), shape=(2, 2)),)
    people = Criteria(plain.values, plain.bounds, (), sets, sets, plain.places, plain.reach)
    assert allowed_pairs(people, people).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize("shape", [(0, 5), (5, 0), (0, 0)])
def test_an_empty_side_is_no_error(shape):
    rng = np.random.default_rng(0)
    mask = one_pool(odd_people(rng, 5, ("<",), (3, 100))).take(slice(shape[0]), slice(shape[1]))
    assert mask.T.block(EVERYONE, EVERYONE).shape == shape[::-1]
    assert mask.counts(EVERYONE).tolist() == [0] * shape[0]
    assert mask.visited_pairs() == 0


def test_misuse_is_refused():
    people = odd_people(np.random.default_rng(0), 4, ("<",))
    with pytest.raises(ValueError, match="different rules"):
        Mask(people, Criteria.none(4))
    with pytest.raises(ValueError, match="twice"):
        one_pool(people).take(EVERYONE, np.array([1, 1]))
    with pytest.raises(ValueError, match="unknown operators"):
        Criteria(people.values, people.bounds, ("==",), (), (), people.places, people.reach)


def test_the_work_follows_the_allowed_pairs():
    rng = np.random.default_rng(0)
    towns = rng.uniform([-50, -180], [50, 180], (20, 2))
    mask = Mask(daters(rng, 20_000, towns), daters(rng, 20_000, towns))
    allowed = mask.counts(EVERYONE).sum()
    assert allowed < mask.visited_pairs() < 3 * allowed
