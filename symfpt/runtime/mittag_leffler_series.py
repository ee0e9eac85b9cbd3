"""The Mittag-Leffler function and its derivatives to any precision, for real x.

With r = |x|**(1/alpha), the power series loses a factor exp(r) to cancellation, and the asymptotic
series in 1/x is right to exp(-r). So the first is summed, with extra digits, until r is large
enough for the second. Both are summed in integers, which is ten times faster than in mpmath.
"""

import functools
import itertools
import math
from fractions import Fraction
from typing import Any, NamedTuple

from symfpt.runtime.mittag_leffler import derivative_factor
from symfpt.runtime.precise import MP, MP_LOCK, Precise, as_fraction

SERIES_GUARD_BITS = 64
# Orders that are fractions with no larger denominator give their gamma functions by recurrence.
SIMPLE_DENOMINATOR = 100


def precise_mittag_leffler(bits: int, order: Any, alpha: Any, beta: Any, x: Any) -> Any:
    """Return the derivative of that order of E_{alpha,beta} at x, to `bits` binary digits."""
    order, bits = int(order), bits + SERIES_GUARD_BITS
    alpha, beta = (
        _simplified(as_fraction(value), bits - SERIES_GUARD_BITS) for value in (alpha, beta)
    )
    with MP_LOCK, Precise(bits):
        x = MP.mpf(x)
        if not x:
            return math.factorial(order) * MP.rgamma(_rounded(alpha * order + beta))
        mantissa, exponent = MP.frexp(abs(x))
        log_radius = (math.log2(mantissa) + exponent) / float(alpha)
        # Points within a quarter octave of r share their coefficients, as do all far inside 1.
        grade = math.floor(4 * log_radius) if log_radius > 0 else 4 * math.floor(log_radius)
        if grade / 4 < math.log2(0.7 * bits + 12 * (order + abs(beta) + 2)):
            upper = grade + (1 if log_radius > 0 else 4)
            return _truncated_series(order, alpha, beta, bits, upper / 4)(x)
        tail = _truncated_series(order, -alpha, beta, bits, grade / 4)(1 / x) / x
    with MP_LOCK, Precise(bits + max(int(log_radius), 0)):
        return (_residues(order, _rounded(alpha), _rounded(beta), x) - tail) / x**order


@functools.lru_cache(maxsize=64)
def _simplified(value: Fraction, bits: int) -> Fraction:
    simple = value.limit_denominator(SIMPLE_DENOMINATOR)
    return simple if abs(simple - value) * 2 ** (bits - 2) <= abs(value) else value


def _rounded(value: Fraction) -> Any:
    return MP.mpf(value.numerator) / value.denominator


def _residues(order: int, alpha: Any, beta: Any, x: Any) -> Any:
    if x < 0 and alpha < 1:
        return 0
    pole = abs(x) ** (1 / alpha) * (1 if x > 0 else MP.expjpi(1 / alpha))
    factor = sum(c * pole**j for j, c in enumerate(derivative_factor(order, alpha, beta)))
    count = 2 if x < 0 and alpha > 1 else 1
    return count * MP.re(MP.exp(pole) * pole ** (1 - beta) * factor) / alpha


class _FixedPoint(NamedTuple):
    """A polynomial in x / reach, with its coefficients times 2**point as integers."""

    coefficients: list[int]
    point: int
    reach: Any

    def __call__(self, x: Any) -> Any:
        ratio = x / self.reach
        shift = MP.prec - MP.mag(ratio)
        numerator, total = int(MP.ldexp(ratio, shift)), 0
        for coefficient in reversed(self.coefficients):
            total = (total * numerator >> shift) + coefficient
        return MP.ldexp(total, -self.point)


@functools.lru_cache(maxsize=256)
def _truncated_series(
    order: int, step: Fraction, beta: Fraction, bits: int, log_radius: float
) -> _FixedPoint:
    """Return as much of a series as `bits` need at radii near 2**log_radius.

    `step` is alpha for the power series, and -alpha for the asymptotic one.
    """
    first, log_x = order if step > 0 else 1, log_radius * float(step)
    if step > 0:
        # At alpha = 1 the sum itself can be as small as exp(-r).
        bits += int((3 if step == 1 else 1.5) * 2**log_radius)
        # The largest term is about r**(order - beta) exp(r).
        bits += int(max(float(order - beta), 0) * max(log_radius, 0))
    sizes: list[float] = []
    largest = -math.inf
    for k in itertools.count(first):
        z = float(step * k + beta)
        envelope = -math.lgamma(z) if z > 0.5 else math.lgamma(1 - z)
        sizes.append(
            envelope / math.log(2) + order * math.log2(k + order + 1) + (k - first) * log_x
        )
        # The first terms may be 0, at poles of the gamma function.
        if k > first + 1:
            largest = max(largest, sizes[-1])
            if sizes[-1] < largest - bits or (step < 0 and -z > 2 ** min(log_radius, 60)):
                break
    point = math.ceil(bits - largest)
    with MP_LOCK, Precise(128 * (bits // 128 + 1)):
        inverses = _inverse_gammas(step, beta, first + len(sizes))
        reach = MP.ldexp(2 ** (log_x % 1), math.floor(log_x))
        sign, scale, coefficients = 1 if step > 0 else -1, MP.ldexp(1, point), []
        for k in range(first, first + len(sizes)):
            falling = math.prod(sign * k - j for j in range(order))
            coefficients.append(int(inverses[k] * scale * falling))
            scale *= reach
    return _FixedPoint(coefficients, point, reach)


def _inverse_gammas(step: Fraction, beta: Fraction, count: int) -> list[Any]:
    """Return 1 / gamma(step k + beta) for k < count at least, to the working precision."""
    known = _known_inverse_gammas(step, beta, MP.prec)
    period, rise = step.denominator, step.numerator
    for k in range(len(known), count):
        z = step * k + beta
        if k >= period and z.denominator <= SIMPLE_DENOMINATOR**2 and known[k - period]:
            low = z - max(rise, 0)
            product = math.prod(low.numerator + j * low.denominator for j in range(abs(rise)))
            ratio = MP.mpf(product) / low.denominator ** abs(rise)
            known.append(known[k - period] / ratio if rise > 0 else known[k - period] * ratio)
        else:
            known.append(MP.rgamma(_rounded(z)))
    return known


@functools.lru_cache(maxsize=64)
def _known_inverse_gammas(step: Fraction, beta: Fraction, bits: int) -> list[Any]:
    return []
