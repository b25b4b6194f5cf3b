"""The HTTP interface, against one service in this process. Each test has users of its own."""

import json

import httpx
import pytest

from requited.snapshot import publish
from requited_service import ServiceError
from requited_service.schemas import Feedback
from tests.support.fitted_model import bare_report
from tests.support.in_process import client_of, serving_in_process
from tests.support.worlds import World, event, ids_of

READ, WRITE = "reading-secret", "writing-secret"


@pytest.fixture(scope="module")
def world():
    ids = [[f"a{n}" for n in range(23)] + ["17"], [f"b{n}" for n in range(30)] + ["17"]]
    return World.random(ids=ids, events=0)


@pytest.fixture(scope="module")
def http(world, tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(models, world.model(), bare_report(seed=9))
    with serving_in_process(models, read_key=f"old, {READ}", write_key=WRITE) as started:
        started.headers["Authorization"] = f"Bearer {WRITE}"
        yield started


@pytest.fixture
def client(http):
    return client_of(http, WRITE)


def listed(client, user, **options):
    return [item.id for item in client.recommend(user, 100, **options).items]


def test_a_recommendation_has_the_documented_shape(http, client, world):
    answer = http.get("/recommend/a0?k=3&filter=age%3E%3D20&exclude=b0&exclude=b1").json()
    model = client.model()
    fields = "user_id side model policy source items next_cursor skipped arm request_id"
    assert answer.keys() == set(fields.split())
    assert [answer[name] for name in ("user_id", "side", "model", "policy")] == ["a0", "a", model.name, "tu"]
    passing = [
        other for other in world.ranking(0, "a0") if world.attributes[1, other] and other not in ("b0", "b1")
    ]
    assert ids_of(answer) == passing[:3]
    assert (model.beta, model.d, model.report["seed"]) == (0.5, 4, 9)
    assert [(side.name, side.users) for side in model.sides] == [("a", 24), ("b", 31)]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/recommend/nobody", 404, "unknown user 'nobody'"),
        ("/recommend/17", 422, "both sides"),
        ("/recommend/a0?side=c", 422, "unknown side 'c'"),
        ("/recommend/a0?k=0", 422, "k: "),
        ("/recommend/a0?k=1001", 422, "1000"),
        ("/recommend/a0?policy=best", 422, "'reciprocal'"),
        ("/recommend/a0?filters=region=north", 422, "filters"),
        ("/recommend/a0?filter=north", 422, "not of the form"),
        ("/recommend/a0?filter=height>2", 422, "'region', 'age'"),
        ("/recommend/a0?filter=age>old", 422, "needs a number"),
        ("/recommend/a0?cursor=é", 422, "cursor"),
        ("/recommend/a%00?side=a", 422, "NUL"),
        pytest.param("/recommend/" + "x" * 257, 422, "256", id="long id"),
        ("/explain/a0", 422, "other"),
        ("/explain/a0?other=a1", 404, "on side 'b'"),
        ("/applicants/nobody", 404, "unknown user"),
        ("/applicants/a0?policy=best", 422, "policy"),
        ("/nowhere", 404, "Not Found"),
    ],
)
def test_a_bad_request_names_its_cause(http, path, status, cause):
    response = http.get(path)
    assert (response.status_code, response.json().keys()) == (status, {"detail"})
    assert cause in response.json()["detail"]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (event("a1", "b2", "wink"), "1.action"),
        (event("a1", "a2"), "same side"),
        (event("17", "17"), "give side"),
        (event("who", "whom"), "give side"),
        (event("a1", "b2", side="c"), "unknown side"),
        (event("a1", "\ud800"), "1.target"),
        (event("a1", "b2", timestamp="2999-01-01T00:00:00Z"), "future"),
        (event("a1", "b2", timestamp=float("nan")), "timestamp"),
        (event("a1", "b2", **{"\ud800": 1}), "1"),
    ],
)
def test_one_bad_event_refuses_the_whole_batch(http, client, bad, cause):
    body = json.dumps([event("a1", "b1"), bad])
    response = http.post("/feedback", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert "b1" in listed(client, "a1")


def test_the_side_of_feedback_is_inferred_from_either_id(http, client):
    batch = [event("17", "b3"), event("joiner", "b3"), event("b4", "17", "block", timestamp=1.7e12)]
    assert http.post("/feedback", json=batch).json() == {"accepted": 3, "ignored": 0}
    assert {item.id for item in client.applicants("b3").items} == {"17", "joiner"}
    assert client.recommend("joiner").source == "fold_in"
    assert not {"b3", "b4"} & set(listed(client, "17", side="a"))
    assert len(listed(client, "17", side="b")) >= 22


def test_a_body_that_is_not_marked_as_json_says_so(http):
    response = http.post("/feedback", content="[]")
    assert (response.status_code, "Content-Type" in response.text) == (415, True)


def test_a_batch_gives_each_users_own_list(client):
    batch = client.recommend_batch(["a2", "nobody", "b2"], 4, policy="naive")
    assert batch.results == [client.recommend(user, 4, policy="naive") for user in ("a2", "b2")]
    assert list(batch.errors) == ["nobody"]


def test_a_user_is_deactivated_reactivated_and_erased(client):
    for active in (False, True):
        client.update_user("a11", active=active, attributes={"age": 77.0})
        assert listed(client, "b5", filter=["age=77"]) == ["a11"] * active
    like = [Feedback(actor="a11", target="b6", action="like")]
    client.feedback(like)
    client.erase_user("a11")
    assert client.feedback(like).ignored == 1
    assert "a11" not in listed(client, "b5")
    assert client.applicants("b6").items == []
    for call, status in [(client.recommend, 404), (client.update_user, 409)]:
        with pytest.raises(ServiceError, match="erased") as caught:
            call("a11")
        assert caught.value.status == status


def test_the_clients_retry_cannot_undo_a_later_block(http, client, monkeypatch):
    send, lost = httpx.Client.request, []

    def lose_the_first_answer(*arguments, **options):
        response = send(*arguments, **options)
        if not lost:
            lost.append(send(http, "POST", "/feedback", json=[event("a3", "b7", "block")]))
            raise httpx.ReadError("lost")
        return response

    monkeypatch.setattr(httpx.Client, "request", lose_the_first_answer)
    assert client.feedback([Feedback(actor="a3", target="b7", action="unblock")]).accepted == 1
    assert "b7" not in listed(client, "a3")


def test_each_route_needs_its_key(http):
    paths = http.get("/openapi.json").json()["paths"]
    for path, method in [(name, method) for name, methods in paths.items() for method in methods]:
        url = path.format(user_id="nobody", name="none")
        statuses = [
            http.request(method, url, headers={"Authorization": key}).status_code
            for key in ("", "Bearer wrong", f"Bearer {READ}")
        ]
        if path in ("/healthz", "/readyz"):
            assert statuses == [200] * 3
        else:
            assert statuses[:2] == [401, 401], path
            assert statuses[2] != 401
            manages = path == "/experiments" or (path == "/experiments/{name}" and method != "get")
            assert (statuses[2] == 403) == (
                manages or path.startswith(("/feedback", "/users", "/impressions"))
            )


def test_the_client_excludes_any_collection_however_long(client):
    first, second, *_ = listed(client, "a4")
    for exclude in ({first}, first, [*(f"{number:064}" for number in range(999)), first]):
        assert listed(client, "a4", exclude=exclude)[0] == second
