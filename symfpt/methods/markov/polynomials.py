"""Chebyshev series on [-1, 1]. Coefficients are the last axis, and matrices act from the right."""

import functools

import numpy as np
from numpy.polynomial import chebyshev, legendre

from symfpt.support.arrays import Array

DEGREE = 20
ORDERS = np.arange(DEGREE + 1)


def basis(x: Array, degree: int = DEGREE) -> Array:
    """Return the Chebyshev polynomials at `x`, along a new last axis."""
    return np.asarray(chebyshev.chebvander(x, degree), dtype=float)


def extrema(degree: int) -> Array:
    """Return the Chebyshev points that include both ends, in increasing order."""
    return np.sin(np.pi / 2 * np.arange(-degree, degree + 1, 2) / degree)


def fitting(nodes: Array) -> Array:
    """Return the matrix from values at `nodes` to coefficients."""
    return np.asarray(np.linalg.inv(basis(nodes, nodes.size - 1)).T, dtype=float)


def differentiation(degree: int) -> Array:
    """Return the matrix from a series to that of its derivative, of the same length."""
    return np.pad(chebyshev.chebder(np.eye(degree + 1), axis=1), ((0, 0), (0, 1)))


def last_terms(series: Array) -> Array:
    """Estimate the error of an interpolant. Two terms, since symmetry can make one vanish."""
    return abs(series[..., -1]) + abs(series[..., -2])


def drops(distance: Array) -> Array:
    """Return T_k(1) - T_k(1 - distance), with all its digits at a small distance."""
    return 2 * np.sin(np.arcsin(np.sqrt(distance / 2))[..., None] * ORDERS) ** 2


def differences(x: Array, step: Array) -> Array:
    """Return T_k(x) - T_k(x - step), with all its digits for a small step."""
    behind = chebyshev.chebvander(x - step, DEGREE)
    quotients = [np.zeros(step.shape), np.ones(step.shape)]
    for k in range(1, DEGREE):
        quotients.append(2 * x * quotients[k] + 2 * behind[..., k] - quotients[k - 1])
    return np.stack(quotients, axis=-1) * step[..., None]


@functools.cache
def in_cells(count: int) -> Array:
    """Return the matrix from a series to its values at the Gauss nodes of equal cells."""
    x = (2 * np.arange(count)[:, None] + 1 + GAUSS) / count - 1
    return np.ascontiguousarray(chebyshev.chebvander(x.ravel(), DEGREE).T)


GAUSS, WEIGHTS = legendre.leggauss(DEGREE)
EXTREMA = extrema(DEGREE)
AT_GAUSS, AT_EXTREMA = (chebyshev.chebvander(x, DEGREE).T for x in (GAUSS, EXTREMA))
FROM_GAUSS = np.pad(fitting(GAUSS), ((0, 0), (0, 1)))
FROM_EXTREMA = fitting(EXTREMA)
DERIVATIVE = differentiation(DEGREE)
# The integral from -1. It drops the last term, to keep the degree.
INTEGRAL = np.pad(chebyshev.chebint(np.eye(DEGREE), lbnd=-1, axis=1), ((0, 1), (0, 0)))
# Exactly triangular, so that a large constant term leaves no rounding error in the others.
HALVES = [
    np.tril(chebyshev.chebvander((EXTREMA + side) / 2, DEGREE).T @ FROM_EXTREMA) for side in (-1, 1)
]
