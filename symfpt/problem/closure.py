"""A band that closes. Every path has left it by then, so methods need only solve up to there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symfpt.problem.landmarks import survey_times
from symfpt.problem.law import is_straight
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.support.arrays import Array

# Each round narrows a bracket by this factor, and all of them take it down to neighbouring doubles.
SECTIONS = 128
MOST_ROUNDS = 160


def closing_time(problem: Problem) -> float | None:
    """Return the first time in (0, window] at which a band has no width left, or None."""
    walls = problem.walls
    if len(walls) < 2 or problem.window == 0 or all(wall.constant for wall in walls):
        return None

    def is_closed(t: Array) -> NDArray[np.bool_]:
        return (walls[0].height(t) + walls[1].height(t) <= 0) & (t > 0)

    if all(map(is_straight, walls)) and not is_closed(np.array([problem.window])).any():
        return None
    times = np.union1d(survey_times(problem.window), problem.kinks)
    closed = is_closed(times)
    if not closed.any():
        return None
    for _ in range(MOST_ROUNDS):
        low, high = times[closed.argmax() - 1 :][:2]
        if np.nextafter(low, high) == high:
            break
        times = np.linspace(low, high, SECTIONS + 1)
        closed = is_closed(times)
    return float(high)


def solve_until_closed(method: Callable[[Problem], Solution], problem: Problem) -> Solution:
    """Run a method up to the time at which the band closes, if it does. From then on the cdf is 1.

    The method may meet a band of no width at the very end of its window, and nowhere else.
    """
    end = None if problem.looks is not None else closing_time(problem)
    if end is None:
        return method(problem)
    kinks, lags = (
        tuple(time for time in times if time < end) for times in (problem.kinks, problem.lag_kinks)
    )
    solution = method(replace(problem, window=end, kinks=kinks, lag_kinks=lags))
    if solution.knots[-1] < end:  # It broke down before.
        return solution
    last = [side(np.array([end])) for side in solution.sides]
    # Paths that the method still holds at the end may leave through either wall.
    left = 1 - sum(float(curves.cdf[0]) for curves in last)
    sides = tuple(
        _Closed(side, end, float(at.cdf[0]) + left / 2, float(at.error[0]) + abs(left) / 2)
        for side, at in zip(solution.sides, last, strict=True)
    )
    knots = np.union1d(solution.knots, [problem.window])
    return replace(solution, at=_Closed(solution.at, end, 1.0, 0.0), knots=knots, sides=sides)


@dataclass(frozen=True)
class _Closed:
    """Curves that stay at `cdf` and `error` from `end` on."""

    before: Callable[[Array], Curves]
    end: float
    cdf: float
    error: float

    def __call__(self, t: Array) -> Curves:
        curves, closed = self.before(np.minimum(t, self.end)), t >= self.end
        final = {"cdf": self.cdf, "error": self.error, "sf": 0.0, "pdf": 0.0, "pdf_error": 0.0}
        if self.cdf == 1:
            final["grid_bias"] = 0.0
        changes = {
            name: np.where(closed, value, getattr(curves, name))
            for name, value in final.items()
            if getattr(curves, name) is not None
        }
        curves = curves._replace(**changes)  # type: ignore[arg-type]
        if curves.series is None:
            return curves
        terms, errors, lower, upper = curves.series
        lower = np.where(closed, self.cdf - self.error, lower)
        upper = np.where(closed, self.cdf + self.error, upper)
        return curves._replace(series=Series(terms, errors, lower, upper))
