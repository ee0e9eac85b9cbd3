"""Telling a jump from a kink."""

from collections.abc import Sequence

import numpy as np

from symfpt.problem.law import Law, Wall, is_straight
from symfpt.support.arrays import Array

# A jump is a change that hardly shrinks as the gap around a time does. Gaps are relative to the
# time. The middle one clears most kinks, and spares them the many digits that the last one needs.
GAPS = (1e-6, 1e-7, 1e-12)
UNSHRUNK = 0.9
# Smaller changes, in standard deviations, are rounding. A law in plain doubles knows the variance
# of an increment to 1e-13 of its own, and so the increment to the root of that.
SMALLEST_JUMP = 1e-9
SMALLEST_JUMP_IN_DOUBLES = 1e-6
HEIGHT_ROUNDING = 1e-12
# A pole counts as a jump. It makes a height grow by more than this as the gap shrinks.
POLE_GROWTH = 10


def find_jumps(law: Law, walls: Sequence[Wall], kinks: Sequence[float], window: float) -> Array:
    """Return those kinks, and the window's end, across which a wall or the process jumps."""
    times, jumping = np.array([*kinks, window]), np.zeros(len(kinks) + 1, bool)
    moving = [wall for wall in walls if not is_straight(wall)]
    if window == 0 or ((law.stationary or law.brownian_intensity) and not moving):
        return times[jumping]
    gaps = np.array(GAPS)[:, None]
    before, after = times * (1 - gaps), np.minimum(times * (1 + gaps), window)
    deviation = np.sqrt(law.variance(np.stack([before[0], after[0]])).max(axis=0))
    for wall in moving:
        # The two flanks are measured apart, since on a symmetric kink their changes cancel.
        heights = wall.height(np.stack([before[0], before[-1], after[-1], after[0]]))
        left, across, right = abs(np.diff(heights, axis=0))
        least = SMALLEST_JUMP * deviation + HEIGHT_ROUNDING * abs(heights[1])
        jumping |= (across > UNSHRUNK * (left + across + right)) & (across > least)
        outer, inner = abs(heights[[0, 3]]).max(axis=0), abs(heights[1:3]).max(axis=0)
        jumping |= inner > POLE_GROWTH * outer + least
    if not (law.stationary or (not law.markov and law.stationary_increments)):
        # A Markov law moves by the root of the gap, which plain doubles resolve.
        increment = (Law if law.markov else type(law)).increment_variance
        is_precise = law.precise and not law.markov
        least = (SMALLEST_JUMP if is_precise else SMALLEST_JUMP_IN_DOUBLES) * deviation
        wide, middle = np.sqrt(abs(increment(law, after[:2], before[:2])))
        least = np.maximum(least, UNSHRUNK * wide)
        if (left_over := np.flatnonzero(middle > least)).size:
            narrow = increment(law, after[-1, left_over], before[-1, left_over])
            jumping[left_over] |= np.sqrt(abs(narrow)) > least[left_over]
    return times[jumping]
