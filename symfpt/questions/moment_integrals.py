"""The moments of the passage time as integrals of survival, with a bound on what is left out."""

import math
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.solution import Solution
from symfpt.questions.late_survey import Survey, shares
from symfpt.questions.solver import Solver
from symfpt.questions.summaries import fine_knots, first_reaching, quadrature, survival_error
from symfpt.questions.tail import Endless, Tail, deepest_window, first_estimate, followed

EXACT_RTOL = 1e-7
# Values of -log(sf): the most that sampling and an equation are followed to, and each deepening.
DEEPEST = {False: 27.0, True: 120.0}
DEEPENING = 1.5
# The first depth, beyond that at which sf equals rtol.
MARGIN = 6.0
# The shares of the error for what lies beyond the window, and for the window's tail and bulk.
REST_SHARE, TAIL_SHARE, BULK_SHARE = 0.1, 0.25, 0.6
# The bulk ends where the share of the paths that survive is so many tolerances.
BULK_SURVIVORS = 2.0
# The largest error of the bulk typically lasts for so many mean times.
ERROR_SPAN = 2.0
# A tail is lighter than any power if its slope on log-log axes grows so much in a doubling.
STEEPENING = 1.1
# A mean of which more than this may lie beyond the window is refused.
MOST_REST = 0.05
ROUNDS = 3
# A barrier that sweeps past all paths within so many first windows leaves no tail to follow.
SWEPT_WINDOWS = 3.0
# A process that ends after so many windows leaves room to see its survival die out.
DISTANT_END = 4.0


class Moments(NamedTuple):
    """Those of the time since the origin."""

    mean: float
    std: float
    mean_error: float
    std_error: float


def integrated(
    problem: Endless, power: float | None, rtol: float, solver: Solver
) -> tuple[Moments, Tail]:
    """Return the moments. `power` is the least that the exponent of a power-law tail can be."""
    survey, depth = problem.survey, MARGIN - math.log(rtol)
    longest = deepest_window(survey, depth + MARGIN)
    window = first_estimate(problem.posed, survey.first_window(), depth, solver, longest)
    swept = deepest_window(survey, depth)
    if not solver.exact and swept < min(SWEPT_WINDOWS * window, survey.since[-1]):
        since = _times_after(survey, swept)
        rest = _integrals(since, np.minimum.accumulate(shares(survey.z_at(since))[0]))
        if rest[0] < REST_SHARE * rtol * window / SWEPT_WINDOWS:
            return _from_bulk(problem, swept, rest, rtol, solver)
    while True:
        longest = deepest_window(survey, depth + MARGIN)
        tail = followed(problem.posed, window, depth, solver, longest)
        exact = solver.exact
        rtol = min(rtol, EXACT_RTOL) if exact else rtol
        rest = _rest(survey, tail, power)
        mean, std, _, _ = _moments(tail.solution, tail.solution, np.zeros(2))
        wanted = REST_SHARE * rtol * np.array([mean, 10 * std**2 if (power or 3) > 2 else np.inf])
        stuck = tail.depths(1.0)[0] < depth / 2 or not (exact or tail.solution.converged)
        if np.all(rest <= wanted) or depth >= DEEPEST[exact] or stuck:
            break
        window = DEEPENING * tail.window
        depth = min(max(DEEPENING * depth, MARGIN - math.log(rtol)), DEEPEST[exact])
    if not rest[0] <= MOST_REST * mean:
        raise _unknown_tail(survey, tail, mean)
    if exact:
        return _moments(tail.solution, tail.solution, rest), tail
    return _refined(problem, tail, rest, rtol, solver)


def _from_bulk(
    problem: Endless, window: float, rest: np.ndarray, rtol: float, solver: Solver
) -> tuple[Moments, Tail]:
    """Solve a window after which the marginals alone bound the survival, to an absolute error."""
    posed = problem.posed(window)
    tolerance = rtol * posed.start_inside
    for _ in range(ROUNDS):
        solution = solver(posed, tolerance)
        moments = _moments(solution, solution, rest)
        if moments.mean_error <= rtol * moments.mean or not solution.converged:
            break
        tolerance *= BULK_SHARE * rtol * moments.mean / moments.mean_error
    return moments, Tail(solution, posed.start_inside)


def _refined(
    problem: Endless, tail: Tail, rest: np.ndarray, rtol: float, solver: Solver
) -> tuple[Moments, Tail]:
    """Solve the bulk to an absolute error, and the tail to a relative one, each as it needs."""
    origin, inside = problem.survey.origin, tail.start_inside
    last_level = np.array([1 - min(BULK_SURVIVORS * rtol, 0.1) * inside])
    bulk_end = float(first_reaching(tail.solution, last_level)[0])
    mean = _moments(tail.solution, tail.solution, rest).mean
    bulk, allowed = tail.solution, rtol * mean
    bulk_rtol, tail_rtol = BULK_SHARE * rtol * inside / ERROR_SPAN, math.inf
    for _ in range(ROUNDS):
        errors = _errors_apart(bulk, tail.solution, bulk_end)
        if sum(errors) + rest[0] <= allowed:
            break
        if errors[0] > BULK_SHARE * allowed and (bulk is tail.solution or bulk.converged):
            bulk_rtol *= 1.0 if bulk is tail.solution else 0.9 * BULK_SHARE * allowed / errors[0]
            bulk = solver(problem.posed(bulk_end - origin), bulk_rtol)
        if errors[1] > TAIL_SHARE * allowed and tail.solution.converged:
            tail_rtol = min(tail_rtol, float(tail.depth(np.array([tail.window]))[1][0]))
            tail_rtol *= 0.9 * TAIL_SHARE * allowed / errors[1]
            tail = tail._replace(solution=solver(problem.posed(tail.window), tail_rtol, tail=True))
    return _moments(bulk, tail.solution, rest), tail


