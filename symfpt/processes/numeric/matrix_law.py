"""A process in continuous time that has a given covariance matrix at given times.

Paths are interpolated, and not the matrix, so the result is a covariance at any times.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import NdBSpline, make_interp_spline

from symfpt.processes.numeric.smoothness import chord_variance, error_per_change
from symfpt.processes.numeric.tables import Indices, check_within
from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

DEGREE = 5
# A time this near to one of the matrix's, as a share of the step, is that time.
ON_GRID = 1e-7
# A rough path's maximum exceeds that on a grid by about this many deviations of a step
# (Siegmund 1979).
OVERSHOOT = 0.5826
HURST_RANGE = (0.15, 0.95)
# Powers at two scales that differ by more than this are no power law.
SAME_POWER = 0.2
# From this relative effect on a crossing rate, a matrix is called coarse.
COARSE = 0.02


@dataclass(frozen=True, eq=False)
class MatrixLaw(ProcessLaw):
    """What the two ways of filling in share.

    Attributes
    ----------
    powers
        How the distance from a chord grows with its length, at the finest scale and the next.
    repair
        The largest change that made each row that of a covariance matrix.
    """

    times: Array
    matrix: Array
    powers: tuple[float, float]
    repair: Array
    notes: tuple[Note, ...]

    @property
    def first_time(self) -> float:
        return max(float(self.times[0]), 0.0)

    def check(self, window: float) -> None:
        self._within(window)

    def _within(self, t: ArrayLike) -> Array:
        return check_within("The covariance matrix", t, self.times)

    def _place(self, t: ArrayLike) -> tuple[Indices, Array]:
        """Return the step in which each time lies, and how far along it."""
        times = self._within(t)
        step = np.searchsorted(self.times[1:-1], times, side="right")
        share = (times - self.times[step]) / np.diff(self.times)[step]
        return step, share

    def at_times(self, times: Array) -> ProcessLaw:
        share = self._place(times)[1]
        if np.all(np.minimum(share, 1 - share) < ON_GRID):
            return OnGridLaw(self.times, self.matrix, self.powers, self.repair, self.notes)
        return self

    def accuracy(self, times: Array) -> Accuracy:
        repair = np.interp(times, self.times, self.repair)
        return Accuracy(covariance=_share(repair, self.variance(times)), notes=self.notes)

    def _coarse(self, finding: str) -> tuple[Note]:
        remedy = (
            "If only the matrix's own times matter, pass them as at=. Else give a finer matrix."
        )
        return (Note(f"The covariance matrix is coarse for continuous time: {finding}.", remedy),)


class OnGridLaw(MatrixLaw):
    """The matrix at its own times."""

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        first, second = (step + (share > 0.5) for step, share in map(self._place, (t, s)))
        return self.matrix[first, second]


@dataclass(frozen=True, eq=False)
class SmoothMatrixLaw(MatrixLaw):
    """Splines through the values. `lost` is the velocity variance that the repair may have cut."""

    lost: float = 0.0

    @functools.cached_property
    def _spline(self) -> NdBSpline:
        degree = min(DEGREE, self.times.size - 1)
        rows = make_interp_spline(self.times, self.matrix, degree)
        coefficients = make_interp_spline(self.times, rows.c.T, degree).c
        for end in (0, -1):
            if self.matrix[end, end] == 0:
                coefficients[end] = coefficients[:, end] = 0.0
        return NdBSpline((rows.t, rows.t), coefficients, degree)

    @property
    def differentiable(self) -> bool:
        return True

    def _pairs(self, t: ArrayLike, s: ArrayLike) -> Array:
        return np.stack(np.broadcast_arrays(self._within(t), self._within(s)), axis=-1)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        values = self._spline(self._pairs(np.maximum(t, s), np.minimum(t, s)))
        return np.where(np.equal(t, s), np.maximum(values, 0.0), values)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        pairs = self._pairs(t, s)
        xv, vx, vv = (self._spline(pairs, nu=orders) for orders in ((0, 1), (1, 0), (1, 1)))
        return self.covariance(t, s), xv, vx, vv

    @functools.cached_property
    def _errors(self) -> tuple[Array, Array]:
        """Each step's errors in the variances of x and v, from a fit to every other time."""
        kept = np.unique(np.append(np.arange(0, self.times.size, 2), self.times.size - 1))
        coarse = replace(self, times=self.times[kept], matrix=self.matrix[np.ix_(kept, kept)])
        t = self.times[:-1, None] + np.diff(self.times)[:, None] * np.array([0, 0.25, 0.5, 0.75])
        fine, other = self.moments(t, t), coarse.moments(t, t)
        # The change vanishes at the shared times, and the error does not.
        xx, vv = (_widened(abs(fine[i] - other[i]).max(axis=1)) for i in (0, 3))
        factor = error_per_change(self.powers[0])
        return _share(xx, fine[0].max(axis=1)), _share(factor * vv + self.lost, fine[3].max(axis=1))

    def accuracy(self, times: Array) -> Accuracy:
        step = self._place(times)[0]
        position, velocity = (errors[step] for errors in self._errors)
        effect = float(np.median(position + velocity / 2))
        finding = (
            f"interpolation may change crossing rates by {effect:.0%}, which the error includes"
        )
        notes = self._coarse(finding) if effect > COARSE else ()
        return super().accuracy(times).plus(Accuracy(position, velocity, notes=notes))


