"""The time grid of a simulation: choosing it, and measuring how rough paths are on it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.correlation import check_size, equally_spaced, standard_deviation
from symfpt.problem.landmarks import standardise
from symfpt.problem.law import Wall
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array, as_count, as_times

# The coarse grid, from which the bias is estimated, is every STRIDE-th point and the last.
STRIDE = 4
# A jump is bracketed by points this close to it, relative to its time.
INSTANT = 1e-10
USUAL_STEPS = 1024
MOST_STEPS = 4096
MOST_STATIONARY_STEPS = 16_384
# The `sag` that a chosen grid aims for. For exp(-tau**2/2) and exp(-tau) it means steps of 0.12
# and 0.02.
SMOOTH_SAG = 0.003
ROUGH_SAG = 0.1
# Past this sag, what a grid misses no longer follows a power of the step.
LARGEST_SAG = 0.25
# In standard deviations: no path gets this far, and single precision still holds it.

Steps = int | ArrayLike | None


def make_grid(problem: Problem, steps: Steps, smooth_sag: float = SMOOTH_SAG) -> Array:
    """Return increasing times from 0 to the window's end."""
    if not 0 < problem.window < np.inf:
        raise SymfptError(
            f"Cannot simulate a window of length {problem.window}; give a finite time above 0."
        )
    if steps is None:
        return _chosen_grid(problem, smooth_sag)
    if np.isscalar(steps) or np.ndim(steps) == 0:
        count = as_count("steps", steps)
        check_size(problem.law, count, equal=True)
        return np.linspace(0.0, problem.window, count + 1)
    times = as_times(steps)
    if times.ndim != 1 or times.size == 0 or (np.diff(times) <= 0).any():
        raise SymfptError("steps must be a number of steps, or a 1-d array of increasing times.")
    end = problem.window * (1 - 1e-12)
    if times[-1] < end:
        raise SymfptError(
            f"The times in steps end at {times[-1]:.6g}, before the last time asked for, "
            f"{problem.window:.6g}. Extend them."
        )
    times = np.concatenate([[0.0], times[(times > 0) & (times < end)], [problem.window]])
    check_size(problem.law, len(times) - 1, equally_spaced(times))
    return times


def on_coarse_grid(points: int) -> NDArray[np.bool_]:
    """Return which of a grid's points belong to its coarse grid."""
    coarse = np.arange(points) % STRIDE == 0
    coarse[-1] = True
    return coarse


def instant_steps(times: Array) -> NDArray[np.bool_]:
    """Return which steps only bracket a jump."""
    return np.diff(times) < INSTANT * times[1:]


def _bracket(times: Array, jumps: Array) -> Array:
    """Move the grid so that it and its coarse grid have points before, at and after each jump."""
    if not jumps.size:
        return times
    index, pieces = np.arange(len(times)), [times[:1]]
    marks = np.outer(jumps, [1 - INSTANT, 1, 1 + INSTANT]).ravel()
    for mark in np.unique([*marks[marks < times[-1]], times[-1]]):
        low, high = np.interp([pieces[-1][-1], mark], times, index)
        count = STRIDE * max(round((high - low) / STRIDE), 1)
        inner = np.interp(np.linspace(low, high, count + 1)[1:-1], index, times)
        pieces.append(np.append(inner, mark))
    return np.concatenate(pieces)


def wall_distance(wall: Wall, times: Array, sd: Array) -> Array:
    """Return the wall's height in standard deviations."""
    return standardise(wall.height(times), sd)


def reach(problem: Problem, times: Array) -> Array:
    """Return the density of paths at the walls, as a share of its largest value at `times`."""
    sd = standard_deviation(problem.law, times)
    nearest = np.min([wall_distance(wall, times, sd) for wall in problem.walls], axis=0)
    return np.exp(((nearest**2).min() - nearest**2) / 2)


