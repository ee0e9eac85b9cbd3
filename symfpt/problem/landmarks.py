"""Where in a window things happen, so that no quadrature or grid steps over them."""

import numpy as np

from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# A wall this many standard deviations away is as good as absent.
FAR = 1e3
# The normal density underflows here.
UNSEEN = 39
MOST_OCTAVES = 200
MOST_TIMES = 2**16
# Features are followed down to exp(-DEPTH) of the highest density, a panel to exp(-PANEL_DEPTH).
DEPTH = 40.0
PANEL_DEPTH = 8.0
# A panel is at most this many times as wide as its neighbour, whose flank it may hold.
GRADING = 8.0
# Distances are in standard deviations. A wall further than this below the mean has no paths left.
PASSED = -9
# The walls are followed finely where the density is within exp(-NEAR**2 / 2) of its highest.
NEAR = 7.0
# The change of the distance between neighbouring times: where it is near, and elsewhere.
FINE_CHANGE, COARSE_CHANGE = 0.2, 1.6
# A turn of the distance between samples that is shallower than this is left alone.
SHALLOW = 0.02
# One probe can miss an oscillation by chance, so a step that shows one has its neighbours halved.
NEIGHBOURS = 3
SHORTEST_STEP = 1e-13
MOST_HALVINGS = 50
# The rate jumps at a kink, so it is taken at this relative distance on both sides.
BESIDE_KINK = 1e-11
# The start is over once the process or a wall has moved by this share of a random start's spread,
# or a wall by this share of its distance from a fixed start.
MOVED_SPREAD, MOVED_HEIGHT = 1e-5, 0.01
GOLDEN = (5**0.5 - 1) / 2
SURVEY_SHARES = np.concatenate([[0], 2.0 ** np.arange(-24, -10, 0.5), np.arange(1, 1025) / 1024])


def survey_times(window: float) -> Array:
    """Return times that sample a window evenly, and its start on a logarithmic scale."""
    return window * SURVEY_SHARES


def walls_at(problem: Problem, t: Array) -> tuple[Array, Array]:
    """Return the standard deviation at `t`, and a row of heights for each wall."""
    deviation = np.sqrt(np.maximum(problem.law.variance(t), 0.0))
    heights = [np.broadcast_to(wall.height(t), t.shape) for wall in problem.walls]
    return np.broadcast_to(deviation, t.shape), np.array(heights, dtype=float)


def standardise(heights: Array, deviation: Array) -> Array:
    """Return heights in standard deviations, within +-FAR even where there is no spread."""
    certain = np.where(heights > 0, FAR, -FAR)
    return np.divide(heights, deviation, out=certain, where=np.abs(heights) < FAR * deviation)


