"""Where a path starts, in relation to the walls."""

import math
from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.law import Law, Wall
from symfpt.problem.problem import Problem


def start_beyond(problem: Problem) -> list[float]:
    """Return the probability of starting beyond each wall."""
    if problem.start_outside == 0:
        return [0.0] * len(problem.walls)
    return [start_probabilities(problem.law, [wall], problem.window)[1] for wall in problem.walls]


def start_probabilities(law: Law, walls: Sequence[Wall], window: float) -> tuple[float, float]:
    """Return the probabilities of starting inside and outside the walls."""
    heights = [float(wall.height(0.0)) for wall in walls]
    variance = float(law.variance(0.0))
    if variance == 0:
        inside = all(
            height > 0 or (height == 0 and _leaves_inwards(law, wall, window or 1.0))
            for wall, height in zip(walls, heights, strict=True)
        )
        return float(inside), float(not inside)
    near, *far = sorted(height / math.sqrt(2 * variance) for height in heights)
    beyond_far = sum(math.erfc(z) / 2 for z in far)
    return math.erfc(-near) / 2 - beyond_far, math.erfc(near) / 2 + beyond_far


def _leaves_inwards(law: Law, wall: Wall, window: float) -> bool:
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
