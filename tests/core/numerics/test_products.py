import numpy as np
import pytest

from requited.numerics import products


@pytest.mark.parametrize("width", [0, 5, 128, 300])
@pytest.mark.parametrize("types", ["ff", "dd", "df"])
def test_runs_of_rows_make_up_the_whole_product(monkeypatch, width, types):
    monkeypatch.setattr(products, "_ENTRIES_IN_CACHE", 1000)
    rng = np.random.default_rng(width)
    x, y = rng.normal(size=(75, 6)).astype(types[0]), rng.normal(size=(400, 6)).astype(types[1])
    columns, whole = rng.permutation(400)[:width], np.full((75, width), np.nan)
    for rows, part in products.products_by_rows(x, y, columns):
        whole[rows] = part
    np.testing.assert_allclose(whole, x @ y[columns].T, atol=1e-5)
