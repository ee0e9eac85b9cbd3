"""n1 and n2 of a process at its walls, and the entry points of a generated module."""

import functools
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.errors import SymfptError, SymfptWarning
from symfpt.runtime.bound import CONSTANT_BITS, Gaussian, as_decimal, check_domains
from symfpt.runtime.precise import MP_LOCK, Precise
from symfpt.runtime.stages import PairStage, SingleStage
from symfpt.runtime.tracked import Arithmetic, Tracked

# The relative error that a barrier's values pick up when they are computed in doubles.
ROUNDING = 4 * 2.0**-53
# The closest pairs are evaluated again with that error added, and may change this much.
BUMPED_PAIRS = 6
SPOILT_RTOL = 1e-8
# How many sets of parameters, and of barriers for each, keep their constants and tables.
KEPT_SETTINGS = 32


def checked_times(backend: Any, *times: Any) -> list[Any]:
    arrays = [backend.numbers("A time", time) for time in times]
    for array in arrays:
        if array.min(initial=0) < 0:
            raise SymfptError(
                f"The time {float(array.min())} is negative. The process starts at 0: give t >= 0."
            )
    return broadcast_together(*arrays)


def broadcast_together(*arrays: Any) -> list[Any]:
    if len({array.shape for array in arrays}) == 1:
        return list(arrays)
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(str(np.shape(array)) for array in arrays)
        raise SymfptError(f"The shapes {shapes} do not broadcast together.") from None


def correlation_time(gaussian: Gaussian) -> float:
    """Return sqrt(<x x> / <v v>) of a stationary process."""
    with MP_LOCK, Precise(CONSTANT_BITS) as m:
        position, _, velocity, _ = gaussian.call("moments_at", m, m.number(0))
        return float(m.sqrt(m.over(position.value, velocity.value)))


class Setting:
    """A generated module's process at some values of its parameters."""

    def __init__(self, formulas: Any, *values: Any) -> None:
        named = zip(formulas.parameters, values, strict=True)
        parameters = {name: as_decimal(name, value) for name, value in named}
        check_domains(formulas.domains, parameters)
        self.gaussian = gaussian = Gaussian(formulas, parameters)
        gaussian.require_defined()
        gaussian.require_velocity()
        self.steady = formulas.stationary and formulas.constant_mean
        self.single = SingleStage(gaussian, self._above_mean)
        self.level_pair = PairStage(gaussian, self._level_walls)
        self.moving_pair = PairStage(gaussian, self._moving_walls)
        self.steady_pair = functools.lru_cache(KEPT_SETTINGS)(self._steady_pair)

    def _above_mean(self, m: Arithmetic, t: Tracked, level: Any, slope: Any) -> list[Tracked]:
        mean, drift = self.gaussian.call("mean", m, t)
        return [level - mean, slope - drift]

    def _level_walls(self, m: Arithmetic, early: Tracked, late: Tracked, level: Tracked) -> Any:
        first = self._above_mean(m, early, level, 0)
        constant = self.gaussian.formulas.constant_mean
        return first + (first if constant else self._above_mean(m, late, level, 0))

    def _moving_walls(self, m: Arithmetic, early: Tracked, late: Tracked, *wall: Tracked) -> Any:
        level1, level2, slope1, slope2, straight = wall
        level2 = m.select(-straight, level2, level1 + slope1 * (late - early))
        return self._above_mean(m, early, level1, slope1) + self._above_mean(
            m, late, level2, slope2
        )

    def _steady_pair(self, level: Fraction) -> PairStage:
        return PairStage(self.gaussian, lambda m, *ts: self._level_walls(m, *ts, m.exact(level)))


# 0.1 and Fraction(0.1) are equal, but are read as different parameters.
_kept_setting = functools.lru_cache(KEPT_SETTINGS, typed=True)(Setting)


def _setting(formulas: Any, values: Sequence[Any]) -> Setting:
    try:
        return _kept_setting(formulas, *values)
    except TypeError:  # an array or a list cannot be a key
        return _kept_setting(formulas, *map(as_decimal, formulas.parameters, values))


