"""A smooth, monotone curve through one wall's estimates, with the errors of its value and slope.

The share passed is interpolated against the count of crossings, not against time. Spikes, kinks and
steep onsets are all in the count, and what is left is the slowly changing share of crossings that
come first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgtsv

from symfpt.methods.converged.multilevel import STUDENT, standard_error
from symfpt.support.arrays import Array

Indices = NDArray[np.intp]

# Knots closer than this share of the count so far are as one.
CLOSEST_COUNTS = 1e-5
# A knot is used if the share passed has risen by this many standard errors since the last one, ...
CLEAR_RISE = 40.0
# ... or if the curve would miss it by this many.
CLEAR_MISS = 3.5
MOST_ROUNDS = 12
# Halving the knots multiplies the error by 16 for a smooth curve, and by 4 at a kink.
HALVING_GAIN = 4.0


@dataclass(frozen=True)
class Spline:
    """Cubic Hermite splines along the last axis of `y`."""

    x: Array
    y: Array
    slopes: Array

    @classmethod
    def through(cls, x: Array, y: Array, first_slope: Array | None) -> "Spline":
        """Take the smoothest spline, with a parabola in an end cell whose slope is not given."""
        widths = np.diff(x)
        secants = np.diff(y) / widths
        before = widths[1:] / (widths[:-1] + widths[1:])
        inner = 3 * (before * secants[:, :-1] + (1 - before) * secants[:, 1:])
        right = np.column_stack([2 * secants[:, 0], inner, 2 * secants[:, -1]])
        above, diagonal = np.append(1.0, 1 - before), np.full(x.size, 2.0)
        diagonal[[0, -1]] = 1
        if first_slope is not None or widths.size == 1:
            above[0], right[:, 0] = 0.0, secants[:, 0] if first_slope is None else first_slope
        return cls(x, y, dgtsv(np.append(before, 1.0), diagonal, above, right.T)[3].T)

    def monotone(self) -> "Spline":
        """Return the first row, limited so that it cannot turn back (Hyman 1983)."""
        y = np.maximum.accumulate(np.maximum(self.y[0], 0.0))
        secants = np.diff(y) / np.diff(self.x)
        steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
        return Spline(self.x, y, np.clip(self.slopes[0], 0.0, steepest))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the values and the slopes."""
        cell = np.searchsorted(self.x[1:-1], x, side="right")
        start = self.x[cell]
        width, low = self.x[cell + 1] - start, self.y[..., cell]
        secant = (self.y[..., cell + 1] - low) / width
        u = np.minimum((x - start) / width, 1.0)
        left, right = self.slopes[..., cell], self.slopes[..., cell + 1]
        square, cube = 3 * secant - 2 * left - right, left + right - 2 * secant
        return low + width * u * (left + u * (square + u * cube)), left + u * (
            2 * square + 3 * u * cube
        )


@dataclass(frozen=True)
class Fit:
    """A wall's curve. `errors` is what interpolation adds at the knots and between them.

    `slope_errors` bounds the whole error of the slope, at the counts `slope_counts`.
    """

    spline: Spline
    errors: Array
    slope_counts: Array
    slope_errors: Array


