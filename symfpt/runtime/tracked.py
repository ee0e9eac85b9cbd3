"""Numbers that carry a running bound on their rounding error, to first order.

A generated formula is written once, against an `Arithmetic` named `m`. Running it in doubles tells
both the value and whether cancellation has spoilt it; if so, it is run again in a wider arithmetic.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

# Upper bounds on |f'(x)| from |x|, |f(x)| and the order, for carrying an error through f.
DERIVATIVE_BOUNDS: dict[str, Callable[..., Any]] = {
    "exp": lambda m, x, y: y,
    "log": lambda m, x, y: m.over(1, x),
    "sin": lambda m, x, y: 1,
    "cos": lambda m, x, y: 1,
    "tan": lambda m, x, y: 1 + y * y,
    "asin": lambda m, x, y: m.over(1, m.sqrt(abs(1 - x * x))),
    "acos": lambda m, x, y: m.over(1, m.sqrt(abs(1 - x * x))),
    "atan": lambda m, x, y: 1 / (1 + x * x),
    "sinh": lambda m, x, y: 1 + y,
    "cosh": lambda m, x, y: y,
    "sech": lambda m, x, y: y,
    "tanh": lambda m, x, y: 1 / (1 + x * x),
    "asinh": lambda m, x, y: 2 / (1 + x),
    "erf": lambda m, x, y: 2 / (1 + x * x),
    "erfc": lambda m, x, y: 2 * y * (1 + x),
    "gamma": lambda m, x, y: y * (1 + x + m.over(1, x)),
    "polygamma": lambda m, n, x, y: (1 + y) * (n + 2) * (1 + m.over(1, x)),
    "besselj": lambda m, n, x, y: y * m.over(n + 1, x) + m.minimum(x, 1) ** (n + 1),
    "bessely": lambda m, n, x, y: y * m.over(n + 1, x) + 1,
    "besseli": lambda m, n, x, y: y * (1 + m.over(n + 1, x)),
    "besselk": lambda m, n, x, y: y * (1 + m.over(n + 1, x)),
}
# Rounding units lost by a function itself. SciPy's special functions lose more than NumPy's.
ELEMENTARY_UNITS = 4
SPECIAL_UNITS = {"erf": 8, "erfc": 16, "gamma": 32, "polygamma": 64} | dict.fromkeys(
    ("besselj", "bessely", "besseli", "besselk"), 512
)


class Tracked:
    """A value in some arithmetic, and a bound on its absolute error."""

    __slots__ = ("error", "m", "size", "value")

    def __init__(self, m: "Arithmetic", value: Any, error: Any, units: int = 1) -> None:
        magnitude = abs(m.approx(value))
        self.m = m
        self.value = value
        self.error = error + (units * m.unit) * magnitude if units else error
        self.size = magnitude + self.error

    @property
    def approx(self) -> Any:
        return self.m.approx(self.value)

    def __neg__(self) -> "Tracked":
        return Tracked(self.m, -self.value, self.error, 0)

    def __add__(self, other: Any) -> "Tracked":
        other = self.m.number(other)
        return Tracked(self.m, self.value + other.value, self.error + other.error)

    def __sub__(self, other: Any) -> "Tracked":
        other = self.m.number(other)
        return Tracked(self.m, self.value - other.value, self.error + other.error)

    def __mul__(self, other: Any) -> "Tracked":
        other = self.m.number(other)
        error = self.size * other.error + other.size * self.error
        return Tracked(self.m, self.value * other.value, error)

    def __truediv__(self, other: Any) -> "Tracked":
        m = self.m
        other = m.number(other)
        value = m.over(self.value, other.value)
        least = m.maximum(other.size - 2 * other.error, 0)
        return Tracked(m, value, m.over(self.error + abs(m.approx(value)) * other.error, least))

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: Any) -> "Tracked":
        return self.m.number(other) - self

    def __rtruediv__(self, other: Any) -> "Tracked":
        return self.m.number(other) / self

    def __pow__(self, count: int) -> "Tracked":
        if count == 1:
            return self
        half = self ** (count // 2)
        return half * half * self if count % 2 else half * half


class Arithmetic:
    """The operations of generated formulas, on top of one kind of number.

    Values are held in the arithmetic's own precision. Errors and comparisons need only approximate
    numbers: doubles or arrays of them, or mpmath numbers where the range of doubles is too small.
    """

    unit: Any  # the relative error of one operation
    underflow: Any  # the absolute error of a result too small to hold
    # On approximate numbers:
    where: Callable[..., Any]
    maximum: Callable[..., Any]
    minimum: Callable[..., Any]
    exp: Callable[..., Any]
    expm1: Callable[..., Any]
    log: Callable[..., Any]
    sqrt: Callable[..., Any]
    over: Callable[..., Any]  # a / b without an exception, on values too
    # On values:
    approx: Callable[..., Any]
    lift: Callable[..., Any]  # the value of an approximate number
    choose: Callable[..., Any]  # `where` for values
    apply: Callable[..., Any]  # a function by name; NaN outside its real domain
    # To tracked numbers:
    exact: Callable[[Fraction], Tracked]
    limit: Callable[..., Tracked]

    def number(self, value: Any) -> Tracked:
        """Track an exact input: a small integer, a double or an array of doubles."""
        if isinstance(value, Tracked):
            return value
        return Tracked(self, self.lift(value), 0, 0)

    def ratio(self, numerator: int, denominator: int) -> Tracked:
        return self.exact(Fraction(numerator, denominator))

    def select(self, switch: Any, at_or_above_zero: Any, below_zero: Any) -> Tracked:
        """Pick a branch. Whatever the other one holds, NaN included, is dropped."""
        switch, upper, lower = map(self.number, (switch, at_or_above_zero, below_zero))
        high = switch.approx >= 0
        error = self.where(high, upper.error, lower.error)
        # An undefined switch must not pass for a negative one.
        error = self.where(switch.approx == switch.approx, error, switch.approx)
        return Tracked(self, self.choose(high, upper.value, lower.value), error, 0)

    def function(self, name: str, *arguments: Any) -> Tracked:
        """Apply a function of `DERIVATIVE_BOUNDS`. An order, where there is one, comes first."""
        *orders, x = map(self.number, arguments)
        value = self.apply(name, *(order.value for order in orders), x.value)
        sizes = [abs(number.approx) for number in (*orders, x)]
        units = SPECIAL_UNITS.get(name, ELEMENTARY_UNITS)
        shift = x.error + (2 * self.unit) * sizes[-1]
        gain = DERIVATIVE_BOUNDS[name](self, *sizes, abs(self.approx(value)))
        floor = self.where(sizes[-1] > 1, self.underflow, 0)
        return Tracked(self, value, self.where(shift == 0, 0, gain * shift) + floor, units)

    def special(self, function: Callable[..., Tracked], *arguments: Any) -> Tracked:
        """Apply a function that bounds its own error."""
        return function(self, *map(self.number, arguments))

    def root(self, x: Any) -> Tracked:
        x = self.number(x)
        value = self.apply("sqrt", x.value)
        spread = self.over(x.error, self.maximum(self.approx(value), self.sqrt(x.error)))
        return Tracked(self, value, self.where(x.error == 0, 0, spread), 2)

    def power(self, base: Any, exponent: Any) -> Tracked:
        base, exponent = self.number(base), self.number(exponent)
        value = self.apply("power", base.value, exponent.value)
        x, a, y = abs(base.approx), exponent.approx, abs(self.approx(value))
        from_base = abs(a) * (self.over(base.error, x) + 2 * self.unit)
        from_exponent = abs(self.log(x)) * (exponent.error + 2 * self.unit * abs(a))
        at_zero = self.where(base.error == 0, 0, self.exp(a * self.log(base.error)))
        error = self.where(x == 0, at_zero, y * (from_base + from_exponent) + self.underflow)
        return Tracked(self, value, error, ELEMENTARY_UNITS)
