"""A PUT is read as the users table was."""

import json

import pytest

from tests.support.in_process import deployed

EVENTS = "actor,target,action\nx,y,like\ny,x,like\n"
RULES = ["distance <= my.prefs.max_km", "other.gender in my.seeking", "other.age >= 18"]


def person(user, gender, north=45.7):
    home = {"type": "Point", "coordinates": [4.8, north]}
    fields = {"gender": gender, "seeking": ["man", "woman"], "born": "1990-01-01", "city": "Saint-Fons"}
    return json.dumps({"id": user, "home": home, "prefs": {"max_km": 20}, **fields})


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    genders = {"a": "woman", "m": "man", "w": "Woman", "x": "other", "y": "other"}
    users = "\n".join([*map(person, genders, genders.values()), person("far", "man", 46.0)])
    with deployed(tmp_path_factory.mktemp("put")) as platform:
        platform.build(EVENTS, users, {"one_pool": True}, rule=RULES, age_from="born")
        yield platform


@pytest.fixture
def platform(built):
    start = json.loads(person("a", "woman"))
    assert built.put(start.pop("id"), attributes=start).status_code == 204
    assert built.sees("a") == {"m", "w"}
    return built


@pytest.mark.parametrize(
    ("attributes", "seen"),
    [
        ({"seeking": "man,other"}, {"m", "x", "y"}),
        ({"seeking": "MAN, Woman"}, {"m", "w"}),
        ({"seeking": "woman,unheard of"}, {"w"}),
        ({"seeking": "('woman',)"}, {"w"}),
        ({"seeking": []}, set()),
        ({"seeking": None}, {"m", "w", "x", "y"}),
        ({"home": {"type": "Point", "coordinates": [4.8, 46.0]}}, {"far"}),
        ({"home": None}, set()),
        ({"latitude": 46.0, "lng": 4.8}, {"far"}),
        ({"location": "POINT(4.8 46.0)"}, {"far"}),
        ({"work_lat": 46.0, "work_lon": 4.8, "location": "Lyon"}, {"m", "w"}),
        ({"prefs": {"max_km": -1}}, set()),
        ({"born": -235_526_400_000}, {"m", "w"}),
        ({"born": "16 Jul 62"}, {"m", "w"}),
        ({"born": {"$date": "2020-01-01T00:00:00Z"}}, set()),
    ],
)
def test_it_counts_at_once(platform, attributes, seen):
    assert platform.put("a", attributes=attributes).status_code == 204
    assert platform.sees("a") == seen


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"seeking": "man, or so"}, "seeking: 'man, or so' may be one value or several; send a list"),
        ({"seeking": {"man": True}}, "seeking: a rule cannot compare an object"),
        ({"lat": -122.3, "lon": 47.6}, "lat: '-122.3' is not in degrees"),
        ({"prefs": {"max_km": {}}}, "prefs.max_km: a rule cannot compare an object"),
        ({"seeking": [{"id": "man"}]}, "send a list of plain values"),
        ({"position": [4.8, 46]}, "position: either number may be the latitude"),
        ({"lat": "45.7N"}, "lat: '45.7N' is not in degrees"),
        ({"home": {"coordinates": [47.6, -122.3]}}, "lat: '-122.3' is not in degrees"),
        ({"home": {"coordinates": "nowhere"}}, "lat: 'nowhere' is not in degrees"),
        ({"prefs": {"max_km": "30 miles"}}, "prefs.max_km: '30 miles' is not a value that"),
        ({"born": 7400}, "born: '7400' is not a date in the past"),
        ({"prefs": {"bio": "x" * 10_001}}, "attribute 'prefs.bio'"),
        ({"prefs": dict.fromkeys(map(str, range(300)), 1)}, "a market may have 256 names"),
    ],
)
def test_what_no_rule_can_compare_is_refused(platform, attributes, cause):
    answer = platform.put("a", attributes=attributes)
    assert (answer.status_code, platform.sees("a")) == (422, {"m", "w"})
    assert cause in answer.json()["detail"]


def test_a_placeholder_is_no_place(platform):
    platform.put("a", attributes={"lat": 0, "lon": 0.0})
    assert "lat" not in platform.http.get("/users/a").json()["attributes"]


def test_a_filter_takes_a_label_in_any_spelling(platform):
    assert platform.sees("a", "gender=WOMAN", "city=saint fons", "seeking=Man") == {"w"}
    assert platform.sees("a", "gender!=woman") == {"m"}


def test_places_and_sets_that_were_put_before_the_first_build(tmp_path):
    places = {"a": (45.7, 4.8), "b": (45.8, 4.8), "c": (47, 4.8), "d": (0, 0), "e": (0, 0)}
    with deployed(tmp_path) as platform:
        for user, (north, east) in places.items():
            profile = {"location": {"lat": north, "lng": east}, "gender": "man", "seeking": "man,woman"}
            platform.put(user, "people", attributes=profile)
        platform.build(EVENTS, reading={"one_pool": True}, rule=["distance <= 50", RULES[1]])
        assert (platform.sees("a"), platform.sees("d")) == ({"b"}, set())
        platform.put("a", attributes={"bio": "Hello"})
        assert platform.sees("a") == {"b"}


def test_a_point_that_the_table_holds_as_text_may_be_put_as_an_object(tmp_path):
    users = "id,home\na,POINT(4.8 45.7)\nb,POINT(4.8 48)\n"
    with deployed(tmp_path) as platform:
        platform.build(EVENTS, users, {"one_pool": True}, rule=["distance <= 50"])
        platform.put("a", attributes={"home": {"lat": 48, "lng": 4.8}})
        assert platform.sees("a") == {"b"}
