"""n1 and n2 of a process at its walls, and the entry points of a generated module."""

import functools
import math
import warnings
from collections.abc import Sequence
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


class Setting:
    """A generated module's process at some values of its parameters."""

    def __init__(self, formulas: Any, *values: Any) -> None:
        named = zip(formulas.parameters, values, strict=True)
        parameters = {name: as_decimal(name, value) for name, value in named}
        check_domains(formulas.domains, parameters)
        self.gaussian = gaussian = Gaussian(formulas, parameters)
        gaussian.require_defined()
        gaussian.require_velocity()
        self.single = SingleStage(gaussian, self._above_mean)
        self.level_pair = PairStage(gaussian, self._level_walls)
        self.moving_pair = PairStage(gaussian, self._moving_walls)

    def n1_at_level(self, backend: Any, t: Any, level: Any, slope: Any) -> Any:
        return backend.rates(self.single, [t], [level, slope])

    def n2_at_level(self, backend: Any, t1: Any, t2: Any, level: Any) -> Any:
        return backend.rates(self.level_pair, [np.minimum(t1, t2), np.maximum(t1, t2)], [level])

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
        first = self._above_mean(m, early, level1, slope1)
        return first + self._above_mean(m, late, level2, slope2)


class StationarySetting(Setting):
    """The same for a stationary process. At one level n1 is constant and n2 depends on the lag."""

    def __init__(self, formulas: Any, *values: Any) -> None:
        super().__init__(formulas, *values)
        self._stage_at = functools.lru_cache(KEPT_SETTINGS)(self._new_stage)

    def n1_at_level(self, backend: Any, t: Any, level: Any, slope: Any) -> Any:
        if level.ndim or slope.ndim:
            return super().n1_at_level(backend, t, level, slope)
        return np.full(t.shape, backend.rate(self.single, 1.0, level.item(), slope.item()))

    def n2_at_level(self, backend: Any, t1: Any, t2: Any, level: Any) -> Any:
        if level.ndim:
            return super().n2_at_level(backend, t1, t2, level)
        stage, lag = self._stage_at(level.item()), np.asarray(abs(t2 - t1))
        return backend.rates_by_lag(stage, lag, self._correlation_time)

    def _new_stage(self, level: Any) -> PairStage:
        exact = as_decimal("barrier", level)
        return PairStage(self.gaussian, lambda m, s, t: self._level_walls(m, s, t, m.exact(exact)))

    def _correlation_time(self) -> float:
        with MP_LOCK, Precise(CONSTANT_BITS) as m:
            position, _, velocity, _ = self.gaussian.call("moments_at", m, m.number(0))
            return float(m.sqrt(m.over(position.value, velocity.value)))


