"""Tracked arithmetic in mpmath, one point at a time, with one-sided limits."""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import mpmath

from symfpt.runtime.tracked import Arithmetic, Tracked

# A context of our own leaves the user's precision alone. It is not safe between threads, so each
# `with Precise(...)` names the lock first. Ctrl-C can cut short an `__exit__` that is written in
# Python, but not the lock's own.
MP = mpmath.mp.clone()
MP_LOCK = threading.RLock()

# The precision is doubled until it has grown by this many bits, or by this factor if that is more.
MOST_EXTRA_BITS = 12_000
MOST_GROWTH = 16
# mpmath would work for minutes on a larger argument.
LARGEST_ARGUMENT_BITS = 20_000
# A limit's step is 2**-depth. The depth starts at a share of the precision, or this at least, and
# doubles up to a multiple of the precision.
LIMIT_FIRST_DEPTH = 48
LIMIT_FIRST_SHARE = 5
LIMIT_LAST_MULTIPLE = 8
LIMIT_GUARD_BITS = 64
# Squaring the step doubles the growth of a logarithm, the slowest divergence. Growth by this
# factor counts as one, unless it is below this share of the value.
DIVERGENT_GROWTH = 1.5
NEGLIGIBLE_GROWTH = 1e-9
# Past this order the series of K is no quicker than mpmath's limit.
HIGHEST_SERIES_ORDER = 100
BESSEL_GUARD_BITS = 20


def precision_ladder(first: int) -> Iterator[int]:
    """Yield the precisions to try in turn."""
    bits = first
    while bits <= first + max(MOST_EXTRA_BITS, MOST_GROWTH * first):
        yield bits
        bits *= 2


def as_fraction(number: Any) -> Fraction:
    """Return the exact value of a double, an integer or an mpmath number."""
    if hasattr(number, "_mpf_"):
        return Fraction(*map(int, mpmath.libmp.to_rational(number._mpf_)))
    return Fraction(number.item() if hasattr(number, "item") else number)


def _besselk(order: Any, x: Any) -> Any:
    """Sum the series at whole orders (DLMF 10.31.1), where mpmath takes a slow limit."""
    n = abs(int(order))
    if order != int(order) or n > HIGHEST_SERIES_ORDER or not 0 < x < MP.prec / 2:
        return MP.besselk(order, x)
    # The terms are exp(2 x), or 3 x bits, larger than their sum.
    with MP.extraprec(BESSEL_GUARD_BITS + 3 * int(x)):
        square = x * x / 4
        head = MP.fsum(
            (-square) ** k * math.factorial(n - k - 1) / math.factorial(k) for k in range(n)
        )
        weight = MP.fsum(1 / MP.mpf(j) for j in range(1, n + 1)) - 2 * MP.euler - MP.log(square)
        term, total, k = 1 / MP.mpf(math.factorial(n)), MP.zero, 0
        while k <= x or term > MP.eps * abs(total):
            total += term * weight
            k += 1
            term *= square / (k * (n + k))
            weight += MP.mpf(n + 2 * k) / (k * (n + k))
        result = (head / (x / 2) ** n + (-x / 2) ** n * total) / 2
    return +result


# Where mpmath's own function is slow.
PRECISE_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "besselk": _besselk,
}


