"""Knots that follow the problem's own scales, and the nested grids between them.

Level l cuts each cell into 2**l equal steps. A path rises between grid points, so each level also
lowers the walls by about the height that it misses. What that leaves is extrapolated away.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from symfpt.methods.converged.clock import Survey
from symfpt.methods.converged.correlations import increments
from symfpt.problem.landmarks import standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# Halving a step raises a path's highest grid value by about GAINS standard deviations of a
# midpoint's offset from its chord, if that offset goes as step**EXPONENTS. The value at 1/2 is
# -zeta(1/2) (2 - sqrt 2)/sqrt(2 pi), and those below it come from simulated maxima of fBm on 8,192
# steps. They only speed convergence: the extrapolation removes whatever they get wrong.
EXPONENTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 2.0)
GAINS = (0.15, 0.195, 0.232, 0.28, 0.309, 0.328, 0.34128, 0.345, 0.31)
# Minus the log of the share of that gain left under a drift: a fit to Spitzer's formula for the
# maximum of a Gaussian random walk.
DRIFT_DECAY = (0.03, 0.1, 0.73, 0.0)
MOST_CELLS = 1090
# How many halvings of a cell are looked at.
SHALLOW, DEEP = 10, 20
# A cell is fine enough if the path strays this little from its chord, in standard deviations ...
STRAY = 0.035
# ... or up to 5 times more on a large mesh, where each cell is dear ...
FEW_CELLS = 64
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
    blind
        By level and cell, whether a path forgets its value within a step.
    """

    knots: Array
    shifts: Array
    coarseness: Array
    blind: NDArray[np.bool_]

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
    most = min(most + knots.size, MOST_CELLS)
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
        wanted = (crowded | (excess > np.clip(knots.size / FEW_CELLS, 1, 5))) & (
            np.diff(knots) > 1e-11 * knots[1:]
        )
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


def roughness(problem: Problem, table: Survey) -> float:
    """Return the exponent H of the increments where passages are most frequent."""
    clock = table.clock
    t = np.interp(min(clock.counts[-1], 1.0) / 2, clock.counts, clock.times)
    fine, coarse = problem.law.increment_variance(t, t * (1 - np.array([1e-5, 2e-5])))
    return float(np.log2(coarse / fine) / 2) if fine > 0 else 1.0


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
    times, random_start = table.clock.times, problem.law.covariance(0.0, 0.0) > 0
    quiet = times[max(int(np.searchsorted(passed, 3e-3 if random_start else 1e-5)) - 1, 1)]
    octaves = max(int(np.ceil(np.log2(span / quiet))), 1)
    knots = np.append(0.0, span * 2.0 ** np.arange(-octaves, 1))
    kinks = np.array([time for time in problem.kinks if knots[1] < time < span])
    if problem.law.differentiable:
        # Where the rate does not jump, the curve is smooth and needs no knot.
        before, after = (table.clock.rate(kinks * side) for side in (1 - 1e-11, 1 + 1e-11))
        kinks = kinks[np.abs(after - before) > 1e-3 * after]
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
    gains, _, deviation = _gains(problem, start, end, 6)
    return gains.sum(axis=0) / deviation


def _gains(problem: Problem, start: Array, end: Array, depth: int) -> tuple[Array, Array, Array]:
    """Return the gain from halving a step and the spread over it, by level and cell.

    The third array is the standard deviation of x in each cell.
    """
    middle = (start + end) / 2
    half = (end - start) / 2 * 0.5 ** np.arange(depth + 1)[:, None]
    ends = np.array([middle + 0 * half, middle + half, middle + half])
    first, second, whole = increments(problem.law, ends, np.array([half, half, 2 * half]))
    variance = problem.law.covariance([middle, end], [middle, end]).max(axis=0) + 1e-300
    offset = (first + second) / 2 - whole / 4
    # Below this, the offset is rounding.
    offset = np.sqrt(np.where(offset > 1e-12 * variance, offset, 0.0))
    exponent = -np.diff(np.log2(offset + 1e-300), axis=0)
    gains = np.interp(exponent, EXPONENTS, GAINS) * offset[:-1]
    return gains, np.sqrt(whole[:-1]), np.sqrt(variance)


def _with_shifts(problem: Problem, knots: Array, shares: Array) -> Mesh:
    start, end = knots[:-1], knots[1:]
    # A differentiable law that is smooth at the scale of the finest grid stays so below it.
    gains, spreads, scale = _gains(problem, start, end, SHALLOW)
    if not problem.law.differentiable or (gains[-1] > 0.42 * gains[-2]).any():
        gains, spreads, _ = _gains(problem, start, end, DEEP)
    # The scales below these go on as a geometric series.
    ratio = np.divide(gains[-1], gains[-2], out=np.zeros(start.size), where=gains[-2] > 0)
    gains[-1] /= 1 - np.minimum(ratio, 0.5 if problem.law.differentiable else 0.99)
    steps = 0.5 ** np.arange(len(gains))[:, None]

    # A wall that closes in faster than the path wiggles leaves it less to gain.
    deviation, heights = walls_at(problem, np.append(knots[1] / 2, end))
    nearest = standardise(heights, deviation)[:, 1:].argmin(axis=0)
    closing = np.maximum(-np.diff(heights)[nearest, np.arange(start.size)], 0.0)
    drift = np.maximum(standardise(closing * steps, spreads), 0.0)
    shifts = _from_finest(gains * np.exp(-np.polyval(DRIFT_DECAY, drift)))

    missed = _from_finest(gains) / scale
    # A trace of smooth decay stands in where paths are straight.
    missed += 1e-9 * steps**2
    coarseness = np.cumsum(missed * (shares + 1e-12), axis=1)
    return Mesh(knots, shifts, np.insert(coarseness, 0, coarseness[:, 0], axis=1), spreads > scale)


def _from_finest(gains: Array) -> Array:
    return np.cumsum(gains[::-1], axis=0)[::-1]
