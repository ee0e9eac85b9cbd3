"""From a law and its walls to a checked `Problem`."""

from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.landmarks import survey_times
from symfpt.problem.law import Law, Wall, is_straight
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
    straight = all(map(is_straight, walls))
    _check_walls(walls, np.array([0.0, window]) if straight else survey_times(window))
    start = (1.0, 0.0) if ignore_start else start_probabilities(law, walls, window)
    return Problem(law, tuple(walls), window, *start, kinks, lag_kinks)


def _check_walls(walls: Sequence[Wall], times: Array) -> None:
    heights = np.array([wall.height(times) for wall in walls])
    infinite = ~np.isfinite(heights).all(axis=0) & (times > 0)
    if infinite.any():
        raise SymfptError(
            f"The barrier or the mean is infinite at t = {times[infinite.argmax()]:.6g}. Keep it "
            "finite, or end the window earlier."
        )
    first, soon = heights[:, :2].sum(axis=0)
    if len(walls) == 2 and (first < 0 or (first == 0 and soon <= 0 < times[1])):
        raise SymfptError(
            "The band is empty at t = 0: its lower barrier is not below its upper one. Give the "
            "pair as (lower, upper), or a positive barrier for |x| > b."
        )
