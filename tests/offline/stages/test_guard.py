import polars as pl
import pytest

from requited.snapshot import current_name
from requited.store.deleting import erase_user
from requited_offline.generated import GeneratedMarket
from requited_offline.stages.guard import HeldBackError
from tests.offline.builds import built, store_in

QUICK = {"factors": 0, "beta": 0.1}


def test_a_shrunken_or_much_worse_build_is_held_back_unless_forced(tmp_path):
    log = GeneratedMarket.of((200, 150), fame=2).events((40, 40))
    built(tmp_path, log, **QUICK)
    live = current_name(tmp_path / "models")
    fewer_likes = pl.when(pl.int_range(pl.len()) % 2 == 0).then("action").otherwise(pl.lit("dislike"))
    for rows, reason in [
        (log.sample(fraction=0.3, seed=0), "log has shrunk"),
        (log.filter((pl.col("side") == "candidates") | (pl.int_range(pl.len()) % 9 == 0)), "by side 'jobs'"),
        (log.with_columns(action=pl.lit("like")), "lost most of its dislikes"),
        (log.with_columns(pl.col("action").shuffle(0)), "held-out AUC"),
        (log.with_columns(action=fewer_likes), "much worse"),
    ]:
        with pytest.raises(HeldBackError, match=reason):
            built(tmp_path, rows, **QUICK)
        assert current_name(tmp_path / "models") == live
    built(tmp_path, log.sample(fraction=0.3, seed=0), force=True, **QUICK)
    assert current_name(tmp_path / "models") != live


def test_the_expired_passes_of_erased_users_are_not_missed(tmp_path):
    rows = [(f"c{user}", "j0", "dislike", "c", 1e9) for user in range(30)]
    rows += [(f"c{user}", "j1", "like", "c", 1e9) for user in range(10)] + [("j1", "c0", "like", "j", 1e9)]
    log = pl.DataFrame(rows, ["actor", "target", "action", "side", "timestamp"], orient="row")
    built(tmp_path, log, pass_days=1, **QUICK)
    with store_in(tmp_path) as store:
        erase_user(store, "j0", "j")
    assert built(tmp_path, log, pass_days=1, **QUICK)[1].fit.directions[0].ratings == 10


def test_a_log_whose_times_show_that_it_lacks_passes_is_not_compared_with_one_that_has_them(tmp_path):
    log = GeneratedMarket.of((200, 150), fame=2).events((40, 40), answered=0.2)
    log = log.filter((pl.col("action") == "like") | (pl.int_range(pl.len()) % 20 == 0))
    untimed = built(tmp_path, log, **QUICK)[1]
    timed = built(tmp_path, log.with_columns(timestamp=1.7e9 + pl.int_range(pl.len())), **QUICK)[1]
    assert [report.fit.directions[0].likes_only for report in (untimed, timed)] == [False, True]
    before, after = (report.simulations[0].policies["tu"].matches for report in (untimed, timed))
    assert after < before / 2
