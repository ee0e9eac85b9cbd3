"""n1 and n2 of a process at its walls, and the entry points of a generated module."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from symfpt.errors import SymfptError, SymfptWarning
from symfpt.runtime.bound import CONSTANT_BITS, Gaussian, as_decimal, check_domains
from symfpt.runtime.precise import MP_LOCK, Precise
from symfpt.runtime.statistics import Statistics, pair_statistics, single_statistics
from symfpt.runtime.tracked import Arithmetic, Tracked

# The relative error that a barrier's values pick up when they are computed in doubles.
ROUNDING = 4 * 2.0**-53


def checked_times(backend: Any, *times: Any) -> list[Any]:
    arrays = [backend.numbers("A time", time) for time in times]
    for array in arrays:
        if np.any(array < 0):
            raise SymfptError(
                f"The time {float(array.min())} is negative. The process starts at 0: give t >= 0."
            )
    return broadcast_together(*arrays)


def broadcast_together(*arrays: Any) -> list[Any]:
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


@functools.lru_cache(maxsize=32)
def _bound_process(formulas: Any, parameters: tuple[tuple[str, Fraction], ...]) -> Gaussian:
    check_domains(formulas.domains, dict(parameters))
    gaussian = Gaussian(formulas, dict(parameters))
    gaussian.require_defined()
    gaussian.require_velocity()
    return gaussian


def _bind(formulas: Any, parameters: Mapping[str, Any]) -> Gaussian:
    exact = tuple((name, as_decimal(name, value)) for name, value in parameters.items())
    return _bound_process(formulas, exact)


def _above_mean(
    gaussian: Gaussian, m: Arithmetic, t: Tracked, level: Tracked, slope: Tracked
) -> tuple[Tracked, Tracked]:
    mean, drift = gaussian.call("mean", m, t)
    return level - mean, slope - drift


def _standalone_n1(
    formulas: Any, backend: Any, parameters: Mapping[str, Any], t: Any, barrier: Any, slope: Any
) -> Any:
    gaussian = _bind(formulas, parameters)

    def stage(m: Arithmetic, t: Tracked, level: Tracked, slope: Tracked) -> Statistics:
        return single_statistics(gaussian, m, t, *_above_mean(gaussian, m, t, level, slope))

    t, *wall = broadcast_together(
        *checked_times(backend, t),
        backend.numbers("barrier", barrier, decimal=True),
        backend.numbers("slope", slope, decimal=True),
    )
    return backend.rates(stage, [t], wall)[()]


def _standalone_n2(
    formulas: Any,
    backend: Any,
    parameters: Mapping[str, Any],
    times: Sequence[Any],
    barriers: Sequence[Any],
    slopes: Sequence[Any],
) -> Any:
    gaussian = _bind(formulas, parameters)

    def stage(m: Arithmetic, early: Tracked, late: Tracked, *wall: Tracked) -> Statistics:
        level1, level2, slope1, slope2, straight = wall
        level2 = m.select(-straight, level2, level1 + slope1 * (late - early))
        first = _above_mean(gaussian, m, early, level1, slope1)
        second = _above_mean(gaussian, m, late, level2, slope2)
        return pair_statistics(gaussian, m, (early, late), (*first, *second), 1)

    (barrier, barrier2), (slope, slope2) = barriers, slopes
    if barrier2 is None and (np.any(slope) or np.any(slope2)):
        raise SymfptError("A barrier with a slope moves: give its value at t2 as barrier2.")
    given = [barrier, barrier if barrier2 is None else barrier2, slope]
    given.append(slope if slope2 is None else slope2)
    wall = [backend.numbers("The barrier", value, decimal=True) for value in given]
    t1, t2 = checked_times(backend, *times)
    if formulas.stationary and formulas.constant_mean and barrier2 is None and wall[0].ndim == 0:
        level = as_decimal("barrier", wall[0][()])

        def level_stage(m: Arithmetic, early: Tracked, late: Tracked) -> Statistics:
            height = _above_mean(gaussian, m, early, m.exact(level), m.number(0))
            return pair_statistics(gaussian, m, (early, late), (*height, *height), 1)

        lag = np.asarray(abs(t2 - t1))
        return backend.rates_by_lag(level_stage, lag, lambda: correlation_time(gaussian))[()]

    columns = broadcast_together(t1, t2, *wall)
    swap = columns[0] > columns[1]
    early, late, b1, b2, s1, s2 = (np.where(swap, columns[i ^ 1], columns[i]) for i in range(6))
    # At small lags n2 magnifies the rounding of two barrier values, unless a line replaces them.
    in_doubles = np.asarray(given[1]).dtype.kind == "f"
    rounding = ROUNDING * (abs(b1) + abs(b2) + abs(s1) * late) if in_doubles else 0
    straight = np.where((s1 == s2) & (abs(b2 - b1 - s1 * (late - early)) <= rounding), 1, 0)
    rates = backend.rates(stage, [early, late], [b1, b2, s1, s2, straight])
    if np.any(rounding) and not straight.all():
        closest = np.argsort(np.where(straight | (rates == 0), np.inf, late - early), axis=None)[:8]
        bumped = [np.ravel(x)[closest] for x in (early, late, b1, b2 + rounding, s1, s2, straight)]
        _warn_if_moved(np.ravel(rates)[closest], backend.rates(stage, bumped[:2], bumped[2:]))
    return rates[()]


def _warn_if_moved(rates: Any, bumped: Any) -> None:
    if not np.allclose(rates.astype(float), bumped.astype(float), rtol=1e-8, atol=0):
        warnings.warn(
            "Some times are so close that the rounding of the curved barrier's values spoils n2. "
            "For full accuracy, subtract the barrier's motion from the mean and generate again.",
            SymfptWarning,
            stacklevel=4,
        )
