"""Rates as doubles: arrays in, arrays out, each value within its budget."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.runtime.lag_table import LagTable
from symfpt.runtime.orthant import positive_mean, positive_product
from symfpt.runtime.pointwise import rate_at_point
from symfpt.runtime.precise import Precise
from symfpt.runtime.regular import SMALLEST_RATE, RegularRates
from symfpt.runtime.stages import Stage
from symfpt.runtime.statistics import Statistics, rate_error
from symfpt.runtime.tracked import Arithmetic
from symfpt.runtime.vector import DOUBLES, FEW, climb, picked

# Tolerances for each source of error. Together they stay within the budgets, 1e-12 and 1e-9.
SINGLE_RTOL = 4e-13
PAIR_RTOL = 3e-10
DOUBLE_BITS = 53
# exp(-1500) is 0 in doubles, whatever finite scale multiplies it.
UNDERFLOWING_EXPONENT = 1500
# From about this many lags, reading a table costs less than the formulas.
LEAST_TABULATED = 256
# Points that go through all the widths together: few passes, in little memory.
BATCH = 2**15
PLAIN_TYPES = frozenset({float, int, np.float64})


class DoubleBackend:
    """Evaluates stages to `rtol` relative or `atol` absolute error, whichever is easier."""

    def __init__(self, rtol: float | None = None) -> None:
        self.rtol = rtol

    def plain_numbers(self, *values: Any) -> list[float]:
        """Return the values as floats if each is one finite number, and else an empty list."""
        floats = [float(value) for value in values if type(value) in PLAIN_TYPES]
        return floats if len(floats) == len(values) and math.isfinite(sum(floats)) else []

    def numbers(self, name: str, values: Any, *, decimal: bool = False) -> Any:
        if plain := self.plain_numbers(values):
            return np.array(plain[0])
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
        rtol = self.rtol or (SINGLE_RTOL, PAIR_RTOL)[stage.times - 1]
        columns = [np.asarray(column, dtype=float) for column in (atol, *times, *others)]
        shape = np.broadcast(*columns).shape
        atol, *point = (_flat(column, shape) for column in columns)
        with np.errstate(all="ignore"):
            rates = _regular(stage, point, math.prod(shape), rtol, atol)
        if not (finite := np.isfinite(rates)).all():
            pending = np.flatnonzero(~finite)
            rates[pending] = _tracked(stage, rtol, [picked(x, pending) for x in (atol, *point)])
        return rates.reshape(shape)

    def rate(self, stage: Stage, *point: float) -> Any:
        """Evaluate at one point of floats, whose times are in order."""
        rtol = self.rtol or (SINGLE_RTOL, PAIR_RTOL)[stage.times - 1]
        regular = RegularRates.of(stage, len(point))
        if regular and (rate := regular.at_point(point, rtol)) < math.inf:
            return np.float64(rate)
        return _tracked(stage, rtol, [0.0, *point])[()]

    def rates_by_lag(self, stage: Stage, lag: Any, time_scale: Callable[[], float]) -> Any:
        """Evaluate n2 where it depends on the lag alone."""
        if self.rtol or lag.size < LEAST_TABULATED or not RegularRates.of(stage, 2):
            return self.rates(stage, [0.0, lag])
        with np.errstate(all="ignore"):
            if LagTable not in stage.kept:
                stage.kept[LagTable] = LagTable(functools.partial(_at_nodes, stage), time_scale())
            rates = stage.kept[LagTable](lag.ravel())
        if np.isnan(rates).any():
            if (diagonal := lag.ravel() == 0).any():
                if "diagonal" not in stage.kept:  # It is a limit, which is dear.
                    stage.kept["diagonal"] = self.rate(stage, 0.0, 0.0)
                rates[diagonal] = stage.kept["diagonal"]
            missing = np.isnan(rates)
            distinct, index = np.unique(lag.ravel()[missing], return_inverse=True)
            rates[missing] = self.rates(stage, [0.0, distinct])[index]
        return rates.reshape(lag.shape)


def _flat(column: Any, shape: tuple[int, ...]) -> Any:
    if column.ndim == 0:
        return column[()]
    return (column if column.shape == shape else np.broadcast_to(column, shape)).ravel()


def _regular(stage: Stage, point: Sequence[Any], size: int, rtol: float, atol: Any) -> Any:
    rates, regular = np.full(size, np.nan), RegularRates.of(stage, len(point))
    if regular and size <= FEW and not atol.any():
        for index in range(size):
            rates[index] = regular.at_point([float(picked(x, index)) for x in point], rtol)
    elif regular:
        for start in range(0, size, BATCH):
            span = slice(start, start + BATCH)
            part, count = [picked(x, span) for x in point], min(BATCH, size - start)
            rates[span] = regular.at_points(part, count, rtol, picked(atol, span))
    return rates


def _tracked(stage: Stage, rtol: float, atol_and_point: Sequence[Any]) -> Any:
    def attempt(m: Arithmetic, atol: Any, *point: Any) -> tuple[Any, Any]:
        rate, accurate = _finish(stage(m, *map(m.number, point)), rtol, atol)
        return [rate], accurate

    def last_resort(atol: float, *point: float) -> list[float]:
        def finish(m: Precise, statistics: Statistics) -> tuple[float, bool]:
            rate, accurate = _finish(_as_doubles(statistics), rtol, atol)
            return rate.item(), accurate.item()

        exact = list(map(Fraction, point))
        return [
            rate_at_point(stage, finish, DOUBLE_BITS, exact[: stage.times], exact[stage.times :])
        ]

    return climb(attempt, last_resort, atol_and_point)[0]


def _at_nodes(stage: Stage, lags: Any, rtol: float, thorough: bool) -> Any:
    """Evaluate n2 for a table. Nobody has asked for these lags, so none of them is refused."""
    with contextlib.suppress(SymfptError):
        if thorough:
            return DoubleBackend(rtol).rates(stage, [0.0, lags])
    zero = np.float64(0)
    return _regular(stage, [zero, lags.ravel()], lags.size, rtol, zero).reshape(lags.shape)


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