def sag(problem: Problem, middle: Array, step: Array) -> Array:
    """Return how far, in the middle of a step, the gap to a wall strays from its chord.

    It is a root mean square in standard deviations of the process. The crossings that a grid
    misses are proportional to it: it goes as step**H for rough paths, step**2 for smooth ones.
    """
    step = np.minimum(step, problem.window)
    after = (middle + step / 2).clip(step, problem.window)
    before, middle = after - step, after - step / 2
    increment = problem.law.increment_variance
    square = (increment(middle, before) + increment(after, middle)) / 2
    square = np.maximum(square - increment(after, before) / 4, 0.0)
    sd = standard_deviation(problem.law, middle)
    bends = []
    for wall in problem.walls:
        low, mid, high = (wall_distance(wall, t, sd) for t in (before, middle, after))
        bends.append(np.abs(mid - (low + high) / 2))
    relative = np.divide(square, sd**2, out=np.zeros_like(sd), where=sd**2 > 0)
    return np.sqrt(relative + np.max(bends, axis=0) ** 2)


def hidden_dip(problem: Problem, times: Array) -> float | None:
    """Return a time at which a wall swings within reach and back between two grid points."""
    parts = 16
    fine = np.interp(np.arange(parts * (len(times) - 1) + 1) / parts, np.arange(len(times)), times)
    for wall in (wall for wall in problem.walls if not wall.constant):
        sd = np.interp(fine, times, standard_deviation(problem.law, times))
        distance = wall_distance(wall, fine, sd)
        ends = np.minimum(distance[:-1:parts], distance[parts::parts])
        lowest = distance[:-1].reshape(-1, parts).min(axis=1)
        kinks = np.array(problem.kinks)
        at_kinks = wall_distance(wall, kinks, np.interp(kinks, fine, sd))
        np.minimum.at(lowest, np.searchsorted(times, kinks) - 1, at_kinks)
        hidden = (lowest < ends - LARGEST_SAG) & (lowest < 5.0) & (ends > -5.0)
        hidden[0] &= sd[0] > 0  # next to a pinned start, the interpolated sd is no guide
        if hidden.any():
            return float(times[hidden.argmax()])
    return None


def typical_sags(problem: Problem, times: Array) -> tuple[float, float]:
    """Return the mean sag of a step and of a quarter step, where paths can reach a wall."""
    middle, step = (times[1:] + times[:-1]) / 2, np.diff(times)
    weights = reach(problem, middle) * ~instant_steps(times) + 1e-100
    sags = [sag(problem, middle, step), sag(problem, middle, step / 4)]
    whole, quarter = np.average(sags, axis=1, weights=weights)
    return float(whole), float(quarter)


def grid_settings(times: Array, paths: int, seed: int) -> dict[str, int | str]:
    """Describe a simulation for its result."""
    spacing = "equal" if len(times) == 2 or equally_spaced(times) else "graded"
    return {"paths": paths, "steps": len(times) - 1, "spacing": spacing, "seed": seed}


def _chosen_grid(problem: Problem, smooth_sag: float) -> Array:
    law, onset, sudden = problem.law, _early_onset(problem), problem.jumps
    by_lag = onset is None and not sudden.size and (law.stationary or law.stationary_increments)
    steps = USUAL_STEPS
    while True:
        if onset is None:
            times = np.linspace(0.0, problem.window, steps + 1)
        else:
            times = _graded_grid(problem.window, onset, steps)
        times = _bracket(times, sudden)
        if steps >= (MOST_STATIONARY_STEPS if by_lag else MOST_STEPS):
            return times
        whole, quarter = typical_sags(problem, times)
        aim = smooth_sag if whole > 4 * quarter else ROUGH_SAG
        if max(whole, quarter) <= aim and hidden_dip(problem, times) is None:
            return times
        steps *= 2


def _early_onset(problem: Problem) -> float | None:
    """Return when a process that keeps spreading comes within reach, if that is early."""
    times = problem.window * 2.0 ** np.linspace(-50, 0, 201)
    sd = standard_deviation(problem.law, times)
    if sd[-1] <= 1.2 * sd[-17]:
        return None
    moved = problem.law.increment_variance(times, np.zeros_like(times)) >= 0.04 * sd**2
    active = times[moved & (reach(problem, times) > 1e-4)]
    return float(active[0]) if active.size and active[0] < problem.window / 16 else None


def _graded_grid(window: float, onset: float, steps: int) -> Array:
    """Space three quarters of the points evenly in log(onset + t), and the rest evenly in t."""
    span = np.log1p(window / onset)
    share = np.linspace(0.0, 1.0, 16 * steps + 1)
    fine = onset * np.expm1(span * share)
    times = np.interp(np.linspace(0, 1, steps + 1), 0.75 * share + 0.25 * fine / window, fine)
    times[-1] = window
    return times
