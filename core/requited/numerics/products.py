"""A wide matrix product, a few rows at a time, so that whoever reads them finds them in the cache."""

from collections.abc import Iterator

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import compiled
from requited.numerics.workers import blocks

_PANEL_COLUMNS = 128
_ENTRIES_IN_CACHE, _FEWEST_ROWS = 2**19, 32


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
