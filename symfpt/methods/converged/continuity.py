"""The continuity correction: how far to lower the walls for what a path does between grid points.

For Brownian motion that is 0.5826 standard deviations of a step (Siegmund 1979; Broadie, Glasserman
and Kou 1997). Here it is a sum over the halvings that the grid leaves out, each with the gain of a
fractional Brownian motion as rough as the process is at that scale.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import pchip_interpolate
from scipy.special import erf, exprel, zeta

from symfpt.methods.converged.scales import Scales, scales_of
from symfpt.methods.converged.survey import ROUNDED_INCREMENT
from symfpt.problem.landmarks import UNSEEN, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.runtime.orthant import positive_mean
from symfpt.support.arrays import Array

SIEGMUND = float(-zeta(0.5) / np.sqrt(2 * np.pi))
# Halving a step raises a path's highest grid value by this many standard deviations of a midpoint's
# offset from its chord, if the offset goes as step**exponent. `python -m benchmarks.gains` refits
# the table. At 1/2 it is exact, and beyond 1 it only speeds convergence.
GAIN_BY_EXPONENT = {
    0.0: 0.15,
    0.05: 0.1962,
    0.1: 0.2301,
    0.2: 0.2761,
    0.3: 0.3060,
    0.4: 0.3265,
    0.5: SIEGMUND * (2 - np.sqrt(2)),
    0.75: 0.365,
    2.0: 0.31,
}
# The table's relative error. Below exponent 0.1 a gain depends on the height of the wall and the
# length of the window, and towards 0 it is known only within its own size.
GAIN_ERROR_BY_EXPONENT = {
    0.0: 1.0,
    0.1: 0.05,
    0.2: 0.003,
    0.5: 0.001,
    0.6: 0.02,
    0.75: 0.02,
    1.0: 0.3,
}
# From this exponent on the bias is proportional to the offset, and extrapolation alone removes it.
SMOOTH_EXPONENT = 1.25
# Paths count as white noise where their exponent is below this share of that at the finest scale.
WHITE_SHARE = 0.4
# What Richardson's rule leaves is taken as this share of its change from the level before. For
# smooth paths that holds if the next term of the bias goes as step**1.6 or faster; it goes as
# step**2 to step**4. For rough ones it is a margin on a next term in the cube of the missed height.
SMOOTH_REMAINDER = 0.5
ROUGH_MARGIN = 2.0
# A halving leaves a quarter of a smooth path's missed height. Nearer to all of it than the second
# share, extrapolation would only magnify noise.
FASTEST_RATIO, SLOWEST_RATIO = 0.25, 0.97
# Halvings of a cell that are looked at, at first and if the paths are not smooth by then.
SHALLOW, DEEP = 9, 30


@dataclass(frozen=True)
class Continuity:
    """By depth and cell, in units of x. Depth d cuts each cell into 2**d steps.

    Attributes
    ----------
    shifts
        How far the walls are lowered.
    doubts
        How far that may be off, in a way that extrapolation would not show.
    turns
        What is added to both at the knot between two cells.
    spreads
        The deviation of the middle step's increment, to which the shift belongs. NaN if smooth.
    coarseness
        By depth and knot, the height missed, in deviations, averaged over the passages so far.
    smooth
        By depth and knot, the share of that height which is missed where paths are smooth.
    """

    shifts: Array
    doubts: Array
    turns: Array
    spreads: Array
    coarseness: Array
    smooth: Array

    def richardson(self, depths: Sequence[int]) -> tuple[Array, Array, Array]:
        """Return the weights of the two differences between three levels, by knot.

        The third array is the share of the gap between their extrapolations that is still left.
        The bias goes as the missed height if paths are smooth, and else as its square, since the
        correction has removed the first order.
        """
        coarseness, halvings = self.coarseness[list(depths)], np.diff(depths)[:, None]
        ratios = np.clip(
            coarseness[1:] / coarseness[:-1], FASTEST_RATIO**halvings, SLOWEST_RATIO**halvings
        )
        smooth = self.smooth[depths[-1]]
        ratio, cube = ratios ** (2 - smooth), ratios[-1] ** 3
        before, last = ratio / (1 - ratio)
        return before, last, np.maximum(ROUGH_MARGIN * cube / (1 - cube), SMOOTH_REMAINDER * smooth)


def continuity(problem: Problem, knots: Array, shares: Array) -> Continuity:
    """Work out the corrections, given each cell's share of the passages."""
    law, start, end = problem.law, knots[:-1], knots[1:]
    deviation, heights = walls_at(problem, np.append((start[0] + end[0]) / 2, end))
    scale = np.maximum(np.maximum(deviation[1:], deviation[:-1]), np.finfo(float).tiny ** 0.5)
    scales = scales_of(law, start, end, SHALLOW if law.differentiable else DEEP)
    if law.differentiable and (scales.exponents[-1] < SMOOTH_EXPONENT).any():
        scales = scales_of(law, start, end, DEEP)
    offsets, _, exponents, spreads = scales
    gains, errors = _gains(offsets, exponents)
    # The scales below these go on as a geometric series.
    gains[-1] /= 1 - 0.5 ** np.maximum(exponents[-1], 0.01)

    # A wall that closes in faster than the path wiggles leaves it less to gain.
    distances = standardise(heights, deviation)
    nearest = distances[:, 1:].argmin(axis=0)
    closing = -np.diff(heights)[nearest, np.arange(start.size)]
    steps = 0.5 ** np.arange(len(gains))[:, None]
    drift = standardise(closing * steps, spreads)
    kept, either_way = (np.interp(d, *_gain_under_drift()) for d in (drift, abs(drift)))
    smooth = np.minimum.accumulate(exponents[::-1], axis=0)[::-1] >= SMOOTH_EXPONENT
    doubts = _from_finest(gains * kept * errors * ~smooth)
    # Where such a wall stops closing in, paths gain just after the knot as well.
    stops = np.maximum(np.minimum(drift[:, :-1], 1.0) - np.clip(drift[:, 1:], 0.0, 1.0), 0.0)
    at_turns = stops * _from_finest(gains * either_way * ~smooth)[:, 1:] * (1 - kept[:, :-1])

    # A trace of smooth decay stands in where paths are straight.
    missed = (_from_finest(gains) / scale + np.sqrt(ROUNDED_INCREMENT) / 100 * steps**2) * (
        shares + np.finfo(float).eps
    )
    coarseness, of_smooth = (np.cumsum(a, axis=1) for a in (missed, missed * smooth))
    coarseness, of_smooth = (np.column_stack([a[:, 0], a]) for a in (coarseness, of_smooth))
    height = np.clip(distances.min(axis=0), -UNSEEN, UNSEEN)
    growth = -np.diff(np.maximum(height, 0.0) ** 2) / 2 * steps
    height = np.minimum(height[:-1], height[1:])
    at_peaks = _from_finest(_gains_at_peaks(scales, height) * kept * smooth)
    decay = np.maximum(height, 1) / scale
    shifts = _from_finest(gains * kept * ~smooth) + _effective(at_peaks, decay, growth)
    share = of_smooth / coarseness
    return Continuity(
        shifts, doubts, at_turns, np.where(smooth, np.nan, spreads), coarseness, share
    )


