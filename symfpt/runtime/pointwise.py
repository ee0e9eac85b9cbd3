"""One rate at one point, with as many digits as it takes; and rates as limits."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from symfpt.errors import SymfptError
from symfpt.runtime.precise import MP, MP_LOCK, Precise, precision_ladder
from symfpt.runtime.stages import Stage
from symfpt.runtime.statistics import Statistics

# Turns statistics into a rate, and says whether that is accurate enough.
Finish = Callable[[Precise, Statistics], tuple[Any, bool]]

# A limit's step is squared at most this often. Its first depth, in bits, is a multiple of
# DEPTH_ROUNDING, so that limits share their precisions and the constants that go with them.
MOST_SQUARINGS = 5
DEPTH_ROUNDING = 32
# The last bits of a limit, which need not settle.
UNSETTLED_BITS = 16
# A rate runs away as a power of the step if its logarithm jumps this far, or barely slows down.
RUNAWAY_CHANGE = 8
RUNAWAY_RATIO = 0.9


def rate_at_point(
    stage: Stage, finish: Finish, bits: int, times: Sequence[Fraction], others: Sequence[Fraction]
) -> Any:
    """Return a rate to `bits` bits. At a singular point it is the limit, from above if any."""
    rate = None
    if len(set(times)) == len(times):
        # At t = 0 more digits rarely help: the variance is exactly 0 there.
        rate = _refined(
            stage, finish, 2 ** (4 * bits).bit_length(), times, others, patient=all(times)
        )
    for side in (1, -1) if all(times) else (1,):
        if rate is None:
            rate = _limit(stage, finish, bits, times, others, side)
    if rate is None:
        raise SymfptError(
            f"The rate at {_place(times)} cannot be evaluated: the covariance, mean or barrier is "
            "undefined or complex there, or the positions determine each other. Check the "
            "formulas and their parameters, or keep to earlier times."
        )
    return rate


def _place(times: Sequence[Fraction]) -> str:
    return "t = " + " and ".join(f"{float(time):.15g}" for time in times)


def _refined(
    stage: Stage,
    finish: Finish,
    first_bits: int,
    times: Sequence[Fraction],
    others: Sequence[Fraction],
    patient: bool = True,
) -> Any:
    for bits in precision_ladder(first_bits):
        with MP_LOCK, Precise(bits) as m:
            statistics = stage(m, *map(m.exact, (*times, *others)))
            rate, accurate = finish(m, statistics)
        if accurate:
            return rate
        if statistics.indefinite:
            raise SymfptError(
                f"At {_place(times)} the formula gives a negative conditional variance or a kink, "
                "so it is not the positive semidefinite covariance of a differentiable process. "
                "Check the formula and its parameters."
            )
        if not patient:
            break
    return None


def _limit(
    stage: Stage,
    finish: Finish,
    bits: int,
    times: Sequence[Fraction],
    others: Sequence[Fraction],
    side: int,
) -> Any:
    """Square a tiny step. A power of the step then changes ever more, a constant ever less."""
    rates: list[Any] = []
    changes: list[Any] = []
    depth = DEPTH_ROUNDING * math.ceil(1.5 * bits / DEPTH_ROUNDING)
    for _ in range(MOST_SQUARINGS):
        moved = sorted(time + Fraction(side * i, 2**depth) for i, time in enumerate(times, 1))
        rate = _refined(stage, finish, 2 ** (2 * depth).bit_length(), moved, others)
        if rate is None or rate == 0 or rate == math.inf:
            return rate
        rates.append(rate)
        depth *= 2
        if len(rates) < 2:
            continue
        with MP_LOCK, Precise(bits + UNSETTLED_BITS):
            changes.append(abs(MP.log(MP.mpf(rates[-1]) / rates[-2])))
        if changes[-1] < MP.ldexp(1, UNSETTLED_BITS - bits):
            return rate
        steady = len(changes) > 1 and changes[-1] > RUNAWAY_RATIO * changes[-2]
        if steady or changes[-1] > RUNAWAY_CHANGE:
            return 0 if rates[-1] < rates[-2] else math.inf
    return None
