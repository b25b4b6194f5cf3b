"""One user's margin equation, A² + A·s = capacity, where s is their sum over the kernel."""

import numpy as np

from requited.numerics.arrays import Floats


def best_response(log_sums: Floats, capacity: Floats) -> Floats:
    """The log of its root A, from log s. As an arsinh, it neither cancels nor overflows."""
    half_log_capacity = 0.5 * np.log(capacity)
    z = log_sums - half_log_capacity
    response: Floats = half_log_capacity - np.arcsinh(np.exp(np.minimum(z, 40)) / 2) - np.maximum(z - 40, 0)
    return response


def log_or_nothing(sums: Floats) -> Floats:
    """The log, where a sum over nobody is expected and gives −∞."""
    with np.errstate(divide="ignore"):
        return np.log(sums)
