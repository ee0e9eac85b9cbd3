"""The rate at which survival decays in the end, with an error that covers the approach to it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.problem import Problem
from symfpt.questions.late_limit import Limit, escaping
from symfpt.questions.late_survey import Survey, correlation
from symfpt.questions.solver import MISSED, Solver
from symfpt.questions.summaries import quadrature
from symfpt.questions.tail import Endless, Tail, deepest_window, first_estimate, followed
from symfpt.support.arrays import Array

# Values of -log(sf) at which the rate is read: what sampling reaches, and an equation.
SAMPLED_DEPTH = 24.0
EXACT_DEPTH = 120.0
# The error of sf that gives the rate a relative error of 1, as a share of the depth.
SF_ERROR_PER_DEPTH = 0.2
# The error of -log(sf) builds up along the way, so it moves a fitted rise by at most this multiple.
RISE_ERROR = 1.2
# What is left of the approach, against the change over the last doubling. It is 1 for a 1/t law.
APPROACH = 1.5
# A rate with a larger relative error is refused.
UNSETTLED = 0.3
# Correlations are summed out to this many windows, over so many lags.
FARTHER = 1e5
SUMMED_LAGS = 600
# Exponents and correlations that differ by less than this are the same, in the window and later.
SAME_SHAPE = 0.03


class Decay(NamedTuple):
    rate: float
    error: float
    tail: Tail


def limit_decay(limit: Limit, rtol: float, solver: Solver) -> Decay:
    """Return the decay rate of a stationary problem."""
    if _memory_beyond(limit, FARTHER * limit.first_window()) > UNSETTLED:
        raise SymfptError(
            "The correlation decays too slowly to be summed, so survival falls more slowly than "
            "any exponential. first_passage(relative_to='sf') gives the tail itself."
        )
    tail = _deep_tail(limit.posed, limit.first_window(), math.inf, rtol, solver)
    rate, error = _settled_rate(tail, with_prefactor=False)
    error += rate * (limit.error + _memory_beyond(limit, tail.window / 2))
    return _checked(Decay(rate, error, tail))


def direct_decay(problem: Endless, rtol: float, solver: Solver) -> Decay:
    """Return the rate where there is no stationary limit: a drift, a band, a periodic barrier."""
    survey = problem.survey
    longest = deepest_window(survey, EXACT_DEPTH)
    tail = _deep_tail(problem.posed, survey.first_window(), longest, rtol, solver)
    if not _goes_on_alike(survey, tail.window):
        raise SymfptError(
            f"The process or the barrier tends to no stationary limit, and does not go on as it "
            f"does around t = {survey.origin + tail.window:.3g}. So the final decay cannot be "
            "established. first_passage(relative_to='sf') gives the hazard in a window."
        )
    rates = [_settled_rate(tail, with_prefactor=flag) for flag in (False, True)]
    return _checked(Decay(*min(rates, key=lambda pair: pair[1]), tail))


def _deep_tail(
    posed: Callable[[float], Problem], first: float, longest: float, rtol: float, solver: Solver
) -> Tail:
    window = first_estimate(posed, first, SAMPLED_DEPTH, solver, longest)
    tail = followed(posed, window, SAMPLED_DEPTH, solver, longest)
    if solver.exact:
        return followed(
            posed, tail.window * EXACT_DEPTH / SAMPLED_DEPTH, EXACT_DEPTH, solver, longest
        )
    (depth,), (error,) = tail.depth(np.array([tail.window]))
    allowed = SF_ERROR_PER_DEPTH * depth * rtol
    rate, rate_error = _settled_rate(tail, with_prefactor=False)
    if rate_error <= MISSED * rtol * rate or error <= allowed:
        return tail
    if not tail.solution.converged or depth < SAMPLED_DEPTH / 4:
        return tail
    return tail._replace(solution=solver(posed(tail.window), allowed, tail=True))


def _settled_rate(tail: Tail, *, with_prefactor: bool) -> tuple[float, float]:
    """Return the rate over the last doubling of time, judged by the one before.

    `with_prefactor` allows for a power of t before the exponential, which adds c / t to the rate.
    """
    rates, noise = np.array([_slope(tail, tail.window / 2**k) for k in range(3)]).T
    if with_prefactor:
        rates, noise = 2 * rates[:-1] - rates[1:], 2 * noise[:-1] + noise[1:]
    return float(rates[0]), float(noise[0] + APPROACH * abs(rates[0] - rates[1]))


def _slope(tail: Tail, end: float) -> tuple[float, float]:
    """Fit a line to -log(sf) from end / 2 to end, which averages out a periodic hazard."""
    t, weights = quadrature(np.linspace(end / 2, end, 33))
    lever = weights * (t / end - 0.75)
    lever /= lever @ t
    depth, error = tail.depth(t)
    return float(lever @ depth), float(RISE_ERROR * error.max() / (end / 2))


def _memory_beyond(limit: Limit, lag: float) -> float:
    """Return the share of the correlation's integral, or of its square's, that lies beyond `lag`.

    One wall feels a slow shift of the process, and any wall a slow change of its amplitude.
    """
    lags = np.geomspace(1e-3 * limit.time_scale, lag * FARTHER, SUMMED_LAGS)
    r = correlation(limit.law, lags, np.zeros(1))
    # The rounding of a correlation that has died out must not add up.
    r = np.where(abs(r) > 1e-12, r, 0.0)
    parts = [r**power * lags for power in (2, 1)[: 3 - len(limit.walls)]]
    return max(float(abs(part[lags > lag].sum()) / abs(part).sum()) for part in parts)


def _goes_on_alike(survey: Survey, window: float) -> bool:
    """Tell whether the law and the walls go on for ever as they do in the window's second half."""
    if survey.end < np.inf:
        return False
    law, origin = survey.law, survey.origin
    seen = np.linspace(window / 2, window, 257)
    later = survey.since[(survey.since > window) & (survey.since < 1e10 * window)]

    def shape(since: Array) -> Array:
        t, s = origin + since, origin + since / 2
        return np.array([correlation(law, t, s), np.log2(law.variance(t) / law.variance(s)) / 4])

    def within(now: Array, then: Array, slack: Array | float) -> bool:
        return bool(np.all((then >= now.min() - slack) & (then <= now.max() + slack)))

    if not all(within(*pair, SAME_SHAPE) for pair in zip(shape(seen), shape(later), strict=True)):
        return False
    heights = [(wall.height(origin + seen), wall.height(origin + later)) for wall in survey.walls]
    if len(heights) > 1:
        width, later_width = (first + second for first, second in zip(*heights, strict=True))
        slack = SAME_SHAPE / 10 * width.max()
        widens = escaping(survey).any() and np.ptp(width) > slack
        if not (widens or within(width, later_width, slack)):
            return False
    for now, then in heights:
        drift = np.polyfit(seen, now, 1)[0] if not within(now, then, 0.01 * np.ptp(now)) else 0.0
        slack = SAME_SHAPE * (abs(drift) * later + np.ptp(now))
        if not within(now - drift * seen, then - drift * later, slack):
            return False
    return True


def _checked(decay: Decay) -> Decay:
    if not decay.error < UNSETTLED * decay.rate:
        depth = decay.tail.depths(1.0)[0]
        raise SymfptError(
            f"The decay of survival has not settled by the time that sf = {math.exp(-depth):.1g}: "
            f"the rate is {decay.rate:.3g} +- {decay.error:.2g} there. The tail may be neither "
            "exponential nor a power. first_passage(relative_to='sf') gives the hazard itself."
        )
    return decay
