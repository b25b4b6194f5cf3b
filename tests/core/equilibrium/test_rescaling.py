import numpy as np
import pytest
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from requited.equilibrium.rescaling import Components
from requited.numerics import tiling, workers


@pytest.mark.parametrize("density", [0.001, 0.003, 0.02])
def test_components_are_those_of_the_whole_graph_and_partners_are_allowed(monkeypatch, density):
    monkeypatch.setattr(tiling, "row_jobs", lambda rows, _: workers.blocks(rows, 128))
    allowed = np.random.default_rng(0).random((700, 500)) < density
    tiled = tiling.TiledPass(tiling.tiling_of(allowed), np.arange(700), keep=True)
    components, links = Components.of(tiled, allowed.shape), csr_array(allowed)
    count, truth = connected_components(block_array([[None, links], [links.T, None]]))
    labels = np.append(components.of_rows, components.of_columns)
    assert components.count == count == len({*zip(labels, truth, strict=True)})
    met = allowed.any(axis=0)
    assert (components.partners[~met] == -1).all()
    assert (allowed[components.partners, np.arange(500)[:, None]] & (components.partners >= 0))[met].all()
