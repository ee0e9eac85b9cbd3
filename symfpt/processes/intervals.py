"""Interval arithmetic for generated formulas, over many cells of time at once.

Beside its bounds on a cell, a value holds three samples there, and the nonlinear steps that led to
it. Rounding is not directed: the bounds serve to find features, which are far above it.
"""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symfpt.runtime.double_double import DoubleDouble
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array

# The rows of an `Interval`: samples at a cell's start, inside it and at its end, then the bounds.
SAMPLES, LOW, HIGH = slice(0, 3), 3, 4
REVERSED = np.array([0, 1, 2, HIGH, LOW])
# The inner sample is at the golden section, which no symmetry or period is likely to share.
INNER = (3 - 5**0.5) / 2
# A power in this range bends too gently to make a narrow feature out of a wide one.
GENTLE_POWERS = 0.5, 4.0
# Where functions turn or have a pole: at one point, or at (first point, spacing).
TURNS = {"cosh": 0.0, "sech": 0.0, "besseli": 0.0, "gamma": 1.4616321449683623}
PERIODIC_TURNS = {"sin": (np.pi / 2, np.pi), "cos": (0.0, np.pi), "tan": (np.pi / 2, np.pi)}
# The Mittag-Leffler function is not here: it oscillates too slowly to hide a feature.
# These turn at no simple points, but at most once, and gently, while the argument moves by 1.
OSCILLATING = ("besselj", "bessely")
LEAST_ARGUMENT = {"log": 0.0, "asin": -1.0, "acos": -1.0, "besselk": 0.0, "bessely": 0.0}
LARGEST_ARGUMENT = {"asin": 1.0, "acos": 1.0}


class Step(NamedTuple):
    """The result of a nonlinear function, or the switch of a branch."""

    rows: Array
    is_switch: bool


