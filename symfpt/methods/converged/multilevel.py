"""Multilevel quasi-Monte Carlo (Giles and Waterhouse 2009), with Richardson extrapolation.

Many samples on a coarse grid are corrected by fewer on finer ones, each of which is also read on
the grid before it. Independent scramblings give the sampling error.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from symfpt.methods.converged.deviates import NET_SIZE, scrambled_nets
from symfpt.methods.converged.lanes import LANES
from symfpt.methods.converged.sampler import Sampler
from symfpt.methods.converged.stretch import Stretch
from symfpt.support.arrays import Array
from symfpt.support.parallel import ordered_map

REPLICATES = 32
STUDENT = float(stdtrit(REPLICATES - 1, 0.995))
BLOCKS_IN_A_NET = NET_SIZE // LANES
# In units of about a nanosecond of one core.
WORK_LIMIT = 2e10
# A task is long enough to hide the cost of a call, and short enough to keep its inputs in cache.
TASK_WORK = 4e6
FEWEST_BLOCKS, MOST_BLOCKS = 8, 512
# This much work costs less than deciding whether to do it.
FIRST_WORK = 5e5
# A user's executor gets tasks this much longer, since each may have to be pickled.
TASKS_AT_ONCE = 16
# The work of setting up one node, and that of evaluating and factoring one covariance.
NODE_WORK, PAIR_WORK = 1500.0, 150.0
MOST_NODES = 2**17
# A kind of path that holds this many samples' worth of the result goes undrawn 5% of the time.
UNSEEN_PATHS = 3
# A wall with less than this share of the passages may have no sample for long.
RARE_WALL = 0.1
# The prices of levels are noisy, so a base goes only if that saves this much.
USELESS_BASE = 0.7
# Two extrapolations may agree by chance, so this share of the last one counts in any case.
LEAST_REMAINDER = 0.1
# A doubt in the shift counts as a factor of at most this on a rare passage.
LARGEST_RESPONSE = 1e3


class Sampled(NamedTuple):
    """An estimate, and how far each replicate is from it."""

    value: Array
    scatter: Array

    @classmethod
    def of(cls, replicates: Array) -> "Sampled":
        value = replicates.mean(axis=0)
        return cls(value, replicates - value)

    def map(self, linear: Callable[[Array], Array]) -> "Sampled":
        return Sampled(linear(self.value), linear(self.scatter))

    def standard_error(self) -> Array:
        return standard_error(self.scatter)


def standard_error(scatter: Array) -> Array:
    # The squares of numbers as small as 1e-280 would underflow.
    unit = abs(scatter).max(axis=0) + np.finfo(float).tiny
    return unit * np.sqrt(((scatter / unit) ** 2).sum(axis=0) / (len(scatter) * (len(scatter) - 1)))


def combined(noise: Array, bias: Array) -> Array:
    """Return the error of a 99% half-width together with a bound on a bias.

    The bound is seldom reached, so the two add in quadrature. Where it is the larger part, half the
    noise is added to it.
    """
    return np.maximum(np.hypot(noise, bias), bias + noise / 2)


class Estimator(Protocol):
    name: str
    stretch: Stretch
    views_of_a_grid: int
    # The samples are spread over time as the share passed, to the power 1 - evenness.
    evenness: float

    def sampler(self, depth: int, coarser: int | None) -> Sampler:
        """Return the sampler of the grids that `Stretch.shifts` lists."""

    def passed(self, means: Array, reference: Array) -> Array:
        """Turn a grid's mean sums into the share passed, by replicate, wall and knot.

        `reference` is the coarsest level's, averaged over replicates, for any coefficients.
        """


@dataclass
class Budget:
    """The work done, in units of about a nanosecond of one core, and where to do the rest."""

    limit: float
    executor: Executor | None
    bar: Any
    spent: float = 0.0
    paths: int = 0


class Level:
    """The sums of one depth's samples. `blocks` counts those of each replicate."""

    def __init__(self, estimator: Estimator, depth: int, coarser: int | None, key: tuple[int, ...]):
        self.depth, self.key, self.views = depth, (*key, depth), estimator.views_of_a_grid
        pairs = estimator.stretch.pairs
        self.sampler = estimator.sampler(depth, coarser)
        self.setup = NODE_WORK * self.sampler.line.rows.size
        self.setup += PAIR_WORK * (estimator.stretch.pairs - pairs)
        # Only the first samples are read with the shift in doubt.
        self.doubted = 0 if coarser is None else self.views
        self.work = REPLICATES * LANES * self.sampler.work(self.doubted)
        self.blocks = 0
        self.sums: Any = 0.0
        self.first_means = np.zeros(0)
        self._net = functools.lru_cache(maxsize=1)(self._scrambled)

    def _scrambled(self, index: int) -> Any:
        rng = np.random.default_rng([*self.key, index])
        nets = scrambled_nets(rng, REPLICATES, self.sampler.dimensions)
        return nets, rng.integers(2**64, size=REPLICATES, dtype=np.uint64)

    def tasks(self, blocks: int) -> list[tuple[slice, Callable[[], Array]]]:
        """Return the tasks that bring the level to `blocks`. They depend on the problem alone."""
        size = np.clip(TASK_WORK * REPLICATES / self.work, FEWEST_BLOCKS, MOST_BLOCKS)
        size, skipped = 2 ** int(np.log2(size)), self.doubted if self.blocks else 0
        tasks: list[tuple[slice, Callable[[], Array]]] = []
        start = self.blocks
        while start < blocks:
            net, first = divmod(start, BLOCKS_IN_A_NET)
            span = range(first, min(first + size, first + blocks - start, BLOCKS_IN_A_NET))
            together = size // len(span)
            for replicate in range(0, REPLICATES, together):
                rows, key = slice(replicate, replicate + together), (*self.key, start, replicate, 1)
                nets, streams = (part[rows] for part in self._net(net))
                run = functools.partial(self.sampler.sums, nets, streams, span, skipped, key)
                tasks.append((rows, run))
            start += len(span)
        return tasks

    def add(self, sums: Array, blocks: int) -> None:
        if not self.blocks:
            self.first_means, sums = sums / (blocks * LANES), sums[:, self.doubted :]
        self.sums, self.blocks = self.sums + sums, blocks

    def means(self, grid: int) -> Array:
        """Return the mean sums on the level's own grid, 0, or on the coarser one, 1."""
        return self.sums[:, grid * self.views : (grid + 1) * self.views] / (self.blocks * LANES)


