"""Many samples on a coarse grid, corrected by fewer on finer ones and extrapolated to step 0."""

import functools
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symfpt.methods.converged.clock import Clock
from symfpt.methods.converged.mesh import Mesh
from symfpt.methods.converged.points import NET_SIZE, Nets
from symfpt.methods.converged.samplers import Anchored, Backward, Plain, Sampler
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array
from symfpt.support.parallel import PerProcess, ordered_map

REPLICATES = 32
# Student's 99.5th percentile with REPLICATES - 1 degrees of freedom.
STUDENT = 2.744
# Numbers in one block of paths: enough to hide the cost of a call, few enough to stay in cache.
BLOCK_NUMBERS = 2**18
TASK_WORK = 2e7
# The work of one entry of a covariance matrix, and of one multiply-add of its factorisation.
ENTRY_WORK = 100.0
FACTOR_WORK = 0.03

SamplerKind = type[Plain] | type[Anchored] | type[Backward]


class Sampled(NamedTuple):
    """An estimate at some times, and how far each replicate is from it."""

    value: Array
    scatter: Array

    def standard_error(self) -> Array:
        """Return the standard error of `value`."""
        # hypot does not square its arguments, which may be as small as 1e-300.
        return np.hypot.reduce(self.scatter, axis=0) / np.sqrt(REPLICATES * (REPLICATES - 1))


@dataclass
class Budget:
    """The work done, in units of about a nanosecond of one core, and where to do the rest."""

    limit: float
    executor: Executor | None
    bar: Any
    spent: float = 0.0
    paths: int = 0

    def allows(self, work: float) -> bool:
        """Whether this much more work stays within the limit."""
        return self.spent + work <= self.limit


