"""A smooth, monotone curve through one wall's estimates, with the errors of its value and slope.

The share passed is interpolated against the count of crossings, not against time. Spikes, kinks and
steep onsets are all in the count, and what is left is the slowly changing share of crossings that
come first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from symfpt.methods.converged.multilevel import STUDENT, combined, standard_error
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


class Knots(NamedTuple):
    """Estimates at the knots, with their scatter, their signed bias and their whole grid error.

    `unseen` is what paths too rare to be drawn may hold.
    """

    passed: Array
    scatter: Array
    bias: Array
    grid: Array
    unseen: Array


@dataclass(frozen=True)
class Fit:
    """A wall's curve, against the count as `_damped` by `decay`.

    `errors` is what interpolation adds at the knots and between them. `slope_errors` bounds the
    whole error of the spline's slope, at `probes`. `kept` are the knots that it goes through.
    """

    spline: Spline
    decay: float
    errors: Array
    probes: Array
    slope_errors: Array
    kept: Indices

    def __call__(self, counts: Array) -> tuple[Array, Array, Array]:
        """Return the value, its derivative by the count, and the error of that."""
        x, factor = _damped(counts, self.decay), np.exp(-self.decay * counts)
        value, slope = self.spline(x)
        return (
            value,
            np.maximum(slope, 0.0) * factor,
            np.interp(x, self.probes, self.slope_errors) * factor,
        )


def _damped(counts: Array, decay: float) -> Array:
    """Return the share that would have passed if each crossing took `decay` of the survivors."""
    return counts * exprel(-decay * counts)


def fit(counts: Array, at_knots: Knots, exact: bool, decay: float = 0.0) -> Fit:
    """Fit the estimates. If the count is `exact`, the first crossings are all first passages."""
    passed, scatter, bias, grid, unseen = at_knots
    every = _damped(counts, decay)
    usable = _distinct(every)
    x, rows = every[usable], np.vstack([passed, bias, grid, scatter])[:, usable]
    x[-1] = max(x[-1], np.finfo(float).tiny)
    first_slope = np.eye(1, len(rows))[0] if exact else None

    def through(kept: Indices, used: int | None = None) -> Spline:
        slope = None if first_slope is None else first_slope[:used]
        return Spline.through(x[kept], rows[:used, kept], slope)

    # Close knots would make the density noisy, so take only those that the samples can tell apart.
    unseen = unseen[usable]
    kept = _clear(rows[0], standard_error(np.diff(rows[3:])), unseen)
    unmeasured = unseen * (rows[0] < CLEAR_RISE * unseen)
    spline = through(kept)
    for _ in range(MOST_ROUNDS):
        residuals = rows - spline(x)[0]
        excess = abs(residuals[0]) - np.hypot(
            CLEAR_MISS * standard_error(residuals[3:]), unmeasured
        )
        cell = np.searchsorted(kept[1:-1], np.arange(x.size), "right")
        is_worst = excess == np.maximum.reduceat(excess, kept[:-1])[cell]
        added = np.flatnonzero(is_worst & (excess > 1e-9 * abs(rows[0])))
        if not added.size:
            break
        spline = through(kept := np.union1d(kept, added))
    curve = spline.monotone()

    # The error of interpolation shows when every other knot is left out.
    knots = spline.x
    probes = np.append(np.linspace(knots[:-1], knots[1:], 4, endpoint=False, axis=1), knots[-1])
    (values, slopes), limited = spline(probes), curve(probes)
    misses = np.zeros((2, probes.size))
    for first in (1, 2) if knots.size > 2 else ():
        coarse = through(np.delete(kept, np.arange(first, knots.size - 1, 2)), 1)(probes)
        misses = np.maximum(misses, abs(np.vstack(coarse) - [values[0], slopes[0]]))
    # Where knots were left out, the misfit at them is known, and only the rest is in doubt.
    cell = np.searchsorted(knots[1:-1], every[:-1], "right")
    share = np.minimum(np.diff(every) / np.diff(knots)[cell], 1.0)
    between = _by_cell(misses[0] / HALVING_GAIN + abs(limited[0] - values[0]))[cell] * share**2
    # No rising curve can be off by more than it rises.
    errors = widen(abs(curve(every)[0] - passed)) + _beside(
        np.minimum(between, abs(np.diff(passed)))
    )

    relative = rows[2, kept] / (abs(rows[0, kept]) + rows[2, kept] + np.finfo(float).tiny)
    noise = np.hypot(
        STUDENT * standard_error(slopes[3:]),
        np.interp(probes, knots, _beside(unseen[kept][1:] / np.diff(knots))),
    )
    of_grid = abs(slopes[1]) + abs(slopes[2]) + np.interp(probes, knots, relative) * abs(slopes[0])
    of_fit = (
        abs(limited[1] - slopes[0]) + np.interp(probes, knots, _beside(_by_cell(misses[1]))) / 2
    )
    # Before the first knot, little tells how the passages keep to a count that is not exact.
    early = (not exact) * np.maximum(1 - probes / knots[1], 0.0) * abs(slopes[0]) / 2
    # Nor does anything hold the slope at the end.
    beyond = np.maximum(probes - knots[-2], 0.0) / (knots[-1] - knots[-2])
    early += beyond**2 * abs(slopes[0, -1] - slopes[0, -3]) / 2
    if knots.size < 3:
        early += abs(slopes[0] - exact)
    return Fit(
        curve, decay, errors, probes, widen(combined(noise, of_grid + of_fit + early)), usable[kept]
    )


def widen(errors: Array) -> Array:
    """Return the largest of each error and its neighbours', which holds between the knots too."""
    padded = np.concatenate([errors[..., :1], errors, errors[..., -1:]], axis=-1)
    return np.maximum(errors, np.maximum(padded[..., :-2], padded[..., 2:]))


def _by_cell(at_probes: Array) -> Array:
    return np.maximum(at_probes[:-1].reshape(-1, 4).max(axis=1), at_probes[4::4])


def _beside(by_cell: Array) -> Array:
    """Return, at each knot, the larger value of the cells beside it."""
    return np.maximum(np.append(by_cell, 0.0), np.append(0.0, by_cell))


def _distinct(counts: Array) -> Indices:
    apart = np.diff(counts) > CLOSEST_COUNTS * np.minimum(counts[1:], 1.0)
    inner = np.flatnonzero(
        apart[:-1] & (counts[-1] - counts[1:-1] > CLOSEST_COUNTS * min(counts[-1], 1.0))
    )
    return np.concatenate([[0], inner + 1, [counts.size - 1]])


def _clear(passed: Array, noise: Array, unseen: Array) -> Indices:
    """Return knots between which the rise is clear, given each cell's standard error."""
    unit = max(
        noise.max(), unseen.max(), abs(passed).max() * np.finfo(float).eps, np.finfo(float).tiny
    )
    variance = np.append(0.0, np.cumsum((noise / unit) ** 2)).tolist()
    values, kept = (passed / (CLEAR_RISE * unit)).tolist(), [0]
    floors = (unseen / unit).tolist()

    def is_clear(start: int, end: int) -> bool:
        rise = values[end] - values[start]
        return rise > (variance[end] - variance[start]) ** 0.5 and rise > floors[end]

    for knot in range(1, passed.size - 1):
        if is_clear(kept[-1], knot):
            kept.append(knot)
    if len(kept) > 1 and not is_clear(kept[-1], passed.size - 1):
        kept.pop()
    return np.array([*kept, passed.size - 1])
