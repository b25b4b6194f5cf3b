"""The float32 inner loop: multiply, exponentiate and sum a tile while it is in the cache."""

import numpy as np

from requited.numerics.arrays import Floats, Ints
from requited.numerics.compiled import in_kernel, vectorised
from requited.numerics.selection import in_float_order
from requited.numerics.workers import TILE_COLUMNS

# Clamped exponents neither overflow nor give denormal numbers, which are slow.
LOWEST, HIGHEST = -60.0, 40.0


@vectorised
def exponentiate_products(
    x: Floats, y: Floats, row_terms: Floats, column_terms: Floats, out: Floats
) -> Floats:
    """The row sums of exp(x @ y.T + row term + column term). The terms are kept if `out` is wide enough.

    The loop over tiles is compiled too, as threads that take the GIL for each tile hold each other up.
    """
    buffer, sums = np.empty(len(x) * TILE_COLUMNS, np.float32), np.zeros(len(x))
    for start in range(0, len(y), TILE_COLUMNS):
        width = min(TILE_COLUMNS, len(y) - start)
        tile, at = buffer[: len(x) * width].reshape(len(x), width), start if out.shape[1] == len(y) else 0
        np.dot(x, y[start : start + width].T, tile)
        # Unsigned offsets need no test for wrapping around, and slices would each cost a reference count.
        source, target = np.uint64(start), np.uint64(at)
        for i in range(len(x)):
            row_term, total = row_terms[i], np.float32(0)
            for j in range(np.uint64(width)):
                term = fast_exp(tile[i, j] + column_terms[source + j] + row_term)
                out[i, target + j] = term
                total += term
            sums[i] += total
    return sums


@vectorised
def exponentiate(values: Floats) -> None:
    """`fast_exp` of each, in place."""
    for j in range(len(values)):
        values[j] = fast_exp(values[j])


@in_kernel
def fast_exp(x: np.float32) -> np.float32:
    """exp(x), clamped, as 2^k·2^f: k goes straight into the exponent bits, and |f| ≤ ½ into a polynomial.

    That vectorises, which a call to libm does not. The relative error is under 1e-5 over the whole range.
    """
    single = np.float32
    x = min(max(x, single(LOWEST)), single(HIGHEST)) * single(1.4426950409)
    k = np.rint(x)
    f = x - k
    power = single(0.0096663685) + f * single(0.0013400432)
    power = single(0.0555032721) + f * power
    power = single(0.2402234904) + f * power
    power = single(0.6931472067) + f * power
    power = single(1) + f * power
    return single(power * np.int32((np.int32(k) + np.int32(127)) << np.int32(23)).view(single))


@vectorised
def exponentiate_allowed(exponents: Floats, column_terms: Floats, allowed: Ints) -> tuple[Floats, Floats]:
    """Turn each row into exp(exponent + column term − the largest such), and exactly 0 where not allowed.

    Gives each row's largest and its sum. A row with nothing allowed sums to 0.
    """
    largest, sums = np.empty(len(exponents)), np.empty(len(exponents))
    for i in range(len(exponents)):
        # The maximum of floats does not vectorise; that of their bits, put in the same order, does.
        top = np.int32(-(2**31))
        for j in range(np.uint64(exponents.shape[1])):
            bits = np.float32(exponents[i, j] + column_terms[j]).view(np.int32)
            top = max(top, in_float_order(bits) if allowed[i, j] else np.int32(-(2**31)))
        shift = np.int32(in_float_order(top)).view(np.float32) if top > -(2**31) else np.float32(0)
        total = np.float32(0)
        for j in range(np.uint64(exponents.shape[1])):
            term = fast_exp(exponents[i, j] + column_terms[j] - shift) * np.float32(allowed[i, j])
            exponents[i, j] = term
            total += term
        largest[i], sums[i] = shift, total
    return largest, sums
