"""Two estimators that follow paths from the start of a stretch.

Both integrate one direction of each path exactly (conditional Monte Carlo). The estimate is then
continuous in the sample, so that Sobol points pay and nested grids differ little on one path.
"""

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.converged.crossings import Crossings
from symfpt.methods.converged.deviates import Words
from symfpt.methods.converged.factors import Factors
from symfpt.methods.converged.loops import Conditioning, Tally, Views
from symfpt.methods.converged.sampler import (
    Inputs,
    Sampler,
    Unweighted,
    by_side_of_z,
    choose_line,
    limits,
    uniforms,
)
from symfpt.methods.converged.stretch import Stretch
from symfpt.methods.converged.survey import increments
from symfpt.support.arrays import Array

# Single precision serves unless the paths move by less than this many deviations, so few start
# inside, or the walls stay so many deviations away.
LEAST_MOVEMENT = 0.02
FEWEST_INSIDE = 1e-2
FURTHEST_WALL = 8.5
# A start that is inside more seldom than this is the direction that is integrated.
SELDOM_INSIDE = 0.05


def forward_factors(stretch: Stretch) -> Factors:
    knots, distances = stretch.knots, stretch.distances(0)
    moved = increments(
        stretch.problem.law, knots[1:], knots[1:] - knots[0 if stretch.continuity else 1]
    ).max()
    single = (
        moved > LEAST_MOVEMENT**2
        and stretch.start_inside > FEWEST_INSIDE
        and distances.min() < FURTHEST_WALL
    )
    return Factors(stretch, stretch.grid, np.float32 if single else np.float64)


class Plain:
    """Unconditioned paths, for passages that are common."""

    name = "plain"
    views_of_a_grid, evenness = 1, 0.0

    def __init__(self, stretch: Stretch, factors: Factors) -> None:
        self.stretch, self.factors = stretch, factors

    def sampler(self, depth: int, coarser: int | None) -> Sampler:
        stretch, factor = self.stretch, self.factors[depth]
        weights = stretch.importance(depth)
        if stretch.start_inside < SELDOM_INSIDE:
            weights = (np.arange(weights.size) == 0).astype(float)
        line, values = choose_line(factor, weights, 1.0)
        strides, shifts = zip(*stretch.shifts(depth, coarser), strict=True)
        # The law is symmetric, so the first wall may as well be the upper one.
        sides = by_side_of_z(values, np.array([stretch.distances(depth, s) for s in shifts]))
        upper, lower, two_sided = limits(values, sides, factor.dtype)
        views = Views(
            np.array(strides, np.uint32),
            upper,
            lower,
            two_sided,
            np.zeros((len(strides), 0, values.size), factor.dtype),
            np.zeros((len(strides), 0), np.uint32),
            np.zeros(len(strides), np.uint32),
        )
        walls = len(stretch.problem.walls)
        reached = ((values < 0) * (walls - 1)).astype(np.uint32)
        tally = Tally(2**depth, 2**depth, reached, np.zeros(values.size))
        inputs, conditioning = self._inputs(depth, values, sides.min(axis=0)[: 1 + two_sided])
        return Sampler(factor, line, views, tally, inputs, walls, conditioning)

    def _inputs(self, depth: int, line: Array, walls: Array) -> tuple[Inputs, Conditioning | None]:
        return Unweighted(), None

    def passed(self, means: Array, reference: Array) -> Array:
        """Return, by replicate, wall and knot, the share of the starts inside that have passed."""
        lost = means[:, 0, :, 0]
        started = 1 - lost[..., 0].sum(axis=1)[:, None, None]
        passed = np.cumsum(lost, axis=-1) - lost[..., :1]
        inside = max(started.mean(), np.finfo(float).tiny)
        ratio = passed.mean(axis=0) / inside
        return ratio + (passed - ratio * started) / inside


class Anchored(Plain):
    """Paths that cross a wall in a randomly chosen step, for passages that are rare.

    Each is weighted by one over its number of crossings, as in importance sampling of a union of
    events (Karp and Luby 1983; Owen, Maximov and Chertkov 2019). A path with one excursion then
    gives the same estimate however rare it is.
    """

    name, evenness = "anchored", 0.5

    def _inputs(self, depth: int, line: Array, walls: Array) -> tuple[Inputs, Conditioning]:
        # The factor's own moments are used, since a step is far more sensitive than a rate.
        factor, eps = self.factors[depth], np.finfo(self.factors[depth].dtype).eps
        variance, change = factor.variances
        is_random = variance > 0.5
        deviation = np.sqrt(np.where(is_random, variance, 1.0))
        gap = (change[1:] - np.diff(deviation) ** 2) / (2 * deviation[1:] * deviation[:-1])
        gap = np.append(1.0, np.where(is_random[1:] & is_random[:-1], gap, 1.0))
        spread = np.sqrt(np.maximum(gap * (2 - gap), eps**2))
        correlation = (1 - gap) * np.sign(line * np.roll(line, 1))
        # These walls are the lowest of all views, so a passage in any of them crosses one.
        crossings = Crossings(correlation, spread, walls / deviation)
        importance = crossings.importance.astype(factor.dtype)
        upper, lower, _ = limits(line, np.resize(walls, (1, 2, line.size)), factor.dtype)
        # To move a value that is so nearly tied would only magnify rounding.
        spread = np.where(spread > eps ** (2 / 3), spread, np.inf)
        return _CrossingInputs(crossings), Conditioning(
            np.sign(line) / deviation,
            correlation,
            spread,
            importance,
            np.array([upper[0], lower[0]]),
        )

    def passed(self, means: Array, reference: Array) -> Array:
        lost = means[:, 0, :, 0]
        return (
            np.cumsum(lost * (np.arange(lost.shape[-1]) > 0), axis=-1) / self.stretch.start_inside
        )


class _CrossingInputs:
    dimensions, work = 3, 300.0

    def __init__(self, crossings: Crossings) -> None:
        self.crossings = crossings

    def draw(self, words: Words, rng: np.random.Generator) -> tuple[NDArray[np.int32], Array]:
        steps, rows = self.crossings.draw(uniforms(words, rng))
        rows[0] *= self.crossings.total
        return steps, rows
