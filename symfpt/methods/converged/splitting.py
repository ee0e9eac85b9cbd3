"""Survival probabilities too small to sample directly, by splitting (Garvels 2000).

A population of paths goes forward in time, and those that pass are replaced by copies of survivors.
The product of the shares that survive is unbiased (Del Moral 2004), and its relative variance grows
only as the logarithm of the probability.
"""

import functools
import itertools
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from symfpt.methods.converged.deviates import NET_SIZE, normal_tables
from symfpt.methods.converged.multilevel import REPLICATES, Budget
from symfpt.methods.converged.state_space import blocks
from symfpt.methods.converged.stretch import Stretch
from symfpt.support.arrays import Array
from symfpt.support.parallel import ordered_map

Singles = NDArray[np.float32]

# The population is renewed after this many nodes, or once this many crossings are expected.
MOST_NODES, MOST_CROSSINGS = 24, 0.6
SMALLEST_POPULATION, LARGEST_POPULATION = 1024, 8192
# A direction of a block's own noise that moves no node by this many deviations is left out.
NEGLIGIBLE_NOISE = 1e-5
# The work of a multiply-add, of a row of a block, and of an entry of the covariance.
PRODUCT_WORK, ROW_WORK, ENTRY_WORK = 0.03, 0.6, 20.0


class Stage(NamedTuple):
    """`matrix` takes the state and new deviates to the nodes' values and the next state.

    Each of `parts` is some of those nodes, with the cell in which they lie.
    """

    matrix: Singles
    upper: Singles
    lower: Singles | None
    parts: list[tuple[slice, int]]


