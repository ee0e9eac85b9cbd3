"""Arrays of 32-digit numbers, each the unevaluated sum of two doubles.

Sums and products rest on the error-free transformations of Knuth and Dekker.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symfpt.runtime.precise import MP, MP_LOCK, Precise

# Dekker's factor, which cuts a double into two halves whose products are exact.
SPLITTER = 2.0**27 + 1
TABLE_SIZE = 256
TABLE_BITS = 128
# exp underflows below this, and overflows before it has been doubled this often.
LEAST_EXPONENT = -800.0
MOST_DOUBLINGS = 2000
# Past this many steps of a table, the reduced argument has no more digits than a double.
MOST_REDUCTIONS = 2.0**44
# From here on tanh is 1 to 32 digits.
TANH_SATURATION = 40
# The trapezoidal rule for K keeps 32 digits with this step, below this order and in this range. For
# a few points mpmath is quicker.
BESSEL_STEP = 2.0**-4
BESSEL_ORDERS = 10
BESSEL_RANGE = (1e-6, 50)
FEW_BESSELS = 50


class DoubleDouble:
    __slots__ = ("high", "low")

    def __init__(self, high: Any, low: Any = 0.0) -> None:
        self.high = high
        self.low = low

    @classmethod
    def normalised(cls, high: Any, low: Any) -> "DoubleDouble":
        total = high + low
        return cls(total, low - (total - high))

    @classmethod
    def rounded(cls, numbers: Any) -> "DoubleDouble":
        """Round an mpmath number, or an object array of them."""
        if not isinstance(numbers, np.ndarray):
            first = float(numbers)
            return cls(
                np.float64(first), np.float64(numbers - first if math.isfinite(first) else 0)
            )
        high = np.asarray(numbers, dtype=float)
        low = np.asarray(numbers - high.astype(object), dtype=float)
        return cls(high[()], np.where(np.isfinite(high), low, 0.0)[()])

    @classmethod
    def where(cls, condition: Any, a: "DoubleDouble", b: "DoubleDouble") -> "DoubleDouble":
        return cls(np.where(condition, a.high, b.high), np.where(condition, a.low, b.low))

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __abs__(self) -> "DoubleDouble":
        sign = np.copysign(1.0, self.high)
        return DoubleDouble(sign * self.high, sign * self.low)

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        total = self.high + other.high
        part = total - self.high
        lost = (self.high - (total - part)) + (other.high - part)
        return self.normalised(total, lost + (self.low + other.low))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        total = self.high - other.high
        part = total - self.high
        lost = (self.high - (total - part)) - (other.high + part)
        return self.normalised(total, lost + (self.low - other.low))

    def __mul__(self, other: "DoubleDouble") -> "DoubleDouble":
        product = self.high * other.high
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        lost = ((a * c - product) + a * d + b * c) + b * d
        return self.normalised(product, lost + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "DoubleDouble") -> "DoubleDouble":
        quotient = self.high / other.high
        remainder = self - other * DoubleDouble(quotient)
        return self.normalised(quotient, remainder.high / other.high)

    def scaled(self, power_of_two: Any) -> "DoubleDouble":
        return DoubleDouble(np.ldexp(self.high, power_of_two), np.ldexp(self.low, power_of_two))


ONE = DoubleDouble(1.0)


def _halves(x: Any) -> tuple[Any, Any]:
    spread = SPLITTER * x
    upper = spread - (spread - x)
    return upper, x - upper


@functools.cache
def _table(name: str) -> DoubleDouble:
    """Tabulate a function on one period, or one doubling, cut into `TABLE_SIZE` steps."""
    with MP_LOCK, Precise(TABLE_BITS):
        entry = {
            "steps": lambda j: (MP.ln2, 2 * MP.pi)[j] / TABLE_SIZE,
            "inverse factorial": lambda j: 1 / MP.factorial(j),
            "exp": lambda j: MP.exp(MP.ln2 * j / TABLE_SIZE),
            "sin": lambda j: MP.sinpi(MP.mpf(2 * j) / TABLE_SIZE),
        }[name]
        size = {"steps": 2, "inverse factorial": 28}.get(name, TABLE_SIZE)
        return DoubleDouble.rounded(np.array([entry(j) for j in range(size)], dtype=object))


def _taylor(x: DoubleDouble, orders: Sequence[int], long_terms: int) -> DoubleDouble:
    """Sum x**j / orders[j]!. Only the first `long_terms` are large enough to need 32 digits."""
    tail = 0.0
    for order in reversed(orders[long_terms:]):
        tail = tail * x.high + 1 / math.factorial(order)
    total = DoubleDouble(tail)
    for order in reversed(orders[:long_terms]):
        total = total * x + _table("inverse factorial")[order]
    return total


def _reduce(x: DoubleDouble, step: DoubleDouble) -> tuple[Any, DoubleDouble]:
    count = np.rint(x.high / step.high)
    count = np.where(abs(count) < MOST_REDUCTIONS, count, np.nan)
    return np.nan_to_num(count).astype(np.int64), x - step * DoubleDouble(count)


# Each series below stops where its terms fall under 1e-33 on the reduced argument.
def _long_exp(x: DoubleDouble) -> DoubleDouble:
    x = DoubleDouble.where(x.high < LEAST_EXPONENT, DoubleDouble(LEAST_EXPONENT), x)
    count, rest = _reduce(x, _table("steps")[0])
    mantissa = _table("exp")[count % TABLE_SIZE] * _taylor(rest, range(10), 5)
    return mantissa.scaled(np.minimum(count // TABLE_SIZE, MOST_DOUBLINGS).astype(np.int32))


def _long_log(x: DoubleDouble) -> DoubleDouble:
    guess = np.log(x.high)
    excess = x * _long_exp(DoubleDouble(-guess)) - ONE
    return DoubleDouble(guess) + excess - DoubleDouble(excess.high**2 / 2)


def _long_sqrt(x: DoubleDouble) -> DoubleDouble:
    guess = DoubleDouble(np.sqrt(x.high))
    step = np.where(x.high == 0, 0.0, (x - guess * guess).high / (2 * guess.high))
    return DoubleDouble.normalised(guess.high, step)


def _long_power(x: DoubleDouble, exponent: DoubleDouble) -> DoubleDouble:
    negative = x.high < 0
    power = _long_exp(exponent * _long_log(DoubleDouble.where(negative, -x, x)))
    power = power * DoubleDouble(np.where(negative, np.power(-1.0, exponent.high), 1.0))
    return DoubleDouble.where(x.high == 0, DoubleDouble(np.power(0.0, exponent.high)), power)


def _long_sin(x: DoubleDouble, quarter_turns: int = 0) -> DoubleDouble:
    count, rest = _reduce(x, _table("steps")[1])
    quarter = TABLE_SIZE // 4
    sine, cosine = (
        _table("sin")[(count + quarter * turns) % TABLE_SIZE]
        for turns in (quarter_turns, quarter_turns + 1)
    )
    square = -(rest * rest)
    odd = rest * _taylor(square, range(1, 15, 2), 4)
    return sine * _taylor(square, range(0, 14, 2), 4) + cosine * odd


def _long_sinh(x: DoubleDouble) -> DoubleDouble:
    series = x * _taylor(x * x, range(1, 27, 2), 8)
    growth = _long_exp(x)
    return DoubleDouble.where(abs(x.high) < 0.5, series, (growth - ONE / growth).scaled(-1))


def _long_sech(x: DoubleDouble) -> DoubleDouble:
    decay = _long_exp(DoubleDouble.where(x.high > 0, -x, x))
    return (decay / (ONE + decay * decay)).scaled(1)


def _long_tanh(x: DoubleDouble) -> DoubleDouble:
    saturated = DoubleDouble(np.sign(x.high))
    return DoubleDouble.where(
        abs(x.high) > TANH_SATURATION, saturated, _long_sinh(x) * _long_sech(x)
    )


def _long_besselk(order: DoubleDouble, x: DoubleDouble) -> DoubleDouble:
    """Matern covariances make this one special function common enough for a rule of its own."""
    if np.ndim(order.high) or np.size(x.high) <= FEW_BESSELS or not abs(order.high) < BESSEL_ORDERS:
        return _through_mpmath("besselk", order, x)
    high, low = np.broadcast_arrays(x.high, x.low)
    quick = (high > BESSEL_RANGE[0]) & (high < BESSEL_RANGE[1])
    result = DoubleDouble(np.empty(high.shape), np.empty(high.shape))
    by_mpmath = functools.partial(_through_mpmath, "besselk")
    for part, rule in ((quick, _besselk_integral), (~quick, by_mpmath)):
        if part.any():
            long = rule(order, DoubleDouble(high[part], low[part]))
            result.high[part], result.low[part] = long.high, long.low
    return result


def _besselk_integral(order: DoubleDouble, x: DoubleDouble) -> DoubleDouble:
    """Apply the trapezoidal rule to the integral of exp(-x cosh u) cosh(order u) over u > 0."""
    # At the reach, x cosh u is past 800, so the rest underflows. Blocks of 8 nodes add up in pairs.
    step, reach = BESSEL_STEP, math.log(400 / x.high.min()) + 1.5
    u = DoubleDouble(step * np.arange(8 * math.ceil(reach / step / 8)).reshape(-1, 8, 1))
    cosh, weights = ONE / _long_sech(u), ONE / _long_sech(order * u)
    total = DoubleDouble(0.0)
    for block in range(len(u.high)):
        total = total + weights[block] * _long_exp(-(cosh[block] * x))
    for half in (4, 2, 1):
        total = total[:half] + total[half:]
    return (total[0] - _long_exp(-x).scaled(-1)) * DoubleDouble(step)


LONG_FUNCTIONS: dict[str, Callable[..., DoubleDouble]] = {
    "exp": _long_exp,
    "log": _long_log,
    "sqrt": _long_sqrt,
    "power": _long_power,
    "sin": _long_sin,
    "cos": lambda x: _long_sin(x, 1),
    "tan": lambda x: _long_sin(x) / _long_sin(x, 1),
    "sinh": _long_sinh,
    "cosh": lambda x: ONE / _long_sech(x),
    "sech": _long_sech,
    "tanh": _long_tanh,
    "besselk": _long_besselk,
}


def long_function(name: str, *arguments: DoubleDouble) -> DoubleDouble:
    if name in LONG_FUNCTIONS:
        return LONG_FUNCTIONS[name](*arguments)
    return _through_mpmath(name, *arguments)


def _through_mpmath(name: str, *arguments: DoubleDouble) -> DoubleDouble:
    """Apply one of the rarer functions, once for each distinct point."""
    parts = np.broadcast_arrays(*(part for x in arguments for part in (x.high, x.low)))
    points = np.stack([part.ravel() for part in parts], axis=1)
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    with MP_LOCK, Precise(TABLE_BITS) as m:
        values = [
            m.apply(name, *(MP.mpf(high) + low for high, low in point.reshape(-1, 2).tolist()))
            for point in distinct
        ]
        return DoubleDouble.rounded(np.array(values, dtype=object))[index.reshape(parts[0].shape)]
