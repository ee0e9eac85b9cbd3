"""A rigorous lower bound on the cdf that needs only the variance and the walls."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from symfpt.problem.landmarks import resolved_times, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array


@dataclass(frozen=True)
class LargestMarginal:
    """The largest probability, at any of `times` so far, of being past a wall."""

    times: Array
    values: Array

    @classmethod
    def of(cls, problem: Problem) -> "LargestMarginal":
        times = resolved_times(problem)
        deviation, heights = walls_at(problem, times)
        return cls.from_distances(times, standardise(heights, deviation))

    @classmethod
    def from_distances(cls, times: Array, distances: Array) -> "LargestMarginal":
        return cls(times, np.maximum.accumulate(ndtr(-distances).sum(axis=0).clip(max=1)))

    def __call__(self, t: Array) -> Array:
        return np.append(0, self.values)[np.searchsorted(self.times, t, side="right")]
