"""A stretch of the window with its knots, and the nested grids between them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from symfpt.methods.converged.continuity import Continuity
from symfpt.methods.converged.lag_table import tabulated
from symfpt.methods.converged.mesh import subdivided
from symfpt.methods.converged.misfit import Grid
from symfpt.methods.converged.state_space import Covariance
from symfpt.methods.converged.survey import RESOLVED_INCREMENT, probability_inside
from symfpt.problem.landmarks import FAR, standardise, walls_at
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# A level is finer than the one before by as many halvings as cut the missed height to this share.
LEVEL_RATIO = 0.6
MOST_HALVINGS = 3
# These depths are nearly always needed, and one evaluation serves them all.
FIRST_DEPTHS = 2


@dataclass(frozen=True)
class Nodes:
    """A grid's times, with the standard deviation and a row of heights for each wall."""

    times: Array
    deviation: Array
    heights: Array

    @functools.cached_property
    def inverse(self) -> Array:
        """1 / deviation, or 0 where there is none."""
        return np.divide(1, self.deviation, out=np.zeros(self.times.size), where=self.deviation > 0)

    def every(self, stride: int) -> "Nodes":
        return Nodes(self.times[::stride], self.deviation[::stride], self.heights[:, ::stride])


class Stretch:
    """Paths start afresh at the first knot. Depth d cuts each cell into 2**d steps.

    Parameters
    ----------
    halvings
        How often the knots halve the coarsest grid.
    passed
        A guess of the share of the passages before each knot.
    continuity
        None if the walls count at the knots alone.
    misfit
        The relative error that each halving of a factor may add.
    """

    def __init__(
        self,
        problem: Problem,
        knots: Array,
        halvings: int,
        passed: Array,
        continuity: Continuity | None,
        misfit: float,
    ) -> None:
        self.problem, self.knots, self.halvings = problem, knots, halvings
        self.passed, self.continuity, self.misfit = passed, continuity, misfit
        self._finest: Nodes | None = None
        self._scales: dict[int, Array] = {}
        self.pairs = 0  # The covariances evaluated so far, which measure the work of setting up.
        self.start_inside = problem.start_inside
        if knots[0] > 0 and continuity:
            self.start_inside = float(probability_inside(self.distances(0)[:, :1])[0])

    def nodes(self, depth: int) -> Nodes:
        steps = round((self.knots.size - 1) * 2.0**depth)
        if self._finest is None or self._finest.times.size <= steps:
            times = subdivided(self.knots, max(depth, FIRST_DEPTHS))
            self._finest = Nodes(times, *walls_at(self.problem, times))
        return self._finest.every((self._finest.times.size - 1) // steps)

    def distances(self, depth: int, shift: Array | float = 0.0) -> Array:
        """Return the distance to two walls, lowered by `shift`. A missing one is far away."""
        nodes = self.nodes(depth)
        distances = np.full((2, nodes.times.size), FAR)
        lowered = nodes.heights - shift * (nodes.deviation > 0)
        distances[: len(lowered)] = standardise(lowered, nodes.deviation)
        if nodes.times[0] == 0 and nodes.deviation[0] == 0:
            distances[:, 0] = FAR
        return distances

    def shifts(self, depth: int, coarser: int | None) -> list[tuple[int, Array]]:
        """Return the stride and the shifts of each grid on which a level reads its paths.

        The grids are its own with the shift in doubt, its own, and that of the level before.
        """
        if self.continuity is None:
            return [(1, np.zeros(self.knots.size))]
        corrections = self.continuity

        def at_nodes(values: Array, own: int) -> Array:
            """A node takes the value of the step that ends at it, so the first has none."""
            steps = np.repeat(values[own], 2**own) * self._local_scale(own)
            nodes = np.append(0.0, np.repeat(steps, 2 ** (depth - own)))
            nodes[2**depth : -1 : 2**depth] += corrections.turns[own]
            return nodes

        grids = [(1, at_nodes(corrections.shifts, depth))]
        if coarser is None:
            return grids
        raised = grids[0][1] - at_nodes(corrections.doubts, depth)
        return [
            (1, raised),
            *grids,
            (2 ** (depth - coarser), at_nodes(corrections.shifts, coarser)),
        ]

    def _local_scale(self, depth: int) -> Array | float:
        """Return each step's spread over that of the middle of its cell, where paths are rough."""
        assert self.continuity is not None
        law, middle = self.problem.law, self.continuity.spreads[depth]
        if law.stationary or law.stationary_increments or not depth or np.isnan(middle).all():
            return 1.0
        if depth not in self._scales:
            nodes = self.nodes(depth)
            variance = nodes.deviation**2
            both = variance[1:] + variance[:-1]
            change = both - 2 * law.covariance(nodes.times[1:], nodes.times[:-1])
            middle = np.repeat(middle**2, 2**depth)
            known = middle > RESOLVED_INCREMENT * both
            self._scales[depth] = np.sqrt(
                np.divide(abs(change), middle, out=np.ones(both.size), where=known)
            )
        return self._scales[depth]

    def next_depth(self, depths: Sequence[int], most_nodes: int) -> int | None:
        """Return the depth of the level after some, or None if there can be none."""
        if not depths or self.continuity is None:
            return None if depths else 0
        depth, coarseness = depths[-1], self.continuity.coarseness[:, -1]
        room = min(int(np.log2(most_nodes / (self.knots.size - 1))), coarseness.size - 1)
        room = (room - depth) // (2 if len(depths) == 1 else 1)
        finer = coarseness[depth + 1 : depth + 1 + min(room, MOST_HALVINGS)]
        if not finer.size:
            return None
        return depth + min(1 + int(np.sum(finer > LEVEL_RATIO * coarseness[depth])), finer.size)

    def importance(self, depth: int) -> Array:
        """Return a guess of the share of the passages at each node."""
        size = self.nodes(depth).times.size
        index = np.linspace(0, self.knots.size - 1, size)
        return np.gradient(np.interp(index, np.arange(self.knots.size), self.passed))

    def covariance(self, depth: int, *, quickly: bool = False) -> Covariance:
        nodes, law = self.nodes(depth), self.problem.law
        between = (quickly and tabulated(law, nodes.times)) or law.covariance

        def covariance(i: Any, j: Any) -> Array:
            values = between(nodes.times[i], nodes.times[j]) * nodes.inverse[i] * nodes.inverse[j]
            self.pairs += values.size
            return values

        return covariance

    def grid(self, depth: int) -> Grid:
        arrays = (
            self.distances(depth).min(axis=0),
            self.nodes(depth).inverse,
            self.importance(depth),
        )
        return Grid(
            self.covariance(depth), *arrays, functools.partial(self.covariance, depth, quickly=True)
        )


class Looks(Stretch):
    """Nodes at a problem's looks, after one of zero variance at which every path is inside."""

    def __init__(self, problem: Problem, misfit: float) -> None:
        assert problem.looks is not None
        deviation, heights = walls_at(problem, problem.looks)
        beyond = np.cumsum(ndtr(-standardise(heights, deviation)).sum(axis=0))
        self.exceedances = float(beyond[-1])
        passed = np.append(0.0, np.log1p(beyond) / (np.log1p(beyond[-1]) or 1))
        super().__init__(problem, np.append(0.0, problem.looks), 0, passed, None, misfit)
        self._finest = Nodes(
            self.knots, np.append(0.0, deviation), np.insert(heights, 0, 1.0, axis=1)
        )
