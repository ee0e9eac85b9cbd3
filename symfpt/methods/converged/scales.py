"""How far paths stray from straight lines, at ever finer scales."""

from typing import NamedTuple

import numpy as np

from symfpt.methods.converged.survey import ROUNDED_INCREMENT
from symfpt.problem.law import Law
from symfpt.support.arrays import Array

# Times closer than this, relatively, are not told apart well enough.
CLOSEST_TIMES = 1e-12


class Scales(NamedTuple):
    """Standard deviations by depth and cell.

    Attributes
    ----------
    offsets
        Of a step's midpoint from its chord.
    along
        The part of the offset that comes with one standard deviation of the midpoint itself.
    exponents
        The power of the step that the offset goes as: H for fBm, and 2 for a smooth path.
    spreads
        Of a step's increment.
    """

    offsets: Array
    along: Array
    exponents: Array
    spreads: Array


def scales_of(law: Law, start: Array, end: Array, depths: int) -> Scales:
    """Look at the middle of each cell, with steps that are halved `depths` times."""
    middle = (start + end) / 2
    half = (end - start) / 2 * 0.5 ** np.arange(depths + 1)[:, None]
    variance = law.variance(middle)
    if law.stationary or law.stationary_increments:
        lags = np.vstack([2 * half[:1], half])
        both = 2 * (variance - law.covariance(lags, 0.0)) if law.stationary else law.variance(lags)
        whole, square = both[:-1], both[1:] - both[:-1] / 4
        shared = both[1:] / 2 if law.stationary else _shared(law, middle, half, both[1:])
    else:
        before, after = middle - half, middle + half
        first, last = law.variance(np.array([before, after]))
        early, late, across = law.covariance(
            [middle + 0 * half, after, after], [before, middle + 0 * half, before]
        )
        whole = first + last - 2 * across
        square = variance + (first + last + 2 * across) / 4 - early - late
        shared = variance - (early + late) / 2
    known = square > ROUNDED_INCREMENT * variance
    if not (law.stationary or law.stationary_increments):
        known &= half > CLOSEST_TIMES * middle
    known = np.logical_or.accumulate(known[::-1], axis=0)[::-1]
    logs = np.log2(np.maximum(square, ROUNDED_INCREMENT * variance + np.finfo(float).tiny)) / 2
    exponents = -np.diff(logs, axis=0)
    # Past the last scale that rounding lets one see, its exponent is taken to hold.
    seen = known.sum(axis=0)
    cells, depth = np.arange(start.size), np.arange(depths)[:, None]
    final = np.where(seen > 1, exponents[np.maximum(seen - 2, 0), cells], 2.0)
    exponents = np.where(depth < seen - 1, exponents, final)
    beyond = logs[np.maximum(seen - 1, 0), cells] - final.clip(0) * (depth - seen + 1)
    offsets = np.where(seen > 0, np.exp2(np.where(depth < seen, logs[:-1], beyond)), 0.0)
    deviation = np.sqrt(variance) + np.finfo(float).tiny
    along = np.clip(shared[:-1] / deviation, -offsets, offsets)
    return Scales(offsets, along, exponents, np.maximum(np.sqrt(abs(whole[:-1])), offsets))


def _shared(law: Law, middle: Array, half: Array, increments: Array) -> Array:
    """Return the covariance of a midpoint with its offset, given stationary increments."""
    before, at, after = law.variance(np.array([middle - half, middle + 0 * half, middle + half]))
    return (increments + at - (before + after) / 2) / 2
