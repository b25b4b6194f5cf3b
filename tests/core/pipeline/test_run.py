"""Served lists against a dense brute-force ranking."""

import base64
import random
import struct
import tracemalloc
import zlib

import pytest

from requited.errors import ConflictError, InputError
from requited.pipeline.cursors import Cursor
from requited.snapshot import publish
from requited.state import index
from tests.support.fitted_model import bare_report
from tests.support.served_world import going_live
from tests.support.worlds import World, ids_of

POLICIES = ("tu", "reciprocal", "naive")


@pytest.fixture
def live(tmp_path):
    with going_live(World.random(), tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("distinct", [None, 3])
@pytest.mark.parametrize("link", ["logistic", "linear"])
def test_every_path_gives_the_brute_force_order(tmp_path, link, distinct):
    world = World.random((4, 700), link=link, distinct=distinct)
    with going_live(world, tmp_path) as live:
        for side, user in [(0, "a0"), (0, "a1"), (1, "b0"), (1, "b5")]:
            for policy in POLICIES:
                expected = world.ranking(side, user, policy)
                assert live.paged(user, k=37, policy=policy) == expected
                items = live.page(user, policy=policy)["items"]
                scores = [world.key_and_score(side, user, other, policy)[1] for other in expected[:10]]
                assert [item["score"] for item in items] == pytest.approx(scores, abs=1e-12)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("distinct", [None, 5])
def test_a_quantised_scan_gives_the_brute_force_order(tmp_path, monkeypatch, policy, distinct):
    monkeypatch.setattr(index, "MOST_SELECTED", 0)
    world = World.random((2, 2000), distinct=distinct)
    with going_live(world, tmp_path) as live:
        aged = [b for b in world.ranking(0, "a0", policy) if int(world.attributes[1, b].get("age", 0)) > 25]
        assert live.paged("a0", k=90, policy=policy, filter=["age>25"]) == aged
        assert live.state.indexes[1]._quantised


def test_people_whom_the_shortlist_missed_take_their_place_among_ties(tmp_path):
    world = World.random((1, 60), events=0, distinct=2)
    paused = {(1, f"b{n}") for n in range(0, 60, 3)}
    world.inactive |= paused
    with going_live(world, tmp_path) as live:
        for _, user in paused:
            live.update(1, user, active=True)
        for k in (1, 4, 13):
            assert live.paged("a0", k=k) == world.ranking(0, "a0")


def test_a_cursor_of_an_earlier_release_starts_paging_again(live):
    """Its layout was another, but it began with the model's CRC-32 and ended in the same checksum."""
    body = struct.pack("<IBdiH", zlib.crc32(live.state.snapshot.name.encode()), 1, 0.5, 3, 0)
    cursor = base64.urlsafe_b64encode(body + zlib.crc32(body, zlib.crc32(b"tu:0:a0")).to_bytes(4)).decode()
    with pytest.raises(ConflictError, match="start again"):
        live.page("a0", cursor.rstrip("="))


def test_source_names_the_path(live):
    short, deep = live.page("a0", k=5), live.page("a0", k=30)
    assert (short["source"], deep["source"]) == ("shortlist", "index")
    assert short["items"] == deep["items"][:5]


@pytest.mark.parametrize("show_turned_down", [False, True])
def test_lists_follow_live_changes_that_hide_and_reveal(tmp_path, show_turned_down):
    rng, world = random.Random(0), World.random((6, 40), events=220)
    for side, user in world.vectors:
        world.act(side, user, world.ids(1 - side)[0], "like")  # so that nobody is folded in
    with going_live(world, tmp_path, show_turned_down, shortlist=6) as live:
        for _ in range(25):
            live.act(*(pair := rng.choice(sorted(world.blocks)))[:2], "unblock", pair[2])
            live.act(*(pair := rng.choice(sorted(world.ratings)))[:2], "like", pair[2])
            side, user = rng.choice(list(world.vectors))
            live.act(side, user, rng.choice(["dislike", "block"]), rng.choice(world.ids(1 - side)))
            live.update(*rng.choice(list(world.vectors)), active=rng.random() < 0.5)
            live.update(*rng.choice(sorted(world.inactive) or [(0, "a0")]), active=True)
            for side, user in [(0, rng.choice(world.ids(0))), (1, rng.choice(world.ids(1)))]:
                for policy in POLICIES:
                    expected = world.ranking(side, user, policy, show_turned_down)
                    assert live.paged(user, k=4, policy=policy) == expected
                drawn = live.paged(user, k=4, policy="welfare")
                assert sorted(drawn) == sorted(expected)


def test_a_user_who_has_rated_thousands_gets_a_full_list(tmp_path):
    world = World.random((1, 3000), events=0, link="linear")
    with going_live(world, tmp_path) as live:
        best = world.ranking(0, "a0")
        live.act(0, "a0", "dislike", *best[:2500])
        assert live.ids("a0") == best[2500:2510]


def test_welfare_serves_the_drawn_list_and_then_tu(live):
    best = live.world.ranking(0, "a0")
    drawn = [best[5], best[0], best[3]]
    assert live.paged("a0", k=2, policy="welfare") == drawn + [other for other in best if other not in drawn]
    live.act(1, drawn[1], "block", "a0")
    assert live.ids("a0", k=3, policy="welfare") == [best[5], best[3], best[1]]


@pytest.mark.parametrize("policy", [*POLICIES, "welfare"])
@pytest.mark.parametrize("user", ["a0", "a1", "newcomer"])
def test_paging_neither_repeats_nor_skips_while_feedback_arrives(tmp_path, user, policy):
    rng, world = random.Random(1), World.random(events=0)
    world.act(0, "a0", "b0", "like")
    arrivals = [f"new{n}" for n in range(6)]
    with going_live(world, tmp_path, missing=(1, 4)) as live:
        for arrival in arrivals:
            live.update(1, arrival)
        due, seen = {*world.ids(1), *arrivals} - ({"b0"} if user == "a0" else set()), []
        for page in live.pages(user, k=5, side="a", policy=policy):
            seen += page
            live.act(0, user, rng.choice(["like", "dislike"]), *page[:2])
            live.act(1, rng.choice(arrivals), "like", f"a{rng.randrange(2, 12)}")
            for other in sorted(due - set(seen))[:1]:
                live.act(1, other, "block", user)
                due.remove(other)
        assert sorted(seen) == sorted(due)


def test_a_cursor_serves_only_its_own_list_and_model(live):
    cursor = live.page("a0")["next_cursor"]
    for user, text, policy in [("a1", cursor, "tu"), ("a0", cursor, "naive"), ("a0", cursor[:-3], "tu")]:
        with pytest.raises(InputError, match="cursor"):
            live.page(user, text, policy=policy)
    forged = Cursor(live.state.snapshot.name, "tu:0:a0", rank=2**32 - 1).encode()
    with pytest.raises(InputError, match="damaged"):
        live.page("a0", forged)
    publish(live.models, live.world.model())
    live.reload()
    with pytest.raises(ConflictError, match="another model"):
        live.page("a0", cursor)


@pytest.mark.parametrize(
    ("conditions", "passes"),
    [
        (["region=north"], lambda region, age: region == "north"),
        (["region=north", "region=a=b"], lambda region, age: region in ("north", "a=b")),
        (["region!=north", "region!=east"], lambda region, age: region not in ("north", "east", None)),
        (
            ["age>=25", "age>20", "age<31", "region=east"],
            lambda region, age: 25 <= age < 31 and region == "east",
        ),
        (["age>58.5"], lambda region, age: age > 58.5),
        (["region=nowhere"], lambda region, age: False),
    ],
)
def test_filters_give_full_lists_and_follow_updates(tmp_path, conditions, passes):
    world = World.random((2, 1200))
    with going_live(world, tmp_path) as live:
        live.page("a0", filter=conditions)
        first, second, *_ = best = world.ranking(0, "a0")
        live.update(1, first, attributes={"region": "a=b", "age": 99})
        live.update(1, second, attributes={"region": None})
        known = [world.attributes[1, other] for other in best]
        expected = [
            other
            for other, values in zip(best, known, strict=True)
            if passes(values.get("region"), float(values.get("age", "nan")))
        ]
        assert live.ids("a0", k=15, filter=conditions) == expected[:15]


def test_exclude_takes_ids_singly_or_between_commas(tmp_path):
    world = World.random(ids=[["u"], ["x", "y", "x,y", "z", "w"]], events=0)
    with going_live(world, tmp_path) as live:
        assert set(live.ids("u", exclude=["x,y", "z,w", "nobody"])) == {"x", "y"}


def test_a_long_exclude_is_not_kept(live):
    live.page("a0")
    tracemalloc.start()
    for number in range(5):
        live.page("a0", exclude=[str(number) * 1_000_000])
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 500_000


def test_a_snapshot_overrules_the_writes_that_its_build_read(live):
    best = live.world.ranking(0, "a0")[0]
    live.act(0, "a0", "unblock", best)
    live.world.act(0, "a0", best, "block")  # later, and in a log file only
    publish(live.models, live.world.model(), bare_report(store_checkpoint=live.store.checkpoint()))
    live.reload()
    assert best not in live.paged("a0")
    live.act(0, "a0", "unblock", best)
    assert ids_of(live.page("a0"))[0] == best
