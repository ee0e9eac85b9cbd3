"""From a process and a barrier to the checked `Problem` that the methods solve."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symfpt.arrays import Array
from symfpt.barriers import FormulaWall, read_barrier
from symfpt.errors import SymfptError
from symfpt.law import FormulaLaw
from symfpt.problem import Problem
from symfpt.process import Process
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.validity import check_positive

# A change across a kink that does not shrink with the gap, and exceeds this many deviations.
SMALLEST_JUMP = 1e-9

Switches = Callable[[Arithmetic, Tracked], list[Tracked]]


def walls_of(process: Process, barrier: Any, side: str) -> tuple[FormulaWall, ...]:
    return read_barrier(barrier, side, process._values).walls(process._law, process._transforms)


def pose(
    process: Process,
    barrier: Any,
    window: float,
    side: str = "upper",
    *,
    allow_jumps: bool = False,
    ignore_start: bool = False,
) -> Problem:
    """Check the covariance and the barrier on [0, window], and find the start and the kinks.

    Counts of crossings do not depend on the side on which a path starts, and may ignore it.
    """
    law, walls = process._law, walls_of(process, barrier, side)
    times = survey_times(window)
    kinks: tuple[float, ...] = ()
    lag_kinks: tuple[float, ...] = ()
    if window > 0:
        check_positive(law, window)
        switches = [functools.partial(law.gaussian.call, "time_switches")]
        kinks = _zeros([*switches, *(wall.level.switches for wall in walls)], times)
        lag_kinks = _zeros([functools.partial(law.gaussian.call, "lag_switches")], times)
    _check_walls(walls, times)
    start = (1.0, 0.0) if ignore_start else _start(law, walls, window)
    problem = Problem(law, walls, window, *start, kinks, lag_kinks)
    if not allow_jumps:
        refuse_jumps(problem)
    return problem


def survey_times(window: float) -> Array:
    """Return times that sample a window evenly, and its start on a logarithmic scale."""
    return window * np.concatenate(
        [[0], 2.0 ** np.arange(-24, -10, 0.5), np.arange(1, 1025) / 1024]
    )


def _zeros(sources: Sequence[Switches], times: Array) -> tuple[float, ...]:
    found: set[float] = set()
    with np.errstate(all="ignore"):
        for source in sources:
            for index in range(len(source(DOUBLES, DOUBLES.number(times[-1:])))):

                def is_high(t: Array, source: Switches = source, index: int = index) -> Any:
                    return source(DOUBLES, DOUBLES.number(t))[index].rough + 0 * t >= 0

                found.update(_turns(is_high, times))
    inside = sorted(time for time in found if 1e-15 * times[1] < time < times[-1] * (1 - 1e-13))
    return tuple(
        t for t, before in zip(inside, [0, *inside], strict=False) if t > before * (1 + 1e-13)
    )


def _turns(is_high: Callable[[Array], Any], times: Array) -> list[float]:
    turns = np.flatnonzero(np.diff(is_high(times)))
    low, high, rows = times[turns], times[turns + 1], np.arange(turns.size)
    for _ in range(9 if turns.size else 0):
        cuts = np.linspace(low, high, 129, axis=1)
        first = np.argmax(np.diff(is_high(cuts), axis=1), axis=1)
        low, high = cuts[rows, first], cuts[rows, first + 1]
    return list(map(float, high[low > 0]))


def _check_walls(walls: Sequence[FormulaWall], times: Array) -> None:
    heights = np.array([wall.height(times) for wall in walls])
    for index in np.flatnonzero(~np.isfinite(heights[:, 1:]).all(axis=0) & (times[1:] > 0))[:1]:
        raise SymfptError(
            f"The barrier or the mean is infinite at t = {times[index + 1]:.6g}. Keep it finite, "
            "or end the window earlier."
        )
    if len(walls) == 2:
        closed = (heights.sum(axis=0) < 0) | ((heights.sum(axis=0) == 0) & (times > 0))
        closed[-1] &= heights[:, -1].sum() < 0
        for index in np.flatnonzero(closed)[:1]:
            raise SymfptError(
                f"The band is empty at t = {times[index]:.6g}: its lower barrier is not below its "
                "upper one. Give a positive barrier for |x| > b, or end the window earlier."
            )


def refuse_jumps(problem: Problem) -> None:
    """Refuse a problem that only Monte Carlo can solve."""
    law, walls, kinks = problem.law, problem.walls, problem.kinks
    if not kinks:
        return
    gaps = np.array([[1e-6], [1e-12]])
    before, after = np.multiply(kinks, 1 - gaps), np.multiply(kinks, 1 + gaps)
    changes = [abs(wall.height(after) - wall.height(before)) for wall in walls]
    deviation = np.sqrt(law.covariance(after, after))
    changes.append(abs(deviation - np.sqrt(law.covariance(before, before))))
    if law.differentiable:
        changes.append(np.sqrt(abs(law.increment_variance(after, before))))
    least = SMALLEST_JUMP * deviation[0]
    jumps = np.any([(near > 0.9 * far) & (near > least) for far, near in changes], axis=0)
    for index in np.flatnonzero(jumps)[:1]:
        raise SymfptError(
            f"The barrier, the mean or the process jumps at t = {kinks[index]:.6g}, and crossing "
            "rates miss the paths that a jump carries across. Use method='montecarlo', or "
            "replace the jump by a steep ramp."
        )


def _start(law: FormulaLaw, walls: Sequence[FormulaWall], window: float) -> tuple[float, float]:
    """Return the probabilities of starting inside and outside the walls."""
    heights = [float(wall.height(0.0)) for wall in walls]
    if law.at_start[0] == 0:
        inside = all(
            height > 0 or (height == 0 and _leaves_inwards(law, wall, window or 1.0))
            for wall, height in zip(walls, heights, strict=True)
        )
        return float(inside), float(not inside)
    near, *far = sorted(height / math.sqrt(2 * law.at_start[0]) for height in heights)
    beyond_far = sum(math.erfc(z) / 2 for z in far)
    return math.erfc(-near) / 2 - beyond_far, math.erfc(near) / 2 + beyond_far


def _leaves_inwards(law: FormulaLaw, wall: FormulaWall, window: float) -> bool:
    """Tell on which side a path that starts on the wall surely is just afterwards."""
    times = window * 2.0 ** np.array([-40, -80])
    with np.errstate(all="ignore"):
        soon, sooner = wall.height(times) / np.sqrt(law.variance(times))
    if abs(sooner) > 40 and abs(sooner) >= abs(soon):
        return bool(sooner > 0)
    raise SymfptError(
        "The process starts on the barrier and may leave it either way, so its first passage is "
        "at t = 0. Move the barrier or the start, or give a velocity v0 that points away from it."
    )
