"""Short Gauss rules for E[(h + X)+ (k + Y)+], each for one part of the range of h, k and r.

Each takes (h, k, h + k, 1 + r, 1 - r), and returns the moment and a bound on its error.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.special

from symfpt.runtime.vector import DOUBLES

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Enough for 1e-10 up to |r| = 0.6.
WEAK_NODES = 7
# From x = LEAST_CORNER on, this rule and cut reach CORNER_RTOL, as the tests measure.
LEAST_CORNER = 1.25
CORNER_NODES = 20
CORNER_DEPTH = 32
CORNER_RTOL = 5e-12


def weakly_correlated_product(h: Any, k: Any, total: Any, above: Any, below: Any) -> Any:
    """Return the moment from Taylor's formula about r = 0, at half the cost of the closed form.

    The second derivative in r is the bivariate density (Price's theorem). For complex r in the
    unit disc that is at most exp(-(h**2 + k**2) / 4), but for its root, which bounds the error of
    a Gauss rule for the remainder.
    """
    nodes, weights = _jacobi_rule(WEAK_NODES)
    r, half_h, half_k = above - 1, 0.5 * h * h, 0.5 * k * k
    half_square, r_squared = half_h + half_k, r * r
    inverse = 1 / (1 - r_squared * (1 - nodes) ** 2)
    density = r * h * k * (1 - nodes)
    density -= half_square
    density *= inverse
    np.exp(density, out=density)
    density *= np.sqrt(inverse, out=inverse)
    remainder = r_squared * (weights / (2 * math.pi) @ density)
    root_h, root_k = np.exp(-0.5 * half_h), np.exp(-0.5 * half_k)
    cdf_h, cdf_k = scipy.special.ndtr(h), scipy.special.ndtr(k)
    both = cdf_h * cdf_k
    means = (root_h * root_h / ROOT_TWO_PI + h * cdf_h) * (
        root_k * root_k / ROOT_TWO_PI + k * cdf_k
    )
    # The rule converges as in the largest ellipse about [0, r] that stays in the disc.
    convergence = r_squared / ((1 + np.sqrt(np.minimum(above, below))) ** 2) ** 2
    truncation = r_squared * root_h * root_k / math.pi
    for _ in range(WEAK_NODES):
        truncation *= convergence
    # Both the exponentials and the cancellation in `means` lose digits in step with the squares.
    rounding = 4 * DOUBLES.unit * (4 + half_square) ** 2 * (both + remainder)
    return means + r * both + remainder, truncation + rounding


def corner_product(h: Any, k: Any, total: Any, above: Any, below: Any) -> tuple[Any, Any]:
    """Return the moment where its weight lies in the quadrant's corner.

    There only the remainder of `integral_form_product` is left. In the variable
    x = a / w - d w its integrand is exp(-x**2) times a slowly varying factor.
    """
    nodes, weights = _jacobi_rule(CORNER_NODES)
    a, d, end = -total / math.sqrt(8), abs(h - k) / math.sqrt(8), np.sqrt(above / below)
    first = a / end - d * end
    if not (first > LEAST_CORNER).any():
        return 0 * first, np.inf + first * first
    length = np.sqrt(first * first + CORNER_DEPTH) - first
    x = first + length * nodes
    x_squared = x * x
    root = np.sqrt(x_squared + 4 * a * d)
    w = 2 * a / (x + root)
    w_squared = w * w
    integrand = np.exp(-x_squared) * (end * end - w_squared) * w / ((1 + w_squared) ** 2 * root)
    value = below / math.pi * np.exp(-((a + d) ** 2)) * length * (weights / nodes.T[0] @ integrand)
    return value, np.where(first > LEAST_CORNER, CORNER_RTOL * value, np.inf)


@functools.cache
def _jacobi_rule(count: int) -> tuple[Any, Any]:
    """Return a column of nodes, and their weights, for the integral of x f(x) over [0, 1]."""
    # Golub and Welsch's method. SciPy's own would import its linear algebra, which is slow.
    n = np.arange(count)
    beside = np.sqrt(n[1:] * (n[1:] + 1)) / (2 * n[1:] + 1)
    nodes, vectors = np.linalg.eigh(np.diag(1 / (2 * n + 1) / (2 * n + 3)) + np.diag(beside, -1))
    return (nodes[:, None] + 1) / 2, vectors[0] ** 2 / 2
