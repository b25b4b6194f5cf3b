"""Wide matrix products: with no more columns than their rank, and a few rows at a time, in the cache."""

from collections.abc import Iterator

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.workers import blocks

_PANEL_COLUMNS = 128
_ENTRIES_IN_CACHE, _FEWEST_ROWS = 2**19, 32
_NEGLIGIBLE = 1e-11
"""An eigenvalue, against the largest. Rounding to float32 leaves about 1e-14."""


def at_their_rank(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Factors with the same `x @ y.T` but for rounding, and without the columns that others imply.

    Content similarity, for one, spends 64 columns on the six features of an age.
    """
    basis = np.eye(x.shape[1])
    for factors in (y, x):
        parts = (factors[rows].astype(np.float64) for rows in blocks(len(factors), 2**14))
        values, vectors = np.linalg.eigh(basis.T @ sum(part.T @ part for part in parts) @ basis)
        basis = basis @ vectors[:, values >= _NEGLIGIBLE * values[-1]]
    if basis.shape[1] > 0.8 * x.shape[1]:
        return x, y
    return x @ basis.astype(x.dtype), y @ basis.astype(y.dtype)


def products_by_rows(x: Floats, y: Floats, columns: Ints) -> Iterator[tuple[slice, Floats]]:
    """Runs of rows, each with `x[rows] @ y[columns].T`, which the next run overwrites."""
    runs = blocks(len(x), max(_ENTRIES_IN_CACHE // max(len(columns), 1), _FEWEST_ROWS))
    # BLAS repacks a wide operand for each product, but multiplies a small one as it lies: twice as fast.
    paneled = len(columns) // _PANEL_COLUMNS * _PANEL_COLUMNS if len(runs) > 1 else 0
    panels = np.empty((paneled // _PANEL_COLUMNS, y.shape[1], _PANEL_COLUMNS), y.dtype)
    if paneled:
        _fill_panels(y, columns.astype(np.int32, copy=False), panels)
    rest = y.take(columns[paneled:], axis=0).T
    buffer = np.empty((runs[0].stop if runs else 0, len(columns)), np.result_type(x, y))
    for rows in runs:
        products = buffer[: rows.stop - rows.start]
        by_panel = products[:, :paneled].reshape(len(products), len(panels), _PANEL_COLUMNS)
        np.matmul(x[rows], panels, out=by_panel.swapaxes(0, 1))
        np.matmul(x[rows], rest, out=products[:, paneled:])
        yield rows, products


@compiled
def _fill_panels(y: Floats, columns: Ints, panels: Floats) -> None:
    for panel in range(len(panels)):
        for j in range(_PANEL_COLUMNS):
            column = np.uint64(columns[panel * _PANEL_COLUMNS + j])
            for k in range(y.shape[1]):
                panels[panel, k, j] = y[column, k]
