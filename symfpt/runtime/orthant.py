"""The orthant moments E[(h + X)+] and E[(h + X)+ (k + Y)+] of standard normal X and Y."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.special

from symfpt.runtime.orthant_rules import ROOT_TWO_PI, corner_product, weakly_correlated_product
from symfpt.runtime.tracked import Arithmetic
from symfpt.runtime.vector import CHUNK, DOUBLES, in_chunks
from symfpt.runtime.widths import FLOATS

# In its logarithmic variable the integrand is analytic within this distance of the real axis.
ANALYTIC_STRIP = math.pi / 4
LEAST_PANELS = 4
# In doubles: Gauss panels in that variable, and where to cut the integrals, at exp(-depth).
PANEL_NODES = 16
WIDEST_PANEL = 1.5
INTEGRAL_DEPTH = 36
# The further depth that makes up for the polynomial factors of an integrand.
POLYNOMIAL_DEPTH = 4
# Below this h, the continued fraction has converged by this level.
FAR_TAIL = -4
FRACTION_LEVELS = 40
# The rounding error of the closed form, for each unit of its largest terms.
CLOSED_FORM_ROUNDING = 6 * DOUBLES.unit
# Below this |h|, SciPy's Owen's T has an absolute error, not a relative one: up to 7e-17, at 3.4.
OWEN_TAIL = 3.7
OWEN_ERROR = 2e-16
BESIDE_ZERO = 1e-100

Integrator = Callable[[Callable[[Any], Any], Any, Any, bool], Any]


def normal_density(x: Any, m: Any = DOUBLES) -> Any:
    return m.exp(-0.5 * x * x) / ROOT_TWO_PI


def positive_mean(h: Any, m: Any = DOUBLES) -> Any:
    """Return E[(h + X)+] = phi(h) + h Phi(h), which as written cancels for h << 0."""
    if isinstance(h, float) and h < FAR_TAIL:
        return _mean_in_tail(-h, m)
    result = normal_density(h, m) + h * m.ndtr(h)
    if isinstance(result, np.ndarray) and (far := h < FAR_TAIL).any():
        result[far] = _mean_in_tail(-h[far], m)
    return result


def _mean_in_tail(x: Any, m: Any) -> Any:
    fraction = 0.0  # Laplace's continued fraction for Mills's ratio, less its first level
    for level in range(FRACTION_LEVELS, 0, -1):
        fraction = level / (x + fraction)
    return normal_density(x, m) * fraction / (x + fraction)


def positive_product(shape: Any, rtol: float, atol: Any) -> Any:
    """Return E[(h + X)+ (k + Y)+] from the arrays (h, k, h + k, 1 + r, 1 - r).

    Each point takes the cheapest form whose error is small enough there.
    """
    full = np.broadcast(*shape, atol).shape or (1,)
    columns = [
        (x if getattr(x, "shape", ()) == full else np.broadcast_to(x, full)).ravel()
        for x in (*shape, atol)
    ]
    values, errors = in_chunks(weakly_correlated_product, columns[:-1], math.prod(full))
    pending = (~(errors <= rtol * values + columns[-1])).nonzero()[0]
    for form in (closed_form_product, corner_product, _integrated_product):
        if pending.size:
            *part, slack = (column[pending] for column in columns)
            value, error = in_chunks(form, part, pending.size)
            values[pending] = value
            pending = pending[~(error <= rtol * value + slack) & np.isfinite(sum(part))]
    return np.maximum(values, 0).reshape(full)


def one_positive_product(shape: Sequence[float], rtol: float, atol: float) -> float:
    """Return the same for one point of floats."""
    h, k, total, above, below = shape
    value, error = closed_form_product(h, k, total, above, below, FLOATS)
    if not error <= rtol * value + atol:
        with np.errstate(all="ignore"):
            point = list(map(np.float64, shape))
            value, error = corner_product(*point)
            if not error <= rtol * value + atol:
                value, _ = _integrated_product(*point)
        value = np.asarray(value).item()
    return max(value, 0.0)


def closed_form_product(
    h: Any, k: Any, total: Any, above: Any, below: Any, m: Any = DOUBLES
) -> tuple[Any, Any]:
    """Return the closed form, with Phi2 through Owen's T, and a bound on its rounding error."""
    # Owen's T needs k / h, and the result is continuous at 0.
    h_shift, k_shift = (h == 0) * BESIDE_ZERO, (k == 0) * BESIDE_ZERO
    h, k, total = h + h_shift, k + k_shift, total + (h_shift + k_shift)
    r, q = above - 1, m.sqrt(above * below)
    k_given_h = m.where(r < 0, total - above * h, k - h + below * h) / q
    h_given_k = m.where(r < 0, total - above * k, h - k + below * k) / q
    # With means of opposite signs, (Phi(h) + Phi(k) - 1) / 2 is half the difference of two tails.
    least, most = m.minimum(h, k), m.maximum(h, k)
    flip = m.where((least < 0) & (most > 0), -0.5, 0.5)
    first, second = 0.5 * m.ndtr(least), flip * m.ndtr(2 * flip * most)
    owen = scipy.special.owens_t(h, k_given_h / h) + scipy.special.owens_t(k, h_given_k / k)
    density_h, density_k = normal_density(h, m), normal_density(k, m)
    value = (h * k + r) * (first + second - m.approx(owen))
    value += q * density_h * normal_density(k_given_h, m)
    value += k * density_h * m.ndtr(k_given_h) + h * density_k * m.ndtr(h_given_k)
    # A tail magnifies the rounding of its argument by that argument's square.
    tails = first * (4 + m.minimum(least, 0.0) ** 2)
    tails += abs(second) * (4 + m.minimum(2 * flip * most, 0.0) ** 2)
    error = CLOSED_FORM_ROUNDING * tails + OWEN_ERROR * (m.minimum(abs(h), abs(k)) < OWEN_TAIL)
    return value, error * (abs(h) + 1) * (abs(k) + 1)


