"""Three unbiased estimators of the first-passage distribution on a grid.

Each writes a path as line * z + remainder, samples the remainder and integrates z exactly: the path
stays inside while z is within limits, which are running minima over the nodes. The estimate is then
continuous in the sample, so Sobol points pay, and nested grids differ very little on one sample.
"""

import functools
import itertools
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from symfpt.methods.converged.clock import Clock
from symfpt.methods.converged.correlations import correlation_matrix
from symfpt.methods.converged.factor import split, square_root
from symfpt.methods.converged.mesh import Mesh
from symfpt.methods.converged.points import Singles, Words, normal_table, uniforms
from symfpt.methods.converged.steps import Steps, single
from symfpt.problem.landmarks import FAR, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# Limits on z are held as positions in a table of the normal tail.
TICKS = 1024
CENTRE = 39 * TICKS
LEAST_LINE = 1e-7


@functools.cache
def _tail_table() -> Array:
    return ndtr((CENTRE - 0.5 - np.arange(2 * CENTRE)) / TICKS)


def _beyond(limits: Singles) -> Array:
    """Return the probability that z exceeds each limit."""
    return _tail_table().take(limits.astype(np.intp), mode="clip")


def _within(limits: list[Singles]) -> Array:
    """Return the probability that z is within its limits, on one side or on both."""
    inside = _beyond(2 * CENTRE - limits[0])
    if len(limits) == 2:
        inside -= _beyond(limits[1])
        np.maximum(inside, 0.0, out=inside)
    return inside


def _running_minimum(limits: Singles, stride: int) -> Singles:
    """Return the least limit so far, at every `stride`-th row. This may overwrite `limits`."""
    if stride > 1:
        cells = limits[1:].reshape(-1, stride, limits.shape[1]).min(axis=1)
        limits = np.concatenate([limits[:1], cells])
    if limits.shape[1] < 256:
        return np.minimum.accumulate(limits, axis=0)
    # On long rows a loop is several times faster than accumulate.
    for previous, row in itertools.pairwise(limits):
        np.minimum(previous, row, out=row)
    return limits


