"""How long a process remembers a crossing, and whether it repeats itself."""

from typing import NamedTuple

import numpy as np

from symfpt.methods.converged.survey import Survey
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# Lags are looked at in steps of this many of the survey's lags, and then in growing steps.
STEP = 0.5
EVEN_STEPS = 2**20
GROWING_STEPS = 1024
# A problem that changes is looked at backwards from this many times, with fewer steps.
ORIGINS = 24
EVEN_STEPS_FROM_AN_ORIGIN = 4096
# A return of the correlation to 1 shows at least this high between steps.
NEAR_REPEAT = 0.7
MOST_CANDIDATES = 256
ZOOMS = 18
# Repeats are exact if the correlation is this close to 1.
EXACT_REPEAT = 1e-13


class Memory(NamedTuple):
    """The relative error in the hazard of forgetting all that lies further back than `ages`.

    Ages are on the scale of `process_time`.
    """

    ages: Array
    errors: Array


def process_time(survey: Survey) -> Array:
    """Return the time in units of the survey's lag, at the survey's times."""
    lag = np.maximum(survey.lag[1:], survey.lag[:-1])
    return np.append(0.0, np.cumsum(np.diff(survey.times) / lag + np.finfo(float).eps))


def _ages(length: float, even: int) -> Array:
    ages = np.arange(int(min(length / STEP, even)) + 1) * STEP
    return np.append(
        ages, np.geomspace(ages[-1], length, GROWING_STEPS)[1:] if ages.size > even else length
    )


def stationary_memory(problem: Problem, survey: Survey) -> tuple[Memory, float | None]:
    """Return the memory of a stationary problem, and its period if it repeats in the window."""
    lag = survey.lag[-1]
    ages = _ages(problem.window / lag, EVEN_STEPS)
    lags = np.minimum(ages * lag, problem.window)
    correlation = problem.law.covariance(lags, 0.0) / problem.law.variance(0.0)
    # Late lags matter less, since few pairs of times in the window are so far apart.
    crossings = survey.count.rate(lags[-1]) * np.gradient(lags) * (1 - lags / problem.window)
    height = max(survey.distance[-1], 0.0)
    errors = _errors(correlation, height**2, crossings, len(problem.walls))
    return Memory(ages, errors), _period(problem, lags, correlation)


def changing_memory(problem: Problem, survey: Survey, end: float) -> Memory:
    """Return the longest memory at times spread evenly over the crossings before `end`."""
    clock, count, law = process_time(survey), survey.count, problem.law
    origins = count.time_of(count(np.array(end)) * np.arange(1, ORIGINS + 1) / ORIGINS)[:, None]
    origins = np.minimum(origins, end)
    reached = np.interp(origins, survey.times, clock)
    ages = _ages(float(reached.max()), EVEN_STEPS_FROM_AN_ORIGIN)
    earlier = np.interp(reached - ages, clock, survey.times)
    scale = np.sqrt(law.variance(origins)) * np.sqrt(law.variance(earlier))
    correlation = law.covariance(origins, earlier) / np.where(scale > 0, scale, np.inf)
    now, then = (np.interp(t, survey.times, survey.distance).clip(0) for t in (origins, earlier))
    crossings = -np.gradient(count(earlier), axis=1)
    errors = _errors(correlation, now * then, crossings, len(problem.walls))
    return Memory(ages, errors.max(axis=0))


def _errors(correlation: Array, heights: Array | float, crossings: Array, walls: int) -> Array:
    """Sum, from the far end, the extra crossings that one crossing brings at each age.

    The joint density of two values at the walls exceeds the product of theirs by the factor
    exp(z1 z2 r / (1 + r)). Adding 1 to z1 z2 allows for their velocities.
    """
    extra = 0.0 * correlation
    for sign in (1, -1)[:walls]:
        signed = np.maximum(sign * correlation, -0.99)
        extra += np.expm1(np.minimum((1 + heights) * signed / (1 + signed), 700.0)) / walls
    later = np.cumsum(np.minimum(extra * crossings, 1.0)[..., ::-1], axis=-1)
    return np.maximum.accumulate(abs(later), axis=-1)[..., ::-1]


def _period(problem: Problem, lags: Array, correlation: Array) -> float | None:
    middle = correlation[1:-1]
    peaks = (middle > NEAR_REPEAT) & (middle > correlation[:-2]) & (middle >= correlation[2:])
    at = np.flatnonzero(peaks)[:MOST_CANDIDATES]
    low, high, variance = lags[at], lags[at + 2], problem.law.variance(0.0)
    gap = np.zeros(0)
    for zoom in range(ZOOMS):
        if not low.size:
            return None
        trials = np.linspace(low, high, 17, axis=1)
        gaps = 1 - problem.law.covariance(trials, 0.0) / variance
        best, each = gaps[:, 1:-1].argmin(axis=1) + 1, np.arange(low.size)
        # Even at a cusp, a true repeat's gap keeps falling.
        kept = gaps[each, best] <= (1 - NEAR_REPEAT) * 0.25**zoom + EXACT_REPEAT
        low, high, gap = (
            a[kept] for a in (trials[each, best - 1], trials[each, best + 1], gaps[each, best])
        )
    exact = high[gap <= EXACT_REPEAT]
    return float(exact.min()) if exact.size else None