def resolved_times(problem: Problem, fineness: int = 1) -> Array:
    """Return times after 0 between which each wall's distance from the mean changes little."""
    per_octave, steps = 4 * fineness, 512 * fineness
    geometric = 2.0 ** (
        np.arange(-per_octave * _quiet_octaves(problem), -per_octave * 6) / per_octave
    )
    times = problem.window * np.concatenate([geometric, np.arange(steps // 64, steps + 1) / steps])
    if problem.stationary:
        return times
    sides = np.outer(problem.kinks, [1 - BESIDE_KINK, 1 + BESIDE_KINK]).clip(max=problem.window)
    return _resolve(problem, *_without_aliasing(problem, np.union1d(times, sides)), fineness)


def landmarks(problem: Problem) -> Array:
    """Return panel edges from 0 to the window's end that resolve the density at each wall."""
    ends = [0.0, *problem.kinks, problem.window]
    if problem.stationary:
        return np.array(ends)
    t = resolved_times(problem)
    deviation, heights = walls_at(problem, t)
    z = standardise(heights, deviation)
    depth = np.minimum(z * z / 2 - np.min(z * z) / 2, DEPTH)
    travelled = np.cumsum(abs(np.diff(depth, prepend=depth[:, :1])), axis=1)
    marked = np.diff(np.floor(travelled / PANEL_DEPTH), prepend=0).sum(axis=0) > 0
    # Turning points catch dips too shallow to be marked for their depth.
    for row in depth:
        moving = np.flatnonzero(abs(np.diff(row)) > 1e-9)
        turns = moving[1:][np.diff(np.diff(row)[moving] > 0)]
        # An interpolated law ripples at every knot, by less than its own error.
        swings = abs(np.diff(row[turns], prepend=row[0], append=row[-1]))
        marked[turns[np.maximum(swings[:-1], swings[1:]) > problem.input_error]] = True
    beside = np.searchsorted(problem.kinks, np.outer([1 - 2 * BESIDE_KINK, 1 + 2 * BESIDE_KINK], t))
    marked &= beside[0] == beside[1]
    return _graded(np.unique([*t[marked], *ends]))


def _graded(edges: Array) -> Array:
    while True:
        width = np.diff(edges)
        rises, falls = width[1:] > GRADING * width[:-1], width[:-1] > GRADING * width[1:]
        after, before = (
            edges[1:-1] + GRADING / 2 * width[:-1],
            edges[1:-1] - GRADING / 2 * width[1:],
        )
        added = np.setdiff1d(np.append(after[rises], before[falls]), edges)
        if not added.size:
            return edges
        edges = np.union1d(edges, added)


def _distance(problem: Problem, t: Array) -> Array:
    deviation, heights = walls_at(problem, t)
    return standardise(heights, deviation).min(axis=0)


def _quiet_octaves(problem: Problem) -> int:
    """Return how often to halve the window to reach a time before which nothing happens."""
    spread, heights_at_start = walls_at(problem, np.zeros(1))
    for most in (50, MOST_OCTAVES):
        t = problem.window * 0.5 ** np.arange(most + 1)
        deviation, heights = walls_at(problem, t)
        moved = np.abs(heights - heights_at_start)
        if spread > 0:
            increments = deviation**2 + spread**2 - 2 * problem.law.covariance(t, 0.0)
            change = np.sqrt(np.maximum(increments, 0)) + moved.max(axis=0)
            busy = change > MOVED_SPREAD * spread
        else:
            busy = standardise(heights, deviation).min(axis=0) < UNSEEN
            busy |= ((moved > MOVED_HEIGHT * heights_at_start) & (heights_at_start > 0)).any(axis=0)
        if not busy[-1]:
            break
    return max(int(np.flatnonzero(busy).max(initial=0)) + 1, 14 if spread > 0 else 6)


def _without_aliasing(problem: Problem, times: Array) -> tuple[Array, Array]:
    """Halve the steps in which the distance turns unseen. Return the times and the distances.

    Even steps can keep time with an oscillation, so each is probed at a different share of it.
    """
    steps = np.arange(times.size - 1)
    new, places, distance = times, np.zeros(times.size, int), np.zeros(0)
    for _ in range(MOST_HALVINGS):
        shares = 0.25 + 0.5 * (steps * GOLDEN % 1)
        probes = times[steps] + shares * (times[steps + 1] - times[steps])
        found, probed = np.split(_distance(problem, np.append(new, probes)), [new.size])
        distance = np.insert(distance, places, found)
        left, inner, right = np.clip([distance[steps], probed, distance[steps + 1]], PASSED, UNSEEN)
        turns = np.zeros(times.size - 1)
        turns[steps] = abs(inner - (left + right) / 2) > abs(right - left) / 2 + SHALLOW
        split = np.convolve(turns, np.ones(2 * NEIGHBOURS + 1), "same") > 0
        at = np.flatnonzero(split & (np.diff(times) > SHORTEST_STEP * times[1:]))
        if not at.size or times.size > MOST_TIMES:
            return times, distance
        new, places = (times[at] + times[at + 1]) / 2, at + 1
        times = np.insert(times, places, new)
        steps = (at + np.arange(at.size) + [[0], [1]]).ravel()
    return times, _distance(problem, times)


def _resolve(problem: Problem, times: Array, distance: Array, fineness: int) -> Array:
    """Halve the steps across which the distance changes much, and close in on its minima."""
    for _ in range(MOST_HALVINGS):
        is_near = np.minimum(distance[:-1], distance[1:]) < np.hypot(max(distance.min(), 0), NEAR)
        allowed = np.where(is_near, FINE_CHANGE, COARSE_CHANGE) / fineness
        split = np.abs(np.diff(np.clip(distance, PASSED, UNSEEN))) > allowed
        change = np.diff(distance)
        dips = (change[:-1] < 0) & (change[1:] >= 0) & (change[1:] - change[:-1] > SHALLOW)
        dips &= (distance[1:-1] > PASSED) & (distance[1:-1] < FAR)
        split[:-1] |= dips
        split[1:] |= dips
        split &= np.diff(times) > SHORTEST_STEP * times[1:]
        if not split.any() or times.size > MOST_TIMES:
            break
        at = np.flatnonzero(split)
        middles = (times[at] + times[at + 1]) / 2
        times = np.insert(times, at + 1, middles)
        distance = np.insert(distance, at + 1, _distance(problem, middles))
    return times
