import polars as pl

from requited_offline.generated import GeneratedMarket
from tests.offline.builds import built, true_matches


def test_lists_differ_where_only_popularity_is_known(tmp_path):
    market = GeneratedMarket.of((450, 300), taste=0)
    log = market.events((30, 30)).filter(
        ~pl.any_horizontal(pl.col("actor", "target").str.contains(r"^c3\d\d$"))
    )
    model, report = built(tmp_path, log, market.users(), tune_seconds=0)
    unrated = [model.sides[0].ids.find(f"c{number}") for number in range(300, 400)]
    assert len({*model.sides[0].shortlists[unrated, 0]}) > 50
    assert report.lists[0].exposure["tu"].top_tenth_share < 0.3
    matches = true_matches(market, model)
    assert matches["welfare"] > matches["tu"] > matches["random"] > matches["reciprocal"]
