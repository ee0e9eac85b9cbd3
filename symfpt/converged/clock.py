"""A clock that runs as fast as crossings happen, tabulated over the window.

For a differentiable law it is the mean number of crossings. A rough law has none, so its clock
counts clusters of crossings, within a modest factor. The clock places the knots, aims the samples
and is the variable of interpolation; the level of the result does not rest on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from symfpt.arrays import Array
from symfpt.converged.correlations import increments
from symfpt.errors import SymfptError
from symfpt.problem import Problem
from symfpt.rates import GaussianRates
from symfpt.runtime.double_backend import DoubleBackend

# A wall this many standard deviations away is as good as absent.
FAR = 1e3
# The normal density underflows here.
UNSEEN = 39
LOG_TINY = -740.0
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
    """The walls on the clock's times. `distance` is to the nearest, in standard deviations."""

    clock: Clock
    deviation: Array
    heights: Array
    distance: Array


def survey(problem: Problem) -> Survey:
    """Tabulate the problem on times that resolve the walls' distance from the mean."""
    geometric = 2.0 ** (np.arange(-16 * _quiet_octaves(problem), -16 * 6) / 16)
    times = problem.window * np.concatenate([geometric, np.arange(32, 2049) / 2048])
    # The rate jumps at a kink, so it is taken on both sides.
    sides = np.outer(problem.kinks, [1 - 1e-11, 1 + 1e-11]).clip(max=problem.window)
    times = _resolve(problem, np.union1d(times, sides))

    with np.errstate(divide="ignore"):
        log_rate = np.maximum(
            np.log(_rate(problem, times)) - np.log(problem.start_inside), LOG_TINY
        )
    log_rate = np.append(log_rate[0] if problem.law.covariance(0.0, 0.0) else LOG_TINY, log_rate)
    deviation, heights = (np.insert(a, 0, a[..., 0], axis=-1) for a in walls_at(problem, times))
    times = np.concatenate([[0.0], times])
    steps = np.diff(times) * _mean_rate(log_rate[:-1], log_rate[1:])
    clock = Clock(times, log_rate, np.concatenate([[0.0], np.cumsum(steps)]))
    distance = standardise(heights, deviation).min(axis=0)
    _refuse_certain_passage(times, distance)
    return Survey(clock, deviation, heights, distance)


def walls_at(problem: Problem, t: Array) -> tuple[Array, Array]:
    """Return the standard deviation at `t`, and a row of heights for each wall."""
    deviation = np.sqrt(np.maximum(problem.law.covariance(t, t), 0.0))
    heights = [np.broadcast_to(wall.height(t), t.shape) for wall in problem.walls]
    return np.broadcast_to(deviation, t.shape), np.array(heights, dtype=float)


def standardise(heights: Array, deviation: Array) -> Array:
    """Return heights in standard deviations, within +-FAR even where there is no spread."""
    certain = np.where(heights > 0, FAR, -FAR)
    return np.divide(heights, deviation, out=certain, where=np.abs(heights) < FAR * deviation)


def _refuse_certain_passage(times: Array, distance: Array) -> None:
    """Refuse a wall that sweeps over all paths in less time than doubles can resolve."""
    swept = int(np.argmax(distance < -6))
    clear = np.flatnonzero(distance[:swept] > 6)
    if clear.size and times[clear[-1]] > times[swept] * (1 - 1e-9):
        raise SymfptError(
            f"The mean reaches the barrier at t = {times[swept]:.10g} with no noise to speak of, "
            "so the passage is certain there and has no density. Raise the variance, or use "
            "method='montecarlo'."
        )


def _mean_rate(log_start: Array, log_end: Array) -> Array:
    top = np.maximum(log_start, log_end)
    return np.where(top > LOG_TINY, np.exp(top) * exprel(-np.abs(log_end - log_start)), 0.0)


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
            change = np.sqrt(increments(problem.law, t, t)) + moved.max(axis=0)
            busy = change > 1e-5 * spread
        else:
            busy = standardise(heights, deviation).min(axis=0) < UNSEEN
            busy |= ((moved > 0.01 * heights_at_start) & (heights_at_start > 0)).any(axis=0)
        if not busy[-1]:
            break
    return max(int(np.flatnonzero(busy).max(initial=0)) + 1, 14 if spread > 0 else 6)


def _resolve(problem: Problem, times: Array) -> Array:
    """Halve the steps across which the distance changes much, and close in on its minima."""
    distance = _distance(problem, times)
    for _ in range(50):
        near = np.hypot(max(distance.min(), 0.0), 7.0)
        lower = np.minimum(distance[:-1], distance[1:])
        split = np.abs(np.diff(np.clip(distance, -9, UNSEEN))) > np.where(lower < near, 0.05, 0.4)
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


def _rate(problem: Problem, t: Array) -> Array:
    if problem.law.differentiable:
        return GaussianRates(problem.law, problem.walls, DoubleBackend(1e-8)).n1(t)
    return _cluster_rate(problem, t)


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
        spread = increments(problem.law, t, lag)
        octaves += np.where(sharpness * spread + 2 * lag / t > 1, -step, step)
        step /= 2
    wiggle = 0.8 * np.sqrt(spread) / (scale * lag)
    earlier = t * (1 - 1e-9)
    deviation, heights = walls_at(problem, earlier)
    approach = (standardise(heights, deviation) - distances) / (t - earlier)
    speed = np.maximum(approach, 0) + wiggle * np.tan(np.arctan2(wiggle, np.abs(approach)) / 2) / 2
    return (np.exp(-(distances**2) / 2) * speed).sum(axis=0) / np.sqrt(2 * np.pi)
