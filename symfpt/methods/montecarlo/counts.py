"""The number of crossings of simulated paths: its mean, variance and Fano factor."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symfpt.methods.montecarlo.batches import Z99, GridModel, add_up, as_paths
from symfpt.methods.montecarlo.blocks import draw_blocks
from symfpt.methods.montecarlo.grid import SMOOTH_AIM, Steps, grid_settings, make_grid
from symfpt.methods.montecarlo.normals import Normals
from symfpt.methods.montecarlo.resolution import LARGEST_DEVIATION, STRIDE, Resolution, Survey
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array, as_times

POWERS = np.arange(1, 5)[:, None]
# Every brief excursion is a count, but few are a first passage, so counts need half the step.
COUNTING_AIM = SMOOTH_AIM / 4


class SimulatedCounts(NamedTuple):
    """Statistics of the crossings in [0, t]. Errors are 99% sampling half-widths.

    Where no path has crossed, the Fano factor is given as 1, its limit for a short window. Its
    error is then infinite, unless t is 0.
    """

    mean: Array
    variance: Array
    fano: Array
    mean_error: Array
    variance_error: Array
    fano_error: Array
    settings: Mapping[str, Any]
    notes: tuple[str, ...]


def simulate_counts(
    problem: Problem,
    t: ArrayLike,
    *,
    paths: int = 100_000,
    steps: Steps = None,
    seed: int,
    executor: Executor | None = None,
) -> SimulatedCounts:
    """Count the outward crossings of the walls in [0, t], for each time of the 1-d array `t`.

    The other arguments are those of `simulate_passage`.
    """
    wanted, paths = np.atleast_1d(as_times(t)), as_paths(paths, least=2)
    if wanted.max(initial=0.0) > problem.window:
        problem = dataclasses.replace(problem, window=float(wanted.max()))
    survey = Survey(problem)
    times = make_grid(survey, steps, COUNTING_AIM)
    sums = np.cumsum(add_up(_power_sums, problem, times, paths, seed, executor), axis=1) / paths
    # Interpolating the moments puts each crossing at a uniform time within its step.
    mean, square, cube, fourth = (np.interp(wanted, times, moment) for moment in sums[:4])

    spread = np.maximum(square - mean**2, 0.0)
    third = cube - 3 * mean * square + 2 * mean**3
    spread_of_square = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4 - spread**2
    variance = spread * paths / (paths - 1)
    fano = np.divide(variance, mean, out=np.ones_like(mean), where=mean > 0)
    # The few paths that may have gone unseen: this keeps errors honest when crossings are rare.
    unseen = np.where(wanted > 0, Z99**2 / paths, 0.0)

    def half_width(spread_per_path: Array, unseen_effect: float) -> Array:
        return Z99 * np.sqrt(np.maximum(spread_per_path, 0.0) / paths) + unseen_effect * unseen

    fano_error = np.divide(
        half_width(spread_of_square - 2 * fano * third + fano**2 * spread, 2),
        mean,
        out=np.where(wanted > 0, np.inf, 0.0),
        where=mean > 0,
    )
    mean_error = half_width(spread, 1)
    notes = _grid_notes(survey.resolution(times), sums[4, -1], float(mean_error.max(initial=0.0)))
    settings = grid_settings(times, paths, seed)
    errors = mean_error, half_width(spread_of_square, 1), fano_error
    return SimulatedCounts(mean, variance, fano, *errors, settings, notes)


def _power_sums(model: GridModel, size: int, normals: Normals) -> Array:
    """Return what each step adds to the sums over paths of count**1 to count**4.

    A fifth row counts the stays on either side of a wall that last for a single point.
    """
    sums = np.zeros((5, model.points))
    counts = np.zeros(size, np.intp)
    # Per wall, whether the last two points were outside. A start outside is no crossing.
    recent = np.ones((len(model.walls), 2, size), bool)
    for points, values in draw_blocks(model.blocks, size, normals.fill):
        length = len(values)
        crossed = np.zeros(values.shape, bool)
        for (reached, level), last in zip(model.walls, recent, strict=True):
            outside = np.vstack([last, reached(values, level[points])])
            turned = outside[1:] != outside[:-1]
            crossed |= turned[1:] & outside[2:]
            brief = turned[1:] & turned[:-1]
            sums[4, points.start] += np.count_nonzero(brief[2 if points.start == 0 else 0 :])
            last[:] = outside[-2:]
        row, path = np.divmod(np.flatnonzero(crossed), size)
        order = np.argsort(path, kind="stable")
        row, path = row[order], path[order]
        before = (counts[path] + np.arange(len(path)) - np.searchsorted(path, path)).astype(float)
        for total, added in zip(sums, (before + 1) ** POWERS - before**POWERS, strict=False):
            total[points] = np.bincount(row, added, length)
        counts += np.bincount(path, minlength=size)
    return sums


def _grid_notes(resolution: Resolution, brief: float, error: float) -> tuple[str, ...]:
    # For each stay seen at a single point, a grid misses 1/6 of one if paths are analytic, 1/2
    # if the velocity is Brownian, and ever more if it is rougher, as the deviations' ratio shows.
    whole, quarter = np.average(resolution[:2], axis=1, weights=resolution.density)
    gain = min(whole / quarter / STRIDE, STRIDE) if quarter > 0 else STRIDE
    missed = brief / (2 * (gain - 1)) if gain > 1 else np.inf if brief else 0.0
    # Missed crossings come in clusters, so they move the variance more than the mean.
    if (
        2 * missed > error
        or max(whole, quarter) > LARGEST_DEVIATION
        or resolution.first_hidden_dip is not None
    ):
        return (
            f"The grid of {len(resolution.whole):,} steps may miss more crossings than the "
            "sampling error allows for. Use more steps; a rough process has no finite count.",
        )
    return ()
