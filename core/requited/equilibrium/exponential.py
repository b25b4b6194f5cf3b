"""The exponentials of a tile and their row sums, in one trip through the cache."""

import numpy as np

from requited.arrays import Floats
from requited.compiled import vectorised

# Clamped exponents neither overflow nor give denormal numbers, which are slow.
_LOWEST, _HIGHEST = -60.0, 40.0


def exponentiate(tile: Floats, row_terms: Floats, column_terms: Floats, out: Floats, sums: Floats) -> None:
    """Set `out` to exp(tile + row term + column term), and add its row sums to `sums`."""
    if tile.dtype == np.float32:
        _exponentiate_single(tile, row_terms, column_terms, out, sums)
        return
    np.add(tile, column_terms, out=out)
    out += row_terms[:, None]
    np.exp(np.clip(out, 5 * _LOWEST, _HIGHEST, out=out), out=out)
    sums += out.sum(axis=1)


@vectorised
def _exponentiate_single(
    tile: Floats, row_terms: Floats, column_terms: Floats, out: Floats, sums: Floats
) -> None:
    """exp(x) = 2^k·2^f, with k put straight into the exponent bits and a polynomial for |f| ≤ ½.

    It vectorises, which a call to libm does not. The relative error is under 1e-5 over the whole range.
    """
    single = np.float32
    for i in range(tile.shape[0]):
        row, result, row_term, total = tile[i], out[i], row_terms[i], single(0)
        for j in range(tile.shape[1]):
            x = min(max(row[j] + column_terms[j] + row_term, single(_LOWEST)), single(_HIGHEST))
            x *= single(1.4426950409)
            k = np.rint(x)
            f = x - k
            power = single(0.0096663685) + f * single(0.0013400432)
            power = single(0.0555032721) + f * power
            power = single(0.2402234904) + f * power
            power = single(0.6931472067) + f * power
            power = single(1) + f * power
            value = power * np.int32((np.int32(k) + np.int32(127)) << np.int32(23)).view(single)
            result[j] = value
            total += value
        sums[i] += total