def _survival(bulk: Solution, tail: Solution) -> tuple[np.ndarray, ...]:
    """Return quadrature times and weights, and there the sf and error of the better solution."""
    t, weights = quadrature(np.union1d(fine_knots(tail), bulk.knots[bulk.knots < tail.knots[-1]]))
    curves = tail.at(t)
    sf, error = curves.sf.copy(), survival_error(curves)
    if bulk is not tail:
        early = np.flatnonzero(t < bulk.knots[-1])
        curves = bulk.at(t[early])
        better = curves.error < error[early]
        sf[early[better]], error[early[better]] = curves.sf[better], curves.error[better]
    return t, weights, sf, error


def _errors_apart(bulk: Solution, tail: Solution, split: float) -> tuple[float, float]:
    t, weights, _, error = _survival(bulk, tail)
    return float(error @ (weights * (t < split))), float(error @ (weights * (t >= split)))


def _moments(bulk: Solution, tail: Solution, rest: np.ndarray) -> Moments:
    """`rest` bounds what the times beyond the window add to the mean and to the mean square."""
    t, weights, sf, error = _survival(bulk, tail)
    since = t - tail.knots[0]
    mean, mean_error = float(sf @ weights + rest[0] / 2), float(error @ weights + rest[0] / 2)
    variance = float(2 * since * sf @ weights + rest[1] / 2 - mean**2)
    if variance == np.inf:
        return Moments(mean, np.inf, mean_error, np.inf)
    spread = 2 * abs(since - mean) * error @ weights + rest[1] / 2 + mean_error**2 + 1e-14 * mean**2
    std = math.sqrt(max(variance, 0.0))
    return Moments(mean, std, mean_error, min(float(spread) / max(std, 1e-300), math.sqrt(spread)))


def _rest(survey: Survey, tail: Tail, power: float | None) -> np.ndarray:
    """Bound what lies beyond the window, by a hazard that falls faster than the true one should."""
    window = tail.window
    quarter, half, last = tail.depths(0.25, 0.5, 1.0)
    end = tail.solution.at(tail.solution.knots[-1:])
    survivors = float(end.sf[0] + end.error[0])
    horizon = float(survey.since[-1])
    if end.sf[0] == 0 and (survey.closes or survey.end < np.inf):
        return np.zeros(2)
    ends_soon = survey.end < np.inf and not survey.closes and horizon < DISTANT_END * window
    if ends_soon or horizon <= window:
        return np.full(2, np.inf)
    since = _times_after(survey, window)
    inside, outside = shares(survey.z_at(since))
    slope = (last - half) / math.log(2)
    if power is not None:
        slopes = np.full(since.size, min(slope, power))
    elif last - half > STEEPENING * (half - quarter):
        # A barrier that moves away later lowers the hazard as it lowers the share outside.
        now = shares(survey.z_at(np.linspace(window / 2, window, 64)))[1].mean()
        slopes = slope * np.sqrt(since / window) * np.minimum(outside / now, 1.0)
    else:
        slopes = np.zeros(since.size)
    steps = np.diff(np.log(since))
    fallen = np.append(0.0, np.cumsum(np.minimum(slopes[1:], slopes[:-1]) * steps))
    return _integrals(since, np.minimum.accumulate(np.minimum(survivors * np.exp(-fallen), inside)))


def _times_after(survey: Survey, window: float) -> np.ndarray:
    return window * (survey.since[-1] / window) ** np.linspace(0, 1, 160) ** 3


def _integrals(since: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Return what a falling bound on the survival adds to the mean and to the mean square."""
    rest = bound[:-1] @ np.diff([since, since**2]).T
    # What has not died out by the horizon has no bound.
    return np.where(bound[-1] * since[-1] ** np.array([1, 2]) > 1e-3 * rest, np.inf, rest)


def _unknown_tail(survey: Survey, tail: Tail, mean: float) -> SymfptError:
    end = tail.solution.knots[-1:]
    sf = tail.solution.at(end).sf[0]
    reason = (
        f"the process or the barrier ends at t = {survey.end:.6g}"
        if survey.end < np.inf
        else "nothing shows that they pass soon enough for a finite mean, or too late for one"
    )
    return SymfptError(
        f"The tail of the passage time cannot be established: a share {sf:.3g} of the paths "
        f"survives to t = {end[0]:.4g}, and {reason}. The mean is at least "
        f"{survey.origin + mean:.4g}. For a window of your own, use "
        "first_passage(...).restricted_mean()."
    )
