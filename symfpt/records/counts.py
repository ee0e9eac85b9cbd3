"""The rate of crossings, and the Fano factor of their number in a window."""

from typing import NamedTuple

import numpy as np

from symfpt.records.bands import BLOCKS, NORMAL_QUANTILE, jackknife_variance, poisson_band
from symfpt.records.events import Events
from symfpt.support.arrays import Array

FEWEST_WINDOWS = 10
MOST_WINDOWS = 2_000_000
ENSEMBLE_SIZES = 20


class WindowCounts(NamedTuple):
    """The number of crossings against window size. `low` and `high` bound `fano`."""

    window: Array
    mean: Array
    fano: Array
    low: Array
    high: Array


def rate_band(events: Events, stationary: bool) -> tuple[float, float]:
    """Return the Poisson band of the rate, rescaled by the scatter between blocks."""
    count = len(events.before)
    starts, ends = events.stretches
    watched = np.append(0.0, np.cumsum(ends - starts))
    if stationary:
        marks = np.linspace(0, watched[-1], BLOCKS + 1)
        edges = np.interp(marks, watched.repeat(2)[1:-1], np.column_stack([starts, ends]).ravel())
    else:
        rows = np.unique(np.linspace(0, len(events.seen), 10 * BLOCKS + 1).astype(np.intp))
        edges = events.clock(rows[:-1] * len(events.elapsed))
        edges = np.append(edges, np.inf)
        marks = watched[np.searchsorted(starts, edges)]
    counts, exposure = np.diff(np.searchsorted(events.times, edges)), np.diff(marks)
    counts, exposure = counts[exposure > 0], exposure[exposure > 0] / watched[-1]
    dispersion = 1.0
    if count and len(counts) > 1:
        measured = float(jackknife_variance((count - counts) / (1 - exposure))) / count
        # A few crossings cannot show that they are more regular than chance.
        dispersion = max(measured, min(1.0, BLOCKS / count))
        if stationary:
            # Nor can a few clusters show how large clusters get.
            dispersion *= 1 + np.mean(counts == 0)
    low, high = poisson_band(count / dispersion)
    scale = float(dispersion) / events.duration
    return low * scale, high * scale


def stationary_counts(events: Events) -> WindowCounts:
    """Tile the stretches between gaps with windows of 1, 2, 5, 10, ... steps."""
    starts, ends = events.stretches
    rows = []
    for size in np.outer(10.0 ** np.arange(10), [1, 2, 5]).ravel() * events.step:
        fitting = ((ends - starts) / size + 1e-7).astype(np.intp)
        total = fitting.sum()
        if FEWEST_WINDOWS <= total <= MOST_WINDOWS:
            place = np.arange(total) - np.repeat(np.cumsum(fitting) - fitting, fitting)
            left = np.repeat(starts, fitting) + place * size
            counts = np.searchsorted(events.times, left + size)
            counts -= np.searchsorted(events.times, left)
            rows.append((size, *_fano(counts.astype(float), BLOCKS)))
    return WindowCounts(*np.reshape(rows, (-1, 5)).T)


def ensemble_counts(events: Events, t: Array) -> WindowCounts:
    """Count from the start, in the trajectories that have no gap in the window."""
    row, sample = np.divmod(events.before, len(events.elapsed))
    times = events.elapsed[sample] + events.delay
    rows = []
    for size in t[np.unique(np.linspace(0, len(t) - 1, ENSEMBLE_SIZES + 1).astype(int))[1:]]:
        counts = np.bincount(row[times < size], minlength=len(events.seen))
        counts = counts[events.unbroken >= size]
        if len(counts) > 1:
            rows.append((size, *_fano(counts.astype(float), 10 * BLOCKS)))
    return WindowCounts(*np.reshape(rows, (-1, 5)).T)


def _fano(counts: Array, blocks: int) -> tuple[float, float, float, float]:
    """Return the mean, the Fano factor and its band. Without a crossing there is no factor."""
    mean, total = counts.mean(), counts.sum()
    if not total:
        return 0.0, np.nan, np.nan, np.nan
    fano = counts.var(ddof=1) / mean
    firsts = np.unique(np.arange(blocks) * len(counts) // blocks)
    deviation = counts - mean
    sums = np.array([np.add.reduceat(deviation**power, firsts) for power in range(3)])
    number, linear, square = sums.sum(axis=1, keepdims=True) - sums
    if number.min() < 2 or np.add.reduceat(counts, firsts).max() == total:
        return mean, fano, 0.0, np.inf
    left_out = (square - linear**2 / number) / (number - 1) / (mean + linear / number)
    # The scatter of a variance is itself uncertain: allow at least that of normal counts.
    normal = 2 * fano**2 / (len(counts) - 1)
    spread = NORMAL_QUANTILE * np.sqrt(max(float(jackknife_variance(left_out)), normal))
    # Pairs in one window may be too rare to have been seen, and each adds 2 / total.
    unseen = 2 * poisson_band(0)[1] / total
    factor = np.exp(spread / fano) if fano else 1.0
    return mean, fano, max(fano / factor - unseen / 2, 0.0), fano * factor + unseen
