"""Where a formula changes branch or has a narrow feature."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symfpt.problem.landmarks import survey_times
from symfpt.runtime.bound import Gaussian
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.processes.barriers import Level

Switches = Callable[[Arithmetic, Tracked], list[Tracked]]


def formula_kinks(gaussian: Gaussian, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the times and the lags of the features of a process's covariance and mean."""
    times, lags = (
        _zeros([functools.partial(gaussian.call, name)], survey_times(window))
        for name in ("time_switches", "lag_switches")
    )
    return times, lags


def level_kinks(level: "Level", window: float) -> tuple[float, ...]:
    """Return the times of the features of a barrier that is a formula."""
    return _zeros([level.switches], survey_times(window))


def merged(*kinks: Sequence[float]) -> tuple[float, ...]:
    """Return the times in order, without those that only rounding tells apart."""
    times = sorted(time for group in kinks for time in group)
    return tuple(
        t for t, before in zip(times, [0, *times], strict=False) if t > before * (1 + 1e-13)
    )


def _zeros(sources: Sequence[Switches], times: Array) -> tuple[float, ...]:
    found: set[float] = set()
    with np.errstate(all="ignore"):
        for source in sources:
            for index in range(len(source(DOUBLES, DOUBLES.number(times[-1:])))):

                def is_high(t: Array, source: Switches = source, index: int = index) -> Any:
                    return source(DOUBLES, DOUBLES.number(t))[index].approx + 0 * t >= 0

                found.update(_turns(is_high, times))
    return merged([time for time in found if 1e-15 * times[1] < time < times[-1] * (1 - 1e-13)])


def _turns(is_high: Callable[[Array], Any], times: Array) -> list[float]:
    turns = np.flatnonzero(np.diff(is_high(times)))
    low, high, rows = times[turns], times[turns + 1], np.arange(turns.size)
    for _ in range(9 if turns.size else 0):
        cuts = np.linspace(low, high, 129, axis=1)
        first = np.argmax(np.diff(is_high(cuts), axis=1), axis=1)
        low, high = cuts[rows, first], cuts[rows, first + 1]
    return list(map(float, high[low > 0]))
