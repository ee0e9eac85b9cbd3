"""The rates of a posed problem, with the hints that the evaluators' quadrature needs."""

from dataclasses import replace

import numpy as np

from symfpt.errors import BreakdownError
from symfpt.problem.landmarks import UNSEEN, landmarks, resolved_times, standardise, walls_at
from symfpt.problem.law import Law
from symfpt.problem.problem import Problem
from symfpt.problem.rate_model import RateModel, WallRate
from symfpt.problem.start import start_beyond
from symfpt.rates.gaussian import GaussianRates, correlation_time
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.support.arrays import Array

N1_RTOL = 1e-10
N2_RTOL = 1e-8
# A stationary covariance is searched for peaks this finely, and over this many steps at most.
STEPS_PER_CORRELATION_TIME = 4
MOST_STEPS = 40_000
# Any other is searched from these shares of the window on, in this many steps.
ORIGINS = np.array([[1e-3], [0.03], [0.2], [0.5]])
MOVING_STEPS = 1024
# A peak of a stationary correlation matters from this height on. For any other, only a repeat does.
LEAST_STATIONARY_PEAK, LEAST_MOVING_PEAK = 1e-4, 0.5
# A correlation has left 1 by the first of these, and is back at 1 within the second.
FALLEN, REPEATED = 1e-6, 1e-12
# Each round narrows the bracket of a peak eightfold, and its height is then off by 8**-16.
PEAK_ROUNDS, PEAK_POINTS = 8, 17
# The velocity's correlation is probed at these shares of the window: times, and then lags.
INNER_TIMES, INNER_LAGS = np.array([[0.01], [0.1], [0.7]]), 4.0 ** -np.arange(1, 18)


def rate_model(problem: Problem, *, pairs: bool = True) -> RateModel:
    """Without `pairs`, skip the hints that only n2 needs."""
    single, pair = (
        GaussianRates(problem.law, problem.walls, DoubleBackend(rtol), problem.kinks)
        for rtol in (N1_RTOL, N2_RTOL)
    )
    start = problem.start_inside, problem.start_outside
    walls = tuple(
        WallRate(GaussianRates(problem.law, [wall], single.backend).n1, beyond)
        for wall, beyond in zip(problem.walls, start_beyond(problem), strict=True)
    )
    edges = landmarks(problem)
    model = RateModel(
        single.n1,
        pair.n2,
        *start,
        problem.stationary,
        edges,
        walls=walls,
        input_error=problem.input_error,
    )
    if not pairs:
        return model
    peaks = correlation_peaks(problem)
    _refuse_still_paths(problem)
    inner_scale = _inner_scale(problem.law, problem.window)
    return replace(model, lags=(*problem.lag_kinks, *peaks), inner_scale=inner_scale)


def _inner_scale(law: Law, window: float) -> float:
    """Return a lag below which the velocity hardly changes, however fast a ripple it holds."""
    lags, t = window * INNER_LAGS, window * INNER_TIMES
    changed = (law.moments(t + lags, t)[3] < law.moments(t, t)[3] / 2).any(axis=0)
    return float(min(lags[changed], default=window) / 4)


def correlation_peaks(problem: Problem) -> list[float]:
    """Return the lags of a stationary correlation's peaks, where n2 may have narrow spikes.

    Refuse any process whose correlation comes back to 1.
    """
    law, window = problem.law, problem.window
    origins, span, steps = window * ORIGINS, window, MOVING_STEPS
    if law.stationary:
        step = correlation_time(law) / STEPS_PER_CORRELATION_TIME
        if not 0 < step < np.inf:
            return []
        origins, span = np.zeros((1, 1)), min(window, MOST_STEPS * step)
        steps = int(span / step) + 4
    ends = np.minimum(origins + span, window)
    grid = np.linspace(origins[:, 0], ends[:, 0], steps + 1, axis=1)
    size = abs(_correlation(law, origins, grid))
    middle = size[:, 1:-1]
    has_fallen = np.fmin.accumulate(size, axis=1)[:, 1:-1] < 1 - FALLEN
    is_peak = (middle > size[:, :-2]) & (middle >= size[:, 2:]) & has_fallen
    least = LEAST_STATIONARY_PEAK if law.stationary else LEAST_MOVING_PEAK
    row, column = np.nonzero(is_peak & (middle > least))
    if not row.size:
        return []
    low, high, each = grid[row, column], grid[row, column + 2], np.arange(row.size)
    for _ in range(PEAK_ROUNDS):
        t = np.linspace(low, high, PEAK_POINTS, axis=1)
        correlation = _correlation(law, origins[row], t)
        best = abs(correlation[:, 1:-1]).argmax(axis=1) + 1
        low, high, peak = t[each, best - 1], t[each, best + 1], correlation[each, best]
    repeats = (abs(peak) if len(problem.walls) > 1 else peak) > 1 - REPEATED
    if repeats.any():
        raise _repeats(problem.origin + float(low[repeats].min()))
    return list(map(float, low)) if law.stationary else []


def _refuse_still_paths(problem: Problem) -> None:
    """Refuse paths that do not move while a wall sweeps over the same levels again."""
    if problem.stationary:
        return
    t = resolved_times(problem)
    deviation, heights = walls_at(problem, t)
    for distance in standardise(heights, deviation).clip(-UNSEEN, UNSEEN):
        moves = np.flatnonzero(abs(np.diff(distance)) > REPEATED * (1 + abs(distance[1:])))
        falls = moves[np.diff(distance)[moves] < 0]
        returns = np.flatnonzero(distance[falls[1:]] > distance[falls[:-1] + 1] + REPEATED)
        early, late = t[falls[returns] + 1], t[falls[returns + 1] + 1]
        if returns.size and (same := _correlation(problem.law, early, late) > 1 - REPEATED).any():
            raise _repeats(problem.origin + float(t[falls[returns + 1]][same][0]))


def _repeats(time: float) -> BreakdownError:
    return BreakdownError(
        f"By t = {time:.6g} the process repeats an earlier value exactly, so n2 has a delta peak, "
        "which cannot be integrated. Use the method 'converged' or 'montecarlo', or a shorter "
        "window.",
        time,
    )


def _correlation(law: Law, early: Array, late: Array) -> Array:
    """Return the correlation, or NaN where there is no variance."""
    with np.errstate(all="ignore"):
        return (
            law.covariance(late, early) / np.sqrt(law.variance(late)) / np.sqrt(law.variance(early))
        )
