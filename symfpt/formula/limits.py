"""Limits on a formula's size, and on the work that SymPy may spend building it.

SymPy evaluates as it builds, and short input can keep it busy for ever. The known ways are refused
by rules on the formula alone: an exact power such as ``9**9**9`` (see `powers`), or a long ``Max``.
`within_time` ends whatever else runs away.
"""

import contextlib
import ctypes
import functools
import threading
import time
from collections.abc import Callable

import sympy

from symfpt.errors import SymfptError

MAX_LENGTH = 4000
MAX_DEPTH = 32
MAX_NODES = 2000
MAX_EXPONENT = 1000
MAX_DIGITS = 400
MAX_COMPARED = 16
MAX_BITS = (10**MAX_DIGITS).bit_length() - 1
# Processor time, for any formula and for each of its characters. An ordinary formula of any length
# needs a quarter of this or less, even when SymPy has nothing in its cache.
BASE_SECONDS, CHARACTER_SECONDS = 1.0, 2e-4
POLL_SECONDS = 0.05

TOO_DEEP = f"The formula is nested more than {MAX_DEPTH} levels deep. Write it more simply."
TOO_MANY_DIGITS = (
    f"This needs an exact number of more than {MAX_DIGITS} digits. Use smaller or rounder "
    "numbers, or replace them by parameters."
)


class _Builder(threading.Thread):
    """Builds a formula on a thread of its own, which can be ended with no harm to the caller."""

    def __init__(self, build: Callable[[], sympy.Expr]) -> None:
        super().__init__(name="symfpt formula", daemon=True)
        self._build = build
        self._clock: Callable[[], float] = time.process_time
        self._began: float | None = None
        # While this is held, the thread cannot finish, so its identity and its clock stay valid.
        self._finishing = threading.Lock()
        self.outcome: sympy.Expr | Exception | None = None

    def run(self) -> None:
        if hasattr(time, "pthread_getcpuclockid"):  # what other threads do must not count
            own = time.pthread_getcpuclockid(threading.get_ident())
            self._clock = functools.partial(time.clock_gettime, own)
        self._began = self._clock()
        try:
            self.outcome = self._build()
        except Exception as error:
            self.outcome = error
        except SystemExit:
            pass
        finally:
            with self._finishing:
                self._began = None

    def seconds(self) -> float:
        with self._finishing, contextlib.suppress(OSError):
            return 0.0 if self._began is None else self._clock() - self._began
        return 0.0

    def end(self) -> None:
        """Raise SystemExit in the thread until it is gone. No handler in SymPy catches that."""
        while self.is_alive():
            with self._finishing:
                if self._began is not None:
                    thread, exit_ = ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, exit_)
            self.join(POLL_SECONDS)


def within_time(build: Callable[[], sympy.Expr], length: int) -> sympy.Expr:
    """Return `build()`, or refuse a formula of that length which takes SymPy too long."""
    allowed = BASE_SECONDS + CHARACTER_SECONDS * length
    builder = _Builder(build)
    builder.start()
    try:
        while builder.is_alive() and builder.seconds() < allowed:
            builder.join(POLL_SECONDS)
    finally:
        builder.end()
    if builder.outcome is None:
        raise SymfptError(
            f"The formula is too intricate: SymPy cannot build it in {allowed:.2g} s. "
            "Use fewer branches or nested functions."
        )
    if isinstance(builder.outcome, RecursionError):
        raise SymfptError(TOO_DEEP)
    if isinstance(builder.outcome, Exception):
        raise builder.outcome
    return builder.outcome


def has_too_many_digits(number: sympy.Rational) -> bool:
    """Tell whether the numerator or the denominator is past the limit."""
    return bits(number) > MAX_BITS


def bits(number: sympy.Rational) -> int:
    return max(number.p.bit_length(), number.q.bit_length())
