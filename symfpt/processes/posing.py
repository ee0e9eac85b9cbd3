"""From a process and a barrier to the checked `Problem` that the methods solve."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.problem.assembly import assemble
from symfpt.problem.landmarks import survey_times
from symfpt.problem.law import Wall
from symfpt.problem.problem import Problem
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import Barrier, read_barrier
from symfpt.processes.curves import Parameters
from symfpt.processes.definition import Definition
from symfpt.processes.derived_laws import Later
from symfpt.processes.features import merged, search_notes
from symfpt.processes.formula_law import FormulaLaw
from symfpt.processes.input_error import input_error
from symfpt.processes.numeric.tables import SAME_TIME
from symfpt.processes.process import Process, definition_of
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.start_units import start_units_notes
from symfpt.processes.walls import ProcessWall, later_wall
from symfpt.support.arrays import Array, as_times


def walls_of(
    process: Process | Definition, barrier: BarrierLike | Barrier, side: str
) -> tuple[ProcessWall, ...]:
    definition = definition_of(process)
    return read_barrier(barrier, side, definition.values).walls(
        definition.law, definition.transforms
    )


def varied_with_barriers(
    definition: Definition, values: Parameters, barriers: Iterable[BarrierLike], side: str
) -> tuple[Definition, list[Barrier]]:
    """Give parameters other values, in the process and in barriers, which may have their own."""
    read = [read_barrier(barrier, side, {**definition.values, **values}) for barrier in barriers]
    own = {name for barrier in read for name in barrier.parameters} - set(definition.values)
    return definition.varied({n: x for n, x in values.items() if n not in own}), read


def pose(
    process: Process | Definition,
    barrier: BarrierLike | Barrier,
    window: float,
    side: str = "upper",
    *,
    t0: float = 0.0,
    at: ArrayLike | None = None,
    ignore_start: bool = False,
) -> Problem:
    """Check the process and the barrier from t0 to `window`, and find the start and the kinks.

    The problem's time is counted from t0, or from the first time of a process that starts later.
    """
    definition = definition_of(process)
    origin = _origin(definition, t0, window)
    looks = None if at is None else _looks(at, origin, window)
    definition.check(window)
    read = read_barrier(barrier, side, definition.values)
    if looks is None:
        law = definition.law.on_window(origin, window)
        walls = [wall.on_window(origin, window) for wall in read.walls(law, definition.transforms)]
    else:
        law = definition.law.at_times(looks)
        walls = [*read.walls(law, definition.transforms)]

    centred = law.centred if origin == 0 or law.stationary else Later(law.centred, origin)
    later = tuple(later_wall(wall, origin) for wall in walls)
    if looks is None:
        kinks = _kinks(law, walls, origin, window)
        problem = assemble(centred, later, window - origin, *kinks, ignore_start=ignore_start)
        times = np.minimum(origin + survey_times(window - origin), window)
    else:
        _check_looks(walls, looks)
        problem = Problem(centred, later, window - origin, 1.0, 0.0, looks=looks - origin)
        times = looks
    error, notes = input_error(law, walls, times, continuous=looks is None)
    if looks is None and window > origin and isinstance(law.centred, FormulaLaw):
        notes += search_notes(law.centred.gaussian, [], window)
    notes += start_units_notes(definition, walls)
    return replace(problem, origin=origin, input_error=error, notes=notes)


def _origin(definition: Definition, t0: float, window: float) -> float:
    given, first = as_times(t0), definition.first_time
    if given.ndim:
        raise SymfptError(f"t0 has the shape {given.shape}; give one time.")
    if 0 < given < first:
        raise SymfptError(
            f"t0 is {given:.15g}, but the process is defined from t = {first:.15g} on. Give a "
            "later t0, or leave it out."
        )
    origin = max(float(given), first)
    if window < origin:
        raise SymfptError(
            f"The window ends at t = {window:.15g}, before the process is first watched, at t = "
            f"{origin:.15g}. Times are counted from 0 and not from t0, so give later ones."
        )
    return origin


def _looks(at: ArrayLike, origin: float, window: float) -> Array:
    """Return the looks that lie in the window."""
    times = as_times(at)
    if times.ndim > 1:
        raise SymfptError(f"at has the shape {times.shape}; give a list of times.")
    slack = SAME_TIME * window
    inside = times[(times >= origin - slack) & (times <= window + slack)]
    if not inside.size:
        raise SymfptError(
            f"None of the {times.size} times of at= lies in the window from {origin:.15g} to "
            f"{window:.15g}, so nothing is watched. Give times inside it, or a longer window."
        )
    return np.unique(inside.clip(origin, window))


def _check_looks(walls: Sequence[Wall], looks: Array) -> None:
    heights = np.array([wall.height(looks) for wall in walls])
    if (infinite := ~np.isfinite(heights).all(axis=0)).any():
        raise SymfptError(
            f"The barrier or the mean is infinite at t = {looks[infinite][0]:.6g}. Keep it finite, "
            "or leave that time out of at=."
        )
    if len(walls) == 2 and (empty := heights.sum(axis=0) < 0).any():
        raise SymfptError(
            f"The band is empty at t = {looks[empty][0]:.6g}: its lower barrier is above its upper "
            "one. Give a positive barrier for |x| > b, or leave that time out of at=."
        )


def _kinks(
    law: ProcessLaw, walls: Sequence[ProcessWall], origin: float, window: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the times since the origin, and the lags, at which something changes abruptly."""
    if window == origin:
        return (), ()
    times, lags = law.kinks(window)
    times = merged(times, *(wall.curve.kinks(window) for wall in walls))
    first = origin * (1 + SAME_TIME)
    return (
        tuple(time - origin for time in times if first < time < window),
        tuple(lag for lag in lags if lag < window - origin),
    )
