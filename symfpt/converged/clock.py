"""A clock that runs as fast as crossings happen, tabulated over the window.

For a differentiable law it is the mean number of crossings. A rough law has none, so its clock
counts clusters of crossings, within a modest factor. The clock places the knots, aims the samples
and is the variable of interpolation; the level of the result does not rest on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtr

from symfpt.arrays import Array
from symfpt.problem import Problem

# A wall this many standard deviations away is as good as absent.
FAR = 1e3
LOG_TINY = -740.0
OCTAVES_A_STEP = 40
MOST_OCTAVES = 200
MOST_TIMES = 2**16


@dataclass(frozen=True)
class Clock:
    """Crossings per path that starts inside. The rate is log-linear between `times`."""

    times: Array
    log_rate: Array
    counts: Array

    def rate(self, t: Array) -> Array:
        """Return the clock's speed."""
        log_rate = np.interp(t, self.times, self.log_rate)
        return np.where(log_rate > LOG_TINY, np.exp(log_rate), 0.0)

    def count(self, t: Array) -> Array:
        """Return the clock's reading."""
        before = np.searchsorted(self.times, t, side="right") - 1
        reached = np.interp(t, self.times, self.log_rate)
        since = t - self.times[before]
        return self.counts[before] + since * _mean_rate(self.log_rate[before], reached)


@dataclass(frozen=True)
class Survey:
    """The walls on the clock's times, as the mesh needs them.

    Attributes
    ----------
    distance
        From the mean to the nearest wall, in standard deviations.
    starts_late
        Whether crossings have begun by the earliest time that the table reaches.
    """

    clock: Clock
    deviation: Array
    heights: Array
    distance: Array
    kinks: Array
    starts_late: bool


def survey(problem: Problem) -> Survey:
    """Tabulate the problem on times that resolve the walls' distance from the mean."""
    for octaves in range(OCTAVES_A_STEP, MOST_OCTAVES + 1, OCTAVES_A_STEP):
        if not (starts_late := _under_way(problem, problem.window * 2.0**-octaves)):
            break
    geometric = 2.0 ** (np.arange(-16 * octaves, -16 * 6) / 16)
    times = problem.window * np.concatenate([geometric, np.arange(32, 2049) / 2048])
    times = _resolve(problem, times)
    before, after = _kinks(problem, times)
    times = np.unique(np.concatenate([times, before, after]))

    with np.errstate(divide="ignore"):
        log_rate = np.log(_rate(problem, times)) - np.log(problem.start_inside)
    log_rate = np.maximum(np.concatenate([log_rate[:1], log_rate]), LOG_TINY)
    deviation, heights = (np.insert(a, 0, a[..., 0], axis=-1) for a in walls_at(problem, times))
    times = np.concatenate([[0.0], times])
    steps = np.diff(times) * _mean_rate(log_rate[:-1], log_rate[1:])
    clock = Clock(times, log_rate, np.concatenate([[0.0], np.cumsum(steps)]))
    distance = standardise(heights, deviation).min(axis=0)
    return Survey(clock, deviation, heights, distance, after, starts_late)


def walls_at(problem: Problem, t: Array) -> tuple[Array, Array]:
    """Return the standard deviation at `t`, and a row of heights for each wall."""
    deviation = np.sqrt(np.maximum(problem.law.covariance(t, t), 0.0))
    heights = [np.broadcast_to(wall.height(t), t.shape) for wall in problem.walls]
    return np.broadcast_to(deviation, t.shape), np.array(heights, dtype=float)


def standardise(heights: Array, deviation: Array) -> Array:
    """Return heights in standard deviations, within +-FAR even where there is no spread."""
    certain = np.where(heights > 0, FAR, -FAR)
    return np.divide(heights, deviation, out=certain, where=np.abs(heights) < FAR * deviation)


def _mean_rate(log_start: Array, log_end: Array) -> Array:
    top = np.maximum(log_start, log_end)
    return np.where(top > LOG_TINY, np.exp(top) * exprel(-np.abs(log_end - log_start)), 0.0)


def _distance(problem: Problem, t: Array) -> Array:
    deviation, heights = walls_at(problem, t)
    return standardise(heights, deviation).min(axis=0)


def _under_way(problem: Problem, time: float) -> bool:
    """Whether a share of the crossings worth having comes before `time`."""
    t = np.array([time])
    escaped = float(ndtr(-_distance(problem, t)[0])) - problem.start_outside
    return max(escaped, time * float(_rate(problem, t)[0])) > 1e-7


