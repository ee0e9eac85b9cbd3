"""Running a simulation in batches whose sum is the same on any threads or executor."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.blocks import Block, Values, paths_at_once
from symfpt.methods.montecarlo.correlation import Correlation
from symfpt.methods.montecarlo.factor import factorise
from symfpt.methods.montecarlo.normals import Normals, drawing_ahead
from symfpt.methods.montecarlo.resolution import wall_distances
from symfpt.problem.landmarks import FAR
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array, as_count
from symfpt.support.parallel import PerProcess, ordered_map, thread_count
from symfpt.support.progress import progress_bar

BATCH = 8192
MAX_PATHS = 10**12
# A long run puts several batches in a task, so that a scheduler's overhead stays small.
USUAL_TASKS = 256
MOST_BATCHES_IN_A_TASK = 32
# With more points than this, the factor takes long enough to draw normals meanwhile.
SLOW_FACTOR = 256
# The half-width of a 99% interval, in standard errors.
Z99 = 2.5758293035489004
# Products of smaller entries would be subnormal in single precision, and slow.
NEGLIGIBLE = 1e-15


class GridModel(NamedTuple):
    """The factor and the walls, in single precision and in units of the standard deviation.

    Each wall is a comparison and a column of levels: `reached(x, level)` is true at or past it.
    `detail_sd` is a column too: the spread that the normals of a point's own block add to it.
    """

    blocks: list[Block]
    walls: list[tuple[np.ufunc, NDArray[np.float32]]]
    detail_sd: NDArray[np.float32]

    @property
    def points(self) -> int:
        """The number of times in the grid."""
        return self.blocks[-1].points.stop


Tally = Callable[[GridModel, int, Normals], Array]


def as_paths(paths: int, least: int = 1) -> int:
    """Return the number of paths as an int, or refuse it."""
    count = as_count("paths", paths, least)
    if count > MAX_PATHS:
        raise SymfptError(
            f"paths is {paths:.3g}; the limit is {MAX_PATHS:.0e}. For rare events use "
            'method="converged".'
        )
    return count


def discretise(problem: Problem, times: Array) -> GridModel:
    """Factor the covariance on `times` and scale the walls to it."""
    matrix = Correlation(problem.law, times)
    walls: list[tuple[np.ufunc, NDArray[np.float32]]] = []
    starts_inside = problem.looks is None and matrix.sd[0] == 0 and problem.start_inside > 0.5
    for wall, distance in zip(
        problem.walls, wall_distances(problem, times, matrix.sd), strict=True
    ):
        if starts_inside:
            distance[0] = FAR
        reached = np.greater_equal if wall.sign > 0 else np.less_equal
        walls.append((reached, (wall.sign * distance).astype(np.float32)[:, None]))
    blocks = [Block(start, _single(a), _single(b)) for start, a, b in factorise(matrix)]
    detail_sd = np.ones((len(times), 1), np.float32)
    for block in blocks:
        if shared := block.transition.shape[1]:
            detail_sd[block.points, 0] = np.linalg.norm(block.readout[:, shared:], axis=1)
    return GridModel(blocks, walls, detail_sd)


def _single(matrix: Values) -> Values:
    if not isinstance(matrix, np.ndarray):
        return matrix
    single = matrix.astype(np.float32, order="C")
    single[np.abs(single) < NEGLIGIBLE] = 0.0
    return single


def add_up(
    tally: Tally, problem: Problem, times: Array, paths: int, seed: int, executor: Executor | None
) -> Array:
    """Return the sum of `tally(model, size, rng)` over batches that hold `paths` paths in all."""
    model = PerProcess(discretise, problem, times)
    streams: dict[int, Normals] = {}
    if executor is None:
        worth_it = len(times) > SLOW_FACTOR and thread_count() > 1
        with drawing_ahead(seed, paths // BATCH if worth_it else 0, BATCH) as streams:
            model.get()  # here Ctrl-C can interrupt it
    per_task = BATCH * min(max(paths // (BATCH * USUAL_TASKS), 1), MOST_BATCHES_IN_A_TASK)
    firsts = range(0, paths, per_task)
    tasks = (range(first, min(first + per_task, paths), BATCH) for first in firsts)
    results = ordered_map(
        functools.partial(_run_batches, tally, model, seed, streams), tasks, executor
    )
    total = np.zeros(())
    with progress_bar(paths, "Monte Carlo") as bar, closing(results):
        for first, result in zip(firsts, results, strict=True):
            total = total + result
            bar.update(min(per_task, paths - first))
    return total


def _run_batches(
    tally: Tally,
    shared: PerProcess[GridModel],
    seed: int,
    streams: dict[int, Normals],
    firsts: range,
) -> Array:
    model = shared.get()
    width = paths_at_once(model.blocks)

    def run(first: int) -> Array:
        batch, size = first // BATCH, min(BATCH, firsts.stop - first)
        normals = streams.pop(batch, None) or Normals(seed, batch)
        parts = (tally(model, min(width, size - done), normals) for done in range(0, size, width))
        return functools.reduce(np.add, parts)

    return functools.reduce(np.add, ordered_map(run, firsts))
