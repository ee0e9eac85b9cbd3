"""The usual step of a series of times, and the jumps that are gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.support.arrays import Array

Mask = NDArray[np.bool_]

EVEN_FACTOR = 1.5  # halfway to one missing sample
UNEVEN_FACTOR = 10.0  # one in a thousand steps of a Poisson clock is longer
ROUNDING = 0.02  # of a step: times this close to an even grid were printed from one
NEIGHBOURS = 5
FEWEST_SLOW_SAMPLES = 4


class Spacing(NamedTuple):
    """`elapsed` counts from the first sample; `jumps` marks the steps that are gaps."""

    elapsed: Array
    step: float
    jumps: Mask
    even: bool


def spacing_of(t: Array, max_step: float | None = None) -> Spacing:
    """Find the step and the gaps. Steps above `max_step`, if given, are the gaps."""
    steps = np.diff(t)
    median = float(np.quantile(steps, 0.5, method="lower"))
    jumps = _jumps(steps, median) if max_step is None else steps > max_step * (1 + 1e-6)
    if jumps.all():
        return Spacing(t - t[0], median, jumps, False)
    step = float(steps.mean(where=~jumps))
    del steps
    elapsed = t - t[0]
    grid = np.rint(elapsed / step)
    if grid[-1] >= len(t) - 1:
        exact = float(elapsed[-1] / grid[-1])
        grid *= exact
        if np.abs(grid - elapsed).max() <= ROUNDING * step and (grid[1:] > grid[:-1]).all():
            return Spacing(grid, exact, jumps, True)
    return Spacing(elapsed, step, jumps, False)


def slower_samples(x: Array, t: Array) -> Mask | None:
    """Mark the times with a value, if values come at a regular step longer than that of `t`."""
    seen = np.asarray(~np.isnan(x).all(axis=0))
    if seen.all() or seen.sum() < FEWEST_SLOW_SAMPLES:
        return None
    steps = np.diff(t[seen])
    usual = np.quantile(steps, 0.5, method="lower")
    apart = np.diff(np.flatnonzero(seen)) > 1
    # Values lost at random leave steps of all lengths, and stay gaps.
    regular = np.mean(np.abs(steps - usual) <= 0.2 * usual) >= 0.6
    return seen if apart.mean() > (0.5 if regular else 0.95) else None


def _jumps(steps: Array, median: float) -> Mask:
    shortest, short = np.quantile(steps, [0.001, 0.1], method="higher") / median
    if short > 0.5:
        # Jitter lengthens steps as much as it shortens them, and gaps shorten none.
        jitter = 1 - shortest if short < 0.95 else 0.0
        jumps = _stand_out(steps, median, max(EVEN_FACTOR, 1 + 1.1 * jitter))
        if jumps.sum() <= max(2, len(steps) / 3):
            return jumps
    jumps = _stand_out(steps, median, UNEVEN_FACTOR)
    jumps[0] = False  # a logarithmic grid often has 0 put before it
    return jumps


def _stand_out(steps: Array, median: float, factor: float) -> Mask:
    """Mark the long steps, but for those in a stretch that is sampled more slowly."""
    jumps = steps > factor * median
    long = np.flatnonzero(jumps)
    padded = np.pad(steps, NEIGHBOURS, constant_values=median)
    # A step belongs to a slow stretch if it is in a run of NEIGHBOURS + 1 of about its length.
    alike = [
        sum(
            np.cumprod(
                [
                    factor * padded[long + NEIGHBOURS + way * k] >= steps[long]
                    for k in range(1, NEIGHBOURS + 1)
                ],
                axis=0,
                dtype=np.int8,
            )
        )
        for way in (-1, 1)
    ]
    jumps[long[alike[0] + alike[1] >= NEIGHBOURS]] = False
    return jumps