def _resolve(problem: Problem, times: Array) -> Array:
    """Halve the steps across which the distance changes much, and close in on its minima."""
    distance = _distance(problem, times)
    for _ in range(50):
        near = np.hypot(max(distance.min(), 0.0), 7.0)
        lower = np.minimum(distance[:-1], distance[1:])
        split = np.abs(np.diff(np.clip(distance, -9, 39))) > np.where(lower < near, 0.05, 0.4)
        change = np.diff(distance)
        dips = (change[:-1] < 0) & (change[1:] >= 0) & (change[1:] - change[:-1] > 0.02)
        dips &= distance[1:-1] > -9
        split[:-1] |= dips
        split[1:] |= dips
        split &= np.diff(times) > 1e-13 * times[1:]
        if not split.any() or times.size > MOST_TIMES:
            break
        at = np.flatnonzero(split)
        middles = (times[at] + times[at + 1]) / 2
        times = np.insert(times, at + 1, middles)
        distance = np.insert(distance, at + 1, _distance(problem, middles))
    return times


def _kinks(problem: Problem, times: Array) -> tuple[Array, Array]:
    """Return times just before and just after each jump in the slope of the distance."""
    distance = _distance(problem, times)
    steps = np.diff(times)
    bend = np.abs(np.diff(np.diff(distance) / steps))
    curvature = np.pad(bend / (steps[:-1] + steps[1:]), 2, mode="edge")
    stands_out = curvature[2:-2] > 8 * np.maximum(curvature[:-4], curvature[4:])
    stands_out &= (curvature[2:-2] > curvature[1:-3]) & (curvature[2:-2] >= curvature[3:-1])
    at = np.flatnonzero(stands_out & (bend * steps[1:] > 1e-7) & (np.abs(distance[1:-1]) < 39))
    start, end = times[at], times[at + 2]
    if at.size:
        rows = np.arange(at.size)
        for _ in range(9):
            probes = np.linspace(start, end, 9, axis=1)
            values = _distance(problem, probes.ravel()).reshape(probes.shape)
            sharpest = np.abs(np.diff(values, 2)).argmax(axis=1)
            start, end = probes[rows, sharpest], probes[rows, sharpest + 2]
    return start, end


def _rate(problem: Problem, t: Array) -> Array:
    if problem.law.differentiable:
        return _rice(problem, t)
    return _cluster_rate(problem, t)


def _rice(problem: Problem, t: Array) -> Array:
    deviation, heights = walls_at(problem, t)
    _, xv, _, vv = problem.law.moments(t, t)
    deviation = np.where(deviation > 0, deviation, np.inf)
    total = np.zeros(t.shape)
    for wall, height in zip(problem.walls, heights, strict=True):
        b = np.minimum(height / deviation, FAR)
        mean = b * xv / deviation - wall.slope(t)
        sd = np.sqrt(np.maximum(vv - (xv / deviation) ** 2, 1e-24 * vv)) + 1e-150
        h = np.clip(mean / sd, -50, 50)
        speed = sd * np.exp(-h * h / 2) / np.sqrt(2 * np.pi) + mean * ndtr(h)
        total += np.exp(-b * b / 2) / np.sqrt(2 * np.pi) * np.maximum(speed, 0) / deviation
    return total


def _cluster_rate(problem: Problem, t: Array) -> Array:
    """Imitate Rice's rate, with the velocity taken over the duration of a cluster."""
    deviation, heights = walls_at(problem, t)
    distances = standardise(heights, deviation)
    scale = np.where(deviation > 0, deviation, np.inf)
    sharpness = (1 + np.minimum(distances.min(axis=0) ** 2, 1600)) / scale**2
    # The path moves by 1/distance standard deviations in a cluster, which is shorter than t.
    octaves, step = np.full(t.shape, -21.0), 10.0
    for _ in range(14):
        lag = t * 2.0**octaves
        spread = problem.law.increment_variance(t, t - lag)
        octaves += np.where(sharpness * spread + 2 * lag / t > 1, -step, step)
        step /= 2
    wiggle = 0.8 * np.sqrt(spread) / (scale * lag)
    earlier = t * (1 - 1e-9)
    deviation, heights = walls_at(problem, earlier)
    approach = (standardise(heights, deviation) - distances) / (t - earlier)
    speed = np.maximum(approach, 0) + wiggle * np.tan(np.arctan2(wiggle, np.abs(approach)) / 2) / 2
    return (np.exp(-(distances**2) / 2) * speed).sum(axis=0) / np.sqrt(2 * np.pi)
