"""The rates of a posed problem, with the hints that the evaluators' quadrature needs."""

from dataclasses import replace

import numpy as np

from symfpt.errors import BreakdownError
from symfpt.problem.landmarks import landmarks
from symfpt.problem.law import Law
from symfpt.problem.problem import Problem
from symfpt.problem.rate_model import RateModel
from symfpt.rates.gaussian import GaussianRates, correlation_time
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.support.arrays import Array

N1_RTOL = 1e-10
N2_RTOL = 1e-8
# A stationary covariance is searched for peaks this finely, and over this many steps at most.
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
    peaks = _correlation_peaks(pair, problem.window)
    inner_scale = _inner_scale(problem.law, problem.window)
    return replace(model, lags=(*problem.lag_kinks, *peaks), inner_scale=inner_scale)


def _inner_scale(law: Law, window: float) -> float:
    """Return a lag below which the velocity hardly changes, however fast a ripple it holds."""
    lags, t = window * 4.0 ** -np.arange(1, 18), np.array([[0.01], [0.1], [0.7]]) * window
    changed = (law.moments(t + lags, t)[3] < law.moments(t, t)[3] / 2).any(axis=0)
    return float(min(lags[changed], default=window) / 4)


def _correlation_peaks(rates: GaussianRates, window: float) -> list[float]:
    """Return the lags of a stationary correlation's peaks, where n2 may have narrow spikes.

    Refuse any process whose correlation comes back to 1.
    """
    origins, span, steps = window * np.array([[1e-3], [0.03], [0.2], [0.5]]), window, 1024
    if rates.law.stationary:
        step = correlation_time(rates.law) / STEPS_PER_CORRELATION_TIME
        if not 0 < step < np.inf:
            return []
        origins, span = np.zeros((1, 1)), min(window, MOST_STEPS * step)
        steps = int(span / step) + 4
    ends = origins + np.minimum(span, window - origins)
    grid = np.linspace(origins[:, 0], ends[:, 0], steps + 1, axis=1)
    size = abs(_correlation(rates.law, origins, grid))
    middle = size[:, 1:-1]
    has_fallen = np.fmin.accumulate(size, axis=1)[:, 1:-1] < 1 - 1e-6
    is_peak = (middle > size[:, :-2]) & (middle >= size[:, 2:]) & has_fallen
    row, column = np.nonzero(is_peak & (middle > (1e-4 if rates.law.stationary else 0.5)))
    if not row.size:
        return []
    low, high, each = grid[row, column], grid[row, column + 2], np.arange(row.size)
    for _ in range(8):
        t = np.linspace(low, high, 17, axis=1)
        correlation = _correlation(rates.law, origins[row], t)
        best = abs(correlation[:, 1:-1]).argmax(axis=1) + 1
        low, high, peak = t[each, best - 1], t[each, best + 1], correlation[each, best]
    repeats = (abs(peak) if len(rates.walls) > 1 else peak) > 1 - 1e-12
    if repeats.any():
        time = float(low[repeats].min())
        raise BreakdownError(
            f"By t = {time:.6g} the process repeats an earlier value exactly, so n2 has a delta "
            "peak, which cannot be integrated. Use the method 'converged' or 'montecarlo', or a "
            "shorter window.",
            time,
        )
    return list(map(float, low)) if rates.law.stationary else []


def _correlation(law: Law, early: Array, late: Array) -> Array:
    """Return the correlation, or NaN where there is no variance."""
    with np.errstate(all="ignore"):
        return (
            law.covariance(late, early) / np.sqrt(law.variance(late)) / np.sqrt(law.variance(early))
        )
