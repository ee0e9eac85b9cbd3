"""A rigorous lower bound on the cdf that needs only the variance and the walls."""

import numpy as np
from scipy.special import ndtr

from symfpt.problem.landmarks import resolved_times, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array


class LargestMarginal:
    """The largest probability, at any one time so far, of being past a wall.

    Attributes
    ----------
    times, distances, values
        Times that resolve the walls, a row of heights in standard deviations for each wall, and
        the bound at those times.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.times = np.array([problem.window]) if problem.stationary else resolved_times(problem)
        self.distances = self._distances(self.times)
        self.values = np.maximum.accumulate(_outside(self.distances))

    def __call__(self, t: Array) -> Array:
        earlier = np.append(0, self.values)[np.searchsorted(self.times, t, side="right")]
        return np.where(t > 0, np.maximum(earlier, _outside(self._distances(t))), 0.0)

    def _distances(self, t: Array) -> Array:
        deviation, heights = walls_at(self.problem, t)
        return standardise(heights, deviation)


def _outside(distances: Array) -> Array:
    return ndtr(-distances).sum(axis=0).clip(max=1)
