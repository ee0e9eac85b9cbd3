"""A smooth covariance with noise in it, replaced by the interpolant of its repaired matrix."""

import numpy as np

from symfpt.problem.law import Law
from symfpt.processes.numeric.matrix import matrix_law
from symfpt.processes.numeric.matrix_law import MatrixLaw
from symfpt.processes.process_law import ProcessLaw
from symfpt.support.arrays import Array

# The grid doubles until nearly all of its steps hold less than this share of the variance, which
# makes about 20 steps to a correlation time.
STEP_VARIANCE = 2.5e-3
SIZES = (129, 257, 513, 1025, 2049)
# In blocks of rows, a law finds what depends on one time only once for each.
ROWS_AT_ONCE = 64


def tabulated(what: str, law: Law, start: float, end: float, rounding: float) -> MatrixLaw:
    for size in SIZES:
        times = np.linspace(start, end, size)
        steps = law.increment_variance(times[1:], times[:-1])
        if np.quantile(steps - STEP_VARIANCE * law.variance(times[1:]), 0.75) <= 4 * rounding:
            break
    return matrix_law(what, times, covariance_matrix(law, times), rounding)


def tabulated_at(what: str, law: ProcessLaw, times: Array, rounding: float) -> ProcessLaw:
    """Return the repaired law at some increasing times alone."""
    if not 1 < times.size <= SIZES[-1]:
        return law.on_window(times[0], times[-1])
    return matrix_law(what, times, covariance_matrix(law, times), rounding).at_times(times)


def covariance_matrix(law: Law, times: Array) -> Array:
    matrix = np.empty((times.size, times.size))
    for first in range(0, times.size, ROWS_AT_ONCE):
        last = first + ROWS_AT_ONCE
        rows = law.covariance(times[first:last, None], times[:last])
        matrix[first:last, :first], matrix[:first, first:last] = rows[:, :first], rows[:, :first].T
        matrix[first:last, first:last] = np.tril(rows[:, first:]) + np.tril(rows[:, first:], -1).T
    return matrix
