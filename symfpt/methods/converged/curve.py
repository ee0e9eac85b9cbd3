"""Smooth, monotone curves through the estimates at the knots.

The distribution is interpolated against the clock, not against time. Spikes, kinks and steep onsets
are all in the clock, and what is left is the slowly changing share of crossings that come first.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from symfpt.methods.converged.clock import Clock
from symfpt.methods.converged.ladder import Sampled
from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Spline:
    """A rising cubic Hermite spline from (0, 0)."""

    x: Array
    y: Array
    slopes: Array

    @classmethod
    def through(cls, x: Array, y: Array, first_slope: float | None) -> "Spline":
        """Take the slopes of the smoothest spline, limited so that it cannot turn back."""
        widths = np.diff(x)
        secants = np.diff(y) / widths
        # A parabola in each end cell, unless the first slope is known.
        before = widths[1:] / (widths[:-1] + widths[1:])
        bands = np.array([[0, 1, *(1 - before)], [1, *(0 * before + 2), 1], [*before, 1, 0]], float)
        inner = 3 * (before * secants[:-1] + (1 - before) * secants[1:])
        right = np.array([2 * secants[0], *inner, 2 * secants[-1]])
        if first_slope is not None or widths.size == 1:
            bands[0, 1], right[0] = 0.0, secants[0] if first_slope is None else first_slope
        slopes = solve_banded((1, 1), bands, right)
        steepest = 3 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
        return cls(x, y, np.clip(slopes, 0.0, steepest))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the value and the slope."""
        cell = np.clip(np.searchsorted(self.x, x, side="right") - 1, 0, self.x.size - 2)
        width = self.x[cell + 1] - self.x[cell]
        secant = (self.y[cell + 1] - self.y[cell]) / width
        u = np.clip((x - self.x[cell]) / width, 0.0, 1.0)
        left, right = self.slopes[cell], self.slopes[cell + 1]
        square, cube = 3 * secant - 2 * left - right, left + right - 2 * secant
        value = self.y[cell] + width * u * (left + u * (square + u * cube))
        slope = left + u * (2 * square + 3 * u * cube)
        return np.clip(value, self.y[cell], self.y[cell + 1]), np.maximum(slope, 0.0)


def fit(counts: Array, estimate: Sampled, exact_clock: bool) -> tuple[Spline, Array]:
    """Return a spline of the estimate against the clock, and its interpolation error by knot."""
    usable = _distinct_knots(counts, estimate, 8)
    x, y = counts[usable], np.maximum.accumulate(np.clip(estimate.value[usable], 0.0, 1.0))
    x[-1] = max(x[-1], 1e-300)
    if exact_clock:
        # No more paths pass than cross; the margin is for the clock's own error.
        y = np.minimum(y, 1.01 * x)
    if x.size == 2 and exact_clock and x[1] < 0.01 and y[1] <= 8 * estimate.standard_error()[-1]:
        # Too few passages to measure. In so short a time nearly every crossing is the first.
        y[1] = x[1]

    def through(kept: Indices) -> Spline:
        return Spline.through(x[kept], y[kept], 1.0 if exact_clock else None)

    # Halving the knots multiplies the error by 16 for a smooth curve, and by 4 at a kink.
    every, misses = np.arange(x.size), np.zeros(x.size)
    for left_out in (every[1:-1:2], every[2:-1:2]):
        misses[left_out] = np.abs(through(np.delete(every, left_out))(x[left_out])[0] - y[left_out])
    interpolation = np.interp(counts, x, widen(misses / 4))

    # Close knots would make the density noisy, so take only those that the curve clearly misses.
    scatter = estimate.scatter[:, usable]
    kept = _distinct_knots(x, Sampled(y, scatter), 100)
    while True:
        spline = through(kept)
        unexplained = scatter - [np.interp(x, x[kept], row[kept]) for row in scatter]
        miss = np.abs(spline(x)[0] - y) - 4 * Sampled(y, unexplained).standard_error()
        miss[kept] = 0.0
        worst = np.array([start + miss[start:end].argmax() for start, end in pairwise(kept)])
        if (miss[worst] <= 0).all():
            return spline, interpolation
        kept = np.union1d(kept, worst)


def widen(errors: Array) -> Array:
    """Return the largest of each error and its neighbours', which holds between the knots too."""
    padded = np.concatenate([errors[:1], errors, errors[-1:]])
    return np.maximum(errors, np.maximum(padded[:-2], padded[2:]))


def _distinct_knots(counts: Array, estimate: Sampled, clarity: float) -> Indices:
    """Return knots between which the estimate rises by `clarity` standard errors."""

    def apart(i: int, j: int) -> bool:
        if counts[j] - counts[i] <= 0.03 * min(counts[i], 0.1 * counts[-1], 0.1):
            return False
        rise = Sampled(*(part[..., j] - part[..., i] for part in estimate))
        return bool(rise.value > clarity * rise.standard_error())

    kept = [0]
    for knot in range(1, counts.size - 1):
        if apart(kept[-1], knot):
            kept.append(knot)
    if len(kept) > 1 and not apart(kept[-1], counts.size - 1):
        kept.pop()
    return np.array([*kept, counts.size - 1])


@dataclass(frozen=True)
class Curve:
    """The distribution: a spline up to `cut`, and a constant hazard after it.

    The spline and `errors` (at `times`) are those of the paths that start inside.
    """

    clock: Clock
    exact_clock: bool
    spline: Spline
    cut: float
    hazard: float
    times: Array
    errors: Array
    start_inside: float
    start_outside: float

    def passed(self, t: Array) -> tuple[Array, Array, Array]:
        """Return the cdf, sf and pdf of the paths that start inside."""
        early = np.minimum(t, self.cut)
        cdf, slope = self.spline(self.clock.count(early))
        pdf = slope * self.clock.rate(early)
        decay = -self.hazard * (t - early)
        sf = (1 - cdf) * np.exp(decay)
        return cdf - (1 - cdf) * np.expm1(decay), sf, np.where(t > early, self.hazard * sf, pdf)

    def __call__(self, t: Array) -> Curves:
        """Return the curves at any times in the window."""
        t = np.asarray(t, dtype=float)
        cdf, sf, pdf = self.passed(t)
        error = np.interp(t, self.times, self.errors)
        if self.exact_clock:
            # No more paths have passed than have crossed.
            error = np.minimum(error, np.maximum(cdf, 1.5 * self.clock.count(t)))
        inside = self.start_inside
        cdf = np.minimum(self.start_outside + inside * cdf, 1.0)
        return Curves(
            cdf, inside * sf, inside * pdf, np.where(t > 0, inside * error, 0.0) + 1e-13 * cdf
        )
