"""The covariances of a rough law with stationary increments, from a table of their variance.

A factor with a state needs the covariance of every pair of nodes, and a table is ten times faster
than a formula.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symfpt.problem.law import Law
from symfpt.support.arrays import Array

STEPS_AN_OCTAVE = 4096
# The table's largest error, as a share of the least variance on the grid.
TOLERANCE = 1e-6
# The table is checked at the middles of this share of its steps.
CHECK_STRIDE = 3


def tabulated(law: Law, times: Array) -> Callable[[Array, Array], Array] | None:
    """Return the covariance between these times, or None if a table would not do or not pay."""
    if law.differentiable or not (law.stationary or law.stationary_increments):
        return None
    variances = law.variance(times)
    shortest, longest = np.diff(times).min(), times[-1] - law.stationary * times[0]
    step = np.log(2) / STEPS_AN_OCTAVE
    if (
        not shortest > 0
        or (count := int(np.log(longest / shortest) / step) + 2) > times.size**2 / 8
    ):
        return None
    first = np.log(longest) - count * step

    def exact(index: Any) -> Array:
        lags = np.minimum(np.exp(first + step * index), longest)
        return law.covariance(lags, 0.0) if law.stationary else law.variance(lags)

    table = exact(np.arange(count + 1))
    slopes, checked = np.append(np.diff(table), 0.0), np.arange(0, count, CHECK_STRIDE)
    misses = abs(table[checked] + slopes[checked] / 2 - exact(checked + 0.5))
    # With stationary increments, an error at a lag counts against the variance at as late a time.
    scales = (
        variances[0] if law.stationary else np.sqrt(table[checked] * variances[variances > 0].min())
    )
    if not (misses <= TOLERANCE * scales).all():
        return None

    def of_lag(lag: Array) -> Array:
        position = (np.log(np.maximum(lag, shortest)) - first) / step
        index = position.astype(np.intp)
        values = table.take(index, mode="clip") + slopes.take(index, mode="clip") * (
            position - index
        )
        return np.where(lag > 0, values, law.stationary * variances[0])

    def covariance(t: Array, s: Array) -> Array:
        if law.stationary:
            return of_lag(abs(t - s))
        return (of_lag(t) + of_lag(s) - of_lag(abs(t - s))) / 2

    return covariance
