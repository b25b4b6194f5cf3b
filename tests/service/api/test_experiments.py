"""Impressions and experiments through the client: in this process, and on a real server with two workers."""

from functools import partial
from types import SimpleNamespace

import pytest

import requited
from requited.snapshot import publish
from requited.store import Store, impressions, store_url
from requited_service import Client, ServiceError
from requited_service.schemas import Feedback, Shown
from tests.support.in_process import client_of, serving_in_process
from tests.support.servers import eventually, serving
from tests.support.worlds import World

WORLD = World.random(sizes=(40, 40), events=0)
A, B = ([f"{side}{n}" for n in range(40)] for side in "ab")


@pytest.fixture(scope="module", params=["in process", pytest.param("two workers", marks=pytest.mark.slow)])
def server(request, tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(models, WORLD.model())
    headers = {"Authorization": "Bearer read", "Connection": "close"}
    if request.param == "in process":
        with serving_in_process(models, record_impressions=True, read_key="read", write_key="write") as http:
            http.headers.update(headers)
            yield SimpleNamespace(models=models, http=http, client=partial(client_of, http))
    else:
        keys = {"REQUITED_READ_KEY": "read", "REQUITED_WRITE_KEY": "write"}
        with serving(models, "--workers", 2, "--record-impressions", env=keys) as real:
            real.http.headers.update(headers)
            yield SimpleNamespace(models=models, http=real.http, client=partial(Client, real.url))


@pytest.fixture
def client(server):
    with server.client("write") as opened:
        yield opened
        for experiment in opened.experiments()[:1]:
            opened.stop_experiment(experiment.name)


def recorded(server, viewer, count):
    def read():
        with Store(store_url(server.models, None)) as store:
            found = [one for one in impressions.newest_first(store) if one.viewer == viewer]
        return found[::-1] if len(found) >= count else None

    return eventually(read)


def ids(page):
    return [item.id for item in page.items]


def test_served_lists_are_recorded_with_their_positions_and_show_in_the_outcomes(server, client):
    client.recommend("a0", 3, record=False)
    first = client.recommend("a0", 3, policy="naive")
    second = client.recommend("a0", 2, policy="naive", cursor=first.next_cursor)
    lists = recorded(server, "a0", 2)
    assert [(one.request_id, one.people, one.skipped, one.policy, one.model) for one in lists] == [
        (page.request_id, ids(page), skipped, "naive", first.model)
        for page, skipped in ((first, 0), (second, 3))
    ]
    assert lists[0].predicted == pytest.approx([item.score for item in first.items], abs=1e-4)
    client.feedback([Feedback(actor="a0", target=ids(first)[0], action="like")])
    [row] = [row for row in client.outcomes().days if row.policy == "naive"]
    assert (row.cards, row.likes) == (5, 1)
    metrics = server.http.get("/metrics").text
    assert 'requited_outcome_cards{day="today",policy="naive"} 5.0' in metrics
    assert 'requited_impressions_total{fate="dropped"} 0.0' in metrics


@pytest.mark.parametrize(("user", "policy"), [("a1", "tu"), ("a2", "live")])
def test_someone_shown_often_and_never_rated_is_capped_unless_nobody_is_left(server, client, user, policy):
    everyone = ids(client.recommend(user, 100, policy=policy, record=False))
    assert client.impressions([Shown(viewer=user, people=everyone[:2])] * 5).accepted == 5
    recorded(server, user, 5)
    assert ids(client.recommend(user, 3, policy=policy, record=False)) == everyone[2:5]
    assert ids(client.recommend(user, 100, policy=policy, record=False)) == everyone[2:] + everyone[:2]


def test_under_a_split_of_the_market_the_arms_never_meet(server, client):
    client.feedback([Feedback(actor=other, target="a3", action="like") for other in B[20:]])
    client.update_user("joined", side="b")
    client.start_experiment("apart", {"old": "tu", "new": "live"})
    arms = client.arms("apart", [*A, *B, "joined"])
    assert set(arms.values()) == {"old", "new"}
    for user in A[3:12]:
        own = {other for other in [*B, "joined"] if arms[other] == arms[user]}
        # Each on a new connection, so that both workers answer.
        answer = server.http.get(f"/recommend/{user}?k=100&record=false").json()
        assert (answer["arm"], answer["policy"]) == (arms[user], {"old": "tu", "new": "live"}[arms[user]])
        assert {item["id"] for item in answer["items"]} == own
        assert server.http.get(f"/experiments/apart/users/{user}").json()["arm"] == arms[user]
        named = client.recommend(user, 100, policy="reciprocal", record=False)
        assert (named.policy, set(ids(named))) == ("reciprocal", own)
    assert set(ids(client.applicants("a3", 100))) == {other for other in B[20:] if arms[other] == arms["a3"]}
    assert [(one.experiment, one.arm, one.policy) for one in recorded(server, "a3", 1)] == [
        ("apart", arms["a3"], "applicants")
    ]
    with requited.load(server.models) as recommender:
        assert all(arms[user] == arms[other] for user, other in recommender.lists("a")["user", "id"].rows())

    assert client.stop_experiment("apart").stopped
    after = server.http.get("/recommend/a4?k=100&record=false").json()
    assert (after["arm"], after["policy"], len(after["items"])) == (None, "tu", 41)
    assert client.arm("apart", "a4").model_dump() == {"arm": arms["a4"], "policy": None}
    assert sum(arm.users for arm in client.experiment("apart").arms.values()) == 81


def test_whole_groups_are_assigned_and_an_own_arm_gets_no_list(client):
    for number, user in enumerate(A[20:]):
        client.update_user(user, attributes={"town": f"t{number % 4}"})
    client.start_experiment("towns", {"theirs": "own", "ours": "live"}, "attribute:Town")
    arms = [client.arm("towns", user).arm for user in A[20:]]
    assert arms == arms[:4] * 5
    assert sorted(arms[:4]) == ["ours", "ours", "theirs", "theirs"]
    assert (client.arm("towns", "a5").arm, client.recommend("a5", record=False).policy) == (None, "tu")
    theirs = client.recommend(A[20 + arms.index("theirs")])
    assert (theirs.arm, theirs.policy, theirs.items) == ("theirs", "own", [])
    assert [(arm.users, arm.groups) for arm in client.experiment("towns").arms.values()] == [(10, 2)] * 2


def test_arms_that_do_not_get_their_share_of_visitors_are_reported(client):
    client.start_experiment("lopsided", {"old": "tu", "new": "tu"}, "viewer")
    in_one_arm = [user for user, arm in client.arms("lopsided", B).items() if arm == "old"]
    client.feedback([Feedback(actor=user, target="a19", action="dislike") for user in in_one_arm])
    assert "sizes are off" in client.experiment("lopsided").warnings[-1]


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        ({"arms": {"only": "tu"}}, "at least 2"),
        ({"arms": {"x": "tu", "y": "best"}}, "unknown policy"),
        ({"split": "town"}, "attribute:NAME"),
        ({"split": "attribute:height"}, "no attribute 'height'"),
        ({"shares": {"x": 0.7, "y": 0.7}}, "at most 1"),
        ({"shares": {"x": 0.5}}, "each arm"),
        ({"name": "a b"}, "pattern"),
    ],
)
def test_a_bad_plan_names_its_cause(client, plan, cause):
    with pytest.raises(ServiceError, match=cause):
        client.start_experiment(**{"name": "bad", "arms": {"x": "tu", "y": "live"}} | plan)


def test_one_runs_at_a_time_behind_the_write_key_and_a_name_is_used_once(server, client):
    plan = {"arms": {"x": "tu", "y": "live"}}
    started = client.start_experiment("first", **plan)
    assert client.start_experiment("first", **plan) == started == client.experiments()[0]
    for method, path in (
        ("PUT", "/experiments/e"),
        ("DELETE", "/experiments/first"),
        ("GET", "/experiments"),
    ):
        assert server.http.request(method, path, json=plan).status_code == 403
    assert server.http.post("/impressions", json=[]).status_code == 403
    assert server.http.get("/experiments/none").status_code == 404
    for name, split, cause in (("second", "market", "stop it first"), ("first", "viewer", "use a new name")):
        with pytest.raises(ServiceError, match=cause):
            client.start_experiment(name, split=split, **plan)
    client.stop_experiment("first")
    with pytest.raises(ServiceError, match="has been stopped"):
        client.start_experiment("first", **plan)
