"""The other ways to the same answers, each written as a competent user would."""

import time
from collections.abc import Callable

import numpy as np

from symfpt.support.arrays import Array

Covariance = Callable[[Array, Array], Array]


def fbm(t: Array, s: Array, hurst: float = 0.8) -> Array:
    return (t ** (2 * hurst) + s ** (2 * hurst) - abs(t - s) ** (2 * hurst)) / 2


def fbm_smoothed(t: Array, s: Array, hurst: float = 0.8, delta: float = 0.1) -> Array:
    a = 2 * hurst + 2

    def variance(u: Array) -> Array:
        difference = abs(u + delta) ** a + abs(u - delta) ** a - 2 * abs(u) ** a - 2 * delta**a
        return difference / (delta**2 * a * (a - 1))

    return (variance(t) + variance(s) - variance(t - s)) / 2


def squared_exponential(t: Array, s: Array) -> Array:
    return np.exp(-((t - s) ** 2) / 2)


def _passages(paths: Array) -> Array:
    """Return the index at which each row first reaches 1, for those that do."""
    reached = paths >= 1
    first = reached.argmax(axis=1)
    return first[reached[np.arange(len(paths)), first]]


def plain_cholesky(
    covariance: Covariance, window: float, steps: int, paths: int, nominal: int
) -> tuple[float, float]:
    """Return the seconds that `L @ randn` would take for `nominal` paths, and the last cdf.

    It draws only `paths` of them. Their time is scaled up, and the set-up is counted once.
    """
    began = time.perf_counter()
    t = np.linspace(0, window, steps + 1)[1:]
    matrix = covariance(t[:, None], t)
    matrix[np.diag_indices(steps)] *= 1 + 1e-10  # the usual jitter
    factor, rng, chunk = np.linalg.cholesky(matrix), np.random.default_rng(0), 2000
    ready = time.perf_counter()
    hits = sum(
        len(_passages(rng.standard_normal((chunk, steps)) @ factor.T))
        for _ in range(paths // chunk)
    )
    return ready - began + (time.perf_counter() - ready) * nominal / paths, hits / paths


def stochastic_rs(window: float, steps: int, paths: int, nominal: int) -> tuple[float, float]:
    """Return the same for fbm with H = 0.8 from stochastic-rs, in chunks that stay in cache."""
    from stochastic_rs import PyFbm

    began = time.perf_counter()
    process, chunk = PyFbm(0.8, steps + 1, window, seed=1), 250
    ready = time.perf_counter()
    hits = sum(len(_passages(process.sample_par(chunk))) for _ in range(paths // chunk))
    return ready - began + (time.perf_counter() - ready) * nominal / paths, hits / paths


def orthant_cdf(barrier: float) -> float:
    """Return the cdf at t = 10 for exp(-tau**2/2), from SciPy's normal integral on 100 points."""
    from scipy.stats import multivariate_normal

    t = np.linspace(0, 10, 100)
    matrix = squared_exponential(t[:, None], t)
    below = multivariate_normal.cdf(
        np.full(100, barrier), cov=matrix, allow_singular=True, maxpts=10**5
    )
    return 1 - float(below)
