import numpy as np
import pytest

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
