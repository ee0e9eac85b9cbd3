"""The Mittag-Leffler function and its derivatives in doubles, for real x.

Near 0 the power series is summed. Elsewhere E(x) is the inverse Laplace transform, at time 1, of
s**(alpha - beta) / (s**alpha - x). That is integrated by the midpoint rule along a parabola around
the negative axis (Weideman and Trefethen, Math. Comp. 76, 1341, 2007). What a pole adds to the
integral and to the rule's error is known exactly, so one set of nodes serves every x. Where the
function does not oscillate, its values are kept as piecewise polynomials, which are much faster.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.special
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyval

from symfpt.errors import SymfptError

LEAST_ALPHA, LARGEST_ALPHA, LARGEST_BETA = 0.01, 2.0, 30.0
# The series is summed up to this |x|, where its terms fall at least as fast as 2**-k. From
# alpha = 1 on, the gamma function makes them fall faster, and it is summed up to `FAR_REACH`.
SERIES_REACH, SERIES_TERMS = 0.5, 96
# Beyond this |x| the leading power of 1/x is split off, since its factor may be 0.
FAR_REACH = 2.0
# The rule's errors of discretisation and truncation are kept below exp(-this).
CONTOUR_DECAY = 46.0
# Points for which the nodes' terms are held at once.
CONTOUR_BLOCK = 512
# Up to alpha = 1 the function is bounded left of the imaginary axis. On cells this short, each
# degree of a polynomial then gains a factor of about 25.
OCTAVE_CELLS, CELL_DEGREE = 8, 12


def check_orders(alpha: Any, beta: Any) -> None:
    """Refuse orders outside the range in which the function is computed."""
    for name, values, low, high in (
        ("alpha", alpha, LEAST_ALPHA, LARGEST_ALPHA),
        ("beta", beta, -LARGEST_BETA, LARGEST_BETA),
    ):
        # A parameter may have been moved a little, off a removable singularity.
        outside = np.extract(~(np.abs(np.clip(values, low, high) - values) < 1e-12), values)
        if outside.size:
            raise SymfptError(
                f"In mittag_leffler(alpha, beta, x), {name} is {outside[0]:.6g}; choose "
                f"{low:g} <= {name} <= {high:g}."
            )


def mittag_leffler_doubles(order: Any, alpha: Any, beta: Any, x: Any) -> tuple[Any, Any]:
    """Return the derivative of that order, and the scale of its terms, which bounds its errors."""
    if not any(map(np.ndim, (order, alpha, beta))):
        return _of_one_kind(int(order), float(alpha), float(beta), np.asarray(x, dtype=float))
    *orders, x = np.broadcast_arrays(order, alpha, beta, x)
    results = np.empty((2, *x.shape))
    for kind in np.unique(np.stack(orders, axis=-1).reshape(-1, 3), axis=0):
        chosen = np.all([values == own for values, own in zip(orders, kind, strict=True)], axis=0)
        results[:, chosen] = _of_one_kind(int(kind[0]), kind[1], kind[2], x[chosen])
    return results[0], results[1]


def _of_one_kind(order: int, alpha: float, beta: float, x: Any) -> tuple[Any, Any]:
    points = x.ravel()
    results = np.full((2, points.size), np.nan)
    reach = SERIES_REACH if alpha < 1 else FAR_REACH
    small = abs(points) <= reach
    if small.any():
        values, sizes = _series_coefficients(order, alpha, beta, reach)
        results[:, small] = polyval(points[small], values), polyval(abs(points[small]), sizes)
    rest = np.isfinite(points) & ~small
    if alpha <= 1 and (smooth := rest & (points < 0)).any():
        results[:, smooth] = _interpolated(order, alpha, beta, points[smooth])
        rest &= ~smooth
    if rest.any():
        results[:, rest] = _by_contour(order, alpha, beta, points[rest])
    return results[0].reshape(x.shape)[()], results[1].reshape(x.shape)[()]


def _interpolated(order: int, alpha: float, beta: float, x: Any) -> tuple[Any, Any]:
    """Evaluate at x < -1/2 by a polynomial for each cell, which is fitted when it is first met."""
    mantissa, octave = np.frexp(-x)
    within, place = np.modf((2 * mantissa - 1) * OCTAVE_CELLS)
    cells = octave * OCTAVE_CELLS + place.astype(int)
    table = _cell_polynomials(order, alpha, beta)
    if (new := np.unique(cells[np.isnan(table[-1, cells])])).size:
        nodes = chebpts1(CELL_DEGREE + 1)
        places = new % OCTAVE_CELLS + (1 + nodes[:, None]) / 2
        points = -np.ldexp(1 + places / OCTAVE_CELLS, new // OCTAVE_CELLS - 1)
        values, scales = _by_contour(order, alpha, beta, points.ravel()).reshape(2, *points.shape)
        middle = values[CELL_DEGREE // 2]
        table[:-1, new] = np.linalg.solve(np.vander(nodes), values - middle)
        table[-2, new] += middle
        table[-1, new] = scales.max(axis=0)
    value, within = table[0, cells], 2 * within - 1
    for row in table[1:-1]:
        value = value * within + row[cells]
    return value, table[-1, cells]


@functools.lru_cache(maxsize=32)
def _cell_polynomials(order: int, alpha: float, beta: float) -> Any:
    """Each column holds a cell's coefficients and then its scale, which is NaN until it is set."""
    return np.full((CELL_DEGREE + 2, (np.finfo(float).maxexp + 1) * OCTAVE_CELLS), np.nan)