class Sampler(ABC):
    """Estimates the distribution on up to three nested levels, from the same samples.

    Attributes
    ----------
    dimensions
        The coordinates of one sample.
    cost
        The work of one sample, in units of about a nanosecond.
    """

    name: str
    dimensions: int
    cost: float

    def __init__(self, problem: Problem, mesh: Mesh, level: int) -> None:
        self.mesh, self.level = mesh, level
        self.levels = range(max(level - 2, 0), level + 1)
        self.nodes = mesh.nodes(level)
        self.start_inside = problem.start_inside

    @abstractmethod
    def sums(self, words: Words, replicates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Sum over each replicate's samples.

        Returns
        -------
        passed
            By replicate, level and knot: the probability of starting inside and having left.
        started
            By replicate: the probability of starting inside.
        """

    def _set_line(self, line: Array, remainder: Array) -> None:
        self.upright = line >= 0
        self.reach = np.maximum(np.abs(line), LEAST_LINE)
        scale = np.where(self.upright, TICKS, -TICKS) / self.reach
        self.loadings = single(remainder * scale[:, None])

    def _paths(self, deviates: Singles, rng: np.random.Generator) -> Singles:
        """Return the remainders, in ticks of z, dithered so that the table's steps are no bias."""
        paths = self.loadings @ deviates
        paths += rng.random(paths.shape[1], dtype=np.float32) - 0.5
        return paths

    def _sides(self, above: Array, below: Array) -> Array:
        """Order distances to the walls by whether z, or -z, moves the path towards them."""
        return np.where(self.upright, [above, below], [below, above])

    def _offsets(self, sides: Array, stride: int = 1) -> list[Singles]:
        """Return the limits on z, and on -z if it has any, when the remainder is zero."""
        offsets = (sides / self.reach * TICKS + CENTRE)[:, ::stride, None].astype(np.float32)
        return list(offsets[: 1 if (sides[1] >= FAR).all() else 2])

    def _limits(self, offsets: list[Singles], paths: Singles) -> list[Singles]:
        paths = paths[:: (len(paths) - 1) // (len(offsets[0]) - 1)]
        return [offsets[0] - paths, *(offset + paths for offset in offsets[1:])]

    def _work(self, sides: int, look_ups: float) -> float:
        nodes, rank = self.loadings.shape
        return 40 + rank * (2.0 + 0.025 * nodes) + sides * (1.5 * nodes + 3.0 * look_ups)


class _Forward(Sampler):
    """What the samplers that follow paths from t = 0 share."""

    def __init__(self, problem: Problem, clock: Clock, mesh: Mesh, level: int) -> None:
        super().__init__(problem, mesh, level)
        self.deviation, self.heights = walls_at(problem, self.nodes)
        counts = clock.count(self.nodes)
        crossings = np.diff(counts, prepend=0.0).clip(min=0.0)

        root = square_root(correlation_matrix(problem.law, self.nodes, self.deviation))
        # A start that is seldom inside is integrated exactly, which keeps the digits of sf.
        nearest = problem.start_inside < 0.05
        self.line, self.remainder = split(root, crossings / (1 + counts), nearest=nearest)
        self._set_line(self.line, self.remainder)
        self.offsets = [
            self._offsets(self._distances(each), 2 ** (level - each)) for each in self.levels
        ]

    def _distances(self, level: int) -> Array:
        # The law is symmetric, so the first wall may as well be the upper one.
        shift = np.where(self.deviation > 0, self.mesh.shift(level, self.level), 0.0)
        distances = np.full((2, self.nodes.size), FAR)
        distances[: len(self.heights)] = standardise(self.heights - shift, self.deviation)
        if self.deviation[0] == 0:
            distances[:, 0] = FAR
        return self._sides(*distances)

    def _at_knots(self, index: int, paths: Singles) -> list[Singles]:
        stride = 2 ** self.levels[index]
        return [_running_minimum(side, stride) for side in self._limits(self.offsets[index], paths)]


class Plain(_Forward):
    """Unconditioned paths, for passages that are common."""

    name = "plain"

    def __init__(self, problem: Problem, clock: Clock, mesh: Mesh, level: int) -> None:
        super().__init__(problem, clock, mesh, level)
        del self.remainder
        self.dimensions = self.loadings.shape[1]
        self.cost = self._work(len(self.offsets[0]), mesh.cells * len(self.levels))

    def sums(self, words: Words, replicates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        paths = self._paths(normal_table().take(words), rng)
        inside = np.empty((replicates, len(self.levels), self.mesh.knots.size))
        for index in range(len(self.levels)):
            within = _within(self._at_knots(index, paths))
            inside[:, index] = within.reshape(len(within), replicates, -1).sum(axis=2).T
        return inside[..., :1] - inside, inside[:, 0, 0]


class Anchored(_Forward):
    """Paths that cross a wall in a randomly chosen step, for passages that are rare.

    Once z is integrated out, the likelihood ratio is the mean number of crossings along the line.
    No estimate exceeds it, and a path with one excursion gives the same however rare it is.
    """

    name = "anchored"

    def __init__(self, problem: Problem, clock: Clock, mesh: Mesh, level: int) -> None:
        super().__init__(problem, clock, mesh, level)
        # The coarsest level's walls are lowest, so a passage on any level crosses them.
        walls = self._distances(self.levels[0])
        self.lowest = self._offsets(walls)
        rows = np.column_stack([self.line, self.remainder])
        del self.remainder
        rows *= np.where(self.upright, 1.0, -1.0)[:, None]
        self.steps = Steps(rows, walls[: len(self.lowest)])
        self.dimensions = self.loadings.shape[1] + 4
        look_ups = mesh.cells * len(self.levels) + 1.5 * self.nodes.size
        self.cost = self._work(len(self.lowest), look_ups) + 250 + 4 * self.dimensions

    def sums(self, words: Words, replicates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        normals = normal_table().take(words[3:])
        node, weights = self.steps.impose(normals, uniforms(words[:3], rng))
        paths = self._paths(normals[1:], rng)

        crossings = np.zeros(node.size)
        for limits in self._limits(self.lowest, paths):
            rises = np.diff(_beyond(limits), axis=0)
            crossings += np.maximum(rises, 0.0, out=rises).sum(axis=0)
        # A crossing too slight for the table to show is the path's only one.
        slight = np.flatnonzero(crossings < 1e-300)
        crossings[slight] = 1.0
        weights = (weights / crossings).reshape(replicates, -1)

        passed = np.empty((replicates, len(self.levels), self.mesh.knots.size))
        for index in range(len(self.levels)):
            limits_at_knots = self._at_knots(index, paths)
            outside = _beyond(limits_at_knots[0])
            if len(limits_at_knots) == 2:
                outside += _beyond(limits_at_knots[1])
                np.minimum(outside, 1.0, out=outside)
            outside -= outside[0].copy()
            outside[:, slight] = np.arange(len(outside))[:, None] << self.level >= node[slight]
            passed[:, index] = np.einsum("krp,rp->rk", outside.reshape(-1, *weights.shape), weights)
        return passed, np.full(replicates, weights.shape[1] * self.start_inside)


class Backward(Sampler):
    """Paths followed back from a crossing, for a stationary, differentiable problem.

    The density at t is the crossing rate times the probability that such a path stays inside for
    a time t, so one path serves all times.
    """

    name = "backward"

    def __init__(self, problem: Problem, clock: Clock, mesh: Mesh, level: int) -> None:
        super().__init__(problem, mesh, level)
        deviation, heights = walls_at(problem, self.nodes)
        sigma = deviation[0]
        distances = np.append(standardise(heights[:, 0], sigma), FAR)[:2]
        xx, xv, _, vv = problem.law.moments(self.nodes, 0.0)
        by_value, by_speed = xx / sigma**2, xv / sigma / np.sqrt(vv[0])
        matrix = correlation_matrix(problem.law, self.nodes, deviation)
        for regression in (by_value, by_speed):
            matrix -= regression[:, None] * regression

        spread = np.sqrt(np.maximum(matrix.diagonal(), 0.0) + 0.4 * by_speed**2)
        own, other = np.sort(distances)
        mean = own * by_value - 1.25 * by_speed
        risk = ndtr(-standardise(np.array([own - mean, other + mean]), spread)).sum(axis=0)
        steps = np.diff(self.nodes, prepend=0.0)
        # An early return changes the distribution at more times than a late one.
        lever = (1 - self.nodes / self.nodes[-1]) / (1 + clock.count(self.nodes)) ** 2
        line, remainder = split(square_root(matrix), steps / steps.max() * risk * lever)
        self._set_line(line, np.column_stack([-by_speed, remainder]))

        # The walls are crossed in turn, with the crossed one drawn as the upper.
        shares = np.exp(((distances**2).min() - distances**2) / 2)
        crossed = [(own, other)] if own == other or other == FAR else [distances, distances[::-1]]
        shares = shares / shares.sum() if len(crossed) == 2 else np.ones(1)
        self.rates = shares * clock.rate(self.nodes[-1:]) * problem.start_inside
        self.offsets = [
            [self._level_offsets(each, sigma, by_value, *pair) for pair in crossed]
            for each in self.levels
        ]
        self.dimensions = self.loadings.shape[1]
        sides = len(self.offsets[0][0]) * len(crossed)
        self.cost = self._work(sides, self.nodes.size * (2 - 0.5 ** min(level, 2))) + 30

    def _level_offsets(
        self, level: int, sigma: float, by_value: Array, own: float, other: float
    ) -> list[Singles]:
        shift = self.mesh.shift(level, self.level) / sigma
        above = own * (1 - by_value) - shift
        below = other + own * by_value - shift if other < FAR else np.full(shift.size, FAR)
        above[0] = below[0] = FAR
        return self._offsets(self._sides(above, below), 2 ** (self.level - level))

    def sums(self, words: Words, replicates: int, rng: np.random.Generator) -> tuple[Array, Array]:
        deviates = normal_table().take(words)
        # The speed at a crossing has Rayleigh's law. Slow crossings are the ones that repeat, and
        # they are rare, so they are drawn more often and weighted down.
        u = uniforms(words[0], rng)
        deviates[0] = np.sqrt(-2 * np.log((1 - u) * (1 + u - u * u)))
        weights = (u * (4 - 3 * u)).reshape(replicates, -1)
        paths = self._paths(deviates, rng)
        passed = np.zeros((replicates, len(self.levels), self.mesh.knots.size))
        for index, level in enumerate(self.levels):
            steps = np.diff(self.nodes[:: 2 ** (self.level - level)])[:, None]
            for rate, offsets in zip(self.rates, self.offsets[index], strict=True):
                first = _within([_running_minimum(s, 1) for s in self._limits(offsets, paths)])
                first = np.einsum("krp,rp->kr", first.reshape(-1, *weights.shape), weights)
                integral = np.cumsum(rate * steps * (first[:-1] + first[1:]) / 2, axis=0)
                passed[:, index, 1:] += integral[2**level - 1 :: 2**level].T
        return passed, weights.sum(axis=1) * self.start_inside
