"""The rates of a posed problem, with the hints that the evaluators' quadrature needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from symfpt.arrays import Array
from symfpt.errors import BreakdownError
from symfpt.evaluators.model import RateModel
from symfpt.landmarks import landmarks
from symfpt.problem import Problem
from symfpt.rates import GaussianRates
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.runtime.kernel import correlation_time
from symfpt.runtime.tracked import Tracked
from symfpt.runtime.vector import DOUBLES

N1_RTOL = 1e-10
N2_RTOL = 1e-8
# A stationary covariance is searched for echoes this finely, and over this many steps at most.
STEPS_PER_CORRELATION_TIME = 4
MOST_STEPS = 40_000


def rate_model(problem: Problem, *, pairs: bool = True) -> RateModel:
    """Without `pairs`, skip the hints that only n2 needs."""
    single, pair = (
        GaussianRates(problem.law, problem.walls, DoubleBackend(rtol))
        for rtol in (N1_RTOL, N2_RTOL)
    )
    start = problem.start_inside, problem.start_outside
    model = RateModel(single.n1, pair.n2, *start, problem.stationary, landmarks(problem))
    if not pairs:
        return model
    echoes = _echoes(pair, problem.window) if problem.law.stationary else []
    inner_scale = _inner_scale(pair, problem.window)
    return replace(model, lags=(*problem.lag_kinks, *echoes), inner_scale=inner_scale)


def _between(rates: GaussianRates, early: Any, lag: Array) -> list[Tracked]:
    times = map(DOUBLES.number, (early + lag, early + 0 * lag, lag))
    return [x + 0 * lag for x in rates.law.gaussian.call("moments_between", DOUBLES, *times)]


def _inner_scale(rates: GaussianRates, window: float) -> float:
    """Return a lag below which the velocity hardly changes, however fast a ripple it holds."""
    lags, t = window * 4.0 ** -np.arange(1, 18), np.array([[0.01], [0.1], [0.7]]) * window
    with np.errstate(all="ignore"):
        variance = rates.law.gaussian.call("moments_at", DOUBLES, DOUBLES.number(t))[2].rough
        velocity = _between(rates, t, lags + 0 * t)[3]
        changed = (velocity.rough + velocity.error < variance / 2).any(axis=0)
    return float(min(lags[changed], default=window) / 4)


def _echoes(rates: GaussianRates, window: float) -> list[float]:
    """Return the lags of the correlation's peaks, where n2 may have narrow spikes."""
    scale = correlation_time(rates.law.gaussian)
    if not 0 < scale < np.inf:
        return []
    steps = int(min(STEPS_PER_CORRELATION_TIME * window / scale + 3, MOST_STEPS))
    lags = np.arange(1, steps) * scale / STEPS_PER_CORRELATION_TIME
    with np.errstate(all="ignore"):
        size = abs(_between(rates, 0.0, lags)[0].rough) / rates.law.at_start[0]
        middle = size[1:-1]
        peaks = lags[1:-1][(middle > size[:-2]) & (middle >= size[2:]) & (middle > 1e-4)]
        for _ in range(3):  # Newton's steps to where the correlation's derivative is 0
            _, _, slope, bend = _between(rates, 0.0, peaks)
            peaks = peaks + np.clip(np.nan_to_num(slope.rough / bend.rough), -scale / 4, scale / 4)
        peaks = peaks[(peaks > 0) & (peaks < window)]
        correlation = _between(rates, 0.0, peaks)[0].rough / rates.law.at_start[0]
    repeats = (abs(correlation) if len(rates.walls) > 1 else correlation) > 1 - 1e-12
    if rates.stationary and repeats.any():
        raise BreakdownError(
            f"The process repeats itself after a lag of {peaks[repeats][0]:.6g}, so n2 has a "
            "delta peak there, which cannot be integrated. Use the method 'converged' or "
            "'montecarlo', or a shorter window.",
            float(peaks[repeats][0]),
        )
    return list(map(float, peaks))