def _standalone_n1(
    formulas: Any, backend: Any, parameters: Sequence[Any], t: Any, barrier: Any, slope: Any
) -> Any:
    setting = _setting(formulas, parameters)
    if backend.takes_at_once(t, barrier, slope) and t >= 0:
        return backend.rate(setting.single, float(t), float(barrier), float(slope))
    (t,) = checked_times(backend, t)
    wall = [
        backend.numbers("barrier", barrier, decimal=True),
        backend.numbers("slope", slope, decimal=True),
    ]
    if wall[0].ndim or wall[1].ndim:
        t, *wall = broadcast_together(t, *wall)
    elif setting.steady:
        return np.full(t.shape, backend.rates(setting.single, [1.0], wall))[()]
    return backend.rates(setting.single, [t], wall)[()]


def _standalone_n2(
    formulas: Any,
    backend: Any,
    parameters: Sequence[Any],
    times: Sequence[Any],
    barriers: Sequence[Any],
    slopes: Sequence[Any],
) -> Any:
    setting = _setting(formulas, parameters)
    (t1, t2), (barrier, barrier2), (slope, slope2) = times, barriers, slopes
    if barrier2 is not None:
        return _moving_n2(setting, backend, times, [*barriers, slope, slope2])
    if slope2 is not None or type(slope) is not int or slope:
        if np.any(slope) or np.any(slope2):
            raise SymfptError("A barrier with a slope moves: give its value at t2 as barrier2.")
        return _moving_n2(setting, backend, times, [barrier, barrier, slope, slope2])
    if backend.takes_at_once(t1, t2, barrier) and t1 >= 0 and t2 >= 0:
        early, late = (t1, t2) if t1 < t2 else (t2, t1)
        return backend.rate(setting.level_pair, float(early), float(late), float(barrier))

    level = backend.numbers("The barrier", barrier, decimal=True)
    t1, t2 = checked_times(backend, t1, t2)
    if level.ndim:
        t1, t2, level = broadcast_together(t1, t2, level)
    elif setting.steady:
        stage, lag = setting.steady_pair(as_decimal("barrier", level)), np.asarray(abs(t2 - t1))
        return backend.rates_by_lag(stage, lag, lambda: correlation_time(setting.gaussian))[()]
    return backend.rates(setting.level_pair, [np.minimum(t1, t2), np.maximum(t1, t2)], [level])[()]


def _moving_n2(setting: Setting, backend: Any, times: Sequence[Any], given: list[Any]) -> Any:
    """`given` is the barrier at the two times, and then its slopes."""
    given[3] = given[2] if given[3] is None else given[3]
    stage = setting.moving_pair
    wall = [backend.numbers("The barrier", value, decimal=True) for value in given]
    columns = broadcast_together(*checked_times(backend, *times), *wall)
    swap = columns[0] > columns[1]
    early, late, b1, b2, s1, s2 = (np.where(swap, columns[i ^ 1], columns[i]) for i in range(6))
    # At small lags n2 magnifies the rounding of two barrier values, unless a line replaces them.
    in_doubles = np.asarray(given[1]).dtype.kind == "f"
    rounding = ROUNDING * (abs(b1) + abs(b2) + abs(s1) * late) if in_doubles else 0
    straight = np.where((s1 == s2) & (abs(b2 - b1 - s1 * (late - early)) <= rounding), 1, 0)
    rates = backend.rates(stage, [early, late], [b1, b2, s1, s2, straight])
    if np.any(rounding) and not straight.all():
        lags = np.where(straight | (rates == 0), np.inf, late - early)
        closest = np.argsort(lags, axis=None)[:BUMPED_PAIRS]
        bumped = [np.ravel(x)[closest] for x in (early, late, b1, b2 + rounding, s1, s2, straight)]
        _warn_if_moved(np.ravel(rates)[closest], backend.rates(stage, bumped[:2], bumped[2:]))
    return rates[()]


def _warn_if_moved(rates: Any, bumped: Any) -> None:
    if not np.allclose(rates.astype(float), bumped.astype(float), rtol=SPOILT_RTOL, atol=0):
        warnings.warn(
            "Some times are so close that the rounding of the curved barrier's values spoils n2. "
            "For full accuracy, subtract the barrier's motion from the mean and generate again.",
            SymfptWarning,
            stacklevel=5,
        )