@functools.lru_cache(maxsize=256)
def _series_coefficients(order: int, alpha: float, beta: float, reach: float) -> tuple[Any, Any]:
    k = np.arange(SERIES_TERMS)
    z, falling = alpha * (k + order) + beta, scipy.special.poch(k + 1, order)
    values = falling * scipy.special.rgamma(z)
    rounding = (alpha * (k + order) + abs(z)) * falling * _rgamma_slope(z) / 4
    sizes = (1 + k + order) * abs(values) + rounding
    count = np.flatnonzero(sizes * reach**k > 2.0**-60 * np.max(sizes * reach**k))[-1] + 1
    # A first term near 0 is the one most moved by a change of beta, or of x.
    sizes[0] += sizes[1]
    return values[:count], sizes[:count]


def derivative_factor(order: int, alpha: Any, beta: Any) -> list[Any]:
    """Return the polynomial in s by which the transform is multiplied to give x**order E^(order).

    It follows from alpha x E'_beta = E_(beta-1) - (beta - 1) E_beta; a factor s lowers beta by 1.
    """
    factor = [1]
    for n in range(order):
        kept = [c * ((j + 1 - beta) / alpha - n) for j, c in enumerate(factor)]
        factor = [a + c / alpha for a, c in zip([*kept, 0], [0, *factor], strict=True)]
    return factor


@functools.lru_cache(maxsize=256)
def _contour(order: int, alpha: float, beta: float) -> tuple[float, float, Any, Any]:
    """Return the vertex and step of s = vertex (1 + iu)**2, the nodes for u > 0, and weights."""
    # The vertex at the saddle of exp(s) s**-beta makes the terms no larger than their sum.
    vertex = max(beta - alpha, 1.0)
    # The singularity at s = 0 grows with beta, and the powers of s at the far end with -beta.
    step = 2 * math.pi / (CONTOUR_DECAY + 8 * max(beta, 0))
    reach = math.sqrt(1 + (CONTOUR_DECAY + 4 * (order + alpha + max(-beta, 0))) / vertex)
    root = 1 + 1j * np.arange(step / 2, reach + step, step)
    s = vertex * root**2
    return vertex, step, s, 2 * vertex * step / math.pi * root * np.exp(s) * s ** (alpha - beta)


def _by_contour(order: int, alpha: float, beta: float, x: Any) -> Any:
    results = np.empty((2, x.size))
    for side, far in itertools.product((-1, 1), (False, True)):
        chosen = np.flatnonzero((side * x > 0) & ((abs(x) > FAR_REACH) == far))
        for start in range(0, chosen.size, CONTOUR_BLOCK):
            block = chosen[start : start + CONTOUR_BLOCK]
            results[:, block] = _midpoint_rule(order, alpha, beta, x[block], far)
    return results


def _midpoint_rule(order: int, alpha: float, beta: float, x: Any, far: bool) -> tuple[Any, Any]:
    """Evaluate at points of one sign."""
    vertex, step, s, weights = _contour(order, alpha, beta)
    z = s**alpha
    inverse = 1 / (z - x[:, None])
    nearness = abs(inverse)
    # Rounding grows with |s| in exp(s), and with the nearness of a pole in the division.
    blur = 1 + abs(s) / 4 + abs(z) * nearness
    has_poles = x[0] > 0 or alpha > 1
    if not (has_poles or far):
        weights = math.factorial(order) * weights
        value = (inverse ** (order + 1) * weights).real.sum(axis=1)
        return value, (order + 1) * (nearness ** (order + 1) * blur * abs(weights)).sum(axis=1)

    factor = np.array(derivative_factor(order, alpha, beta), dtype=float)
    weights, sizes = weights * polyval(s, factor), abs(weights) * polyval(abs(s), abs(factor))
    if far:
        leading = -((-1) ** order) * math.factorial(order) * scipy.special.rgamma(beta - alpha)
        value = (leading + (inverse * (weights * z)).real.sum(axis=1)) / x
        scale = (nearness * blur * (sizes * abs(z))).sum(axis=1) + (order + 1) * abs(leading)
        # The rounding of beta - alpha matters near a zero of the leading factor.
        scale = (
            scale + math.factorial(order) * _rgamma_slope(beta - alpha) * abs(beta - alpha)
        ) / abs(x)
    else:
        value, scale = (inverse * weights).real.sum(axis=1), (nearness * blur * sizes).sum(axis=1)
    if has_poles:
        radius = abs(x) ** (1 / alpha)
        pole, count = (radius + 0j, 1) if x[0] > 0 else (radius * np.exp(1j * math.pi / alpha), 2)
        # This share of the residue is 1 to the right of the parabola, and 0 to its left.
        turn = np.exp(2 * math.pi / step * (1 - np.sqrt(pole / vertex)))
        share = 1 / (1 + turn)
        residue = count / alpha * np.exp(pole + (1 - beta) * np.log(pole)) * share
        value = value + (residue * polyval(pole, factor)).real
        blur = 2 + abs(beta) + radius * (2 + abs(np.log(radius))) + 16 / step * abs(turn * share)
        scale = scale + abs(residue) * polyval(radius, abs(factor)) * blur / alpha
    return value / x**order, scale / abs(x) ** order


def _rgamma_slope(z: Any) -> Any:
    """Return the size of the derivative of 1/gamma, to a few digits."""
    return abs(scipy.special.rgamma(z + 1e-6) - scipy.special.rgamma(z - 1e-6)) / 2e-6
