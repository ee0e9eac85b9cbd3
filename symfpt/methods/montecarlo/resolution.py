"""How well a grid of times resolves the paths and the walls."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.montecarlo.correlation import standard_deviation
from symfpt.problem.landmarks import standardise
from symfpt.problem.marginal import LargestMarginal
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# The coarse grid, from which the bias is estimated, is every STRIDE-th point and the last.
STRIDE = 4
# A jump is bracketed by points this close to it, relative to its time.
INSTANT = 1e-10
# Past this deviation from the chord, what a grid misses no longer follows a power of the step.
LARGEST_DEVIATION = 0.25
# A smaller one is the rounding of the covariance, which is known to 1e-13.
ROUNDING = 1e-6
# A simulation sees passages wherever a wall is within this many standard deviations,
WITHIN_REACH = 4.0
# and next to none where it is beyond this many.
OUT_OF_REACH = 5.0


def on_coarse_grid(points: int) -> NDArray[np.bool_]:
    """Return which of a grid's points belong to its coarse grid."""
    coarse = np.arange(points) % STRIDE == 0
    coarse[-1] = True
    return coarse


def instant_steps(times: Array) -> NDArray[np.bool_]:
    """Return which steps only bracket a jump."""
    return np.diff(times) < INSTANT * times[1:]


def wall_distances(problem: Problem, times: Array, sd: Array | None = None) -> Array:
    """Return a row of heights for each wall, in standard deviations."""
    sd = standard_deviation(problem.law, times) if sd is None else sd
    return np.array([standardise(wall.height(times), sd) for wall in problem.walls])


def chord_deviation(problem: Problem, middle: Array, step: Array) -> Array:
    """Return how far, in the middle of a step, the gap to a wall lies from its chord.

    It is a root mean square in standard deviations of the process. The crossings that a grid
    misses are proportional to it: it goes as step**H for rough paths, step**2 for smooth ones.
    """
    if problem.stationary and middle.size > 1 and np.ptp(step) <= ROUNDING * step[0]:
        return np.repeat(chord_deviation(problem, middle[:1], step[:1]), middle.size)
    step = np.minimum(step, problem.window)
    end = (middle + step / 2).clip(step, problem.window)
    times = np.stack([end - step, end - step / 2, end])
    first, centre, last = problem.law.variance(times)
    early, late, across = problem.law.covariance(times[[1, 2, 2]], times[[0, 1, 0]])
    square = np.maximum(centre + (first + last) / 4 + across / 2 - early - late, 0.0)
    relative = np.divide(square, centre, out=np.zeros_like(square), where=centre > 0)
    distances = wall_distances(
        problem, times, np.broadcast_to(np.sqrt(centre.clip(0)), times.shape)
    )
    bend = abs(distances[:, 1] - (distances[:, 0] + distances[:, 2]) / 2).max(axis=0)
    return np.sqrt(relative + bend**2)


class Resolution(NamedTuple):
    """A grid's measures, one a step.

    Attributes
    ----------
    whole, quarter
        The `chord_deviation` of the step, and of a quarter of it.
    nearest
        The least distance, in standard deviations, between the mean and a wall within the step.
    hidden
        How much closer a wall comes within the step than at its ends.
    travel
        How far the nearest wall moves from one end to the other, while within reach.
    """

    whole: Array
    quarter: Array
    nearest: Array
    hidden: Array
    travel: Array

    @property
    def density(self) -> Array:
        """The density of paths at the walls, as a share of its largest value."""
        return np.exp((self.nearest.min() ** 2 - self.nearest**2) / 2)

    @property
    def relevance(self) -> Array:
        """The same, but 1 wherever a simulation sees passages."""
        excess = self.nearest**2 - max(self.nearest.min(), WITHIN_REACH) ** 2
        return np.exp(-excess.clip(0) / 2)

    @property
    def first_hidden_dip(self) -> int | None:
        """The first step within which a wall swings into reach and back."""
        dips = (self.hidden > LARGEST_DEVIATION) & (self.nearest < OUT_OF_REACH)
        return int(dips.argmax()) if dips.any() else None


class Survey:
    """The walls at times that resolve them, against which any grid can be judged."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.least_cdf = LargestMarginal(problem)
        self.times, self.distances = self.least_cdf.times, self.least_cdf.distances
        self._last: tuple[Array, Resolution] | None = None

    def resolution(self, times: Array) -> Resolution:
        """Measure a grid. The last one is remembered, since it is the one that gets used."""
        if self._last is None or self._last[0] is not times:
            self._last = times, self._measure(times)
        return self._last[1]

    def _measure(self, times: Array) -> Resolution:
        middle, step = (times[1:] + times[:-1]) / 2, np.diff(times)
        whole, quarter = (chord_deviation(self.problem, middle, step / k) for k in (1, STRIDE))
        at_points = wall_distances(self.problem, times).min(axis=0)
        if self.problem.start_inside > 0.5 and at_points[0] < -OUT_OF_REACH:
            at_points[0] *= -1  # A fixed start on a wall that moves away from it.
        lower_end, upper_end = np.sort([at_points[:-1], at_points[1:]], axis=0)
        lowest, within = lower_end.copy(), np.searchsorted(times, self.times) - 1
        np.minimum.at(lowest, within, self.distances.min(axis=0))
        nearest = np.maximum(np.maximum(lowest, -upper_end), 0.0)
        travel = abs(np.diff(at_points.clip(-OUT_OF_REACH, OUT_OF_REACH)))
        measures = np.array([whole, quarter, lower_end - lowest, travel]) * ~instant_steps(times)
        return Resolution(measures[0], measures[1], nearest, measures[2], measures[3])
