"""Survival probabilities too small to sample directly, by splitting (Garvels 2000).

A population of paths goes forward in time, and those that pass are replaced by copies of survivors.
The product of the shares that survive is unbiased (Del Moral 2004), and its relative variance grows
only as the logarithm of the probability.
"""

import functools
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from symfpt.methods.converged.deviates import normal_tables
from symfpt.methods.converged.lanes import LANES
from symfpt.methods.converged.multilevel import REPLICATES, Budget
from symfpt.methods.converged.population import Stages, survive
from symfpt.methods.converged.sampler import ROW_WORK, TERM_WORK
from symfpt.methods.converged.state_space import blocks
from symfpt.methods.converged.stretch import Stretch
from symfpt.support.arrays import Array
from symfpt.support.parallel import ordered_map

# The population is renewed after this many nodes, or once this many crossings are expected.
MOST_NODES, MOST_CROSSINGS = 16, 0.5
SMALLEST_POPULATION, LARGEST_POPULATION = 512, 8192
# A weight below this many deviations is left out.
NEGLIGIBLE = 1e-5
# The work of renewing one path, and of one entry of the covariance.
RENEWAL_WORK, ENTRY_WORK = 5.0, 20.0


@dataclass(frozen=True)
class Population:
    """The first deviate lies in the range `start`, and gives the state by `effect`."""

    start: tuple[float, float]
    effect: Array
    stages: Stages
    walls: int

    @classmethod
    def on(cls, stretch: Stretch, depth: int, counts: Array) -> "Population":
        """`counts` are the crossings expected by each knot."""
        size = stretch.nodes(depth).times.size
        expected = np.interp(np.arange(size) / 2**depth, np.arange(counts.size), counts)
        edges = [0, 1]
        while edges[-1] < size:
            reach = int(np.searchsorted(expected, expected[edges[-1] - 1] + MOST_CROSSINGS))
            edges.append(min(max(reach, edges[-1] + 1), edges[-1] + MOST_NODES, size))
        first, *later = blocks(
            stretch.covariance(depth, quickly=True),
            edges,
            stretch.misfit,
            stretch.nodes(depth).inverse,
        )
        sizes, lengths, columns, weights = [], [np.zeros(1, int)], [], []
        for _, values, update in later:
            matrix, count = np.vstack([values, update]), len(values)
            # Smooth paths need fewer deviates than they have nodes.
            axes, spreads, _ = np.linalg.svd(matrix[:, -count:], full_matrices=False)
            rank = int(np.sum(spreads > NEGLIGIBLE))
            if 2 * rank < count:
                matrix = np.hstack([matrix[:, :-count], axes[:, :rank] * spreads[:rank]])
            entries, kept = values.shape[1] - count, abs(matrix) > NEGLIGIBLE / 100
            sizes.append((entries, matrix.shape[1] - entries, count, len(update)))
            lengths.append(kept.sum(axis=1))
            columns.append(np.nonzero(kept)[1])
            weights.append(matrix[kept])
        upper, lower = stretch.distances(depth, stretch.shifts(depth, None)[0][1])
        stages = Stages(
            np.array(sizes),
            np.cumsum(np.concatenate(lengths), dtype=np.uint32),
            np.concatenate(columns).astype(np.uint32),
            np.concatenate(weights).astype(np.float32),
            upper[1:].astype(np.float32),
            -lower[1:].astype(np.float32),
            -(-np.arange(1, size) // 2**depth),
        )
        return cls((-lower[0], upper[0]), first.update[:, 0], stages, len(stretch.problem.walls))

    @property
    def work(self) -> float:
        """The work of one path."""
        sizes = self.stages.sizes
        return (
            TERM_WORK * self.stages.weights.size
            + ROW_WORK * sizes.sum()
            + RENEWAL_WORK * len(sizes)
        )

    def hazards(self, size: int, key: tuple[int, ...]) -> Array:
        """Return each cell's share of -log(survival), by wall."""
        rng = np.random.default_rng(key)
        flip = -1 if sum(self.start) > 0 else 1  # ndtr has its digits in the lower tail
        low, high = ndtr(flip * np.array(self.start))
        first = flip * ndtri(low + (rng.permutation(size) + rng.random()) / size * (high - low))
        states = np.zeros((size // LANES, self.stages.sizes[:, 0].max(), LANES), np.float32)
        states[:, : self.effect.size] = self.effect[:, None] * first.reshape(-1, 1, LANES)
        hazards = np.zeros((self.walls, self.stages.cells[-1] + 1))
        pool = normal_tables(np.dtype(np.float32))[1]
        survive(self.stages, states, pool, rng.integers(2**64, dtype=np.uint64), hazards)
        return hazards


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
