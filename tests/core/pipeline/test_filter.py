"""`hidden_by`, `left_out` and `people_left` against the lists themselves."""

import random

import pytest

from requited.errors import InputError
from requited.policies import policy_names
from requited.state import writes
from tests.support.served_world import going_live
from tests.support.worlds import World, ids_of

ACTIONS = ["like", "like", "dislike", "block", "unblock", "undo", "unmatch", "success", "superlike", "view"]


@pytest.mark.parametrize("seed", range(3))
def test_someone_is_listed_exactly_if_nothing_hides_them(tmp_path, seed):
    rng, world, reasons = random.Random(seed), World.random((3, 45), seed=seed, events=25), set()
    with going_live(world, tmp_path, show_turned_down=seed == 2) as live:
        everyone = [*world.ids(1), "new1", "new2"]
        for other in everyone[-2:]:
            live.update(1, other)
        for _ in range(70):
            pair = [rng.choice(world.ids(0)), rng.choice(everyone)][:: rng.choice([1, -1])]
            writes.record_feedback(
                live.store, live.state, [writes.Reported(*pair, rng.choice(ACTIONS))], None
            )
        for other in rng.sample(everyone, 12):
            live.update(1, other, discoverable=False)
        for user in world.ids(0):
            hidden = {other: live.recommender.explain(user, other).hidden_by for other in everyone}
            reasons.update(*hidden.values())
            for policy in policy_names():
                whole, named = live.ids(user, k=100, policy=policy), [*rng.sample(everyone, 30), "nobody"]
                assert set(whole) == {other for other in everyone if not hidden[other]}
                assert live.paged(user, k=7, policy=policy, among=named) == [
                    one for one in whole if one in named
                ]
                left_out = {one: hidden.get(one, ["unknown"])[0] for one in named if one not in whole}
                assert live.page(user, policy=policy, among=named)["left_out"] == left_out
            assert min(live.recommender.user(user).people_left.values()) == len(whole)
    assert reasons >= {"inactive", "blocked", "unmatched", "success", "rated", "not_discoverable"}
    assert ("turned_down" in reasons) == (seed != 2)


def test_every_reason_is_given(live):
    live.act(0, "a0", "dislike", "b3")
    live.act(1, "b3", "dislike", "a0")
    live.act(1, "b3", "block", "a0")
    live.update(1, "b3", active=False)
    assert live.recommender.explain("a0", "b3").hidden_by == ["inactive", "blocked", "rated", "turned_down"]


def test_among_takes_commas_and_says_what_the_request_itself_left_out(live):
    writes.erase_user(live.store, live.state, "b9", None)
    page = live.page(
        "a0", among=["b0, b3,b1", "b6", "b6", "b9", "a2"], filter=["region=north"], exclude=["b3"]
    )
    assert set(ids_of(page)) == {"b0", "b6"}
    assert page["left_out"] == {"b3": "excluded", "b1": "filter", "b9": "unknown", "a2": "unknown"}
    assert "left_out" not in live.page("a0")
    assert live.ids("a0", among=[]) == []
    with pytest.raises(InputError, match="among: an id has 257 characters"):
        live.page("a0", among=["b1", "x" * 257])
    with pytest.raises(InputError, match="at most 1,000 ids, not 1,001"):
        live.page("a0", among=",".join(map(str, range(1001))))


def test_someone_who_is_not_discoverable_is_shown_to_those_whom_they_like(live):
    live.update(1, "b2", discoverable=False)
    live.act(1, "b2", "like", "a3")
    live.update(1, "b2", attributes={"age": 30})
    assert ("b2" in live.paged("a3", k=99), "b2" in live.paged("a4", k=99)) == (True, False)
    assert [item.id for item in live.recommender.applicants("a3").items] == ["b2"]
    assert "b2" not in [item.id for item in live.recommender.similar("b1", k=999).items]
    assert live.ids("b2")
    live.update(1, "b2", discoverable=True)
    assert "b2" in live.paged("a4", k=99)


@pytest.mark.parametrize(
    ("conditions", "passes"),
    [
        (["age is unknown"], lambda region, age: age is None),
        (
            ["age>=55 OR age is unknown", "region!=east"],
            lambda region, age: region not in ("east", None) and int(age) >= 55,
        ),
        (
            ["region=north or age < 22 or age is unknown"],
            lambda region, age: region in ("north", None) or int(age) < 22,
        ),
        (["region=north or south"], lambda region, age: False),
    ],
)
def test_a_filter_takes_or_and_is_unknown(live, conditions, passes):
    known = {other: live.world.attributes[1, other] for other in live.world.ranking(0, "a0")}
    expected = [other for other, values in known.items() if passes(values.get("region"), values.get("age"))]
    assert live.paged("a0", k=40, filter=conditions) == expected
    with pytest.raises(InputError, match="'aeg>3': side 'b' has no such attribute"):
        live.page("a0", filter=[*conditions, "region=north or aeg>3"])
