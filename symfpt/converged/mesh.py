"""Knots that follow the problem's own scales, and the nested grids between them.

Level l cuts each cell into 2**l equal steps. A path rises between grid points, so each level also
lowers the walls by about the height that it misses. What that leaves is extrapolated away.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from symfpt.arrays import Array
from symfpt.converged.clock import Survey, standardise, walls_at
from symfpt.problem import Problem

# Halving a step raises a path's highest grid value by about this many standard deviations of a
# midpoint's offset from its chord. For Brownian motion it is -zeta(1/2) (2 - sqrt 2)/sqrt(2 pi).
GAIN = 0.34128
DEPTH = 22
# A cell is fine enough if the path strays this little from its chord, in standard deviations ...
STRAY = 0.035
# ... and if it holds at most this share of the first passages.
SHARE = 1 / 14


@dataclass(frozen=True)
class Mesh:
    """Cells from 0 to a span, with the height that each level misses in each.

    Attributes
    ----------
    shifts
        By level and cell, in the units of x.
    coarseness
        By level and knot, the missed height averaged over the first passages before the knot.
        The grid bias is taken to be proportional to it.
    """

    knots: Array
    shifts: Array
    coarseness: Array

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self.knots.size - 1

    def nodes(self, level: int) -> Array:
        """Return a level's grid."""
        inner = (
            self.knots[:-1, None] + np.diff(self.knots)[:, None] * np.arange(2**level) / 2**level
        )
        return np.append(inner, self.knots[-1])

    def shift(self, level: int, on_level: int) -> Array:
        """Return how far `level` lowers the walls, at the nodes of `on_level`."""
        steps = np.repeat(self.shifts[level], 2**on_level)
        return np.concatenate([[0.0], (steps[:-1] + steps[1:]) / 2, steps[-1:]])


def build_mesh(problem: Problem, table: Survey, span: float, most: int, fineness: float) -> Mesh:
    """Halve cells until they are fine enough or, worst first, until there are `most`."""
    times = table.clock.times
    importance, passed = _importance(problem, table, span)
    knots = _first_knots(problem, table, span, passed)
    most += knots.size
    sharpness = max(1.0, abs(float(table.distance[importance.argmax()])) / 2)
    # Only new cells are measured, since a covariance may be dear.
    stray = _stray(problem, knots[:-1], knots[1:])
    while True:
        shares = np.diff(np.interp(knots, times, passed))
        cell = np.clip(np.searchsorted(knots, times) - 1, 0, knots.size - 2)
        weight = np.interp(knots, times, importance)
        weight = np.maximum(weight[:-1], weight[1:])
        np.maximum.at(weight, cell, importance)
        bend = np.zeros(weight.size)
        np.maximum.at(bend, cell, importance * _bend(problem, table, knots))

        excess = np.maximum(weight * stray, bend / 2) * sharpness * fineness / STRAY
        crowded = (shares * fineness > SHARE) | (bend * fineness > 8 * STRAY)
        wanted = (crowded | (excess > 1)) & (np.diff(knots) > 1e-11 * knots[1:])
        wanted[0] = False
        gain = np.where(wanted, (shares + 1e-3 * weight / weight.size) * (stray + bend), 0.0)
        # Leave the lesser cells for later rounds, so that the budget goes where it gains most.
        wanted &= crowded | (gain >= gain.max() / 2)
        at = np.flatnonzero(wanted)
        at = at[np.lexsort((-gain[at], ~crowded[at]))][: most - knots.size]
        if not at.size:
            break
        start, end = knots[at], knots[at + 1]
        middle = (start + end) / 2
        halves = _stray(problem, np.append(start, middle), np.append(middle, end))
        stray[at] = halves[: at.size]
        stray = np.insert(stray, at + 1, halves[at.size :])
        knots = np.insert(knots, at + 1, middle)
    return _with_shifts(problem, knots, shares)


def memory_time(problem: Problem) -> float:
    """Return the lag at which a stationary law's correlation first halves, or the window."""
    lags = problem.window * 2.0 ** (np.arange(-400, 1) / 4)
    lost = problem.law.increment_variance(lags, 0.0) >= problem.law.covariance(0.0, 0.0)
    return float(lags[lost.argmax()]) if lost.any() else problem.window


