"""What a job board and a dating app ask for, through the routes, the client and the command."""

import time
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest
from typer.testing import CliRunner

import requited
from requited.errors import InputError
from requited.store import Store, impressions, store_url
from requited_cli.main import app
from requited_service import ServiceError, schemas
from tests.support.in_process import Deployment, client_of, serving_in_process
from tests.support.servers import eventually
from tests.support.worlds import event

USERS = "id,side,company,pay,min_pay\n" + "".join(
    [
        *(f"j{n},jobs,firm{n % 3},{30 + n},\n" for n in range(12)),
        *(f"c{n},people,,,{30 + 2 * n}\n" for n in range(8)),
    ]
)
EVENTS = "actor,target,action\nc7,j11,like\nj10,c7,like\n"
BUILD = {"events": EVENTS, "users": USERS, "rule": "other.pay >= my.min_pay"}


@pytest.fixture
def board(tmp_path):
    with serving_in_process(tmp_path / "models", record_impressions=True) as http:
        deployment = Deployment(tmp_path, http)
        deployment.build(**BUILD)
        yield deployment


def ids(page):
    return [item.id for item in page.items]


def test_search_results_are_ordered_varied_and_followed_by_similar_jobs(board):
    client = client_of(board.http)
    whole, page = ids(client.recommend("c1", 99)), client.recommend("c1", among=["j5", "j0", "j9", "x"])
    assert ids(page) == [one for one in whole if one in ("j5", "j9")]
    assert page.left_out == {"j0": "rule", "x": "unknown"}
    assert client.recommend("c1", among=[]).items == []
    assert ids(client.recommend("c1", among=["j5", *(f"no such job {n}" for n in range(900))])) == ["j5"]
    [varied] = client.recommend_batch(["c1"], max_per=["company:1"]).results
    assert sorted(int(one[1:]) % 3 for one in ids(varied)) == [0, 1, 2]
    assert set(ids(client.similar("j9", viewer="c4"))) == {"j8", "j10", "j11"}
    assert len(ids(client.similar("j9", 99, filter=["company=firm0"]))) == 3
    for path, cause in [
        ("/recommend/c1?max_per=company", "company:2"),
        ("/recommend/c1?" + "among=j1&" * 1001, "among"),
        ("/similar/j1?k=0", "k"),
        ("/similar/j1?policy=tu", "policy"),
        ("/applicants/j1?filter=colour=red", "no such attribute"),
    ]:
        answer = board.http.get(path)
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)


def test_a_recruiter_gets_applicants_matches_and_every_arm(board):
    client = client_of(board.http)
    board.post(
        *(event(f"c{n}", "j4") for n in range(6)), event("j4", "c1"), event("j4", "c6"), event("c6", "j4")
    )
    assert set(ids(client.applicants("j4"))) == {"c0", "c2", "c3", "c4", "c5"}
    assert set(ids(client.applicants("j4", rules=True))) == {"c0", "c2"}
    assert set(ids(client.applicants("j4", filter=["min_pay>36"]))) == {"c4", "c5"}
    for policy in ("naive", "live", "tu"):
        assert set(ids(client.applicants("j4", matched=True, policy=policy))) == {"c1", "c6"}
    board.post(event("c6", "j4", "unmatch"))
    assert ids(client.applicants("j4", matched=True)) == ["c1"]
    client.start_experiment("split", {"one": "tu", "two": "tu", "three": "tu"})
    apart = {"c0", "c2", "c3", "c4", "c5"} - set(ids(client.applicants("j4")))
    assert apart
    assert all("arm" in client.explain("j4", one).hidden_by for one in apart)
    assert len(client.applicants("j4", all_arms=True).items) == 5


