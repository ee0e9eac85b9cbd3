"""The engineers' formulas for the mean maximum of a stationary process, to compare with."""

import math

import numpy as np

from symfpt.problem.law import Law
from symfpt.questions.summaries import quadrature
from symfpt.rates.gaussian import correlation_time

# The first spectral moment is integrated over so many correlation times, two to a panel.
LONGEST_LAG = 1000
# Vanmarcke's empirical correction of the bandwidth.
BANDWIDTH_POWER = 1.2
HIGHEST_PEAK = 40.0


def peak_factors(law: Law, window: float, walls: int) -> dict[str, float]:
    """Return the mean maximum in deviations by Davenport's formula, if any, and Vanmarcke's."""
    time = correlation_time(law)
    crossings = walls * window / time / (2 * math.pi)
    if not crossings > 1:
        return {}
    mode = math.sqrt(2 * math.log(crossings))
    r, weights = quadrature(np.linspace(0, HIGHEST_PEAK, 161))
    clumping = math.sqrt(2 * math.pi) / walls * _bandwidth(law, time) ** BANDWIDTH_POWER
    inside = -np.expm1(-r * r / 2)
    exposure = crossings * -np.expm1(-clumping * r) * np.exp(-r * r / 2) / inside
    vanmarcke = float((1 - inside * np.exp(-exposure)) @ weights)
    return {"davenport": mode + np.euler_gamma / mode, "vanmarcke": vanmarcke}


def _bandwidth(law: Law, time: float) -> float:
    """Return sqrt(1 - m1**2 / (m0 m2)), with the spectral moment m1 from the increments."""
    edges = np.concatenate([[0], 2.0 ** np.arange(-8, 1), np.arange(2, LONGEST_LAG + 1, 2)])
    lag, weights = quadrature(edges)
    moved = law.increment_variance(time * lag, 0.0) / law.variance(0.0)
    first_moment = float(moved / lag**2 @ weights + 2 / LONGEST_LAG) / math.pi
    return math.sqrt(max(1 - first_moment**2, 0.0))
