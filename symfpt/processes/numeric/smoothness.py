"""How smooth a process is, from the variance of its distance from a chord."""

from collections.abc import Callable
from typing import Any

from symfpt.support.arrays import Array

# That variance goes as a power of the chord's length: 2H for a rough process, 3 if there is one
# derivative and 4 if there are two. Just above 2, a velocity exists but cannot be measured.
LEAST_SMOOTH_POWER = 2.2
SMOOTHEST_POWER = 4.0


def chord_variance(
    covariance: Callable[[Any, Any], Array], left: Any, middle: Any, right: Any, share: Any = 0.5
) -> Array:
    """Return Var[x(middle) - (1 - share) x(left) - share x(right)]."""
    rest = 1 - share
    return (
        covariance(middle, middle)
        + rest * (rest * covariance(left, left) - 2 * covariance(middle, left))
        + share * (share * covariance(right, right) - 2 * covariance(right, middle))
        + 2 * share * rest * covariance(right, left)
    )


def error_per_change(power: float) -> float:
    """Return the velocity variance's error over its change when the resolution is halved.

    This is Richardson's estimate, doubled since the power is itself measured.
    """
    return 2 / (2 ** (min(power, SMOOTHEST_POWER) - 2) - 1)