class Rung:
    """The samples taken on one level, each also read on the two levels below."""

    def __init__(self, recipe: PerProcess[Sampler], key: tuple[int, ...], budget: Budget) -> None:
        self.recipe, self.key, self.budget = recipe, key, budget
        self.sampler = sampler = recipe.get()
        self.setup = setup_work(sampler.nodes.size, sampler.dimensions)
        budget.spent += self.setup
        self.points = 0
        self.passed = np.zeros((REPLICATES, len(sampler.levels), sampler.mesh.knots.size))
        self.started = np.zeros(REPLICATES)
        self.extend()

    @property
    def next_points(self) -> int:
        """The points that `extend` adds to each replicate. Nets are best at powers of two."""
        if self.points == 0:
            return max(128 >> self.sampler.level, 32)
        affordable = _power_of_two(2e9 / (REPLICATES * self.sampler.cost))
        return min(self.points, NET_SIZE // 2, affordable)

    @property
    def next_work(self) -> float:
        """The work that `extend` does."""
        return REPLICATES * self.next_points * self.sampler.cost

    def extend(self) -> None:
        """Take more samples. The tasks depend on the problem alone, so the sums do too."""
        points, work = self.next_points, self.next_work
        share = min(REPLICATES, _power_of_two(TASK_WORK / (points * self.sampler.cost)))
        firsts = range(0, REPLICATES, share)
        run = functools.partial(_sample, self.recipe, self.key, self.points, points, share)
        # A worker may have to build the sampler again, which a few samples do not repay.
        executor = self.budget.executor if work > self.setup else None
        with closing(ordered_map(run, firsts, executor)) as results:
            for first, (passed, started) in zip(firsts, results, strict=True):
                self.passed[first : first + share] += passed
                self.started[first : first + share] += started
                self.budget.bar.update(share * points)
        self.points += points
        self.budget.spent += work
        self.budget.paths += REPLICATES * points

    def combine(self, *weights: Array | float) -> Sampled:
        """Return a weighted sum of the levels' distributions, finest first."""
        passed = sum(weight * self.passed[:, -1 - i] for i, weight in enumerate(weights))
        started = max(self.started.mean(), 1e-300)
        value = np.mean(passed, axis=0) / started
        return Sampled(value, (passed - value * self.started[:, None]) / started)

    def differences(self, last: Array | float, previous: Array | float | None = None) -> Sampled:
        """Return a weighted sum of this level less the next, and of that less the one below."""
        if previous is None:
            return self.combine(last, -last)
        return self.combine(last, previous - last, -previous)


class Ladder:
    """Rungs of one sampler on successive levels of one mesh."""

    def __init__(
        self,
        kind: SamplerKind,
        problem: Problem,
        clock: Clock,
        mesh: Mesh,
        key: tuple[int, ...],
        budget: Budget,
    ) -> None:
        self.recipe = functools.partial(PerProcess, kind, problem, clock, mesh)
        self.name, self.mesh, self.key, self.budget = kind.name, mesh, key, budget
        self.rungs: list[Rung] = []
        self.climb()

    def climb(self) -> None:
        """Add a level with half the step."""
        level = self.rungs[-1].sampler.level + 1 if self.rungs else 0
        self.rungs.append(Rung(self.recipe(level), (*self.key, level), self.budget))

    def drop_useless_base(self) -> None:
        """Start from the second rung if correcting the first costs more than it saves."""
        base, second = self.rungs[:2]
        if len(self.rungs) > 2 and second.points >= 256:
            coarse, fine, change = (
                second.combine(*weights).standard_error().max()
                for weights in ((0.0, 1.0), (1.0,), (1.0, -1.0))
            )
            if fine < coarse * np.sqrt(base.sampler.cost / second.sampler.cost) + change:
                del self.rungs[0]

    @property
    def smooth(self) -> bool:
        """Whether paths are smooth on the finest grid, so that its bias falls fast."""
        return bool(self._ratios()[1, -1] < 0.5)

    def terms(self) -> list[Sampled]:
        """Return independent terms, one a rung, whose sum is the distribution at step 0."""
        base, *middle, top = self.rungs
        last, previous = self._extrapolation()[0]
        corrections = [rung.differences(1.0) for rung in middle]
        return [base.combine(1.0), *corrections, top.differences(1 + last, previous)]

    def grid_error(self) -> Sampled:
        """Return the bias that the extrapolation may have left."""
        return self.rungs[-1].differences(*self._extrapolation()[1])

    def _extrapolation(self) -> tuple[Array, Array]:
        """Return weights of the last two differences between levels, for the bias and its error."""
        before, ratio = self._ratios()
        # The differences still to come, if the bias goes as the coarseness or as its square.
        linear, square = ratio / (1 - ratio), ratio**2 / (1 - ratio**2)
        if self.smooth:
            # Smooth paths: Richardson's rule, checked against the same rule one level down.
            change = np.array([1 + linear, -before / (1 - before)])
            return np.array([linear, 0 * linear]), 0.75 * change
        # Rough paths: lowering the walls has all but removed the linear term, and to measure what
        # is left would multiply the noise. The error allows for the whole bias being linear.
        average = np.array([np.ones(ratio.size), before**2]) / 2
        return square * average, 1.35 * (linear - square) * average

    def _ratios(self) -> Array:
        """Return, by knot, how much each of the last two levels has cut the coarseness."""
        level = self.rungs[-1].sampler.level
        coarseness = self.mesh.coarseness[level - 2 : level + 1]
        return np.clip(coarseness[1:] / coarseness[:-1], 0.25, 0.97)


def setup_work(nodes: int, rank: int) -> float:
    """Return the work of building a sampler."""
    return 1e6 + nodes**2 * (ENTRY_WORK + FACTOR_WORK * rank)


def _power_of_two(most: float) -> int:
    return 2 ** max(int(np.log2(most)), 0)


def _sample(
    recipe: PerProcess[Sampler],
    key: tuple[int, ...],
    start: int,
    points: int,
    replicates: int,
    first: int,
) -> tuple[Array, Array]:
    """Sum points `start` to `start + points` of some replicates, beginning with `first`."""
    sampler = recipe.get()
    net, offset = divmod(start, NET_SIZE)
    nets = _nets((*key, net), sampler.dimensions)
    rng = np.random.default_rng([*key, net, 1, offset, first])
    width = min(max(_power_of_two(BLOCK_NUMBERS / sampler.nodes.size), 512), 4096)
    size = min(points, width)
    together = min(replicates, width // size)
    passed = np.zeros((replicates, len(sampler.levels), sampler.mesh.knots.size))
    started = np.zeros(replicates)
    for row in range(0, replicates, together):
        for index in range(offset, offset + points, size):
            words = nets.block(slice(first + row, first + row + together), index, size, rng)
            sums = sampler.sums(words, together, rng)
            passed[row : row + together] += sums[0]
            started[row : row + together] += sums[1]
    return passed, started


@functools.lru_cache(maxsize=8)
def _nets(key: tuple[int, ...], dimensions: int) -> Nets:
    return Nets(np.random.default_rng([*key, 2]), REPLICATES, dimensions)