def fit(counts: Array, passed: Array, scatter: Array, grid: Array, bias: Array, exact: bool) -> Fit:
    """Fit the estimates at the knots, given their scatter and their signed and total grid errors.

    If the count is `exact`, the first crossings are all first passages.
    """
    usable = _distinct(counts)
    x, rows = counts[usable], np.vstack([passed, bias, grid, scatter])[:, usable]
    x[-1] = max(x[-1], np.finfo(float).tiny)
    first_slope = np.eye(1, len(rows))[0] if exact else None

    def through(kept: Indices, used: int | None = None) -> Spline:
        return Spline.through(
            x[kept], rows[:used, kept], None if first_slope is None else first_slope[:used]
        )

    # Close knots would make the density noisy, so take only those that the samples can tell apart.
    kept = _clear(rows[0], standard_error(np.diff(rows[3:])))
    for _ in range(MOST_ROUNDS):
        spline = through(kept)
        residuals = rows - spline(x)[0]
        excess = abs(residuals[0]) - CLEAR_MISS * standard_error(residuals[3:])
        excess[kept] = 0.0
        worst = np.maximum.reduceat(excess, kept[:-1])[
            np.searchsorted(kept[1:-1], np.arange(x.size), "right")
        ]
        added = np.flatnonzero((excess > 1e-9 * abs(rows[0])) & (excess == worst))
        if not added.size:
            break
        kept = np.union1d(kept, added)
    curve = spline.monotone()

    # The error of interpolation shows when every other knot is left out.
    knots = spline.x
    probes = np.append(np.linspace(knots[:-1], knots[1:], 4, endpoint=False, axis=1), knots[-1])
    values, slopes = spline(probes)
    misses, slope_misses = np.zeros((2, probes.size))
    index = np.searchsorted(x, knots)
    for first in (1, 2) if knots.size > 2 else ():
        coarse = through(np.delete(index, np.arange(first, knots.size - 1, 2)), 1)(probes)
        misses = np.maximum(misses, abs(coarse[0][0] - values[0]))
        slope_misses = np.maximum(slope_misses, abs(coarse[1][0] - slopes[0]))
    limited = curve(probes)
    between = np.interp(
        counts, knots, _by_cell(misses / HALVING_GAIN + abs(limited[0] - values[0]))
    )
    errors = widen(abs(curve(counts)[0] - passed)) + np.minimum(
        between, _rises(counts, passed, exact)
    )

    noise = STUDENT * standard_error(slopes[3:])
    relative = np.interp(
        probes, knots, rows[2, index] / (abs(rows[0, index]) + rows[2, index] + 1e-300)
    )
    slope_errors = (
        noise
        + abs(slopes[1])
        + abs(slopes[2])
        + relative * abs(slopes[0])
        + abs(limited[1] - slopes[0])
    )
    slope_errors += np.interp(probes, knots, _by_cell(slope_misses)) / 2
    slope_errors = widen(slope_errors)
    if not exact or knots.size < 3:
        # Before the first knot, nothing tells how the passages keep to the count.
        unknown = np.where(probes < knots[1], 1 - probes / knots[1], 0.0) if not exact else 0.0
        slope_errors += unknown * abs(slopes[0]) / 2 + (knots.size < 3) * abs(
            slopes[0] - 1.0 * exact
        )
    return Fit(curve, errors, probes, slope_errors)


def widen(errors: Array) -> Array:
    """Return the largest of each error and its neighbours', which holds between the knots too."""
    padded = np.concatenate([errors[..., :1], errors, errors[..., -1:]], axis=-1)
    return np.maximum(errors, np.maximum(padded[..., :-2], padded[..., 2:]))


def _by_cell(at_probes: Array) -> Array:
    """Return, at each knot, the largest value in the cells beside it."""
    cells = np.maximum(at_probes[:-1].reshape(-1, 4).max(axis=1), at_probes[4::4])
    return np.maximum(np.append(cells, 0.0), np.append(0.0, cells))


def _rises(counts: Array, passed: Array, exact: bool) -> Array:
    """Return the rise over the cells beside each knot, by which no rising curve can be off more."""
    rises = abs(np.diff(passed))
    return np.maximum(np.append(rises, 0.0), np.append(0.0, rises))


def _distinct(counts: Array) -> Indices:
    apart = np.diff(counts) > CLOSEST_COUNTS * np.minimum(counts[1:], 1.0)
    inner = np.flatnonzero(
        apart[:-1] & (counts[-1] - counts[1:-1] > CLOSEST_COUNTS * min(counts[-1], 1.0))
    )
    return np.concatenate([[0], inner + 1, [counts.size - 1]])


def _clear(passed: Array, noise: Array) -> Indices:
    """Return knots between which the rise is clear, given each cell's standard error."""
    unit = noise.max() + np.finfo(float).tiny
    variance = np.append(0.0, np.cumsum((noise / unit) ** 2)).tolist()
    values, kept = (passed / (CLEAR_RISE * unit)).tolist(), [0]

    def is_clear(start: int, end: int) -> bool:
        return values[end] - values[start] > (variance[end] - variance[start]) ** 0.5

    for knot in range(1, passed.size - 1):
        if is_clear(kept[-1], knot):
            kept.append(knot)
    if len(kept) > 1 and not is_clear(kept[-1], passed.size - 1):
        kept.pop()
    return np.array([*kept, passed.size - 1])
