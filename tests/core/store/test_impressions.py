import time
from itertools import pairwise

import sqlalchemy as sa

from requited.store import Event, impressions
from requited.store.deleting import erase_user
from requited.store.records import Impression
from requited.store.schema import showings

DAY = 86_400
ODD = 'a"b%_\\山'


def shown(request, viewer, people, age=0, side="a", **more):
    return Impression(request, viewer, 0, side, people, time.time() - age, "tu", **more)


def lists(store):
    return {one.request_id: one.people for one in impressions.newest_first(store)}


def history(store, user):
    return store.histories({user: 0})[user]


def pairs(store):
    with store.transaction() as connection:
        return set(map(tuple, connection.execute(sa.select(showings.c.viewer, showings.c.person))))


def test_a_list_that_is_sent_again_counts_once(store):
    assert impressions.append(store, [shown("r", "x", ["y"])] * 5, False) == 1
    assert [impressions.append(store, [shown("r", "x", ["y"])], False) for _ in range(5)] == [0] * 5
    assert (lists(store), history(store, "x").frequency_capped) == ({"r": ["y"]}, [])


def test_cards_that_are_sent_one_by_one_under_one_request_id_each_count_once(store):
    cards = [shown("r", "x", people) for people in (["p"], ["q"], ["p", "q", "r"])]
    assert [impressions.append(store, some, False) for some in (cards[:2], cards, cards)] == [2, 1, 0]
    stored = sorted((one.skipped, one.people) for one in impressions.newest_first(store))
    assert stored == [(0, ["p"]), (1, ["q"]), (2, ["r"])]


def test_a_list_of_applicants_caps_nobody(store):
    impressions.append(
        store, [shown(str(n), "x", ["y"])._replace(policy="applicants") for n in range(5)], False
    )
    assert history(store, "x").frequency_capped == []


def test_an_erasure_goes_in_bounded_steps_and_spares_an_id_in_another_case(store, monkeypatch):
    monkeypatch.setattr(impressions, "_LISTS_PER_STEP", 4)
    impressions.append(store, [shown(f"o{n}", "x0", ["Y"]) for n in range(5)], False)
    impressions.append(store, [shown(str(n), f"x{n % 2}", ["y", "Y"]) for n in range(10)], False)
    left = []
    for _ in range(4):
        with store.writing() as (connection, _):
            has_more = impressions.erase_some(connection, "y", "b")
        left.append((has_more, sum("y" in people for people in lists(store).values())))
    assert left == [(True, 6), (True, 2), (True, 0), (False, 0)]
    assert all("Y" in people for people in lists(store).values())


def test_histories_read_together_are_those_read_apart(store):
    users = [ODD, "x", "NULL", "{a,b}", "unknown"]
    store.record([Event(actor, target, "like", "a") for actor, target in pairwise(users[:4])])
    impressions.append(store, [shown(f"r{n}", ODD, ["y"]) for n in range(5)], False)
    together = store.histories(dict.fromkeys(users, 0))
    assert together == {user: history(store, user) for user in users}
    assert [len(one.pairs) for one in together.values()] == [1, 2, 2, 1, 0]
    assert [one.frequency_capped for one in together.values()] == [[("a", "y")], [], [], [], []]


def test_each_fifth_impression_caps_the_pair_for_longer(store):
    def is_capped_after(times, person, age, **more):
        people = [f"other{n}" for n in range(more.pop("place", 0))] + [person]
        impressions.append(
            store, [shown(f"{person}{n}", "x", people, age, **more) for n in range(times)], False
        )
        return ("a", person) in history(store, "x").frequency_capped

    assert [is_capped_after(4, "p", 0), is_capped_after(5, "q", 0), is_capped_after(5, "r", 1.1 * DAY)] == [
        False,
        True,
        False,
    ]
    assert [is_capped_after(10, "s", 3.9 * DAY), is_capped_after(10, "t", 4.1 * DAY)] == [True, False]
    assert [is_capped_after(5, "u", 0, place=20, model="served"), is_capped_after(5, "v", 0, place=20)] == [
        False,
        True,
    ]


def test_an_erasure_covers_both_roles_and_lists_that_come_late_but_no_namesake(store):
    before = [
        shown("own", ODD, ["y"]),
        shown("other", "y", ["x", ODD], side="b", predicted=[0.1, 0.2]),
        shown("namesake's", ODD, ["x"], side="b"),
        shown("of the namesake", "x", [ODD]),
    ]
    impressions.append(store, before, False)
    erase_user(store, ODD, "a")
    impressions.append(store, [one._replace(request_id=f"late {one.request_id}") for one in before], False)
    kept = {"other": ["x", None], "namesake's": ["x"], "of the namesake": [ODD]}
    assert lists(store) == kept | {f"late {name}": people for name, people in kept.items()}
    assert [one.predicted for one in impressions.newest_first(store) if one.predicted] == [[0.1, None]] * 2
    assert pairs(store) == {("y", "x"), (ODD, "x"), ("x", ODD)}
    erase_user(store, ODD, "a", "b", any_side=True)
    assert pairs(store) == {("y", "x")}
    assert ODD not in [name for one in impressions.newest_first(store) for name in (one.viewer, *one.people)]


def test_old_lists_expire_with_their_pairs(store):
    old = [shown(f"old{n}", f"x{n}", ["y", "z"], 31 * DAY) for n in range(600)]
    impressions.append(store, [*old, shown("new", "x1", ["z"], 29 * DAY)], False)
    while impressions.forget(store, time.time() - 30 * DAY):
        pass
    assert (lists(store), pairs(store)) == ({"new": ["z"]}, {("x1", "z")})
