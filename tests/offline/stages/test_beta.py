import numpy as np
import pytest

from requited_offline.generated import GeneratedMarket
from requited_offline.stages import beta as beta_search
from requited_offline.stages import sizes
from tests.offline.builds import built


def test_a_huge_market_gets_a_beta_that_the_sampled_solver_can_afford(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    arrays = {name: rng.dirichlet(np.ones(4), 150) for name in ("phi1", "phi2", "psi1", "psi2")}
    np.savez(tmp_path / "e.npz", **arrays)
    surplus = arrays["phi1"] @ arrays["psi1"].T + arrays["phi2"] @ arrays["psi2"].T
    personal = (surplus - surplus.mean(axis=0) - surplus.mean(axis=1)[:, None]).std()
    sharpness = []
    monkeypatch.setattr(
        beta_search, "_simulate", lambda markets, beta, *_: (1 / beta, 0)
    )  # the smaller the better
    for pairs in (sizes.HUGE_PAIRS, 0):
        monkeypatch.setattr(sizes, "HUGE_PAIRS", pairs)
        sharpness.append(
            personal / (2 * built(tmp_path, embeddings=tmp_path / "e.npz", beta="auto")[1].solver.beta)
        )
    assert sharpness == pytest.approx([6.5, 3], rel=0.01)


@pytest.mark.slow
def test_a_crowded_market_gets_a_sharper_kernel_than_its_sample_asks_for(tmp_path, monkeypatch):
    market = GeneratedMarket.of((1500, 1500))
    flags = {"factors": 2, "tune_seconds": 0, "rule": "other.experience >= 0"}
    # On the sample, a blunter kernel and a higher outside option always win.
    monkeypatch.setattr(beta_search, "_simulate", lambda _, beta, outside, __: (100 * beta + 50 + outside, 0))
    monkeypatch.setitem(beta_search._AXES, "spread", ())
    _, small = built(tmp_path / "small", market.events((5, 5)), market.users(), **flags)
    monkeypatch.setattr(sizes, "LARGE_PAIRS", 10**6)
    _, crowded = built(tmp_path / "crowded", market.events((5, 5)), market.users(), **flags)
    assert small.solver.beta / crowded.solver.beta == pytest.approx(np.log(1500 / 20), rel=0.02)
    assert crowded.solver.outside_option < small.solver.outside_option
