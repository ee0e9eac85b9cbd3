"""Rates as doubles: arrays in, arrays out, each value within its budget."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.runtime.lag_table import tabulated
from symfpt.runtime.orthant import positive_mean, positive_product
from symfpt.runtime.pointwise import rate_at_point
from symfpt.runtime.precise import Precise
from symfpt.runtime.statistics import Stage, Statistics, rate_error
from symfpt.runtime.tracked import Arithmetic
from symfpt.runtime.vector import DOUBLES, climb

# Bounds on the error estimates; the promised budgets are 1e-12 and 1e-9.
SINGLE_RTOL = 4e-13
PAIR_RTOL = 3e-10
SMALLEST_RATE = 1e-300
UNDERFLOWING_EXPONENT = 1500


class DoubleBackend:
    """Evaluates stages to `rtol` relative or `atol` absolute error, whichever is easier."""

    def __init__(self, rtol: float | None = None) -> None:
        self.rtol = rtol

    def numbers(self, name: str, values: Any, *, decimal: bool = False) -> Any:
        try:
            if values is None or np.iscomplexobj(values):
                raise TypeError
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise SymfptError(f"{name} must be real numbers, not {values!r:.60}.") from None
        if not np.isfinite(array).all():
            raise SymfptError(f"{name} holds {array[~np.isfinite(array)][0]}; give finite numbers.")
        return array

    def rates(
        self, stage: Stage, times: Sequence[Any], others: Sequence[Any] = (), atol: Any = 0.0
    ) -> Any:
        rtol = self.rtol or (SINGLE_RTOL, PAIR_RTOL)[len(times) - 1]

        def attempt(m: Arithmetic, atol: Any, *point: Any) -> tuple[Any, Any]:
            rate, accurate = _finish(stage(m, *map(m.number, point)), rtol, atol)
            return [rate], accurate

        def last_resort(atol: float, *point: float) -> list[float]:
            def finish(m: Precise, statistics: Statistics) -> tuple[float, bool]:
                rate, accurate = _finish(_as_doubles(statistics), rtol, atol)
                return rate.item(), accurate.item()

            exact = list(map(Fraction, point))
            return [rate_at_point(stage, finish, 53, exact[: len(times)], exact[len(times) :])]

        return climb(attempt, last_resort, [atol, *times, *others])[0]

    def rates_by_lag(self, stage: Stage, lag: Any, time_scale: Callable[[], float]) -> Any:
        """Evaluate n2 where it depends on the lag alone."""
        if self.rtol:
            return self.rates(stage, [0.0, lag])

        def direct(lags: Any, rtol: float | None) -> Any:
            return DoubleBackend(rtol).rates(stage, [0.0, lags])

        return tabulated(direct, lag, time_scale)


def _as_doubles(statistics: Statistics) -> Statistics:
    exponent, scale, shape, *errors, indefinite = statistics
    shape = *map(np.float64, shape[:3]), *(max(np.float64(x), SMALLEST_RATE) for x in shape[3:])
    doubles = np.float64(exponent), np.float64(scale), shape, *map(np.float64, errors)
    return Statistics._make((*doubles, np.bool_(indefinite)))


def _finish(statistics: Statistics, rtol: float, atol: Any) -> tuple[Any, Any]:
    atol = atol + SMALLEST_RATE
    single = len(statistics.shape) == 1
    normalisation = math.sqrt(2 * math.pi) if single else 2 * math.pi
    factor = statistics.scale / normalisation * np.exp(-statistics.exponent)
    if single:
        moment = positive_mean(*statistics.shape)
    else:
        # No effort goes into a moment whose inputs are too inexact to be accepted.
        hopeless = ~(statistics.relative_error <= rtol) & (statistics.absolute_error > atol)
        hopeless &= statistics.absolute_error > rtol * factor * (
            (abs(statistics.shape[0]) + 1) * (abs(statistics.shape[1]) + 1)
        )
        slack = np.where(hopeless, np.inf, atol / factor)
        moment = np.where(hopeless, np.nan, positive_product(statistics.shape, rtol, slack))
    rate = factor * moment
    error = rate_error(DOUBLES, statistics, rate)
    accurate = (error <= rtol * rate + atol) & np.isfinite(rate)
    accurate &= np.logical_not(statistics.indefinite)
    vanishes = statistics.least_exponent > UNDERFLOWING_EXPONENT
    unresolved = (rate <= error) & (error <= SMALLEST_RATE)
    return np.where(vanishes | unresolved, 0.0, rate), accurate | vanishes
