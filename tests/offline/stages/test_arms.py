import numpy as np
import pytest

from requited.data.experiments import Arm, Experiment
from requited.snapshot import open_current
from requited.store import experiments
from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from tests.offline.builds import store_in

QUICK = {"factors": 0, "beta": 1, "force": True}


@pytest.mark.parametrize(("one_pool", "as_if_large"), [(False, False), (True, False), (False, True)])
def test_each_arm_of_a_split_market_has_its_own_equilibrium_and_candidates(
    tmp_path, monkeypatch, one_pool, as_if_large
):
    if as_if_large:
        monkeypatch.setattr("requited_offline.stages.sizes.SMALL_PAIRS", 0)
        monkeypatch.setattr("requited.equilibrium.start.SAMPLE", 10)
    experiment = Experiment("e", (Arm("old", "tu", 0.5), Arm("new", "live", 0.3)), "market")
    with store_in(tmp_path) as store:
        experiments.start(store, experiment)
    log = GeneratedMarket.of((150, 120)).events((15, 15))
    with fit(log, models=tmp_path / "models", one_pool=one_pool, **QUICK) as recommender:
        assert recommender.report.experiment == "e"
    model = open_current(tmp_path / "models").model
    (a, b), scoring = model.sides, model.scoring
    own, others = (np.array(list(map(experiment.arm_number, side.ids))) for side in model.sides)
    allowed = (own[:, None] == others) & (np.array(list(a.ids))[:, None] != np.array(list(b.ids)))
    mu = np.exp(a.vectors.astype(float) @ b.vectors.T / 2) * allowed
    unmatched = np.exp(scoring.congestion(0, a.vectors) + scoring.outside_option / 2)
    np.testing.assert_allclose(unmatched + mu.sum(axis=1), 1, rtol=1e-3)
    for lists in (a.shortlists, a.live_candidates, a.policy_lists["welfare"]):
        users, places = np.nonzero(lists >= 0)
        assert len(users)
        assert allowed[users, lists[users, places]].all()