def _integrated_product(*shape: Any) -> tuple[Any, Any]:
    return integral_form_product(DOUBLES, _integrate, INTEGRAL_DEPTH, math.pi, *shape), 0.0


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
    depth = depth + POLYNOMIAL_DEPTH
    reach = m.sqrt(2 * depth + m.minimum(least, 0) ** 2)
    on_line = integrate(
        lambda y: (y * (length - y) + above) * m.exp(-((least - y) ** 2) / 2),
        m.maximum(least - reach, 0),
        m.minimum(least + reach, length),
        False,
    )

    a, d, end = total * total / 8, (h - k) ** 2 / 8, m.sqrt(above / below)
    peak = m.minimum(end * end, m.over(1 + m.sqrt(1 + 16 * a * d), 4 * d))
    # The factor 1 / (1 + w**2)**2 times the step in log(w) falls as (w**2)**-1.5.
    level = a / peak + d * peak + depth + 1.5 * m.log(m.maximum(peak, 1))
    root = level + m.sqrt(m.maximum(level * level - 4 * a * d, 0))
    low, high = m.sqrt(2 * a / root), m.minimum(end, m.sqrt(m.over(root, 2 * d)))
    # The variable is log(w + shift). Without a shift it resolves the cut-off exp(-a / w**2).
    bulk = m.sqrt(m.minimum(peak, 1))
    shift = m.where(low < bulk * m.exp(POLYNOMIAL_DEPTH - depth), bulk, 0)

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
    nodes, weights = np.polynomial.legendre.leggauss(PANEL_NODES)
    nodes = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return nodes.reshape(-1, 1), np.tile(weights, panels) / (2 * panels)


def _integrate(integrand: Callable[[Any], Any], low: Any, high: Any, logarithmic: bool) -> Any:
    width = np.where(high > low, high - low, 0)
    longest = width.max(where=np.isfinite(width), initial=0)
    if not longest:
        return width
    nodes, weights = _unit_rule(max(LEAST_PANELS, logarithmic * math.ceil(longest / WIDEST_PANEL)))
    rows = max(PANEL_NODES, CHUNK // width.size)
    total = sum(
        weights[at : at + rows] @ integrand(low + width * nodes[at : at + rows])
        for at in range(0, len(nodes), rows)
    )
    return np.where(width > 0, total * width, 0)
