import numpy as np

from tests.offline.builds import built


def test_lists_that_all_show_the_same_few_draw_a_warning(tmp_path):
    np.savez(tmp_path / "e.npz", **{name: np.zeros((200, 1)) for name in ("phi1", "phi2", "psi1", "psi2")})
    assert "get 100% of the exposure" in built(tmp_path, embeddings=tmp_path / "e.npz")[1].warnings[0]
