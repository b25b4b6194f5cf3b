import numpy as np
import polars as pl
import pytest

from tests.offline.builds import built

START, DAY = 1_700_000_000, 86_400


@pytest.mark.parametrize(("action", "is_visit"), [("view", True), ("undo", True), ("success", False)])
def test_someone_who_still_looks_is_expected_back(tmp_path, action, is_visit):
    """Half of the candidates stop rating after ten of thirty days. Of those, c0 goes on with `action`."""
    rng = np.random.default_rng(0)
    rows = [
        (f"c{user}", f"j{day}", rng.choice(["like", "dislike"]), "c", START + day * DAY)
        for user in range(40)
        for day in range(10 if user < 20 else 30)
    ]
    rows += [("c0", f"j{day}", action, "c", START + day * DAY) for day in range(10, 30)]
    rows += [("j0", "c30", "like", "j", START)]
    log = pl.DataFrame(rows, ["actor", "target", "action", "side", "timestamp"], orient="row")
    side = built(tmp_path, log, factors=0, beta=1)[0].sides[0]
    looker, gone, regular = (side.features["returning"][side.ids.find(user)] for user in ("c0", "c1", "c39"))
    assert gone < 0.1 < 0.8 < regular
    assert looker == pytest.approx(regular if is_visit else gone)