class Precise(Arithmetic):
    """Arithmetic of `bits` binary digits. Use it as `with MP_LOCK, Precise(bits) as m`."""

    underflow = 0
    exp = staticmethod(MP.exp)
    expm1 = staticmethod(MP.expm1)
    lift = staticmethod(MP.mpf)

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.unit = MP.ldexp(1, -bits)

    def __enter__(self) -> "Precise":
        self.outer_bits, MP.prec = MP.prec, self.bits
        return self

    def __exit__(self, *exception: object) -> None:
        MP.prec = self.outer_bits

    def approx(self, value: Any) -> Any:
        return value

    def where(self, condition: Any, if_true: Any, if_false: Any) -> Any:
        return if_true if condition else if_false

    choose = where

    def maximum(self, a: Any, b: Any) -> Any:
        return a if a != a or a >= b else b

    def minimum(self, a: Any, b: Any) -> Any:
        return a if a != a or a <= b else b

    def over(self, a: Any, b: Any) -> Any:
        return MP.mpf(a) / b if b else a * MP.inf

    def log(self, x: Any) -> Any:
        return MP.log(x) if x >= 0 else MP.nan

    def sqrt(self, x: Any) -> Any:
        return MP.sqrt(x) if x >= 0 else MP.nan

    def apply(self, name: str, *values: Any) -> Any:
        if not all(MP.isfinite(x) and MP.mag(x) < LARGEST_ARGUMENT_BITS for x in values):
            return MP.nan
        try:
            result = (PRECISE_FUNCTIONS.get(name) or getattr(MP, name))(*values)
        except ZeroDivisionError:
            return MP.inf
        except (ValueError, OverflowError, mpmath.libmp.NoConvergence):
            return MP.nan
        return MP.nan if MP.im(result) else MP.re(result)

    def exact(self, value: Fraction) -> Tracked:
        numerator, denominator = value.numerator, value.denominator
        fits = denominator.bit_count() == 1 and numerator.bit_length() <= self.bits
        return Tracked(self, MP.mpf(numerator) / denominator, 0, 0 if fits else 2)

    def pi(self) -> Tracked:
        return Tracked(self, +MP.pi, 0)

    def limit(self, formula: Callable[..., Tracked], parameters: Any, *times: Tracked) -> Tracked:
        """Return the limit of `formula(m, parameters, step, *times)` as the step falls to 0."""
        held = [as_fraction(time.value) for time in times]
        return self.limits(
            lambda m, step: [formula(m, parameters, m.exact(step), *map(m.exact, held))]
        )[0]

    def limits(self, formulas: Callable[["Precise", Fraction], Sequence[Any]]) -> list[Tracked]:
        """Take limits by squaring a tiny step until the values settle, vanish or run away."""
        histories: list[list[Tracked]] = []
        depth = max(LIMIT_FIRST_DEPTH, self.bits // LIMIT_FIRST_SHARE)
        while True:
            histories.append(self._resolved(formulas, depth))
            verdicts = [self._verdict(history) for history in zip(*histories, strict=True)]
            if all(final for _, final in verdicts) or depth > LIMIT_LAST_MULTIPLE * self.bits:
                return [value for value, _ in verdicts]
            depth *= 2

    def _resolved(self, formulas: Callable[..., Sequence[Any]], depth: int) -> list[Tracked]:
        # A removable singularity of order n costs n * depth bits; most have n <= 2.
        for order in (2, 4, 8):
            with MP_LOCK, Precise(self.bits + LIMIT_GUARD_BITS + order * depth) as m:
                values = [m.number(value) for value in formulas(m, Fraction(1, 2**depth))]
            if all(value.error <= self.unit * value.size for value in values):
                break
        return values

    def _verdict(self, history: Sequence[Tracked]) -> tuple[Tracked, bool]:
        last = history[-1]
        if len(history) < 2:
            return Tracked(self, last.value, MP.inf), False
        if not MP.isfinite(last.value):
            return Tracked(self, last.value, MP.inf), True
        sizes = [abs(value.value) for value in history]
        if sizes[-1] <= max(last.error, self.sqrt(self.unit) * sizes[0]):
            return Tracked(self, MP.zero, last.size), True
        growth = [later - earlier for earlier, later in itertools.pairwise(sizes[-3:])]
        accelerates = (
            len(growth) == 2
            and growth[1] > DIVERGENT_GROWTH * growth[0] > NEGLIGIBLE_GROWTH * sizes[-3]
        )
        if accelerates and (len(history) > 4 or sizes[-1] > DIVERGENT_GROWTH * sizes[-2]):
            return Tracked(self, last.value * MP.inf, MP.inf), True
        change = abs(last.value - history[-2].value)
        if len(history) > 2 and (before := abs(history[-2].value - history[-3].value)) > change:
            # Squaring the step squares a power of it; half of that gain is counted on.
            change *= change / before
        return Tracked(self, +last.value, change + last.error), change <= self.unit * sizes[-1]
