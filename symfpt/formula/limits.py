"""Limits on a formula's size, and on the work that SymPy may spend building it.

SymPy evaluates as it builds, and short input can keep it busy for ever: by an exact power such as
``9**9**9``, or by comparing every pair of arguments of a long ``Max``. No rule on the text
foresees every such case, so `with_bounded_work` watches the evaluation itself.
"""

import inspect
import sys
from collections.abc import Callable
from types import FrameType

import sympy

from symfpt.errors import SymfptError

MAX_LENGTH = 4000
MAX_DEPTH = 32
MAX_NODES = 2000
MAX_EXPONENT = 1000
MAX_DIGITS = 400
MAX_STEPS = 250_000

_MAX_BITS = (10**MAX_DIGITS).bit_length() - 1
_EXACT_POWERS = (sympy.Integer._eval_power.__code__, sympy.Rational._eval_power.__code__)

TOO_DEEP = f"The formula is nested more than {MAX_DEPTH} levels deep. Write it more simply."
TOO_MANY_DIGITS = (
    f"This needs an exact number of more than {MAX_DIGITS} digits. Use smaller or rounder "
    "numbers, or replace them by parameters."
)
_TOO_MUCH_WORK = (
    f"The formula is too intricate: building it takes SymPy more than {MAX_STEPS:,} steps. "
    "Use fewer terms, branches or nested functions."
)


class _Interrupt(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def with_bounded_work(build: Callable[[], sympy.Expr]) -> sympy.Expr:
    """Run `build` in this thread; refuse if it takes too many steps or starts a huge power."""
    steps = 0

    def on_call(frame: FrameType, event: str, argument: object) -> None:
        nonlocal steps
        code, module = frame.f_code, frame.f_globals.get("__name__", "")
        # A step is a call; those that work on long numbers count for more.
        steps += 4 if module.startswith("mpmath.") else 1
        if code.co_name == "_eval_power" and code in _EXACT_POWERS:
            base, exponent = (frame.f_locals[name] for name in code.co_varnames[:2])
            if _is_huge_power(base, exponent):
                raise _Interrupt(TOO_MANY_DIGITS)
            steps += 0 if exponent.is_Integer else 8 * _bits(base)
        # An exception would be lost in a finaliser, or in a generator that is being closed.
        if (
            steps > MAX_STEPS
            and module.startswith(("sympy.", "mpmath."))
            and not code.co_flags & inspect.CO_GENERATOR
        ):
            raise _Interrupt(_TOO_MUCH_WORK)

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        return build()
    except _Interrupt as interrupt:
        raise SymfptError(str(interrupt)) from None
    except RecursionError:
        raise SymfptError(TOO_DEEP) from None
    finally:
        sys.settrace(previous)


def has_too_many_digits(number: sympy.Rational) -> bool:
    """Tell whether the numerator or the denominator is past the limit."""
    return _bits(number) > _MAX_BITS


def _bits(number: sympy.Rational) -> int:
    return max(number.p.bit_length(), number.q.bit_length())


def _is_huge_power(base: sympy.Rational, exponent: sympy.Expr) -> bool:
    if not exponent.is_Rational or _bits(base) <= 1:
        return False
    if (_bits(base) - 1) * max(abs(exponent.p) // exponent.q, 1) > _MAX_BITS:
        return True
    if not base.is_Integer or _bits(base) * (exponent.q - 1) <= _MAX_BITS:
        return False
    # SymPy gathers primes of unequal multiplicity under one root, each to a power of up to q.
    return len(set(small_factors(abs(base.p)).values())) > 1


def small_factors(number: int) -> dict[int, int]:
    """Factorise as far as is quick; the last factor may be composite."""
    return sympy.factorint(number, limit=2**15, use_rho=False, use_pm1=False, use_ecm=False)