class Kernel:
    """Checks the arguments of a module's n1 and n2, and keeps its latest settings."""

    def __init__(self, formulas: Any, setting: type[Setting], backend: Any) -> None:
        self._formulas, self._backend = formulas, backend
        # 0.1 and Fraction(0.1) are equal, but are read as different parameters.
        self._kept = functools.lru_cache(KEPT_SETTINGS, typed=True)(setting)

    def _setting(self, values: Sequence[Any]) -> Setting:
        try:
            return self._kept(self._formulas, *values)
        except TypeError:  # an array or a list cannot be a key
            return self._kept(self._formulas, *map(as_decimal, self._formulas.parameters, values))

    def n1(self, parameters: Sequence[Any], t: Any, barrier: Any, slope: Any) -> Any:
        setting, backend = self._setting(parameters), self._backend
        if (point := backend.plain_numbers(t, barrier, slope)) and t >= 0:
            return backend.rate(setting.single, *point)
        (t,) = checked_times(backend, t)
        level = backend.numbers("barrier", barrier, decimal=True)
        slope = backend.numbers("slope", slope, decimal=True)
        if level.ndim or slope.ndim:
            t, level, slope = broadcast_together(t, level, slope)
        return setting.n1_at_level(backend, t, level, slope)[()]

    def n2(self, parameters: Sequence[Any], t1: Any, t2: Any, *wall: Any) -> Any:
        """`wall` is the barrier at the two times, and then its slopes there."""
        setting, backend = self._setting(parameters), self._backend
        barrier, barrier2, slope, slope2 = wall
        if barrier2 is not None or slope2 is not None or type(slope) is not int or slope:
            if barrier2 is None and (np.any(slope) or np.any(slope2)):
                raise SymfptError("A barrier with a slope moves: give its value at t2 as barrier2.")
            barrier2 = barrier if barrier2 is None else barrier2
            slope2 = slope if slope2 is None else slope2
            return self._moving(setting.moving_pair, t1, t2, barrier, barrier2, slope, slope2)
        if (point := backend.plain_numbers(t1, t2, barrier)) and t1 >= 0 and t2 >= 0:
            t1, t2, level = point
            return backend.rate(setting.level_pair, min(t1, t2), max(t1, t2), level)
        level = backend.numbers("The barrier", barrier, decimal=True)
        t1, t2 = checked_times(backend, t1, t2)
        if level.ndim:
            t1, t2, level = broadcast_together(t1, t2, level)
        return setting.n2_at_level(backend, t1, t2, level)[()]

    def _moving(self, stage: PairStage, t1: Any, t2: Any, *wall: Any) -> Any:
        backend, in_doubles = self._backend, np.asarray(wall[1]).dtype.kind == "f"
        if (point := backend.plain_numbers(t1, t2, *wall)) and t1 >= 0 and t2 >= 0:
            point = [point[i ^ 1 if t1 > t2 else i] for i in range(6)]
            rounding, straight = _straightness(in_doubles, *point)
            rate = backend.rate(stage, *point, float(straight))
            if rounding and not straight:
                point[3] += rounding
                _warn_if_moved(
                    not math.isclose(backend.rate(stage, *point, 0.0), rate, rel_tol=SPOILT_RTOL)
                )
            return rate

        numbers = [backend.numbers("The barrier", value, decimal=True) for value in wall]
        columns = broadcast_together(*checked_times(backend, t1, t2), *numbers)
        swap = columns[0] > columns[1]
        point = [np.where(swap, columns[i ^ 1], columns[i]) for i in range(6)]
        rounding, straight = _straightness(in_doubles, *point)
        point.append(np.where(straight, 1, 0))
        rates = backend.rates(stage, point[:2], point[2:])
        if np.any(rounding) and not np.all(straight):
            lags = np.where(straight | (rates == 0), np.inf, point[1] - point[0])
            closest = np.argsort(lags, axis=None)[:BUMPED_PAIRS]
            point[3] = point[3] + rounding
            *point, before = (np.ravel(column)[closest] for column in (*point, rates))
            after = backend.rates(stage, point[:2], point[2:]).astype(float)
            _warn_if_moved(not np.allclose(before.astype(float), after, SPOILT_RTOL, atol=0))
        return rates[()]


def _straightness(in_doubles: bool, early: Any, late: Any, *wall: Any) -> tuple[Any, Any]:
    """Return the rounding of a barrier's values, and whether a line fits them to within it.

    At small lags n2 magnifies that rounding, unless the line replaces the values.
    """
    level1, level2, slope1, slope2 = wall
    rounding = ROUNDING * (abs(level1) + abs(level2) + abs(slope1) * late) if in_doubles else 0
    gap = abs(level2 - level1 - slope1 * (late - early))
    return rounding, (slope1 == slope2) & (gap <= rounding)


def _warn_if_moved(moved: bool) -> None:
    if moved:
        warnings.warn(
            "Some times are so close that the rounding of the curved barrier's values spoils n2. "
            "For full accuracy, subtract the barrier's motion from the mean and generate again.",
            SymfptWarning,
            stacklevel=5,
        )
