"""People like this one, against cosines worked out by brute force."""

import numpy as np
import pytest

from requited.errors import InputError, UnknownUserError
from requited.snapshot import indexes, writer
from requited.state import index
from tests.support.served_world import going_live
from tests.support.worlds import World


def cosines(world, user):
    ids = world.ids(1)
    learnt = np.array([world.vectors[1, one][[0, 1, 2, 4, 5, 6]] for one in ids], float)
    learnt -= learnt.mean(axis=0)
    learnt /= np.linalg.norm(learnt, axis=1, keepdims=True)
    found = dict(zip(ids, learnt @ learnt[ids.index(user)], strict=True))
    shown = (one for one in ids if one != user and (1, one) not in world.inactive)
    return {one: found[one] for one in sorted(shown, key=found.get, reverse=True)}


def paged(live, user, **query):
    page = live.recommender.similar(user, **query)
    items = page.items
    while page.next_cursor:
        page = live.recommender.similar(user, cursor=page.next_cursor, **query)
        items += page.items
    return [item.id for item in items], [item.score for item in items]


@pytest.mark.parametrize("most_selected", [0, 4096])
def test_the_order_is_that_of_the_cosine(tmp_path, monkeypatch, most_selected):
    monkeypatch.setattr(index, "MOST_SELECTED", most_selected)
    world = World.random((2, 600))
    with going_live(world, tmp_path) as live:
        expected, (ids, scores) = cosines(world, "b4"), paged(live, "b4", k=45)
        assert ids == list(expected)
        assert scores == pytest.approx(list(expected.values()))
        visible = [one for one in expected if world.may_see(0, "a0", one)]
        assert paged(live, "b4", k=45, viewer="a0")[0] == visible != ids


def test_a_large_side_begins_with_the_nearest_clusters_and_loses_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_SCANNED", 1000)
    monkeypatch.setattr(indexes, "_ROWS_PROBED", 200)
    world = World.random((1, 2000), events=0)
    with going_live(world, tmp_path) as live:
        found = [
            len(
                {item.id for item in live.recommender.similar(user).items}
                & {*list(cosines(world, user))[:10]}
            )
            for user in world.ids(1)[:20]
        ]
        assert np.mean(found) > 9
        ids, expected = paged(live, "b0", k=300)[0], list(cosines(world, "b0"))
        assert ids != expected
        assert sorted(ids) == sorted(expected)
        in_the_north = [one for one in expected if world.attributes[1, one].get("region") == "north"]
        assert sorted(paged(live, "b0", k=300, filter=["region=north"])[0]) == sorted(in_the_north)


def test_a_newcomer_has_similar_people_and_a_stranger_has_none(live):
    live.update(1, "new")
    assert len(live.recommender.similar("new", viewer="another newcomer").items) == 10
    assert "new" in paged(live, "b1", k=99)[0]
    with pytest.raises(UnknownUserError, match="unknown user 'nobody' on side 'b'"):
        live.recommender.similar("nobody", side="b")
    with pytest.raises(InputError, match="viewer 'b2' is on the side of 'b1'"):
        live.recommender.similar("b1", viewer="b2")