def _importance(problem: Problem, table: Survey, span: float) -> tuple[Array, Array]:
    """Guess, on the table's times, how much accuracy matters and what share has passed."""
    times, distance = table.clock.times, table.distance
    alive = np.minimum.accumulate(ndtr(distance))
    alive = np.where(times <= span, alive / max(alive[0], 1e-300), 0.0)
    counts = table.clock.count(np.minimum(times, span))
    passed = np.concatenate([[0.0], np.cumsum(np.diff(np.log1p(counts)) * alive[:-1])])
    squares = np.maximum(distance, 0.0) ** 2
    nearness = np.exp(np.minimum(squares[times <= span].min() - squares, 0.0) / 2)
    return (nearness * alive) ** 0.4, passed / passed[-1] if passed[-1] > 0 else times / span


def _first_knots(problem: Problem, table: Survey, span: float, passed: Array) -> Array:
    """Return octaves of the span back to where passages begin, and the kinks."""
    times = table.clock.times
    random_start = problem.law.covariance(0.0, 0.0) > 0
    quiet = times[max(np.searchsorted(passed, 3e-3 if random_start else 1e-5) - 1, 1)]
    octaves = max(int(np.ceil(np.log2(span / quiet))), 1)
    knots = np.append(0.0, span * 2.0 ** np.arange(-octaves, 1))
    kinks = table.kinks[(table.kinks > knots[1]) & (table.kinks < span)]
    apart = np.abs(kinks[:, None] - knots).min(axis=1) > 1e-6 * kinks
    return np.union1d(knots, kinks[apart][:256])


def _bend(problem: Problem, table: Survey, knots: Array) -> Array:
    """Return how far the walls are from their chords, in standard deviations."""
    ends = np.append(table.clock.times[1], knots[1:])
    chords = [np.interp(table.clock.times, ends, row) for row in walls_at(problem, ends)[1]]
    offsets = standardise(np.abs(table.heights - chords) + 1e-300, table.deviation)
    in_reach = standardise(table.heights, table.deviation) < table.distance + 5
    return np.where(in_reach & (table.deviation > 0), offsets, 0.0).max(axis=0)


def _stray(problem: Problem, start: Array, end: Array) -> Array:
    """Return the height that a single step misses, in standard deviations."""
    # Several scales are summed, since a cell of whole periods looks straight at its midpoint.
    gains, _ = _gains(problem, start, end, 6)
    return _in_deviations(problem, gains.sum(axis=0), start, end)


def _in_deviations(problem: Problem, heights: Array, start: Array, end: Array) -> Array:
    deviation = np.maximum(*(walls_at(problem, t)[0] for t in ((start + end) / 2, end)))
    return np.divide(heights, deviation, out=np.zeros(heights.shape), where=deviation > 0)


def _gains(problem: Problem, start: Array, end: Array, depth: int) -> tuple[Array, Array]:
    """Return, by level and cell, the gain from halving a step and the spread over that step."""
    middle = (start + end) / 2
    half = (end - start) / 2 * 0.5 ** np.arange(depth)[:, None]
    before, after = np.maximum(middle - half, 0.0), middle + half
    variance = problem.law.increment_variance
    whole = variance(after, before)
    offset = (variance(middle, before) + variance(after, middle)) / 2 - whole / 4
    # Below this, the offset of a smooth path is rounding.
    offset = np.where(offset > 1e-11 * whole, offset, 0.0)
    return GAIN * np.sqrt(offset), np.sqrt(np.maximum(whole, 0.0))


def _with_shifts(problem: Problem, knots: Array, shares: Array) -> Mesh:
    start, end = knots[:-1], knots[1:]
    gains, spreads = _gains(problem, start, end, DEPTH)
    if not problem.law.differentiable:
        # The finest scales go on as a geometric series.
        ratio = np.divide(gains[-1], gains[-2], out=np.zeros(start.size), where=gains[-2] > 0)
        gains[-1] /= 1 - np.minimum(ratio, 0.99)

    # A wall that closes in faster than the path wiggles leaves it less to gain.
    deviation, heights = walls_at(problem, np.append(knots[1] / 2, end))
    nearest = standardise(heights, deviation)[:, 1:].argmin(axis=0)
    closing = np.maximum(-np.diff(heights)[nearest, np.arange(start.size)], 0.0)
    drift = standardise(closing * 0.5 ** np.arange(DEPTH)[:, None], spreads)
    shifts = _from_finest(gains * np.exp(-np.pi / 4 * drift**2))

    missed = _in_deviations(problem, _from_finest(gains), start, end)
    # A trace of smooth decay stands in where paths are straight.
    missed += 1e-9 * 0.25 ** np.arange(DEPTH)[:, None]
    coarseness = np.cumsum(missed * (shares + 1e-12), axis=1)
    return Mesh(knots, shifts, np.insert(coarseness, 0, coarseness[:, 0], axis=1))


def _from_finest(gains: Array) -> Array:
    return np.cumsum(gains[::-1], axis=0)[::-1]
