"""Rates as mpmath numbers, right to mpmath's working precision."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np

from symfpt.errors import SymfptError
from symfpt.runtime.bound import as_decimal
from symfpt.runtime.orthant import ANALYTIC_STRIP, LEAST_PANELS, integral_form_product
from symfpt.runtime.pointwise import rate_at_point
from symfpt.runtime.precise import MOST_EXTRA_BITS, MP, MP_LOCK, Precise, as_fraction
from symfpt.runtime.stages import Stage
from symfpt.runtime.statistics import Statistics, rate_error

GUARD_BITS = 24
# A rate below exp(-1e12) is returned as 0.
VANISHING_EXPONENT = 10**12
# A little over log(2): an integral is cut where it is below 2**-bits of its peak.
DEPTH_PER_BIT = 0.7
# The least size of a Gauss rule, and the share of the strip of analyticity that a panel relies on.
NODES_PER_BIT = 0.36
STRIP_SHARE = 0.75


class MpmathBackend:
    def plain_numbers(self, *values: Any) -> list[float]:
        """No number is read as a float here."""
        return []

    def numbers(self, name: str, values: Any, *, decimal: bool = False) -> Any:
        """Read numbers exactly. A double is its binary value, or with `decimal` what was typed."""

        def exact(value: Any) -> Any:
            if isinstance(value, str):
                try:
                    value = mpmath.mpf(value)
                except ValueError:
                    raise SymfptError(f"{name} must be real numbers, not {value!r:.60}.") from None
            typed = as_decimal(name, value)
            return typed if decimal else as_fraction(value)

        return np.vectorize(exact, otypes=[object])(np.asarray(values, dtype=object))

    def rates(
        self, stage: Stage, times: Sequence[Any], others: Sequence[Any] = (), atol: Any = 0.0
    ) -> Any:
        bits = mpmath.mp.prec + GUARD_BITS
        finish = functools.partial(_finish_precisely, bits)

        def rate(*point: Any) -> Any:
            exact = list(map(as_fraction, point))
            value = rate_at_point(stage, finish, bits, exact[: len(times)], exact[len(times) :])
            return mpmath.mpf(getattr(value, "_mpf_", value))

        with np.errstate(all="ignore"):
            return np.vectorize(rate, otypes=[object])(*times, *others)

    def rate(self, stage: Stage, *point: Any) -> Any:
        return self.rates(stage, point[: stage.times], point[stage.times :])[()]

    def rates_by_lag(self, stage: Stage, lag: Any, time_scale: Callable[[], float]) -> Any:
        return self.rates(stage, [0, lag])


def _finish_precisely(bits: int, m: Precise, statistics: Statistics) -> tuple[Any, bool]:
    if statistics.least_exponent > VANISHING_EXPONENT:
        return MP.zero, True
    if statistics.indefinite or not MP.isfinite(statistics.absolute_error):
        return MP.nan, False
    if statistics.absolute_error < MP.exp(-VANISHING_EXPONENT):
        return MP.zero, True
    rtol = MP.ldexp(1, -bits)
    largest = statistics.scale * MP.exp(-statistics.exponent)
    largest *= math.prod(abs(mean) + 1 for mean in statistics.shape[:2])
    if statistics.relative_error > rtol and statistics.absolute_error > rtol * largest:
        return MP.nan, False
    # A tail magnifies relative errors by up to the fourth power of these.
    size = max(MP.mag(x) for x in (1, statistics.exponent, *statistics.shape[:2]))
    with (
        MP_LOCK,
        Precise(bits + GUARD_BITS + 4 * min(size, VANISHING_EXPONENT.bit_length())) as short,
    ):
        moment = precise_moment(short, bits, statistics.shape)
        normalisation = MP.sqrt(2 * MP.pi) if len(statistics.shape) == 1 else 2 * MP.pi
        rate = statistics.scale / normalisation * MP.exp(-statistics.exponent) * moment
    error = rate_error(m, statistics, rate)
    if rate <= error and m.bits > MOST_EXTRA_BITS // 2:
        return MP.zero, True  # A process of finite rank has rates that are exactly 0.
    return rate, error <= rtol * rate


def precise_moment(m: Precise, bits: int, shape: Sequence[Any]) -> Any:
    """Return the orthant moment of `Statistics.shape`."""
    if len(shape) == 1:
        return MP.npdf(shape[0]) + shape[0] * MP.ncdf(shape[0])
    h, k, _, above, _ = shape
    if min(h, k) > bits:
        return h * k + above - 1
    integrate = functools.partial(_integrate_precisely, bits)
    return integral_form_product(m, integrate, MP.mpf(DEPTH_PER_BIT * bits), +MP.pi, *shape)


@functools.cache
def _gauss_rule(bits: int) -> list[tuple[Any, Any]]:
    # mpmath's degree d has 3 * 2**(d - 1) nodes.
    degree = 1 + math.ceil(math.log2(NODES_PER_BIT * bits / 3))
    return list(mpmath.calculus.quadrature.GaussLegendre(MP).calc_nodes(degree, bits + GUARD_BITS))


def _integrate_precisely(
    bits: int, integrand: Callable[[Any], Any], low: Any, high: Any, logarithmic: bool
) -> Any:
    if not high > low:
        return MP.zero
    rule = _gauss_rule(bits)
    # An n-point rule converges like rho**(-2n) in the largest ellipse of analyticity.
    widest = 2 * STRIP_SHARE * ANALYTIC_STRIP / math.sinh(bits * math.log(2) / (2 * len(rule)))
    panels = max(LEAST_PANELS, int(MP.ceil((high - low) / widest)) if logarithmic else 0)
    half = (high - low) / (2 * panels)
    return half * MP.fsum(
        weight * integrand(low + half * (2 * panel + 1 + node))
        for panel in range(panels)
        for node, weight in rule
    )