def _gains_at_peaks(scales: Scales, height: Array) -> Array:
    """Return the gains of smooth paths, whose peaks are the sharper the higher they are.

    A halving gains a quarter of a peak's offset, and peaks occur in proportion to that offset. The
    hyperbola follows its size-biased mean from a height of 0 to large ones.
    """
    mean, variance = scales.along * height, scales.offsets**2 - scales.along**2
    return (mean + np.sqrt(mean**2 + 2 * np.pi * variance)) / 8


def _effective(missed: Array, decay: Array, growth: Array) -> Array:
    """Return the shift that makes up for a mean missed height, if peaks thin as exp(-decay x).

    A parabola's peak is missed by 3 * missed * U**2, with U uniform. Where the log of the rate has
    a large `growth` in a step, fewer peaks are missed than the step's end suggests.
    """
    root = np.sqrt(3 * missed * decay)
    mean = np.sqrt(np.pi) / 2 * erf(root) / np.maximum(root, np.finfo(float).tiny)
    unseen = (1 / np.maximum(mean, 1e-100) - 1) * exprel(-np.maximum(growth - 1, 0.0))
    return np.where(root > 1e-3, np.log1p(unseen) / decay, missed)


def _gains(offsets: Array, exponents: Array) -> tuple[Array, Array]:
    """Return the gains and their relative errors, by depth and cell."""
    gains = np.interp(exponents, *_gain_curve()) * offsets
    # The table is for paths that look the same at all scales.
    errors = _look_up(GAIN_ERROR_BY_EXPONENT, exponents)
    errors += abs(np.diff(exponents, axis=0, append=exponents[-1:]))
    # Below a scale at which they are white noise, only the highest of many peaks gains.
    is_white = exponents < WHITE_SHARE * np.minimum(exponents[-1], 0.5)
    last = np.maximum.accumulate(np.where(is_white, np.arange(len(gains))[:, None], -1), axis=0)
    white = np.where(last >= 0, np.take_along_axis(offsets, last, axis=0), np.inf)
    errors += np.sqrt(offsets / (white + np.finfo(float).tiny))
    return np.minimum(gains, GAIN_BY_EXPONENT[0] * white), np.minimum(errors, 1.0)


@functools.cache
def _gain_under_drift() -> tuple[Array, Array]:
    """Return drifts of a step, in its deviations, and the share of a halving's gain that is left.

    Spitzer's (1956) identity gives the mean maximum of a Gaussian random walk that drifts down.
    """
    drifts, count = np.geomspace(0.1, 12, 24), np.arange(1, 4000)[:, None]

    def highest(drift: Array) -> Array:
        return (positive_mean(-drift * np.sqrt(count)) / np.sqrt(count)).sum(axis=0)

    gain = highest(drifts / np.sqrt(2)) / np.sqrt(2) - highest(drifts)
    return np.append(0.0, drifts), np.append(1.0, gain / (SIEGMUND * (1 - np.sqrt(0.5))))


@functools.cache
def _gain_curve() -> tuple[Array, Array]:
    """Return the table of gains, filled in smoothly."""
    exponents = np.linspace(0, 2, 401)
    return exponents, pchip_interpolate(
        list(GAIN_BY_EXPONENT), list(GAIN_BY_EXPONENT.values()), exponents
    )


def _look_up(table: dict[float, float], exponents: Array) -> Array:
    return np.interp(exponents, list(table), list(table.values()))


def _from_finest(gains: Array) -> Array:
    return np.cumsum(gains[::-1], axis=0)[::-1]
