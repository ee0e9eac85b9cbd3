"""From a law and its walls to a checked `Problem`."""

from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.landmarks import survey_times
from symfpt.problem.law import Law, Wall
from symfpt.problem.problem import Problem
from symfpt.problem.start import start_probabilities
from symfpt.support.arrays import Array


def assemble(
    law: Law,
    walls: Sequence[Wall],
    window: float,
    kinks: tuple[float, ...] = (),
    lag_kinks: tuple[float, ...] = (),
    *,
    ignore_start: bool = False,
) -> Problem:
    """Check the walls on [0, window], and find the start.

    Counts of crossings do not depend on the side on which a path starts, and may ignore it.
    """
    _check_walls(walls, survey_times(window))
    start = (1.0, 0.0) if ignore_start else start_probabilities(law, walls, window)
    return Problem(law, tuple(walls), window, *start, kinks, lag_kinks)


def _check_walls(walls: Sequence[Wall], times: Array) -> None:
    heights = np.array([wall.height(times) for wall in walls])
    if (found := np.flatnonzero(~np.isfinite(heights[:, 1:]).all(axis=0) & (times[1:] > 0))).size:
        index = found[0]
        raise SymfptError(
            f"The barrier or the mean is infinite at t = {times[index + 1]:.6g}. Keep it finite, "
            "or end the window earlier."
        )
    if len(walls) == 2:
        closed = (heights.sum(axis=0) < 0) | ((heights.sum(axis=0) == 0) & (times > 0))
        closed[-1] &= heights[:, -1].sum() < 0
        if (found := np.flatnonzero(closed)).size:
            index = found[0]
            raise SymfptError(
                f"The band is empty at t = {times[index]:.6g}: its lower barrier is not below its "
                "upper one. Give a positive barrier for |x| > b, or end the window earlier."
            )
