from dataclasses import asdict

import numpy as np
import polars as pl
import pytest

from requited import RequitedError
from requited.equilibrium import start
from requited.equilibrium.solve import solve_exactly
from requited.snapshot import current_name
from requited_offline.stages import sizes, solve
from tests.offline.builds import built, write_embeddings


def test_the_inactive_take_no_part_and_capacities_count(tmp_path):
    write_embeddings(tmp_path / "e.npz", 20, 10)
    table = pl.DataFrame({"id": ["b0", "b1"], "side": "b", "capacity": [1, 5], "active": [False, True]})
    model, _ = built(tmp_path, table=table, embeddings=tmp_path / "e.npz")
    a, b = model.sides
    margins = np.exp(b.vectors[:, -1]) + np.exp(a.vectors @ b.vectors.T / 2).sum(axis=0)
    np.testing.assert_allclose(margins, [1, 5, *[1] * 8], rtol=1e-4)
    np.testing.assert_allclose(
        np.exp(a.vectors[:, -2]) + np.exp(a.vectors @ b.vectors[1:].T / 2).sum(axis=1), 1, rtol=1e-4
    )
    assert 0 not in a.shortlists
    assert 0 not in a.policy_lists["welfare"]


def test_an_unconverged_model_is_not_published(tmp_path, monkeypatch):
    write_embeddings(tmp_path / "e.npz", 50, 30)
    monkeypatch.setattr(solve, "solve_exactly", lambda *terms, **_: solve_exactly(*terms, max_iterations=1))
    with pytest.raises(RequitedError, match="did not converge"):
        built(tmp_path, embeddings=tmp_path / "e.npz")
    assert current_name(tmp_path / "models") is None


def test_a_large_market_starts_from_the_previous_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SMALL_PAIRS", 0)
    monkeypatch.setattr(start, "SAMPLE", 30)
    arrays, settings = (
        write_embeddings(tmp_path / "e.npz", 300, 250),
        {"embeddings": tmp_path / "e.npz", "beta": 0.02},
    )
    first, cold = built(tmp_path, **settings)
    again, _ = built(tmp_path, **settings)
    np.testing.assert_equal(asdict(first), asdict(again))
    np.savez(tmp_path / "e.npz", **{name: values * 1.00001 for name, values in arrays.items()})
    previous, (_, warm) = current_name(tmp_path / "models"), built(tmp_path, **settings)
    assert warm.solver.previous_snapshot == previous
    assert 0 < warm.solver.iterations < cold.solver.iterations
