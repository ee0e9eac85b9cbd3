"""The orthant moments E[(h + X)+] and E[(h + X)+ (k + Y)+] of standard normal X and Y."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from symfpt.runtime.tracked import Arithmetic
from symfpt.runtime.vector import DOUBLES

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# In its logarithmic variable the integrand is analytic within this distance of the real axis.
ANALYTIC_STRIP = math.pi / 4
LEAST_PANELS = 4

Integrator = Callable[[Callable[[Any], Any], Any, Any, bool], Any]


def normal_density(x: Any) -> Any:
    return np.exp(-x * x / 2) / ROOT_TWO_PI


def positive_mean(h: Any) -> Any:
    """Return E[(h + X)+] = phi(h) + h Phi(h), which as written cancels for h << 0."""
    result = normal_density(h) + h * scipy.special.ndtr(h)
    far = h < -4
    if np.any(far):
        x = np.where(far, -h, 4.0)
        fraction = 0 * x  # Laplace's continued fraction for Mills's ratio, less its first level
        for level in range(40, 0, -1):
            fraction = level / (x + fraction)
        result = np.where(far, normal_density(x) * fraction / (x + fraction), result)
    return result


def positive_product(shape: Any, rtol: float, atol: Any) -> Any:
    """Return E[(h + X)+ (k + Y)+] from the arrays (h, k, h + k, 1 + r, 1 - r)."""
    *shape, atol = np.broadcast_arrays(*map(np.atleast_1d, shape), atol)
    value, error = closed_form_product(*shape)
    cancelled = ~(error <= rtol * value + atol) & np.isfinite(sum(shape))
    if cancelled.any():
        columns = (column[cancelled] for column in shape)
        value[cancelled] = integral_form_product(DOUBLES, _integrate, 36, math.pi, *columns)
    return np.maximum(value, 0)


def closed_form_product(h: Any, k: Any, total: Any, above: Any, below: Any) -> tuple[Any, Any]:
    """Return the closed form, with Phi2 through Owen's T, and a bound on its rounding error."""
    # Owen's T needs k / h, and the result is continuous at 0.
    total = np.where((h == 0) & (k == 0), 2e-100, total)
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    r, q = above - 1, np.sqrt(above * below)
    k_given_h = np.where(r < 0, total - above * h, k - h + below * h) / q
    h_given_k = np.where(r < 0, total - above * k, h - k + below * k) / q
    marginals = (scipy.special.ndtr(h) + scipy.special.ndtr(k)) / 2
    owen = scipy.special.owens_t(h, k_given_h / h) + scipy.special.owens_t(k, h_given_k / k)
    both = marginals - owen - np.where((h < 0) != (k < 0), 0.5, 0.0)
    density_h, density_k = normal_density(h), normal_density(k)
    value = (h * k + r) * both + q * density_h * normal_density(k_given_h)
    value += k * density_h * scipy.special.ndtr(k_given_h)
    value += h * density_k * scipy.special.ndtr(h_given_k)
    steepness = 4 + np.minimum(np.maximum(h, k), 0) ** 2
    return value, 4e-16 * steepness * marginals * (abs(h) + 1) * (abs(k) + 1)


def integral_form_product(
    m: Arithmetic, integrate: Integrator, depth: Any, pi: Any, *shape: Any
) -> Any:
    """Return the same moment as a sum of two positive integrals, so that nothing cancels.

    The second derivative of the moment in r is the bivariate density (Price's theorem). Taylor's
    formula about r = -1 then gives an integral over the line Y = -X, and a remainder, taken here
    in w = sqrt((1 + rho) / (1 - rho)). Both are cut where they fall below exp(-depth) of the peak.
    """
    h, k, total, above, below = shape
    least, length = m.minimum(h, k), m.maximum(total, 0)
    reach = m.sqrt(2 * depth + 8 + m.minimum(least, 0) ** 2)
    on_line = integrate(
        lambda y: (y * (length - y) + above) * m.exp(-((least - y) ** 2) / 2),
        m.maximum(least - reach, 0),
        m.minimum(least + reach, length),
        False,
    )

    a, d, end = total * total / 8, (h - k) ** 2 / 8, m.sqrt(above / below)
    peak = m.minimum(end * end, m.over(1 + m.sqrt(1 + 16 * a * d), 4 * d))
    level = a / peak + d * peak + depth + 4 + 1.5 * m.log(m.maximum(peak, 1))
    root = level + m.sqrt(m.maximum(level * level - 4 * a * d, 0))
    low, high = m.sqrt(2 * a / root), m.minimum(end, m.sqrt(m.over(root, 2 * d)))
    # The variable is log(w + shift). Without a shift it resolves the cut-off exp(-a / w**2).
    bulk = m.sqrt(m.minimum(peak, 1))
    shift = m.where(low < bulk * m.exp(-depth), bulk, 0)

    def remainder(x: Any) -> Any:
        stretched = (end + shift) * m.exp(x)
        w = stretched - shift
        gap = -(end + shift) * m.expm1(x) * (end + w)
        return gap * stretched * m.exp(-a - d - a / (w * w) - d * w * w) / (1 + w * w) ** 2

    bounds = (m.log((edge + shift) / (end + shift)) for edge in (m.minimum(low, high), high))
    off_line = integrate(remainder, next(bounds), next(bounds), True)
    return on_line / m.sqrt(2 * pi) + off_line * below / pi


@functools.cache
def _unit_rule(panels: int) -> tuple[Any, Any]:
    nodes, weights = np.polynomial.legendre.leggauss(16)
    nodes = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return nodes.reshape(-1, 1), np.tile(weights, panels).reshape(-1, 1) / (2 * panels)


def _integrate(integrand: Callable[[Any], Any], low: Any, high: Any, logarithmic: bool) -> Any:
    width = np.where(high > low, high - low, 0)
    needed = math.ceil(np.max(width[np.isfinite(width)], initial=0) / 1.5) if logarithmic else 0
    nodes, weights = _unit_rule(max(LEAST_PANELS, needed))
    total = sum(
        (integrand(low + width * nodes[at : at + 16]) * weights[at : at + 16]).sum(axis=0)
        for at in range(0, len(nodes), 16)
    )
    return np.where(width > 0, total * width, 0)