def extend(wanted: Sequence[tuple[Level, int]], budget: Budget) -> None:
    """Bring each level to a number of blocks, with all the tasks side by side."""
    tasks = [(level, *task) for level, blocks in wanted for task in level.tasks(blocks)]
    size = 1 if budget.executor is None else TASKS_AT_ONCE
    groups = [[run for *_, run in tasks[i : i + size]] for i in range(0, len(tasks), size)]
    added: dict[Level, Array] = {}
    paths = sum(blocks - level.blocks for level, blocks in wanted) * REPLICATES * LANES
    with closing(ordered_map(_run_all, groups, budget.executor)) as results:
        each = (sums for group in results for sums in group)
        for (level, rows, _), sums in zip(tasks, each, strict=True):
            if level not in added:
                added[level] = np.zeros((REPLICATES, *sums.shape[1:]))
            added[level][rows] += sums
            budget.bar.update(paths // len(tasks))
    for level, blocks in wanted:
        budget.spent += (blocks - level.blocks) * level.work
        level.add(added[level], blocks)
    budget.paths += paths


def _run_all(runs: Sequence[Callable[[], Array]]) -> list[Array]:
    return [run() for run in runs]


class Estimate(NamedTuple):
    """The share of a stretch's paths that have passed, by wall and knot, at step 0.

    Attributes
    ----------
    bias
        What the extrapolation may have left.
    model
        A bound on the errors of the continuity correction and of the factor.
    unseen
        What paths too rare to be drawn may hold.
    noise
        Each level's largest contribution to the standard error.
    """

    passed: Sampled
    bias: Sampled
    model: Array
    unseen: Array
    noise: Array


class Multilevel:
    """The levels of one estimator on one stretch."""

    def __init__(self, estimator: Estimator, key: tuple[int, ...], budget: Budget) -> None:
        self.estimator, self.key, self.budget = estimator, key, budget
        self.stretch = estimator.stretch
        self.levels: list[Level] = []

    def next_depth(self) -> int | None:
        return self.stretch.next_depth([level.depth for level in self.levels], MOST_NODES)

    def work_of_next(self) -> float:
        """Return the work of one more level's first samples."""
        depth, top = self.next_depth(), self.levels[-1]
        if depth is None:
            return np.inf
        return 2 ** (depth - top.depth) * (2 * top.work + top.setup)

    def add_level(self) -> list[tuple[Level, int]]:
        """Add a level, if there can be one, and return the request for its first samples."""
        depth = self.next_depth()
        if depth is None:
            return []
        level = Level(
            self.estimator, depth, self.levels[-1].depth if self.levels else None, self.key
        )
        self.budget.spent += level.setup
        self.levels.append(level)
        return [(level, 2 ** int(np.log2(np.clip(FIRST_WORK / level.work, 1, FEWEST_BLOCKS))))]

    def _read(self, means: Array) -> Array:
        return self.estimator.passed(means, self.levels[0].means(0).mean(axis=0, keepdims=True))

    def coarsest(self) -> Sampled:
        return Sampled.of(self._read(self.levels[0].means(0))).map(_total)

    def estimate(self) -> Estimate:
        fine = [self._read(level.means(0)) for level in self.levels]
        coarse = [0 * fine[0], *(self._read(level.means(1)) for level in self.levels[1:])]
        terms = [a - b for a, b in zip(fine, coarse, strict=True)]
        self._drop_useless_base(fine, terms)
        top = self.levels[-1]
        # A relative error of the hazard moves a nearly certain passage little.
        unextrapolated = np.sum(terms, axis=0).mean(axis=0)
        sf = np.clip(1 - unextrapolated.sum(axis=0), 0.0, 1.0)
        exposure = abs(unextrapolated) * np.minimum(
            sf * (1 - np.log(sf + np.finfo(float).tiny)), 1.0
        )
        bias, model = 0 * terms[0], top.sampler.factor.misfit * exposure
        if self.stretch.continuity:
            depths = [level.depth for level in self.levels[-3:]]
            before, last, remainder = self.stretch.continuity.richardson(depths)
            step = last * terms[-1]
            bias = remainder * (terms[-1] + step - before * terms[-2])
            terms[-1] = terms[-1] + step
            model += LEAST_REMAINDER * abs(step.mean(axis=0)) + self._doubt(top)
        noise = np.array([Sampled.of(_total(term)).standard_error().max() for term in terms])
        passed = Sampled.of(sum(terms[1:], terms[0]))
        unseen = self._unseen(abs(passed.value))
        noise[0] = np.hypot(noise[0], unseen.max() / STUDENT)
        return Estimate(passed, Sampled.of(bias), model, unseen, noise)

    def _unseen(self, passed: Array) -> Array:
        """Return what paths too rare to be drawn may hold, by wall and knot."""
        rare = UNSEEN_PATHS / (self.levels[0].blocks * REPLICATES * LANES)
        evenness, last = self.estimator.evenness, passed.sum(axis=0).max()
        drawn = np.maximum(passed, last * rare**2) ** evenness * last ** (1 - evenness)
        # Samples are spread evenly over time, but not over walls.
        drawn[passed.max(axis=1) < RARE_WALL * last] = last
        return rare * drawn * (np.arange(passed.shape[1]) > 0)

    def _doubt(self, top: Level) -> Array:
        """Return how far the result moves if the walls are lowered by the shift's doubt."""
        raised, usual = (
            self._read(top.first_means[:, i * top.views : (i + 1) * top.views]) for i in range(2)
        )
        change = Sampled.of(usual - raised)
        size, level = abs(change.value) + change.standard_error(), abs(usual.mean(axis=0))
        # A rare passage answers to the wall by a factor, which is larger downwards.
        factor = level / np.maximum(
            level - abs(change.value), level / LARGEST_RESPONSE + np.finfo(float).tiny
        )
        return np.minimum(size * np.maximum(factor, 1.0), 1.0)

    def _drop_useless_base(self, fine: list[Array], terms: list[Array]) -> None:
        """Start from the second level if correcting the first costs more than it saves."""
        if len(self.levels) > 3:
            base, second = self.levels[:2]
            price = [
                Sampled.of(_total(values)).standard_error().max()
                * np.sqrt(level.work * level.blocks)
                for values, level in ((fine[0], base), (terms[1], second), (fine[1], second))
            ]
            if price[2] < USELESS_BASE * (price[0] + price[1]) and second.blocks * 4 >= base.blocks:
                del self.levels[0], fine[0], terms[0]
                terms[0] = fine[0]


def _total(by_wall: Array) -> Array:
    return by_wall.sum(axis=-2)
