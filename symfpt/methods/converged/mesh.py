"""Knots that follow the problem's own scales, by equidistribution (de Boor 1973).

Each reason to want a knot gives a density in time. Knots are equally far apart in the integral of
their sum, so they move continuously with the parameters.
"""

import numpy as np

from symfpt.methods.converged.survey import Survey
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# A cell is this many of the survey's lags wide where passages are likeliest. It is the cheapest
# choice on the jobs of benchmarks/hard.py, and the finer levels correct whatever it is.
LAGS_IN_A_CELL = 1.5
# Cells are wider than that for this share of the passages.
UNRESOLVED_SHARE = 0.3
# Cells for equal shares of the passages.
SHARED_CELLS = 12
# Cells for each factor e in the passages so far, from this share of them on, for the early density.
CELLS_AN_E_FOLD = 0.75
EARLIEST_SHARE = 1e-4
# Cells between two turning points of a wall, and the least turn, in deviations, that counts.
CELLS_A_TURN = 3
SLIGHTEST_TURN = 1e-4
# Cells for each change of a wall's distance by the height of an excursion.
CELLS_A_RISE = 0.5
# The coarsest grid, which is factored exactly, has at most this many cells.
DENSE_CELLS = 64
# A kink needs no knot where paths are rarer by exp(-reach**2 / 2) than at the nearest wall.
KINK_REACH = 5.0
MOST_CELLS = 12_288


def passed_share(survey: Survey, start: float, end: float) -> tuple[Array, Array, Array]:
    """Return the survey's times within a stretch, and guesses of who is left and has passed."""
    every = survey.times
    times = np.concatenate([[start], every[(every > start) & (every < end)], [end]])
    counts = survey.count(times)
    counts -= counts[0]
    inside = np.interp(times, every, survey.inside)
    # Survival is taken to fall as 1 / count, since clusters can make it far slower than Poisson's.
    alive = inside / max(inside[0], np.finfo(float).tiny) / (1 + counts)
    if survey.of_survivors:
        alive = np.ones(times.size)
    passed = np.append(0.0, np.cumsum(np.diff(counts) * alive[:-1]))
    return times, alive, passed / passed[-1] if passed[-1] > 0 else (times - start) / (end - start)


def wanted_cells(survey: Survey, start: float, end: float) -> tuple[Array, Array, Array]:
    """Return times, the cells that paths and walls need up to each, and the share passed."""
    times, alive, passed = passed_share(survey, start, end)
    distances = np.array([np.interp(times, survey.times, row) for row in survey.distances])
    near = np.minimum(abs(distances[:, 1:]), abs(distances[:, :-1]))
    near *= distances[:, 1:] * distances[:, :-1] > 0
    # Survivors stay at a wall that has gone past the mean.
    near *= ~(survey.of_survivors & (distances[:, 1:] < 0))
    # The log of the density of survivors at each wall, and its value where most passages happen.
    depth = np.log(alive[:-1] + np.finfo(float).tiny) / 2 - near**2 / 2
    deepest = depth.max(axis=0)
    order = np.argsort(deepest)
    usual = deepest[order[np.searchsorted(np.cumsum(np.diff(passed)[order]), UNRESOLVED_SHARE)]]
    # A bias that goes as step**2 is least, for a given work, with steps as its inverse cube root.
    importance = np.exp(np.minimum(depth - usual, 0.0) / 3)
    lag = np.interp(times, survey.times, survey.lag)
    cells = (
        importance.max(axis=0) * np.diff(times) / (LAGS_IN_A_CELL * np.maximum(lag[1:], lag[:-1]))
    )
    for weight, change, height in zip(importance, np.diff(distances), near, strict=True):
        cells += weight * np.minimum(CELLS_A_RISE * abs(change) * np.hypot(1, height), 1.0)
        cells += np.sqrt(weight) * CELLS_A_TURN * _turn_shares(times, change)
    return times, np.append(0.0, np.cumsum(cells)), passed


def _turn_shares(times: Array, change: Array) -> Array:
    """Return each step's share of the time between two turning points of a wall."""
    moving = np.flatnonzero(abs(change) > SLIGHTEST_TURN**2)
    turns = moving[1:][np.diff(change[moving] > 0)]
    if not turns.size:
        return np.zeros(change.size)
    edges = np.concatenate([[0], turns, [change.size]])
    swings = abs(np.add.reduceat(change, edges[:-1]))
    return np.diff(times) * np.repeat(
        (swings > SLIGHTEST_TURN) / np.diff(times[edges]), np.diff(edges)
    )


def knots_of(
    problem: Problem,
    survey: Survey,
    start: float,
    end: float,
    fineness: float,
    fixed: float,
    most_crossings: float = np.inf,
) -> tuple[Array, int, Array]:
    """Return knots that include the time `fixed`, with at most `most_crossings` between two.

    Return also how often they halve the coarsest grid, and the share guessed to pass before each.
    """
    times, cells, passed = wanted_cells(survey, start, end)
    cells += SHARED_CELLS * passed + survey.count(times) / most_crossings
    cells -= cells[0]
    if start == 0 and not (survey.count.exact and problem.stationary):
        cells += CELLS_AN_E_FOLD * np.log1p(passed / EARLIEST_SHARE)
    cells = fineness * cells + np.linspace(0, 1e-6, cells.size)

    kinks = np.array([time for time in problem.kinks if start < time < end])
    if kinks.size:
        around = np.interp(np.outer([1 - 1e-9, 1 + 1e-9], kinks), survey.times, survey.distance)
        nearest = np.interp(times, survey.times, survey.distance).min().clip(0)
        kinks = kinks[around.min(axis=0) < np.hypot(nearest, KINK_REACH)][: MOST_CELLS // 4]
    edges = np.unique([start, fixed, *kinks, end])
    reached = np.interp(edges, times, cells)

    count = min(max(cells[-1] + kinks.size, edges.size), MOST_CELLS)
    halvings = max(int(np.ceil(np.log2(count / DENSE_CELLS))), 0)
    # Rounding coarsely keeps the mesh, and so the samples, the same for nearby parameters.
    unit = 4 if halvings else 8 if count <= 32 else 16
    count = int(unit * np.ceil(count / 2**halvings / unit)) << halvings
    spare = count - (edges.size - 1)
    index = np.arange(edges.size) + np.round(reached / reached[-1] * spare).astype(int)
    knots = np.interp(np.interp(np.arange(count + 1), index, reached), cells, times)
    knots[index] = edges
    return knots, halvings, np.interp(knots, times, passed)


def subdivided(knots: Array, depth: int) -> Array:
    """Cut each cell into 2**depth equal steps. A negative depth leaves knots out."""
    if depth <= 0:
        return knots[:: 2**-depth]
    inner = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(2**depth) / 2**depth)
    return np.append(inner, knots[-1])
