"""`fit`, `load` and the other public names, as a Python caller meets them."""

import doctest
import inspect
import re

import pandas as pd
import polars as pl
import pytest

import requited
import requited_offline
from requited.store import Event, Store, store_url
from requited_offline import fit
from requited_offline.flags import with_keywords
from requited_offline.generated import GeneratedMarket
from requited_service import Client
from tests.support.environment import requited as command
from tests.support.pages import blocks
from tests.support.servers import serving

MARKET = GeneratedMarket.of((60, 40))
EVENTS, USERS = MARKET.events((12, 12)), MARKET.users()
QUICK = {"factors": 4, "beta": 0.3}
PUBLIC = {
    **{name: getattr(requited, name) for name in requited.__all__},
    **{name: getattr(requited_offline, name) for name in requited_offline.__all__},
    **{f"Recommender.{name}": value for name, value in vars(requited.Recommender).items() if name[0] != "_"},
}


@pytest.fixture(scope="module")
def fitted():
    return fit(EVENTS, USERS, **QUICK)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted.save("models")
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"recommender": fitted}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


def test_the_manuals_page_runs_as_it_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample").mkdir()
    EVENTS.write_csv("sample/events.csv")
    USERS.write_csv("sample/users.csv")
    names = {}
    for block in blocks("docs/reference/python.md", "python"):
        exec(block, names)
    assert len(names["loaded"].recommend("c7").items) == 10


def test_fit_load_the_command_and_http_agree(fitted, tmp_path):
    EVENTS.write_csv(tmp_path / "events.csv")
    USERS.write_csv(tmp_path / "users.csv")
    files = "--events", tmp_path / "events.csv", "--users", tmp_path / "users.csv"
    assert (
        command("build", "--models", tmp_path / "built", *files, "--factors", 4, "--beta", 0.3).returncode
        == 0
    )
    fitted.save(tmp_path / "saved")
    for folder in ("built", "saved"):
        for side in ("candidates", "jobs"):
            assert requited.load(tmp_path / folder).lists(side, 30).equals(fitted.lists(side, 30))

    def content(answer):
        return answer.model_dump(exclude={"model", "next_cursor", "request_id"})

    with serving(tmp_path / "saved") as server, Client(server.url) as client:
        for method, arguments, options in [
            ("recommend", ("c7", 5), {"policy": "welfare", "filter": ["experience>=5"], "exclude": ["j1"]}),
            ("recommend", ("newcomer",), {"side": "jobs"}),
            ("applicants", ("j3",), {}),
            ("explain", ("c7", "j3"), {}),
        ]:
            served, direct = (getattr(one, method)(*arguments, **options) for one in (client, fitted))
            assert content(served) == content(direct)


def test_nothing_is_written_unless_a_folder_is_named(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_parts = fit([EVENTS[:100], EVENTS[100:].lazy()], USERS, **QUICK)
    assert in_parts.lists("jobs").equals(fitted.lists("jobs"))
    assert not list(tmp_path.iterdir())
    assert fit(EVENTS, USERS, models="m", **QUICK).lists("jobs").equals(requited.load("m").lists("jobs"))


@pytest.mark.slow
def test_a_pandas_frame_gives_what_a_polars_one_does():
    times = pd.date_range("2024-01-01", periods=len(EVENTS), freq="h", tz="Asia/Tokyo")
    numbered = EVENTS.with_columns(pl.col("actor", "target").str.slice(1).cast(pl.Int64))
    users = USERS.with_columns(pl.col("id").str.slice(1).cast(pl.Int64), capacity=pl.Series([None, 3] * 50))
    events = pd.DataFrame(numbered.to_dict(as_series=False)).assign(timestamp=times)
    theirs = fit(
        events.astype({"side": "category", "target": float}),
        pd.DataFrame(users.to_dict(as_series=False)).set_index("id"),
        half_life=20,
        **QUICK,
    )
    seconds = pl.Series([time.timestamp() for time in times])
    ours = fit(numbered.with_columns(timestamp=seconds), users, half_life=20, **QUICK)
    assert theirs.lists("jobs").equals(ours.lists("jobs"))
    assert theirs.recommend(7, side="jobs").items == ours.recommend("7", side="jobs").items


@pytest.mark.parametrize(
    ("events", "flags", "message"),
    [
        (EVENTS, {"tune_seconds": -1}, "`tune_seconds` -1: should be greater"),
        (EVENTS, {"factor": 3}, "`factor` is no keyword of fit; did you mean `factors`?"),
        (EVENTS, {"timezone": "Mars"}, "`timezone`: 'Mars' is not a time zone"),
        (EVENTS.rename({"actor": "from"}), {}, "name yours with column={'actor': 'NAME'}"),
        (EVENTS.with_columns(action=pl.lit("wink")), {}, "the lowest like with `like_from`"),
        (EVENTS.rows(), {}, "`events` takes a Polars or pandas frame or a path, not tuple"),
        (None, {}, "give `events`"),
    ],
    ids=range(7),
)
def test_an_error_names_the_keyword_and_no_flag(events, flags, message):
    with pytest.raises(requited.InputError, match=re.escape(message)) as refusal:
        fit(events, **flags)
    assert "--" not in str(refusal.value)


def test_a_users_own_text_is_not_taken_for_a_flag():
    message = "the actor's id '--force' needs --column 'timestamp=made at' or --date-order"
    assert (
        with_keywords(message)
        == "the actor's id '--force' needs column={'timestamp': 'made at'} or `date_order`"
    )


def test_exclude_takes_any_collection_or_one_id(fitted):
    first, second, third = (item.id for item in fitted.recommend("c7", 3).items)
    assert fitted.recommend("c7", exclude=first).items[0].id == second
    assert fitted.recommend("c7", exclude={first, second}).items[0].id == third


def test_a_loaded_model_follows_its_store_and_warns_when_saved_without_it(fitted, tmp_path):
    fitted.save(tmp_path)
    first, second = (item.id for item in fitted.recommend("c7", 2).items)
    with Store(store_url(tmp_path, None)) as store:
        store.checkpoint()
        with requited.load(tmp_path) as loaded:
            loaded.save(tmp_path / "copy")
            store.record([Event("c7", first, "block", "candidates")])
            assert loaded.recommend("c7").items[0].id == second
            with pytest.warns(UserWarning, match="blocks or erasures"):
                loaded.save(tmp_path / "copy")
