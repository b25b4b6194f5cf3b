"""Pages under `max_per`, against a greedy walk down the whole list."""

from collections import Counter

import pytest

from requited.errors import InputError
from requited.pipeline import max_per
from requited.policies import policy_names
from tests.support.served_world import going_live
from tests.support.worlds import World


def greedy_pages(ranking, k, caps, values_of):
    while ranking:
        page, counts = [], Counter()
        for person in ranking:
            values = [(name, value) for name in caps for value in values_of(person, name)]
            if len(page) < k and all(counts[value] < caps[value[0]] for value in values):
                page.append(person)
                counts.update(values)
        yield page
        ranking = [person for person in ranking if person not in page]


@pytest.mark.parametrize("policy", policy_names())
@pytest.mark.parametrize("caps", [{"region": 2}, {"age": 1}, {"region": 4, "age": 1}])
def test_each_page_is_the_best_that_keeps_to_the_caps_and_nobody_is_lost(tmp_path, policy, caps):
    world = World.random((2, 240), events=30)
    for number in range(0, 240, 7):
        world.attributes[1, f"b{number}"]["region"] = "north|south"

    def values_of(person, name):
        return world.attributes[1, person][name].split("|") if name in world.attributes[1, person] else []

    with going_live(world, tmp_path) as live:
        expected = list(greedy_pages(live.ids("a0", k=1000, policy=policy), 9, caps, values_of))
        asked = [f"{name}:{most}" for name, most in caps.items()]
        assert list(live.pages("a0", k=9, policy=policy, max_per=asked)) == expected


def test_a_page_that_cannot_be_filled_does_not_score_everyone(tmp_path, monkeypatch):
    world, scored, add = World.random((1, 3000), events=0), [], max_per.CappedPage.add
    for number in range(3000):
        world.attributes[1, f"b{number}"] = {"region": "ns"[number % 2], "age": "1.0" if number % 3 else "1"}
    monkeypatch.setattr(max_per.CappedPage, "add", lambda *given: (scored.extend(given[1]), add(*given)))
    with going_live(world, tmp_path) as live:
        page = live.page("a0", max_per=["region:2"])
        assert (len(page["items"]), bool(page["next_cursor"])) == (4, True)
        assert len(scored) < 300
        assert live.ids("a0", max_per=["age:3"]) == world.ranking(0, "a0")[:3]


def test_the_list_ends_at_the_stated_limit(live, monkeypatch):
    monkeypatch.setattr(max_per, "MAX_PAGED", 20)
    assert len(live.paged("a0", max_per=["age:2"])) == 20


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(
            (text, "not of the form company:2")
            for text in ("region", "region:0", "region:-1", ":2", "age:1.5", "age:\x1c2")
        ),
        ("firm:2", "no such attribute; it has 'region', 'age'"),
        (["age:1"] * 6, "at most 5"),
    ],
)
def test_a_faulty_cap_names_its_cause(live, given, cause):
    with pytest.raises(InputError, match=cause):
        live.page("a0", max_per=given)
