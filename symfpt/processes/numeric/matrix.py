"""A covariance matrix as a description of a process: its checks, its repair and its smoothness."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.arguments import CurveLike
from symfpt.processes.curves import Parameters
from symfpt.processes.description import Description
from symfpt.processes.numeric.matrix_law import MatrixLaw, RoughMatrixLaw, SmoothMatrixLaw
from symfpt.processes.numeric.repair import is_semidefinite, spectrum_of, symmetrised
from symfpt.processes.numeric.smoothness import LEAST_SMOOTH_POWER, SMOOTHEST_POWER, chord_variance
from symfpt.processes.numeric.splines import table_curve
from symfpt.processes.numeric.tables import as_column, finite_array, increasing_times
from symfpt.processes.time_curve import TimeCurve
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# The eigenvalues of a larger matrix take minutes.
MOST_TIMES = 6000
# Smoothness is judged on chords from which the paths stray by this share of their variance, and
# by this many times the rounding. Less may be a jitter that was added to the diagonal.
LEAST_CHORD, ABOVE_ROUNDING = 3e-5, 10.0
# A repair from this share of the largest variance is reported.
NOTABLE = 1e-10
# The rounding's positive eigenvalues reach a little further than its negative ones may have.
CUTOFF = 1.5


@dataclass(frozen=True, eq=False)
class CovarianceMatrix(Description):
    interpolated: MatrixLaw

    @property
    def text(self) -> str:
        times = self.interpolated.times
        return f"a covariance matrix at {times.size} times from {times[0]:.6g} to {times[-1]:.6g}"

    @property
    def call(self) -> tuple[str, ...]:
        size = self.interpolated.times.size
        return "Process.from_matrix", f"<{size} times>", f"<{size} by {size} matrix>"

    def why_no_recipe(self, values: Parameters) -> str:
        return "its covariance is a matrix of numbers"

    def law(self, values: Parameters) -> MatrixLaw:
        return self.interpolated

    def end(self, values: Parameters) -> float:
        return float(self.interpolated.times[-1])

    def details(self) -> dict[str, Any]:
        numbers = np.vstack([self.interpolated.times, self.interpolated.matrix])
        return {"matrix_sha256": hashlib.sha256(numbers.tobytes()).hexdigest()}


def read_matrix(t: ArrayLike, covariance: ArrayLike) -> CovarianceMatrix:
    times = increasing_times("The matrix's times", t)
    if times.size > MOST_TIMES:
        raise SymfptError(
            f"The matrix has {times.size:,} times, and the limit is {MOST_TIMES:,}. Keep every "
            f"second or third one, or give the covariance as a function."
        )
    if times[0] < 0:
        raise SymfptError(
            f"The matrix's first time is {times[0]:.6g}, but a process starts at 0 or later. "
            "Subtract the first time from all of them."
        )
    matrix = finite_array("The covariance matrix", covariance)
    if matrix.shape != (times.size, times.size):
        raise SymfptError(
            f"The covariance matrix has the shape {matrix.shape}, for {times.size} times. Give "
            "one row and one column for each time."
        )
    return CovarianceMatrix(matrix_law("The covariance matrix", times, matrix))


def read_mean(t: ArrayLike, mean: Any) -> "CurveLike | TimeCurve":
    """Interpolate a mean that is a list of values, and leave any other as it is."""
    if callable(mean) or np.ndim(mean) == 0:
        return mean
    return table_curve("mean", t, as_column(finite_array("The mean", mean)))


def matrix_law(what: str, times: Array, given: Array, rounding: float = 0.0) -> MatrixLaw:
    """Check and repair a matrix, and choose how to fill in between its times."""
    matrix = symmetrised(what, times, given)
    spectrum = None if is_semidefinite(matrix) else spectrum_of(what, times, matrix, rounding)
    cutoff = CUTOFF * max(-spectrum.eigenvalues[0], 0.0) if spectrum else 0.0
    powers, jitter = _powers(times, matrix, cutoff / np.sqrt(times.size))
    smooth, lost = powers[0] > LEAST_SMOOTH_POWER, 0.0
    if spectrum or jitter:
        spectrum = spectrum or spectrum_of(what, times, matrix)
        # A spline would turn the noise's positive half into velocity.
        cutoff = max(cutoff, CUTOFF * jitter) if smooth else 0.0
        pinned = matrix.diagonal() <= 0
        matrix = spectrum.above(cutoff)
        matrix[pinned] = matrix[:, pinned] = 0.0
        # What is cut is at most the tail of a spectrum that falls as the fourth power.
        span = times[-1] - times[0]
        frequency = np.pi * np.count_nonzero(spectrum.eigenvalues > cutoff) / span
        lost = cutoff * span / times.size * frequency**3 / np.pi
    repair, size = abs(matrix - given).max(axis=1), matrix.diagonal().max()
    notes: tuple[Note, ...] = ()
    if repair.max() > NOTABLE * size:
        finding = (
            f"{what} has rounding in it. Removing that changed its values by up to "
            f"{repair.max():.1g}, where the variance reaches {size:.3g}, and the error includes it."
        )
        notes = (Note(finding),)
    if smooth:
        return SmoothMatrixLaw(times, matrix, powers, repair, notes, lost)
    return RoughMatrixLaw(times, matrix, powers, repair, notes)


def _powers(times: Array, matrix: Array, rounding: float) -> tuple[tuple[float, float], float]:
    """Return `MatrixLaw.powers`, and the variance of any jitter on a smooth process."""
    variance = float(np.median(matrix.diagonal()))
    least = max(LEAST_CHORD * variance, ABOVE_ROUNDING * rounding)
    strides = [2**k for k in range(times.size.bit_length()) if 4 * 2**k < times.size]
    if not strides:
        # Too few times to tell. Brownian bridges fill in, and are wholly in doubt.
        return (1.0, 0.0), 0.0
    chords, powers = np.array([_power(times, matrix, stride) for stride in strides]).T
    first = np.append(np.flatnonzero(chords > least), len(strides) - 1)[0]
    if chords[first] <= max(ABOVE_ROUNDING * rounding, NOTABLE * variance):
        return (SMOOTHEST_POWER, SMOOTHEST_POWER), 0.0
    next_up = powers[first + 1] if first + 1 < powers.size else 0.0
    has_jitter = powers[0] <= LEAST_SMOOTH_POWER < powers[first] and chords[0] > NOTABLE * variance
    return (powers[first], next_up), chords[0] * has_jitter


def _power(times: Array, matrix: Array, stride: int) -> tuple[float, float]:
    """Return the typical variance about a chord, and its power from there to twice the length."""
    middle = np.arange(2 * stride, times.size - 2 * stride)
    variances, lengths = [], []
    for reach in (stride, 2 * stride):
        left, right = middle - reach, middle + reach
        before, after = times[middle] - times[left], times[right] - times[middle]
        share = before / (before + after)
        found = chord_variance(lambda i, j: matrix[i, j], left, middle, right, share)
        variances.append(np.maximum(found, np.finfo(float).tiny))
        lengths.append(share * after)
    powers = np.diff(np.log(variances), axis=0) / np.diff(np.log(lengths), axis=0)
    return float(np.median(variances[0])), float(np.median(powers))
