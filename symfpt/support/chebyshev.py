"""Piecewise polynomials: from values at Chebyshev's points to powers, and their evaluation."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symfpt.support.arrays import Array

# This many terms hold a wave to rounding over half a period.
TERMS = 16
# With this many values to find on a piece, a matrix product beats Horner's rule.
CROWDED = 128
POINTS = chebyshev.chebpts1(TERMS)
# Values, times the first, are a Chebyshev series, and that times the second has the coefficients
# of the powers. The product of the two would amplify rounding.
TO_SERIES = np.linalg.inv(chebyshev.chebvander(POINTS, TERMS - 1)).T
TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, TERMS - 1 - k)) for k, row in enumerate(np.eye(TERMS))]
)


def at_sorted(powers: Array, piece: NDArray[np.intp], x: Array) -> Array:
    """Return `horner` for pieces in order, by a matrix product for each if they are crowded."""
    firsts = np.flatnonzero(np.diff(piece, prepend=-1))
    if x.size * powers[0, 0].size < CROWDED * firsts.size:
        return horner(powers, piece, x)
    basis, flat = np.vander(x, TERMS, increasing=True), powers.reshape(TERMS, powers.shape[1], -1)
    result = np.empty((x.size, flat.shape[2]))
    for start, stop in zip(firsts, [*firsts[1:], x.size], strict=True):
        np.matmul(basis[start:stop], flat[:, piece[start]], out=result[start:stop])
    return result.reshape(x.size, *powers.shape[2:])


def horner(powers: Array, piece: NDArray[np.intp], x: Array) -> Array:
    """Evaluate polynomials on [-1, 1]. The axes of `powers` are the power, the piece, and any."""
    x = x.reshape(x.shape + (1,) * (powers.ndim - 2))
    total = powers[-1].take(piece, axis=0)
    for row in powers[-2::-1]:
        total *= x
        total += row.take(piece, axis=0)
    return total
