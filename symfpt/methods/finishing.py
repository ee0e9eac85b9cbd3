"""What all methods share: a start that settles everything, the inputs' error, and the origin."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.problem.start import start_beyond
from symfpt.rates.gaussian import GaussianRates
from symfpt.support.arrays import Array


def start_only(problem: Problem, *, poisson: bool, columns: Collection[str]) -> Solution:
    """Return the solution where the start is outside, or the window is a point."""
    inside, outside = problem.start_inside, problem.start_outside

    def through(walls: slice, passed: float) -> _Constant:
        if inside == 0 or outside == 0:
            density = 0.0
        elif problem.law.differentiable or (poisson and not problem.law.roughness):
            density = float(GaussianRates(problem.law, problem.walls[walls]).n1(0.0))
        else:
            density = np.inf
        return _Constant(passed, inside, density * inside if poisson else density, tuple(columns))

    sides = [through(slice(i, i + 1), share) for i, share in enumerate(start_beyond(problem))]
    knots = np.unique([0, problem.window])
    return Solution(through(slice(None), outside), knots, sides=tuple(sides))


@dataclass(frozen=True)
class _Constant:
    cdf: float
    sf: float
    pdf: float
    columns: tuple[str, ...]

    def __call__(self, t: Array) -> Curves:
        cdf, sf, pdf, zero = (np.full(t.size, x) for x in (self.cdf, self.sf, self.pdf, 0.0))
        series = Series(zero[None], zero[None], cdf, cdf) if "lower" in self.columns else None
        return Curves(
            cdf, sf, pdf, zero, zero if "grid_bias" in self.columns else None, series, zero
        )


def finish(problem: Problem, solution: Solution) -> Solution:
    """Add the error of the inputs, and count time as the user does."""
    if not problem.origin and not problem.input_error:
        return solution

    def wrapped(at: Callable[[Array], Curves]) -> _Finished:
        return _Finished(at, problem.origin, problem.window, problem.input_error)

    return replace(
        solution,
        at=wrapped(solution.at),
        knots=problem.origin + solution.knots,
        sides=tuple(map(wrapped, solution.sides)),
    )


@dataclass(frozen=True)
class _Finished:
    at: Callable[[Array], Curves]
    origin: float
    window: float
    input_error: float

    def __call__(self, t: Array) -> Curves:
        # Subtracting the origin can round a time past either end.
        curves = self.at(np.clip(t - self.origin, 0.0, self.window))
        # A relative change of the rate is one of -log(sf).
        sf = np.clip(curves.sf, 0.0, 1.0)
        exposure = np.where(sf > 0.5, abs(curves.cdf), -xlogy(sf, sf))
        error = curves.error + self.input_error * exposure
        if curves.pdf_error is None or not self.input_error:
            return curves._replace(error=error)
        gain = 1 + exposure / np.maximum(sf, np.finfo(float).tiny)
        pdf_error = curves.pdf_error + self.input_error * gain * abs(curves.pdf)
        return curves._replace(error=error, pdf_error=pdf_error)