class RoughMatrixLaw(MatrixLaw):
    """Straight lines between the values, with an independent fractional bridge on each.

    It is exact for Brownian motion.
    """

    @property
    def roughness(self) -> str:
        return "at the spacing of its covariance matrix, the paths show no velocity"

    @property
    def _power(self) -> float:
        finest, next_up = self.powers
        if finest < 2 * HURST_RANGE[0] or abs(finest - next_up) > SAME_POWER:
            # The correlation dies within a step or two, which says nothing of roughness.
            finest = max(finest, 1.0)
        return min(finest, 2 * HURST_RANGE[1])

    @functools.cached_property
    def _bridges(self) -> Array:
        """The variance of each step, without what a smooth part of the process adds to it."""
        variance, width = self.matrix.diagonal(), np.diff(self.times)
        steps = np.maximum(variance[1:] + variance[:-1] - 2 * self.matrix.diagonal(1), 0.0)
        if width.size < 2:
            return steps
        before, after, i = width[:-1], width[1:], np.arange(1, width.size)
        share, power = before / (before + after), self._power
        unit = (1 - share) * before**power + share * after**power
        unit -= share * (1 - share) * (before + after) ** power
        found = chord_variance(lambda a, b: self.matrix[a, b], i - 1, i, i + 1, share) / unit
        intensity = np.maximum(np.append(found, 0.0), np.append(0.0, found))
        return np.minimum(steps, intensity * width**power)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        i, u, j, v = np.broadcast_arrays(*self._place(t), *self._place(s))
        c = self.matrix
        lines = (1 - u) * ((1 - v) * c[i, j] + v * c[i, j + 1])
        lines = np.array(lines + u * ((1 - v) * c[i + 1, j] + v * c[i + 1, j + 1]))
        same = i == j
        u, v = u[same], v[same]
        fbm = self._fbm
        lines[same] += self._bridges[i[same]] * (fbm(u, v) - u * fbm(v, 1) - v * fbm(u, 1) + u * v)
        return lines

    def _fbm(self, u: Array, v: Array | float) -> Array:
        return (u**self._power + v**self._power - abs(u - v) ** self._power) / 2

    def accuracy(self, times: Array) -> Accuracy:
        """Doubt the bridges' overshoot as far as the matrix is unlike that of Brownian motion."""
        step, share = self._place(times)
        overshoot = OVERSHOOT * np.sqrt(self._bridges[step])
        finest, next_up = self.powers
        doubt = min(abs(finest - 1) + 2 * abs(finest - next_up), 2.0)
        effect = float(np.median(_share(overshoot, np.sqrt(self.variance(times)))))
        finding = (
            f"between its times the paths are taken to be rough, with the Hurst exponent "
            f"{self._power / 2:.2f}, which lifts their peaks by {effect:.2g} standard deviations"
        )
        notes = self._coarse(finding) if effect > COARSE else ()
        between = np.minimum(share, 1 - share) >= ON_GRID
        return super().accuracy(times).plus(Accuracy(mean=doubt * overshoot * between, notes=notes))


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, np.maximum(whole, part), out=np.zeros(part.shape), where=part > 0)


def _widened(errors: Array) -> Array:
    padded = np.pad(errors, 1, "edge")
    return np.max([padded[:-2], errors, padded[2:]], axis=0)
