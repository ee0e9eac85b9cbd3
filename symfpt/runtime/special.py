"""erfcx, the Mittag-Leffler function and finite sums, in any tracked arithmetic."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.special

from symfpt.errors import SymfptError
from symfpt.runtime.double_double import DoubleDouble
from symfpt.runtime.mittag_leffler import check_orders, mittag_leffler_doubles
from symfpt.runtime.mittag_leffler_series import precise_mittag_leffler
from symfpt.runtime.precise import MP, MP_LOCK, Precise
from symfpt.runtime.recording import Recorder
from symfpt.runtime.tape import NotRecordableError
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES, Doubles

MOST_TERMS = 2000
# A recording spells a sum out. A longer one gains more by being taken once for each distinct time.
MOST_RECORDED_TERMS = 16
# Terms times points that a sum evaluates at once; more would leave the processor's cache.
SUM_BLOCK = 2**13
# Rounding units that the double-precision routines lose, with a margin over what tests find.
ERFCX_UNITS = 16
MITTAG_LEFFLER_UNITS = 8
LONG_BITS = 106


def erfcx(m: Arithmetic, x: Tracked) -> Tracked:
    """Return exp(x**2) erfc(x). Call it as ``m.special(erfcx, x)``."""
    value = scipy.special.erfcx(x.value) if m is DOUBLES else _beyond_doubles(m, precise_erfcx, x)
    size = abs(x.approx)
    slope = 2 * abs(m.approx(value)) * m.where(x.approx < 0, 1 + size, 1 / (1 + size))
    return Tracked(m, value, slope * (x.error + 2 * m.unit * size), ERFCX_UNITS)


def precise_erfcx(bits: int, x: Any) -> Any:
    with MP_LOCK, Precise(bits + 10 + 2 * max(MP.mag(x), 0)):
        x = MP.mpf(x)
        if x * x > bits + 10 and x > 0:  # mpmath's erfc fails for huge x
            return MP.hyp2f0(1, 0.5, -1 / (x * x)) / (x * MP.sqrt(MP.pi))
        return MP.exp(x * x) * MP.erfc(x)


def mittag_leffler(
    m: Arithmetic, order: Tracked, alpha: Tracked, beta: Tracked, x: Tracked
) -> Tracked:
    """Return a derivative of E_{alpha,beta} at x. Call it through ``m.special``."""
    orders = [np.asarray(number.approx, dtype=float) for number in (order, alpha, beta)]
    check_orders(*orders[1:])
    if all(np.all((number.approx == 1) & (number.error == 0)) for number in (alpha, beta)):
        return m.function("exp", x)
    with np.errstate(all="ignore"):
        argument = np.asarray(x.approx, dtype=float)
        value, scale = mittag_leffler_doubles(orders[0], orders[1], orders[2], argument)
        # A change of alpha moves the k-th term of the series by about k log(k) times as much.
        leverage = 3 + np.log1p(abs(argument)) / orders[1] + np.log1p(abs(orders[2]))
    if m is DOUBLES:
        rounding = MITTAG_LEFFLER_UNITS * m.unit
    else:
        value, rounding = _beyond_doubles(m, precise_mittag_leffler, order, alpha, beta, x), 0
    if isinstance(m, Precise):
        scale, leverage = float(scale), float(leverage)
    shift = x.error / m.maximum(abs(x.approx), 0.5) + leverage * (alpha.error + beta.error)
    # The first term in 1/x has the factor 1/gamma(beta - alpha), which moves even where it is 0.
    first_term = (alpha.error + beta.error) / (1 + abs(x.approx)) ** (1 + order.approx)
    error = (scale + abs(m.approx(value))) * (shift + rounding)
    return Tracked(m, value, error + m.where(beta.approx - alpha.approx < 1, first_term, 0), 2)


def _beyond_doubles(m: Arithmetic, function: Callable[..., Any], *arguments: Tracked) -> Any:
    """Apply `function(bits, ...)` to mpmath numbers, or at each distinct double-double point."""

    def at_point(bits: int, values: Sequence[Any]) -> Any:
        # Past the range of doubles, an exponential's digits would take for ever.
        return function(bits, *values) if all(math.isfinite(x) for x in values) else MP.nan

    if isinstance(m, Precise):
        return +at_point(m.bits, [x.value for x in arguments])
    parts = np.broadcast_arrays(*(part for x in arguments for part in (x.value.high, x.value.low)))
    points = np.stack([part.ravel() for part in parts], axis=1)
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    with MP_LOCK, Precise(LONG_BITS):
        values = [
            at_point(LONG_BITS, [MP.mpf(high) + low for high, low in point.reshape(-1, 2).tolist()])
            for point in distinct
        ]
        long = DoubleDouble.rounded(np.array(values, dtype=object))
    return long[index.reshape(parts[0].shape)]


def finite_sum(
    m: Arithmetic, p: Any, limits: Callable[..., Any], term: Callable[..., Any], *times: Tracked
) -> Tracked:
    """Add up `term(m, p, index, *times)` from the first to the last of `limits(m, p)`."""
    if not all(isinstance(value, Fraction) for value in p.values()):
        # An arithmetic that only follows the parameters' names takes the sum as one step.
        return m.special(finite_sum, p, limits, term, *times)
    indices = sum_indices(*(float(DOUBLES.number(end).value) for end in limits(DOUBLES, p)))
    if isinstance(m, Recorder) and len(times) == 1 and len(indices) > MOST_RECORDED_TERMS:
        raise NotRecordableError("a long sum")
    if not (indices and isinstance(m, Doubles)):
        return sum((term(m, p, m.number(k), *times) for k in indices), m.number(0))
    if m is DOUBLES and len(times) == 1 and np.size(times[0].value) > 1:
        # A matrix of covariances asks for each time many times over.
        (time,) = times
        distinct, position = np.unique(time.value, return_inverse=True)
        position, error = position.reshape(time.value.shape), np.zeros(distinct.size)
        np.maximum.at(error, position, time.error)
        total = _sum_over_axis(m, p, term, indices, [Tracked(m, distinct, error, 0)])
        return Tracked(m, total.value[position], total.error[position], 0)
    return _sum_over_axis(m, p, term, indices, times)


def _sum_over_axis(
    m: Arithmetic, p: Any, term: Callable[..., Any], indices: range, times: Sequence[Tracked]
) -> Tracked:
    # The index gets an axis of its own, so that a few points do not pay for a loop over the terms.
    shape = np.broadcast_shapes(*(np.shape(time.approx) for time in times))
    count = max(SUM_BLOCK // max(math.prod(shape), 1), 1)
    column = np.array(indices, dtype=float).reshape(-1, *(1 for _ in shape))
    total = m.number(0)
    for block in (column[start : start + count] for start in range(0, len(column), count)):
        terms = m.number(term(m, p, m.number(block), *times))
        total += _pairwise_sum(terms, (len(block), *shape))
    return total


def sum_indices(first: float, last: float) -> range:
    """Return the values of a sum's index, or refuse its limits."""
    # A parameter may have been moved a little, off a removable singularity.
    if not all(math.isfinite(end) and abs(end - round(end)) < 1e-9 for end in (first, last)):
        raise SymfptError(f"A sum runs from {first:.12g} to {last:.12g}; give whole numbers.")
    if not 0 <= round(last) - round(first) + 1 <= MOST_TERMS:
        raise SymfptError(
            f"A sum runs from {first:.12g} to {last:.12g}. It must run upwards, over at most "
            f"{MOST_TERMS:,} terms."
        )
    return range(round(first), round(last) + 1)


def _pairwise_sum(terms: Tracked, shape: tuple[int, ...]) -> Tracked:
    """Sum over the first axis, with a rounding error that grows as the logarithm of its length."""
    spread = functools.partial(np.broadcast_to, shape=shape)
    value = terms.value
    if isinstance(value, DoubleDouble):
        value = DoubleDouble(spread(value.high), spread(value.low))
    else:
        value = spread(value)
    count, left_over = shape[0], []
    while count > 1:
        left_over += [value[count - 1]] if count % 2 else []
        count //= 2
        value = value[:count] + value[count : 2 * count]
    rounding = math.ceil(math.log2(shape[0])) * terms.m.unit * terms.size
    return Tracked(terms.m, sum(left_over, value[0]), spread(terms.error + rounding).sum(axis=0))
