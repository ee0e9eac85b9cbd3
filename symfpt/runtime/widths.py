"""More kinds of number for a tape: floats and decimals for one point, and long doubles."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from symfpt.runtime.double_double import DoubleDouble
from symfpt.runtime.precise import MP, MP_LOCK, Precise
from symfpt.runtime.recording import WIDEST_UNIT, NotRecordableError
from symfpt.runtime.vector import Doubles

# Three digits more than WIDEST_UNIT asks for. Nothing raises: what is undefined becomes NaN.
DECIMAL_CONTEXT = decimal.Context(prec=32, Emin=-9999, Emax=9999, traps=[])
DECIMAL_BITS = 110
DECIMAL_FUNCTIONS: dict[str, Callable[..., Decimal]] = {
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "sqrt": Decimal.sqrt,
    "power": lambda base, exponent: (exponent * base.ln()).exp(),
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

    def ndtr(self, x: float) -> float:  # type: ignore[override]
        return 0.5 * math.erfc(-x / math.sqrt(2))

    def named(self, name: str) -> Callable[..., Any]:
        if function := getattr(math, "pow" if name == "power" else name, None):
            return function
        on_arrays = super().named(name)

        def on_floats(*values: float) -> float:
            with np.errstate(all="ignore"):
                return float(on_arrays(*values))

        return on_floats

    def rounded(self, long: DoubleDouble) -> float:
        return long.high


class Decimals(Floats):
    """One number of 32 digits at a time, under `DECIMAL_CONTEXT`. Unlike mpmath, it runs in C."""

    unit = WIDEST_UNIT
    one = Decimal(1)  # type: ignore[assignment]
    root_of = staticmethod(Decimal.sqrt)  # type: ignore[assignment]
    lift = staticmethod(Decimal.from_float)  # type: ignore[assignment]

    def named(self, name: str) -> Callable[..., Any]:
        def through_mpmath(*values: Decimal) -> Decimal:
            with MP_LOCK, Precise(DECIMAL_BITS) as m:
                return Decimal(str(m.apply(name, *(MP.mpf(str(x).lower()) for x in values))))

        return DECIMAL_FUNCTIONS.get(name, through_mpmath)

    def rounded(self, long: DoubleDouble) -> Any:
        return DECIMAL_CONTEXT.add(self.lift(long.high), self.lift(long.low))


class LongDoubles(Doubles):
    """19 digits on most Intel and AMD machines, and no more than doubles on some others."""

    one = np.longdouble(1)
    # Four roundings, to cover the power below.
    unit = max(2 * float(np.finfo(np.longdouble).eps), WIDEST_UNIT)
    approx = staticmethod(np.float64)  # type: ignore[assignment]
    lift = staticmethod(np.longdouble)  # type: ignore[assignment]

    @property
    def is_wider(self) -> bool:
        """Some emulators claim the digits and do not keep them."""
        return self.unit < Doubles.unit and self.one + self.unit != self.one

    def named(self, name: str) -> Callable[..., Any]:
        if name == "power":  # five times as fast as the library's own
            return lambda base, exponent: np.exp(exponent * np.log(base))
        function = super().named(name)
        if "g->g" not in getattr(function, "types", ()):
            raise NotRecordableError(name)
        return function

    def rounded(self, long: DoubleDouble) -> Any:
        return np.longdouble(long.high) + long.low


FLOATS = Floats()
DECIMALS = Decimals()
LONG_DOUBLES = LongDoubles()