def test_a_boost_and_incognito_are_recorded_and_outlive_a_build(board, tmp_path):
    client, until = client_of(board.http), datetime.now(UTC).replace(microsecond=0) + timedelta(days=3)
    last = ids(client.recommend("c0", 99, record=False))[-1]
    hidden = "j1" if last != "j1" else "j2"
    client.update_user(last, boost=schemas.Boost(factor=100, until=until))
    client.update_user(hidden, discoverable=False)
    for _ in range(2):
        page = client.recommend("c0", 99)
        assert (page.items[0].id, [item.boosted for item in page.items]) == (last, [True] + [None] * 10)
        assert hidden not in ids(page)
        assert (client.user(last).boost.until, client.user(hidden).discoverable) == (until, False)
        board.build(**BUILD)
    client.impressions([schemas.Shown(viewer="c0", people=["j5", last], boosted=[last])])
    eventually(lambda: [one.boosted for one in client.user("c0", history=True).impressions] == [[last]] * 3)
    with requited.load(board.models) as loaded, pytest.warns(UserWarning, match="the event store holds"):
        loaded.save(tmp_path / "without the store")
    alone = requited.load(tmp_path / "without the store").recommend("c0", 99)
    assert alone.items == client.recommend("c0", 99).items
    assert board.put(last, boost=None).status_code == 204
    assert client.user(last).boost is None
    for boost, cause in [
        ({"factor": 101}, "factor"),
        ({"factor": 0.5}, "factor"),
        ({"until": "soon"}, "until"),
        ({"until": None}, "until"),
    ]:
        with pytest.raises(ServiceError, match=cause) as refusal:
            client.update_user(last, boost={"factor": 2, "until": time.time()} | boost)
        assert refusal.value.status == 422


def test_incognito_outlives_a_change_of_side_and_a_later_boost(board):
    board.put("j1", discoverable=False)
    moved = BUILD | {"users": USERS.replace("j1,jobs", "j1,people")}
    board.build(**moved)
    assert board.put("j1", boost={"factor": 2, "until": time.time() + 999}).status_code == 204
    board.build(**moved)
    assert client_of(board.http).explain("j2", "j1").hidden_by == ["not_discoverable"]


def test_an_erasure_leaves_no_sign_of_a_boost(board):
    client = client_of(board.http)
    client.impressions([schemas.Shown(viewer="c0", people=["j4", "j5"], boosted=["j4", "j5"])])
    eventually(lambda: client.user("c0", history=True).impressions)
    client.erase_user("j4")
    with Store(store_url(board.models, None)) as store:
        eventually(lambda: [one.boosted for one in impressions.newest_first(store)] == [[False, True]])


def test_a_weekly_email_is_filtered_and_varied(board, tmp_path):
    flags = [
        "--side",
        "people",
        "--filter",
        "pay>=36",
        "--max-per",
        "company:1",
        "--out",
        tmp_path / "mail.csv",
    ]
    result = CliRunner().invoke(app, list(map(str, ["export", "--models", board.models, *flags])))
    assert result.exit_code == 0, result.output
    sent = pl.read_csv(tmp_path / "mail.csv").filter(user="c0")["id"].to_list()
    assert sent == ids(client_of(board.http).recommend("c0", filter=["pay>=36"], max_per=["company:1"]))
    assert sorted(int(one[1:]) % 3 for one in sent if int(one[1:]) >= 6) == [0, 1, 2]


def test_age_follows_from_a_birth_date_in_the_table_and_in_a_put(board):
    today, client = datetime.now(UTC).date(), client_of(board.http)
    eighteen = date(today.year - 18, today.month, min(today.day, 28 if today.month == 2 else 31))
    too_young = eighteen + timedelta(days=2)
    users = f"id,side,Born\nj10,jobs,\nj11,jobs,\nc7,people,\nc0,people,{eighteen}\nc1,people,{too_young}\n"
    flags = {"events": EVENTS, "users": users + "c2,people,2999-01-01\n", "age_from": "Born"}
    report = board.build(**flags, rule="other.age >= 18 or other.age is unknown")
    assert any("2999-01-01" in warning for warning in report.warnings)
    assert [client.user(one).attributes.get("age") for one in ("c0", "c1", "c2")] == ["18", "17", None]
    assert board.sees("j10") == {"c0", "c2"}
    client.update_user("c0", attributes={"born": str(too_young)})
    client.update_user("c1", attributes={"born": None})
    client.update_user("c9", side="people", attributes={"born": "1969-07-20"})
    assert board.sees("j10") == {"c1", "c2", "c9"}
    assert board.sees("j10", "age>50") == {"c9"}
    for values, cause in [
        ({"age": 30}, "follows from 'born'"),
        ({"born": "spring"}, "not a date in the past"),
    ]:
        assert cause in board.put("c0", attributes=values).json()["detail"]
    with pytest.raises(InputError, match="--age-from: no user has the attribute 'dob'"):
        board.build(**flags | {"age_from": "dob"})
