"""The factors that the solver benchmarks share. NumPy alone, so the rivals' environment can import it."""

import numpy as np

D = 32


def embeddings(n_a: int, n_b: int, taste: float = 0.2) -> tuple[np.ndarray, np.ndarray]:
    """[phi1, phi2] and [psi1, psi2], in float32.

    In each direction a preference is the other's popularity, uniform on [0, ½], plus Gaussian taste of
    standard deviation `taste`.
    """
    rng, scale = np.random.default_rng(0), np.float32((taste**2 / (D - 1)) ** 0.25)
    x, y = (rng.standard_normal((users, 2 * D), np.float32) * scale for users in (n_a, n_b))
    x[:, 0], y[:, 0] = 1, rng.random(n_b) / 2
    x[:, D], y[:, D] = rng.random(n_a) / 2, 1
    return x, y


def root(s: np.ndarray) -> np.ndarray:
    """The paper's update, sqrt(1 + s²) − s, in the form that float32 can compute."""
    return 1 / ((1 + s * s) ** 0.5 + s)
