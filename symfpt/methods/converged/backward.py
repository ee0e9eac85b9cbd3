"""Paths followed back from a crossing, for a stationary, smooth problem.

The density at t is n1 times the probability that such a path stays inside for a time t (Durbin
1985; Rychlik 1987), so one path serves all times. The same path without its crossing is a control
variate: both are ended alike by what happens long after.
"""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtr

from symfpt.methods.converged.deviates import NET_SIZE, Words, normal_tables
from symfpt.methods.converged.factors import Factors
from symfpt.methods.converged.loops import Reals, Tally, Views
from symfpt.methods.converged.misfit import Grid
from symfpt.methods.converged.sampler import Sampler, by_side_of_z, choose_line, limits
from symfpt.methods.converged.stretch import FIRST_DEPTHS, Stretch
from symfpt.methods.converged.survey import Survey
from symfpt.problem.landmarks import FAR, standardise
from symfpt.support.arrays import Array

# The rows of a sample's inputs.
WEIGHT, SPEED, ONE, FREE_VALUE, FREE_SPEED = range(5)
# The mean and the variance of the speed at a crossing, which has Rayleigh's law.
MEAN_SPEED, SPEED_VARIANCE = np.sqrt(np.pi / 2), 2 - np.pi / 2


class Backward:
    """`controlled` adds the free path as a control variate."""

    name, evenness = "backward", 1.0

    def __init__(self, stretch: Stretch, survey: Survey, controlled: bool) -> None:
        self.stretch, self.controlled = stretch, controlled
        self.count = survey.count
        self.walls = len(stretch.problem.walls)
        self.distances = stretch.distances(0)[:, -1]
        self.rates = np.array([count.rate(stretch.knots[-1]) for count in survey.by_wall])
        # The walls are crossed in turn, with the crossed one drawn as the upper.
        self.crossed = 2 if self.walls == 2 and np.ptp(self.distances) else 1
        self.views_of_a_grid = self.crossed + controlled
        self._regressions = functools.cache(self._regressions_at)
        self.factors = Factors(stretch, self._grid, np.float32)

    def _regressions_at(self, depth: int) -> tuple[Array, Array, Array]:
        """Return each node's regression on x(0) and on v(0), and how much the node matters."""
        times = self.stretch.nodes(depth).times
        if depth < FIRST_DEPTHS:
            by_value, by_speed, importance = self._regressions(FIRST_DEPTHS)
            stride = 2 ** (FIRST_DEPTHS - depth)
            spans = np.add.reduceat(importance, np.arange(0, importance.size, stride))
            return by_value[::stride], by_speed[::stride], spans
        xx, xv, _, vv = self.stretch.problem.law.moments(times, 0.0)
        by_value, by_speed = xx / xx[0], xv / np.sqrt(xx[0]) / np.sqrt(vv[0])
        variance = np.maximum(1 - by_value**2 - by_speed**2, 0) + SPEED_VARIANCE * by_speed**2
        own, other = np.sort(self.distances)
        mean = own * by_value - MEAN_SPEED * by_speed
        risk = ndtr(-standardise(np.array([own - mean, other + mean]), np.sqrt(variance)))
        # An early return changes the distribution at more times than a late one.
        lever = (1 - times / times[-1]) / (1 + self.count(times)) ** 2
        steps = np.diff(times, prepend=0.0)
        return by_value, by_speed, steps / steps.max() * risk.sum(axis=0) * lever

    def _grid(self, depth: int) -> Grid:
        free = self.stretch.grid(depth)
        by_value, by_speed, importance = self._regressions(depth)

        def covariance(i: Any, j: Any) -> Array:
            return free.covariance(i, j) - by_value[i] * by_value[j] - by_speed[i] * by_speed[j]

        return Grid(covariance, free.distance, free.inverse, importance)

    def sampler(self, depth: int, coarser: int | None) -> Sampler:
        stretch, factor = self.stretch, self.factors[depth]
        by_value, by_speed, importance = self._regressions(depth)
        line, values = choose_line(factor, importance, abs(by_speed).max())
        strides, distances, loadings, extras, weights = [], [], [], [], []
        for stride, shift in stretch.shifts(depth, coarser):
            lowered = stretch.distances(depth, shift)
            for wall in range(self.crossed):
                own, other = lowered[wall], lowered[1 - wall]
                known = self.distances[wall] * by_value
                pair = np.array([own - known, np.where(other < FAR, other + known, FAR)])
                pair[:, 0] = FAR
                distances.append(pair)
                loadings.append([-by_speed, 0 * by_value])
                extras.append([SPEED, ONE])
            weights += [WEIGHT] * self.crossed
            if self.controlled:
                distances.append(lowered)
                loadings.append([-by_speed, by_value])
                extras.append([FREE_SPEED, FREE_VALUE])
                weights.append(WEIGHT)
            strides += [stride] * self.views_of_a_grid
        used = 1 + self.controlled
        views = Views(
            np.array(strides, np.uint32),
            *limits(values, by_side_of_z(values, np.array(distances)), factor.dtype),
            np.array(loadings, factor.dtype)[:, :used].copy(),
            np.array(extras, np.uint32)[:, :used].copy(),
            np.array(weights, np.uint32),
        )
        times = stretch.nodes(depth).times
        tally = Tally(1, 2**depth, np.zeros(times.size, np.uint32), np.ascontiguousarray(times))
        return Sampler(factor, line, views, tally, _Speeds(self.controlled), 1)

    def passed(self, means: Array, reference: Array) -> Array:
        """Return, by replicate, wall and knot, the share of the starts inside that have passed."""
        passed = self._integral(means)
        if self.controlled:
            inside = self.stretch.start_inside
            left = 1 - np.cumsum(means[:, -1, 0, 0], axis=-1)
            residual = left / inside - (1 - passed.sum(axis=1))
            # These coefficients make the hazard a ratio of the two paths' chances to be inside.
            guess = self._integral(reference)[0].sum(axis=0)
            sf = np.maximum(1 - guess, 0.01)
            weights = -np.diff(np.log(sf)) / sf[1:]
            correction = sf[1:] * np.cumsum(
                weights * (residual[:, 1:] + residual[:, :-1]) / 2, axis=1
            )
            passed[..., 1:] -= correction[:, None] * (self.rates / self.rates.sum())[:, None]
        return passed

    def _integral(self, means: Array) -> Array:
        """Integrate n1 times the share of the paths that have not yet returned."""
        returned, moment = np.cumsum(means[:, : self.crossed, 0], axis=-1).transpose(2, 0, 1, 3)
        return self.rates[:, None] * (self.stretch.knots * (1 - returned) + moment)


class _Speeds:
    work = 8.0

    def __init__(self, controlled: bool) -> None:
        self.dimensions = 1 + 2 * controlled

    def draw(self, words: Words, rng: np.random.Generator) -> tuple[None, Reals]:
        rows = np.ones((2 if self.dimensions == 1 else 5, words.shape[1]), np.float32)
        _speed_table().take(words[0], axis=1, out=rows[:2], mode="wrap")
        normal_tables(np.dtype(np.float32))[0].take(words[1:], out=rows[FREE_VALUE:], mode="wrap")
        return None, rows


@functools.cache
def _speed_table() -> Array:
    """Return weights and speeds. Slow crossings repeat most, so they are drawn more."""
    u = (np.arange(NET_SIZE) + 0.5) / NET_SIZE
    # The Rayleigh law's quantile is taken at 2 u**2 - u**3.
    return np.array([u * (4 - 3 * u), np.sqrt(-2 * np.log((1 - u) * (1 + u - u * u)))], np.float32)
