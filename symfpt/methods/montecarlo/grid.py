"""The time grid of a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.correlation import check_size, equally_spaced
from symfpt.methods.montecarlo.resolution import (
    INSTANT,
    ROUNDING,
    STRIDE,
    Resolution,
    Survey,
)
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array, as_count, as_times

USUAL_STEPS = 1024
MOST_STEPS = 4096
# An equal grid has a cheaper factor if the law depends on lags alone.
MOST_STEPS_BY_LAG = 16_384
# The `chord_deviation` that a chosen grid aims for. For exp(-tau**2/2) and exp(-tau) it means steps
# of 0.12 and 0.02.
SMOOTH_AIM = 0.003
ROUGH_AIM = 0.1
# A wall should move by no more than this many standard deviations in a step.
LARGEST_TRAVEL = 0.04
# The deviation goes as a power of the step within this range: from nearly white to analytic.
POWERS = 0.1, 2.0
# A grid is balanced when no step needs this many times more refinement than the average one.
BALANCED = 2.0
# Nor is it redrawn for fewer than this many times its steps.
MOST_GROWTH = 1.2
# A round shrinks a step by at most this factor, so all rounds reach 1e-14 of the window and less.
MOST_REFINEMENT = 64
MOST_ROUNDS = 8
# This share of the points is spread evenly, so that no stretch is left without any.
EVEN_SHARE = 0.1
# This share favours early times, when most paths are still inside: it is spread evenly in the
# logarithm of the need so far, from EARLIEST of the whole need on.
EARLY_SHARE = 0.2
EARLIEST = 1e-3
# Steps stay this long, relative to their time, so that none passes for the bracket of a jump.
SHORTEST_STEP = 16 * INSTANT

Steps = int | ArrayLike | None


def make_grid(survey: Survey, steps: Steps, smooth_aim: float = SMOOTH_AIM) -> Array:
    """Return increasing times from 0 to the window's end."""
    problem = survey.problem
    if steps is None:
        return _chosen_grid(survey, smooth_aim)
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


def grid_settings(times: Array, paths: int, seed: int) -> dict[str, int | str]:
    """Describe a simulation for its result."""
    spacing = "equal" if len(times) <= 2 or equally_spaced(times) else "graded"
    return {"paths": paths, "steps": len(times) - 1, "spacing": spacing, "seed": seed}


def _chosen_grid(survey: Survey, smooth_aim: float) -> Array:
    """Return equal steps if they serve, and else steps that deviate equally from their chords."""
    problem = survey.problem
    by_lag = problem.law.stationary or problem.law.stationary_increments
    most_equal = MOST_STEPS_BY_LAG if by_lag else MOST_STEPS
    steps = USUAL_STEPS
    while True:
        times = np.linspace(0.0, problem.window, steps + 1)
        need = _refinement(survey.resolution(times), smooth_aim)
        is_balanced = need.max() <= max(1, need.mean() * BALANCED * most_equal / MOST_STEPS)
        if problem.jumps.size or not is_balanced:
            return _equidistributed(survey, times, need, smooth_aim)
        if need.max() <= 1 or steps == most_equal:
            return times
        steps *= 2


def _refinement(resolution: Resolution, smooth_aim: float) -> Array:
    """Return into how many parts each step should be cut. Less than 1 means that it could grow."""
    whole, quarter = (np.maximum(x, ROUNDING) for x in (resolution.whole, resolution.quarter))
    power = np.where(quarter > ROUNDING, np.log(whole / quarter) / np.log(STRIDE), np.inf)
    power = power.clip(*POWERS)
    # The aim passes from one kind of path to the other between the powers 1/2 and 3/2.
    aim = ROUGH_AIM * (smooth_aim / ROUGH_AIM) ** (power - 0.5).clip(0, 1)
    need = np.maximum((whole / aim) ** (1 / power), np.sqrt(resolution.hidden / smooth_aim))
    need = np.maximum(need, resolution.travel / LARGEST_TRAVEL)
    relevance = resolution.relevance
    typical = np.exp(np.average(np.log(need), weights=relevance))
    return relevance * np.minimum(need, MOST_REFINEMENT * max(typical, 1))


def _equidistributed(survey: Survey, times: Array, need: Array, smooth_aim: float) -> Array:
    """Move the points until all steps need the same (de Boor's algorithm)."""
    problem = survey.problem
    by_need = 1 - EVEN_SHARE - EARLY_SHARE
    for done in range(MOST_ROUNDS):
        width, so_far = np.diff(times), np.append(0, np.cumsum(need)) / need.sum()
        early = np.diff(np.log(so_far + EARLIEST)) / np.log1p(1 / EARLIEST)
        shares = by_need * np.diff(so_far) + EARLY_SHARE * early + EVEN_SHARE * width / times[-1]
        steps = np.clip(need.sum() / by_need, USUAL_STEPS, MOST_STEPS)
        parts = np.minimum(steps * shares, width / times[1:] / SHORTEST_STEP)
        if done and parts.max() <= BALANCED and parts.sum() <= MOST_GROWTH * parts.size:
            break
        times = _through_kinks(problem, times, np.append(0, np.cumsum(parts)))
        need = _refinement(survey.resolution(times), smooth_aim)
    return times


def _through_kinks(problem: Problem, times: Array, index: Array) -> Array:
    """Return the times of whole indices, moved so that the coarse grid holds each kink.

    It also holds a point just before and just after each jump.
    """
    kinks = problem.kinks if STRIDE * len(problem.kinks) <= USUAL_STEPS else ()
    brackets = np.outer(problem.jumps, [1 - INSTANT, 1, 1 + INSTANT]).ravel()
    marks = np.unique(np.concatenate([[0, problem.window], kinks, brackets]).clip(max=times[-1]))
    places, pieces = np.interp(marks, times, index), [marks[:1]]
    for low, high, start, end in zip(places, places[1:], marks, marks[1:], strict=False):
        count = STRIDE * max(round((high - low) / STRIDE), 1)
        if count == STRIDE:
            pieces.append(np.linspace(start, end, count + 1)[1:])
        else:
            inner = np.interp(np.linspace(low, high, count + 1)[1:-1], index, times)
            pieces.append(np.append(inner, end))
    return np.unique(np.concatenate(pieces))
