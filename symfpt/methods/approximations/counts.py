"""The mean and the Fano factor of the number of crossings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.approximations.averages import SmoothAverage
from symfpt.methods.approximations.mean_count import UNDERFLOW, MeanCount
from symfpt.methods.approximations.pairs import (
    TOLERANCE,
    Rule,
    geometric_lags,
    lag_profile,
    pair_table,
)
from symfpt.problem.rate_model import RateModel
from symfpt.support.arrays import Array

LONG_WINDOW_TOLERANCE = 2e-8
FURTHEST_FEATURE = 1e4
MOST_DOUBLINGS = 40
MOST_PANELS = 20_000
# The first range, in correlation times or in units of the furthest feature.
FIRST_RANGE, PAST_FEATURES = 16, 2.5
# The doubling stops once quadrature has lost the first of these, and an estimate that did not reach
# the tolerance is still given if it is within the second.
LARGEST_QUADRATURE_ERROR, LARGEST_ERROR = 1e-4, 1e-3
# Differences that shrink more slowly than this are not summed as a geometric series.
SLOWEST_RATIO = 0.97


class Counts(NamedTuple):
    mean: Array
    fano: Array
    mean_error: Array
    fano_error: Array


def counts(model: RateModel, t: Array, tolerance: float = TOLERANCE) -> Counts:
    """Return the counts on [0, t]. The Fano factor is 1 less the average of A; its limit is 1."""
    count = MeanCount(model)
    mean = count(t)
    if count.total < UNDERFLOW:
        return Counts(mean, np.ones(t.size), count.error(t, mean), np.zeros(t.size))
    average = SmoothAverage(
        pair_table(model, count, tolerance), count, _deficit, model.window, empty=0.0
    )
    fano = np.where(mean > 0, 1 - average.panels.value(t), 1)
    # The Fano factor less 1 goes as n2 / n1, which holds the inputs' error twice.
    fano_error = np.where(t > 0, average.error(t) + 2 * model.input_error * abs(1 - fano), 0)
    return Counts(mean, fano, count.error(t, mean) + model.input_error * mean, fano_error)


def _deficit(rule: Rule) -> tuple[Array, Array]:
    return rule.deficit, rule.error[:, None] + 0 * rule.deficit


def long_window_fano(model_on: Callable[[float], RateModel], scale: float) -> tuple[float, float]:
    """Return the Fano factor of a stationary process on an endless window, and its error.

    It is 1 + 2 int (n2 / n1 - n1) dlag. The range doubles until the rest is negligible, or can be
    summed as the geometric series that a power-law tail gives.
    """
    # The first range takes in every kink and peak of the correlation that is known.
    features = model_on(FURTHEST_FEATURE * scale).lags
    model = model_on(max([FIRST_RANGE * scale, *(PAST_FEATURES * lag for lag in features)]))
    rate = float(model.n1(np.zeros(1))[0])
    if rate**2 < UNDERFLOW:
        raise SymfptError(f"n1 is {rate:.3g}, so small that n2 underflows. Lower the barrier.")
    edges = np.unique([0, *geometric_lags(model), model.window])
    total = error = 0.0
    parts: list[float] = []
    estimates: list[float] = []
    best = np.nan, np.inf
    for _ in range(MOST_DOUBLINGS):
        profile = lag_profile(model, edges, LONG_WINDOW_TOLERANCE / 200)
        total += float((profile.mass - rate * profile.width).sum())
        error += float(profile.error.sum() + 1e-15 * rate * edges[-1])
        # A smooth taper in place of a sharp end sums tails that oscillate.
        x, weights = profile.quadrature()
        excess = (profile.value(x) - rate) * weights
        fraction = np.clip(2 * x / edges[-1] - 1, 0, 1)
        parts.append(total - float((excess * _smooth_step(fraction)).sum()))
        estimates.append(_extrapolated(parts))
        if len(estimates) >= 3:
            spread = float(np.ptp(estimates[-3:]))
            best = min(best, (1 + 2 * estimates[-1], 2 * (spread + error)), key=lambda b: b[1])
            if spread < LONG_WINDOW_TOLERANCE:
                return best
        if profile.low.size > MOST_PANELS or error > LARGEST_QUADRATURE_ERROR:
            break
        edges = np.linspace(edges[-1], 2 * edges[-1], max(5, profile.low.size // 2))
    if best[1] < LARGEST_ERROR and abs(1 + 2 * estimates[-1] - best[0]) < 3 * best[1] + 2 * error:
        return best
    raise SymfptError(
        f"The Fano factor is {1 + 2 * parts[-1]:.6g} with lags up to {edges[0]:.3g}, and does not "
        "settle: the memory is too long for it to have a limit. Give a finite window."
    )


def _smooth_step(x: Array) -> Array:
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)


def _extrapolated(sums: list[float]) -> float:
    """Apply Aitken's process if the last differences shrink like a geometric series."""
    if len(sums) < 3:
        return sums[-1]
    earlier, later = sums[-2] - sums[-3], sums[-1] - sums[-2]
    if earlier * later <= 0 or abs(later) > SLOWEST_RATIO * abs(earlier):
        return sums[-1]
    return sums[-1] + later * later / (earlier - later)
