"""Telling a jump from a kink."""

from collections.abc import Sequence

import numpy as np

from symfpt.problem.law import Law, Wall
from symfpt.support.arrays import Array

# A change across a kink that does not shrink with the gap, and exceeds this many deviations.
SMALLEST_JUMP = 1e-9


def find_jumps(law: Law, walls: Sequence[Wall], kinks: Sequence[float], window: float) -> Array:
    """Return those kinks, and the window's end, across which a wall or the process jumps."""
    if window == 0 or (law.stationary and all(wall.constant for wall in walls)):
        return np.zeros(0)
    times = np.array([*kinks, window])
    gaps = np.array([[1e-6], [1e-12]])
    before, after = times * (1 - gaps), np.minimum(times * (1 + gaps), window)
    changes = [abs(wall.height(after) - wall.height(before)) for wall in walls]
    deviation = np.sqrt(law.variance(after))
    changes.append(abs(deviation - np.sqrt(law.variance(before))))
    changes.append(np.sqrt(abs(law.increment_variance(after, before))))
    least = SMALLEST_JUMP * deviation[0]
    return times[np.any([(near > 0.9 * far) & (near > least) for far, near in changes], axis=0)]