@dataclass(frozen=True)
class Population:
    """The recursion of one grid. `start` is the range of the first deviate, and its effect."""

    start: tuple[float, float, Singles]
    stages: list[Stage]
    walls: int
    knots: int

    @classmethod
    def on(cls, stretch: Stretch, depth: int, counts: Array) -> "Population":
        """`counts` are the crossings expected by each knot."""
        size = stretch.nodes(depth).times.size
        expected = np.interp(np.arange(size) / 2**depth, np.arange(counts.size), counts)
        edges = [0, 1]
        while edges[-1] < size:
            reach = int(np.searchsorted(expected, expected[edges[-1] - 1] + MOST_CROSSINGS))
            edges.append(min(max(reach, edges[-1] + 1), edges[-1] + MOST_NODES, size))
        distances = stretch.distances(depth, stretch.shifts(depth, None)[0][1])
        upper, lower = distances.astype(np.float32)[..., None]
        walls = len(stretch.problem.walls)
        first, *later = blocks(stretch.grid(depth).covariance, edges, stretch.misfit)
        stages = []
        for nodes, values, update in later:
            matrix, count = np.vstack([values, update]), len(values)
            axes, sizes, _ = np.linalg.svd(matrix[:, -count:], full_matrices=False)
            noise = (axes * sizes)[:, sizes > NEGLIGIBLE_NOISE]
            cells = -(-np.arange(nodes.start, nodes.stop) // 2**depth)
            cuts = np.append(np.flatnonzero(np.diff(cells, prepend=0)), count)
            parts = [(slice(a, b), int(cells[a])) for a, b in itertools.pairwise(cuts)]
            matrix = np.hstack([matrix[:, :-count], noise])
            matrix = np.where(abs(matrix) > 1e-9, matrix, 0).astype(np.float32)
            stages.append(Stage(matrix, upper[nodes], -lower[nodes] if walls > 1 else None, parts))
        start = -distances[1, 0], distances[0, 0], first.update.astype(np.float32)
        return cls(start, stages, walls, counts.size)

    @property
    def work(self) -> float:
        """The work of one path."""
        return sum(
            PRODUCT_WORK * s.matrix.size + ROW_WORK * sum(s.matrix.shape) for s in self.stages
        )

    def hazards(self, size: int, key: tuple[int, ...]) -> Array:
        """Return each cell's share of -log(survival), by wall. It is infinite once no path is left."""
        rng = np.random.default_rng(key)
        pool = np.lib.stride_tricks.sliding_window_view(_pool(), size)
        low, high, effect = self.start
        flip = -1 if low + high > 0 else 1  # ndtr has its digits in the lower tail
        ends = ndtr(flip * np.array([low, high]))
        shares = (rng.permutation(size) + rng.random()) / size
        state = effect * (flip * ndtri(ends[0] + shares * (ends[1] - ends[0]))).astype(np.float32)
        hazards = np.zeros((self.walls, self.knots))
        for matrix, upper, lower, parts in self.stages:
            noise = pool[rng.integers(NET_SIZE, size=matrix.shape[1] - len(state))]
            values = matrix @ np.concatenate([state, noise])
            sides = [values[: len(upper)] < upper]
            if lower is not None:
                sides.append(values[: len(upper)] > lower)
            alive, left = np.ones(size, bool), size
            for rows, cell in parts:
                inside = [side[rows].all(axis=0) for side in sides]
                lost = np.array([left - np.count_nonzero(alive & each) for each in inside])
                for each in inside:
                    alive &= each
                before, left = left, np.count_nonzero(alive)
                if not left:
                    hazards[:, cell:] = np.inf
                    return hazards
                if left < before:
                    hazards[:, cell] += np.log(before / left) * lost / lost.sum()
            state = values[len(upper) :]
            if left < size:
                # Every survivor stays, and systematic resampling fills the other places.
                places = np.flatnonzero(~alive)
                picks = ((np.arange(places.size) + rng.random()) * (left / places.size)).astype(int)
                state[:, places] = state[:, np.flatnonzero(alive)[picks]]
        return hazards


@functools.cache
def _pool() -> Singles:
    return np.resize(
        normal_tables(np.dtype(np.float32))[1, :NET_SIZE], NET_SIZE + LARGEST_POPULATION
    )


class SplittingLevel:
    """Independent populations on one grid. `paths` counts those of each replicate."""

    def __init__(
        self, stretch: Stretch, depth: int, counts: Array, key: tuple[int, ...], budget: Budget
    ):
        self.depth, self.key, self.budget = depth, (*key, depth), budget
        self.population = Population.on(stretch, depth, counts)
        self.work = REPLICATES * self.population.work
        budget.spent += ENTRY_WORK * stretch.nodes(depth).times.size ** 2 / 2
        self.paths = 0
        self.log_sums = np.full((REPLICATES, counts.size), -np.inf)
        self.by_wall = np.zeros((self.population.walls, counts.size))
        self.extend(SMALLEST_POPULATION)

    def extend(self, paths: float) -> None:
        """Add about this many paths to each replicate."""
        rounds = int(np.ceil(paths / LARGEST_POPULATION))
        size = SMALLEST_POPULATION * int(np.ceil(paths / rounds / SMALLEST_POPULATION))
        keys = [(*self.key, self.paths, i) for i in range(rounds * REPLICATES)]
        run = functools.partial(self.population.hazards, size)
        with closing(ordered_map(run, keys, self.budget.executor)) as results:
            for i, hazards in enumerate(results):
                row = self.log_sums[i % REPLICATES]
                np.logaddexp(row, np.log(size) - np.cumsum(hazards.sum(axis=0)), out=row)
                self.by_wall += size * np.where(hazards < np.inf, hazards, 0.0)
                self.budget.bar.update(size)
        self.paths += rounds * size
        self.budget.paths += rounds * size * REPLICATES
        self.budget.spent += rounds * size * self.work

    def cumulative_hazard(self) -> Array:
        """Return -log of the mean survival, moved for each replicate by its relative deviation."""
        largest = self.log_sums.max(axis=0)
        shares = np.exp(self.log_sums - np.where(largest > -np.inf, largest, 0.0))
        mean = shares.mean(axis=0)
        with np.errstate(all="ignore"):
            return np.log(self.paths) - largest - np.log(mean) + 1 - shares / mean
