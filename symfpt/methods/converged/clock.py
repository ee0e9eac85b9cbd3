"""A clock that runs as fast as crossings happen, tabulated over the window.

For a differentiable law it is the mean number of crossings. A rough law has none, so its clock
counts clusters of crossings, within a modest factor. The clock places the knots, aims the samples
and is the variable of interpolation; the level of the result does not rest on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from symfpt.errors import SymfptError
from symfpt.methods.converged.correlations import increments
from symfpt.problem.landmarks import MOST_TIMES, resolved_times, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.rates.gaussian import GaussianRates
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.support.arrays import Array

LOG_TINY = -740.0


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
    times, log_rate = _log_rates(problem, resolved_times(problem, fineness=4))
    log_rate = np.append(log_rate[0] if problem.law.covariance(0.0, 0.0) else LOG_TINY, log_rate)
    deviation, heights = (np.insert(a, 0, a[..., 0], axis=-1) for a in walls_at(problem, times))
    times = np.concatenate([[0.0], times])
    steps = np.diff(times) * _mean_rate(log_rate[:-1], log_rate[1:])
    clock = Clock(times, log_rate, np.concatenate([[0.0], np.cumsum(steps)]))
    distance = standardise(heights, deviation).min(axis=0)
    _refuse_certain_passage(times, distance)
    return Survey(clock, deviation, heights, distance)


def _log_rates(problem: Problem, times: Array) -> tuple[Array, Array]:
    """Add times where the rate changes abruptly, as it does where a fast wall turns back."""

    def log_rate(t: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(_rate(problem, t)) - np.log(problem.start_inside), LOG_TINY)

    logs = log_rate(times)
    for _ in range(12 if problem.law.differentiable else 0):
        most = np.diff(times) * np.exp(np.maximum(logs[:-1], logs[1:]))
        abrupt = (np.abs(np.diff(logs)) > 0.3) & (most > 1e-4 * min(most.sum(), 1.0))
        at = np.flatnonzero(abrupt & (np.diff(times) > 1e-12 * times[1:]) & (most > 1e-300))
        if not at.size or times.size > MOST_TIMES:
            break
        added = np.linspace(times[at], times[at + 1], 9, axis=1)[:, 1:-1].ravel()
        times, logs = (
            np.insert(old, np.repeat(at + 1, 7), new)
            for old, new in ((times, added), (logs, log_rate(added)))
        )
    return times, logs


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
