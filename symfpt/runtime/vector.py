"""Tracked arithmetic on NumPy arrays, and the climb from doubles to as many digits as needed."""

import functools
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.special

from symfpt.runtime.double_double import LONG_FUNCTIONS, DoubleDouble, long_function
from symfpt.runtime.precise import MP_LOCK
from symfpt.runtime.tracked import Arithmetic, Tracked

# The temporaries of a chunk stay in the processor's cache.
CHUNK = 4096
# Up to this many points cost less one by one than as an array.
FEW = 6

DOUBLE_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "sech": lambda x: 1 / np.cosh(x),
    "erf": scipy.special.erf,
    "erfc": scipy.special.erfc,
    "gamma": scipy.special.gamma,
    "polygamma": lambda order, x: scipy.special.polygamma(int(order), x),
    "besselj": scipy.special.jv,
    "bessely": scipy.special.yv,
    "besseli": scipy.special.iv,
    "besselk": scipy.special.kv,
}


class Doubles(Arithmetic):
    """Double precision. Use it with NumPy's floating-point warnings off."""

    unit = 2.0**-53
    function_units = 1  # how much more the elementary functions lose than those of doubles
    underflow = 1e-307
    where = choose = staticmethod(np.where)
    maximum = staticmethod(np.maximum)
    minimum = staticmethod(np.minimum)
    exp = staticmethod(np.exp)
    expm1 = staticmethod(np.expm1)
    log = staticmethod(np.log)
    sqrt = staticmethod(np.sqrt)
    over = staticmethod(operator.truediv)
    ndtr = staticmethod(scipy.special.ndtr)
    # On values:
    one: Any = 1.0
    root_of = staticmethod(np.sqrt)

    def approx(self, value: Any) -> Any:
        return value

    def lift(self, number: Any) -> Any:
        return np.asarray(number, dtype=float)[()]

    def apply(self, name: str, *values: Any) -> Any:
        return self.named(name)(*values)

    def named(self, name: str) -> Callable[..., Any]:
        return DOUBLE_FUNCTIONS.get(name) or getattr(np, name)

    def rounded(self, constant: float | Fraction) -> Any:
        return np.float64(constant)

    def narrow(self, long: DoubleDouble, error: float) -> Tracked:
        """Track a constant that is known to 32 digits."""
        return Tracked(self, long.high, error + abs(long.low), 0)

    def exact(self, value: Fraction) -> Tracked:
        high = float(value)
        low = float(value - Fraction(high))
        long = DoubleDouble(np.float64(high), np.float64(low))
        return self.narrow(long, abs(low) * Doubles.unit)

    def limit(self, *arguments: Any) -> Tracked:
        """Leave a limit that depends on time to mpmath."""
        return self.number(np.nan)


class DoubleDoubles(Doubles):
    """About 31 digits, at a tenth of the speed of doubles."""

    unit = 2.0**-103
    function_units = 256  # They reduce their arguments, which may be this large.
    underflow = 1e-290
    choose = staticmethod(DoubleDouble.where)  # type: ignore[assignment]
    one = DoubleDouble(1.0)
    root_of = staticmethod(LONG_FUNCTIONS["sqrt"])

    def approx(self, value: Any) -> Any:
        return value.high if isinstance(value, DoubleDouble) else value

    def lift(self, number: Any) -> Any:
        return DoubleDouble(super().lift(number))

    def named(self, name: str) -> Callable[..., Any]:
        return functools.partial(long_function, name)

    def rounded(self, constant: float | Fraction) -> Any:
        high = np.float64(constant)
        return DoubleDouble(
            high, 0.0 if isinstance(constant, float) else float(constant - Fraction(high))
        )

    def narrow(self, long: DoubleDouble, error: float) -> Tracked:
        return Tracked(self, long, error + abs(long.low) * Doubles.unit, 0)


DOUBLES = Doubles()
DOUBLE_DOUBLES = DoubleDoubles()


def picked(column: Any, index: Any) -> Any:
    """Index a flat array, or pass on a number that stands for all its entries."""
    return column[index] if getattr(column, "ndim", 0) else column


def in_chunks(function: Callable[..., Sequence[Any]], columns: Sequence[Any], size: int) -> Any:
    """Apply a function to `size` points, a chunk at a time, and return the list of its outputs."""
    if size <= CHUNK:
        return list(function(*columns))
    spans = (slice(start, start + CHUNK) for start in range(0, size, CHUNK))
    parts = [function(*(picked(column, span) for column in columns)) for span in spans]
    return [np.concatenate(row) if np.ndim(row[0]) else row[0] for row in zip(*parts, strict=True)]


def climb(
    attempt: Callable[..., tuple[Sequence[Any], Any]],
    last_resort: Callable[..., Sequence[float]],
    inputs: Sequence[Any],
    outputs: int = 1,
) -> Any:
    """Evaluate at each point in the cheapest arithmetic that is accurate there.

    `attempt(m, *inputs)` returns the outputs and where they are good enough;
    `last_resort(*point)` settles one point. The result has shape (outputs, *points).
    """
    arrays = np.broadcast_arrays(*inputs)
    flat = [array.ravel() for array in arrays]
    results = np.empty((outputs, flat[0].size))
    pending = np.arange(flat[0].size)
    with np.errstate(all="ignore"):
        for m in (DOUBLES, DOUBLE_DOUBLES):
            settled = np.empty(pending.size, dtype=bool)
            for start in range(0, pending.size, CHUNK):
                span = slice(start, start + CHUNK)
                chunk = span if m is DOUBLES else pending[span]
                values, settled[span] = attempt(m, *(array[chunk] for array in flat))
                for row, value in zip(results, values, strict=True):
                    row[chunk] = value
            pending = pending[~settled]
        known: dict[tuple[float, ...], Sequence[float]] = {}
        for index in pending:
            point = tuple(float(array[index]) for array in flat)
            if point not in known:
                with MP_LOCK:
                    known[point] = last_resort(*point)
            results[:, index] = known[point]
    return results.reshape(outputs, *arrays[0].shape)