class Interval:
    """A function of time on cells. `times` names the time variables that it depends on."""

    __array_ufunc__ = None
    __slots__ = ("rows", "steps", "times")

    def __init__(self, rows: Array, times: frozenset[str], steps: dict[Any, Step]) -> None:
        self.rows, self.times, self.steps = rows, times, steps

    @classmethod
    def time(cls, name: str, start: Array, end: Array) -> "Interval":
        rows = np.array([start, start + INNER * (end - start), end, start, end])
        return cls(rows, frozenset([name]), {})

    def _with(self, rows: Array, *others: Any) -> "Interval":
        times, steps = self.times, self.steps
        for other in others:
            if isinstance(other, Interval):
                times, steps = times | other.times, steps | other.steps
        return Interval(rows, times, steps)

    def _recorded(self, *, is_switch: bool = False) -> "Interval":
        """Add this value to the steps. One that mixes two times is structure in the lag."""
        if len(self.times) > 1:
            return self
        step = {(id(self.rows), is_switch): Step(self.rows, is_switch)}
        return Interval(self.rows, self.times, self.steps | step)

    def __neg__(self) -> "Interval":
        return self._with(-self.rows[REVERSED])

    def __add__(self, other: Any) -> "Interval":
        return self._with(self.rows + _rows(other), other)

    def __sub__(self, other: Any) -> "Interval":
        return self + -other

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    def __mul__(self, other: Any) -> "Interval":
        if not isinstance(other, Interval):
            return self._with((self.rows[REVERSED] if other < 0 else self.rows) * other)
        rows = self.rows * other.rows
        corners = (self.rows[LOW:, None] * other.rows[LOW:]).reshape(4, -1)
        rows[LOW], rows[HIGH] = np.fmin.reduce(corners), np.fmax.reduce(corners)
        return self._with(rows, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Interval":
        return self * (other**-1 if isinstance(other, Interval) else 1 / np.float64(other))

    def __rtruediv__(self, other: Any) -> "Interval":
        return self**-1 * other

    def __pow__(self, exponent: float) -> "Interval":
        whole = float(exponent).is_integer()
        base = self.rows if whole else _clipped(self.rows, 0.0, np.inf)
        rows = _ordered(base**exponent)
        if whole:
            through_zero = (base[LOW] < 0) & (base[HIGH] > 0)
            if exponent < 0:
                rows[HIGH, through_zero] = np.inf
                rows[LOW, through_zero] = -np.inf if exponent % 2 else 0.0
            elif exponent % 2 == 0:
                rows[LOW, through_zero] = 0.0
        result = self._with(rows)
        return result if GENTLE_POWERS[0] <= exponent <= GENTLE_POWERS[1] else result._recorded()

    def apply(self, name: str, function: Callable[[Any], Array]) -> "Interval":
        """Apply a function that is monotone, or is listed above."""
        x = self.rows
        if name in LEAST_ARGUMENT:
            x = _clipped(x, LEAST_ARGUMENT[name], LARGEST_ARGUMENT.get(name, np.inf))
        rows = _ordered(function(x))

        def include(values: Any, where: Any) -> None:
            np.fmin(rows[LOW], values, out=rows[LOW], where=where)
            np.fmax(rows[HIGH], values, out=rows[HIGH], where=where)

        if name in TURNS:
            include(function(TURNS[name]), (x[LOW] < TURNS[name]) & (x[HIGH] > TURNS[name]))
        elif name in PERIODIC_TURNS:
            first, spacing = PERIODIC_TURNS[name]
            turn = first + spacing * np.ceil((x[LOW] - first) / spacing)
            for point in (turn, turn + spacing):
                for value in (-np.inf, np.inf) if name == "tan" else (function(point),):
                    include(value, point <= x[HIGH])
        elif name in OSCILLATING:
            for value in (-1.0, 1.0):
                include(value, x[HIGH] - x[LOW] > 1)
        return self._with(rows)._recorded()

    def choose(self, at_or_above_zero: Any, below_zero: Any) -> "Interval":
        """Pick a branch by this switch, or take in both where its sign is open."""
        upper, lower = (
            np.broadcast_to(_rows(x), self.rows.shape) for x in (at_or_above_zero, below_zero)
        )
        rows = np.where(self.rows >= 0, upper, lower)
        both = (self.rows[LOW] < 0) & (self.rows[HIGH] >= 0)
        if both.any():
            rows[LOW, both] = np.fmin(upper[LOW, both], lower[LOW, both])
            rows[HIGH, both] = np.fmax(upper[HIGH, both], lower[HIGH, both])
        return self._recorded(is_switch=True)._with(rows, at_or_above_zero, below_zero)


def _rows(value: Any) -> Any:
    return value.rows if isinstance(value, Interval) else value


def _ordered(rows: Array) -> Array:
    rows[LOW], rows[HIGH] = np.fmin(rows[LOW], rows[HIGH]), np.fmax(rows[LOW], rows[HIGH])
    return rows


def _clipped(rows: Array, least: float, largest: float) -> Array:
    """Keep the bounds, which may be too wide, within a function's domain."""
    return np.vstack([rows[SAMPLES], rows[LOW:].clip(least, largest)])


class Intervals:
    """The operations of generated formulas. What does not depend on time is a plain double."""

    def number(self, value: Any) -> Any:
        return value if isinstance(value, Interval) else np.float64(value)

    def exact(self, value: Fraction) -> np.float64:
        return np.float64(value)

    def ratio(self, numerator: int, denominator: int) -> np.float64:
        return np.float64(Fraction(numerator, denominator))

    def narrow(self, long: DoubleDouble, error: float) -> np.float64:
        return np.float64(long.high)

    def limit(self, *arguments: Any) -> np.float64:
        return np.float64(np.nan)

    def select(self, switch: Any, at_or_above_zero: Any, below_zero: Any) -> Any:
        if isinstance(switch, Interval):
            return switch.choose(at_or_above_zero, below_zero)
        return self.number(at_or_above_zero if switch >= 0 else below_zero)

    def function(self, name: str, *arguments: Any) -> Any:
        *orders, x = map(self.number, arguments)
        function = functools.partial(DOUBLES.apply, name, *orders)
        return x.apply(name, function) if isinstance(x, Interval) else function(x)

    def special(self, function: Callable[..., Any], *arguments: Any) -> Any:
        *orders, x = map(self.number, arguments)

        def values(points: Any) -> Any:
            return function(DOUBLES, *map(DOUBLES.number, (*orders, points))).value

        return x.apply(function.__name__, values) if isinstance(x, Interval) else values(x)

    def root(self, x: Any) -> Any:
        return self.number(x) ** 0.5

    def power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, Interval):
            return self.function("exp", exponent * self.function("log", base))
        return self.number(base) ** exponent


INTERVALS: Any = Intervals()
