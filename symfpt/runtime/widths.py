"""More kinds of number for a tape: floats and decimals for one point, and long doubles."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.runtime.precise import MP, MP_LOCK, Precise
from symfpt.runtime.recorder import WIDEST_UNIT
from symfpt.runtime.tape import NotRecordableError
from symfpt.runtime.vector import DOUBLE_DOUBLES, Doubles

# Two digits more than WIDEST_UNIT asks for. Nothing raises: what is undefined becomes NaN.
DECIMAL_CONTEXT = decimal.Context(prec=39, Emin=-9999, Emax=9999, traps=[])
DECIMAL_BITS = 133


def _decimal_log(x: Decimal) -> Decimal:
    """Correct the logarithm in doubles by Halley's step, which costs less than `Decimal.ln`."""
    guess = Decimal.from_float(math.log(x))
    if abs(guess) < 0.5:  # Near 1 the step would lose relative digits.
        return x.ln()
    power = guess.exp()
    return guess + 2 * (x - power) / (x + power)


DECIMAL_FUNCTIONS: dict[str, Callable[..., Decimal]] = {
    "exp": Decimal.exp,
    "log": _decimal_log,
    "sqrt": Decimal.sqrt,
    "power": lambda base, exponent: (exponent * _decimal_log(base)).exp(),
}


class Floats(Doubles):
    """One double at a time, through `math`. What NumPy makes NaN or infinite may raise here."""

    one = 1.0
    maximum, minimum = staticmethod(max), staticmethod(min)  # type: ignore[assignment]
    exp, sqrt = staticmethod(math.exp), staticmethod(math.sqrt)  # type: ignore[assignment]
    approx = staticmethod(float)  # type: ignore[assignment]
    root_of = sqrt  # type: ignore[assignment]

    def where(self, condition: bool, if_true: float, if_false: float) -> float:  # type: ignore[override]
        return if_true if condition else if_false

    choose = where  # type: ignore[assignment]

    def ndtr(self, x: float) -> float:
        return 0.5 * math.erfc(-x / math.sqrt(2))

    def named(self, name: str) -> Callable[..., Any]:
        if function := getattr(math, "pow" if name == "power" else name, None):
            return function
        on_arrays = super().named(name)

        def on_floats(*values: float) -> float:
            with np.errstate(all="ignore"):
                return float(on_arrays(*values))

        return on_floats

    def rounded(self, constant: float | Fraction) -> float:
        return float(constant)


class Decimals(Floats):
    """One number of 39 digits at a time, under `DECIMAL_CONTEXT`. Unlike mpmath, it runs in C."""

    unit = WIDEST_UNIT
    one = Decimal(1)  # type: ignore[assignment]
    root_of = staticmethod(Decimal.sqrt)  # type: ignore[assignment]
    lift = staticmethod(Decimal.from_float)  # type: ignore[assignment]

    def named(self, name: str) -> Callable[..., Any]:
        def through_mpmath(*values: Decimal) -> Decimal:
            with MP_LOCK, Precise(DECIMAL_BITS) as m:
                return Decimal(str(m.apply(name, *(MP.mpf(str(x).lower()) for x in values))))

        return DECIMAL_FUNCTIONS.get(name, through_mpmath)

    def rounded(self, constant: float | Fraction) -> Any:
        if isinstance(constant, float):
            return self.lift(constant)
        return DECIMAL_CONTEXT.divide(constant.numerator, constant.denominator)


class LongDoubles(Doubles):
    """19 digits on most Intel and AMD machines, and no more than doubles on some others."""

    one = np.longdouble(1)
    # Its constants come through pairs of doubles, which some long doubles would outdo.
    unit = max(float(np.finfo(np.longdouble).eps) / 2, DOUBLE_DOUBLES.unit)
    function_units = 4  # for the power below

    def approx(self, value: Any) -> Any:
        return value.astype(float) if value.ndim else np.float64(value)

    def lift(self, number: Any) -> Any:
        return self.one * number if isinstance(number, float) else number.astype(np.longdouble)

    @property
    def is_wider(self) -> bool:
        """Some emulators claim the digits and do not keep them."""
        return self.unit < Doubles.unit and self.one + 2 * self.unit != self.one

    def named(self, name: str) -> Callable[..., Any]:
        if name == "power":  # five times as fast as the library's own
            return lambda base, exponent: np.exp(exponent * np.log(base))
        function = super().named(name)
        if "g->g" not in getattr(function, "types", ()):
            raise NotRecordableError(name)
        return function

    def rounded(self, constant: float | Fraction) -> Any:
        long = DOUBLE_DOUBLES.rounded(constant)
        return np.longdouble(long.high) + long.low


FLOATS = Floats()
DECIMALS = Decimals()
LONG_DOUBLES = LongDoubles()
