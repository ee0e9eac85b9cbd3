"""One level's paths and the ways to read them, as plain arrays that any worker can run."""

import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.converged import loops
from symfpt.methods.converged.deviates import (
    NET_SIZE,
    SOBOL_DIMENSIONS,
    Words,
    net_points,
    normal_tables,
)
from symfpt.methods.converged.factor import Factor
from symfpt.methods.converged.lanes import LANES
from symfpt.methods.converged.loops import UNLIMITED, Conditioning, Line, Reals, Tally, Views
from symfpt.problem.landmarks import FAR
from symfpt.support.arrays import Array

# The work of each part of a sample, in units of about a nanosecond of one core. Only ratios of
# these matter, to share out the samples, and sums, for the work limit.
TERM_WORK = 0.025
ROW_WORK = 0.2
TAIL_WORK = 1.0
CONDITIONING_PASSES = 7
DEVIATE_WORK = 0.6
DOUBLE_PRECISION_WORK = 8.0
# A covariance is a wave if its negative part has this share of its positive part.
LEAST_WAVE = 0.25


class Inputs(Protocol):
    """Draws the numbers that come with each path, from the first coordinates of its point."""

    dimensions: int
    work: float

    def draw(
        self, words: Words, rng: np.random.Generator
    ) -> tuple[NDArray[np.int32] | None, Array]:
        """Return the nodes at which paths cross, if they are made to, and a row for each input."""


class Unweighted:
    dimensions, work = 0, 0.0

    def draw(self, words: Words, rng: np.random.Generator) -> tuple[None, Array]:
        return None, np.ones((1, words.shape[1]), np.float32)


@dataclass(frozen=True)
class Sampler:
    """Reads the same paths on several grids, each through the same number of views."""

    factor: Factor
    line: Line
    views: Views
    tally: Tally
    inputs: Inputs
    walls: int
    conditioning: Conditioning | None = None

    @property
    def dimensions(self) -> int:
        """The coordinates of a sample that come from a net."""
        return min(self.inputs.dimensions + self.factor.rank, SOBOL_DIMENSIONS)

    def work(self, skipped: int) -> float:
        """Return the work of one sample, without the first `skipped` views."""
        regressions, nodes = self.factor.regressions, self.line.rows.size
        path = TERM_WORK * regressions.weights.size + ROW_WORK * regressions.scales.size
        strides = self.views.strides[skipped:]
        tails = (nodes / np.maximum(strides, self.tally.every)).sum() * (1 + self.views.two_sided)
        if self.conditioning:
            path, tails = (
                CONDITIONING_PASSES * path,
                tails + nodes * len(self.conditioning.importance),
            )
        work = path + TAIL_WORK * tails + ROW_WORK * (nodes / strides).sum()
        work *= 1 if self.factor.dtype == np.float32 else DOUBLE_PRECISION_WORK
        return float(work + self.inputs.work + DEVIATE_WORK * self.dimensions)

    def sums(
        self,
        nets: Words,
        streams: NDArray[np.uint64],
        blocks: range,
        skipped: int,
        key: tuple[int, ...],
    ) -> Array:
        """Return what `loops.simulate` adds up over some blocks of each net."""
        rng, dtype, own = np.random.default_rng(key), self.factor.dtype, self.inputs.dimensions
        shape = len(nets), len(blocks), LANES
        words = net_points(np.ascontiguousarray(nets[:, :own]), blocks.start, len(blocks))
        steps, inputs = self.inputs.draw(words.reshape(own, np.prod(shape)), rng)
        parts: tuple[Any, ...] = self.views
        views = Views._make(part[skipped:] if np.ndim(part) else part for part in parts)
        knots = (self.line.rows.size - 1) // self.tally.nodes_in_a_cell + 1
        sums = np.zeros((len(nets), len(views.strides), self.walls, 2, knots))
        loops.simulate(
            self.factor.regressions,
            self.line,
            views,
            self.tally,
            self.conditioning or _unconditioned(dtype),
            np.ascontiguousarray(inputs.reshape(-1, *shape).transpose(1, 2, 0, 3), dtype),
            np.zeros((0, 0, 0), np.int32) if steps is None else steps.reshape(shape),
            np.ascontiguousarray(nets[:, own:]),
            blocks.start,
            streams,
            normal_tables(dtype),
            self.factor.workspace(2 if self.conditioning else 1),
            sums,
        )
        return sums


@functools.cache
def _unconditioned(dtype: Any) -> Conditioning:
    return Conditioning(np.zeros(0), np.zeros(0), np.zeros(0), *np.zeros((2, 0, 0), dtype))


def uniforms(words: Words, rng: np.random.Generator) -> Array:
    """Fill in the digits below the sixteenth, for a coordinate whose far tail matters."""
    return np.clip((words + rng.random(words.shape)) / NET_SIZE, 2.0**-53, 1 - 2.0**-53)


def choose_line(factor: Factor, weights: Array, scale: float) -> tuple[Line, Array]:
    """Return the direction to integrate, as the loops take it and as its value at each node.

    It is the one that moves the nodes most, by `weights`: all the same way, or in the wave that the
    heaviest node sets. `scale` is the size of a movement that matters.
    """
    weights = weights / (weights.max() or 1)
    heaviest = np.arange(weights.size) == weights.argmax()
    level, wave = factor.covariance_with(np.column_stack([weights, heaviest])).T
    projection, line = weights, level
    # The same sign everywhere may need only half the work, so a wave must be clearly better.
    if weights @ np.minimum(wave, 0.0) < -LEAST_WAVE * (weights @ np.maximum(wave, 0.0)):
        signed = weights * np.sign(wave)
        (waving,) = factor.covariance_with(signed[:, None]).T
        if signed @ waving > 2 * weights @ level:
            projection, line = signed, waving
    least = np.finfo(factor.dtype).eps * scale
    length = np.sqrt(max(projection @ line, 0.0))
    projection, line = (a / length if length > least else 0 * a for a in (projection, line))
    # A line that is 0 somewhere still has to give a limit there.
    line = np.where(line > -least, np.maximum(line, least), line)
    return Line(factor.rows, projection.astype(factor.dtype), (1 / line).astype(factor.dtype)), line


def by_side_of_z(line: Array, distances: Array) -> Array:
    """Order the distances to the first and the second wall by whether z, or -z, nears them."""
    return np.where(line > 0, distances, distances[..., ::-1, :])


def limits(line: Array, sides: Array, dtype: Any) -> tuple[Reals, Reals, bool]:
    """Return the upper and lower limits of z by view, and whether there are any lower ones."""
    limit = np.where(sides < FAR, sides / abs(line), UNLIMITED).astype(dtype)
    return limit[:, 0].copy(), -limit[:, 1], bool((sides[:, 1] < FAR).any())
