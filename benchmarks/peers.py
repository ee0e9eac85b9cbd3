"""The other ways to the same answers, each written as a competent user would."""

import time
from collections.abc import Callable

import numpy as np
import scipy.special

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


def lambdified_n2() -> Callable[[Array, Array], Array]:
    """Return the closed form of n2 for exp(-tau**2/2) and barrier 1, by plain lambdify."""
    import sympy as sp

    t, s = sp.symbols("t s", real=True)
    ndtr, owens_t = sp.Function("ndtr"), sp.Function("owens_t")
    c = sp.exp(-((t - s) ** 2) / 2)
    inverse = sp.Matrix([[1, -c], [-c, 1]]) / (1 - c**2)
    cross = sp.Matrix([[0, c.diff(t)], [c.diff(s), 0]])
    mean = cross * inverse * sp.ones(2, 1)
    spread = sp.Matrix([[1, c.diff(t, s)], [c.diff(t, s), 1]]) - cross * inverse * cross.T
    first, second = sp.sqrt(spread[0, 0]), sp.sqrt(spread[1, 1])
    h, k, r = mean[0] / first, mean[1] / second, spread[0, 1] / (first * second)
    q = sp.sqrt(1 - r**2)
    u, v = (k - r * h) / q, (h - r * k) / q

    def phi(x: sp.Expr) -> sp.Expr:
        return sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi)

    # The two means have opposite signs, which is the case of Owen's formula with the -1/2.
    both = (ndtr(h) + ndtr(k) - 1) / 2 - owens_t(h, u / h) - owens_t(k, v / k)
    moment = (h * k + r) * both + k * phi(h) * ndtr(u) + h * phi(k) * ndtr(v) + q * phi(h) * phi(u)
    density = sp.exp(-1 / (1 + c)) / (2 * sp.pi * sp.sqrt(1 - c**2))
    special = {"ndtr": scipy.special.ndtr, "owens_t": scipy.special.owens_t}
    return sp.lambdify((t, s), density * first * second * moment, [special, "numpy"], cse=True)
