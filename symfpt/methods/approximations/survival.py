"""The Hertz and Stratonovich approximations: sf = P0 exp(-psi)."""

import functools
from dataclasses import dataclass

import numpy as np

from symfpt.errors import BreakdownError
from symfpt.methods.approximations.averages import SmoothAverage, averages
from symfpt.methods.approximations.mean_count import RTOL, UNDERFLOW, MeanCount
from symfpt.methods.approximations.pairs import PairTable, Rule, pair_table
from symfpt.methods.approximations.panels import nodes_of
from symfpt.methods.approximations.sides import sides_of
from symfpt.problem.problem import Problem
from symfpt.problem.rate_model import RateModel
from symfpt.problem.solution import Curves, Solution
from symfpt.rates.model import rate_model
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# Shares of the crossings with A >= 1. The first is lost in the quadrature's error. Up to the
# second, as for the rare crossings just after a fixed start, A is capped and the result flagged.
UNSEEN_SHARE = 1e-7
TOLERATED_SHARE = 0.02
CAPPED_DEFICIT = 0.95
LARGEST_DEFICIT = 1 - 1e-9
EXPECTED_ERROR = 1e-5
ROUNDING = 2 * np.finfo(float).eps


@dataclass(frozen=True)
class Exponential:
    """The curves for psi = N times a factor, which is 1 for Hertz."""

    model: RateModel
    count: MeanCount
    factor: SmoothAverage | None = None

    def __call__(self, t: Array) -> Curves:
        counts, hazard = self.count(t), self.model.n1(t)
        psi, error, hazard_error = counts, self.count.error(t, counts), RTOL * hazard
        if self.factor:
            factor = self.factor.panels.value(t)
            factor_error, slope = self.factor.error(t), self.factor.panels.derivative(t)
            hazard_error += hazard * factor_error + counts * self.factor.slope_error(t)
            hazard_error += error * abs(slope)
            psi, error = counts * factor, error * factor + counts * factor_error
            hazard = hazard * factor + counts * slope
        inside = self.model.start_inside
        sf, cdf = inside * np.exp(-psi), self.model.start_outside - inside * np.expm1(-psi)
        pdf_error = sf * (hazard_error + abs(hazard) * error)
        error = sf * error + ROUNDING * np.minimum(cdf, sf)
        return Curves(np.minimum(cdf, 1), sf, sf * hazard, error, pdf_error=pdf_error)


def solve_hertz(problem: Problem) -> Solution:
    return hertz(rate_model(problem, pairs=False))


def solve_stratonovich(problem: Problem, *, stop_at_breakdown: bool = False) -> Solution:
    return stratonovich(rate_model(problem), stop_at_breakdown=stop_at_breakdown)


def hertz(model: RateModel) -> Solution:
    """Treat the crossings as independent: psi = N."""
    count = MeanCount(model)
    return _solution("Hertz", Exponential(model, count), count.panels.edges)


def stratonovich(model: RateModel, *, stop_at_breakdown: bool = False) -> Solution:
    """Correct for the correlation of pairs of crossings: psi = -int n1 log(1 - A) / A.

    Where A reaches 1, raise `BreakdownError`, or end the solution there.
    """
    count = MeanCount(model)
    if count.total < UNDERFLOW:
        return _solution("Stratonovich", Exponential(model, count), count.panels.edges)
    table = pair_table(model, count)
    # A cannot exceed N, which spares many windows the search.
    onset, share = _breakdown(table, model.window) if count.total > 1 else (model.window, 0.0)
    end, cap, notes = model.window, LARGEST_DEFICIT, []
    if share > TOLERATED_SHARE or (share > UNSEEN_SHARE and model.stationary):
        message = Note(
            f"The Stratonovich approximation stops existing at t = {onset:.4g}, where its A "
            "reaches 1: the crossings are too regular.",
            "Use the method 'converged' or 'montecarlo', or end the window earlier.",
        )
        if not stop_at_breakdown:
            raise BreakdownError(str(message), onset)
        end, notes = onset, [message]
    elif share > UNSEEN_SHARE:
        cap = CAPPED_DEFICIT
        notes = [
            Note(
                f"Strictly, the Stratonovich approximation stops existing at t = {onset:.4g}: its "
                f"A passes 1 for up to {100 * share:.2g}% of the crossings. A is capped at {cap} "
                "for those, and their whole effect is counted as error.",
                "The method 'converged' has no such limit.",
            )
        ]
    factor = SmoothAverage(table, count, functools.partial(_log_factor, cap), end, empty=1.0)
    curves = Exponential(model, count, factor)
    knots = np.union1d(factor.panels.edges, count.panels.low[count.panels.low < end])
    return _solution("Stratonovich", curves, knots, notes + _negative_density(curves, knots))


def _solution(
    name: str, curves: Exponential, knots: Array, notes: list[Note] | None = None
) -> Solution:
    worst = float(curves(knots).error.max())
    if worst > max(10 * EXPECTED_ERROR, curves.model.input_error) and not notes:
        notes = [
            Note(f"The quadrature of {name} reached only {worst:.1g}; see the result's error.")
        ]
    return Solution(
        curves, knots, notes=tuple(notes or ()), sides=sides_of(curves, curves.model, knots)
    )


def _log_factor(cap: float, rule: Rule) -> tuple[Array, Array]:
    deficit = np.minimum(rule.deficit, cap)
    deficit = np.where(deficit == 0, 1e-300, deficit)
    factor = -np.log1p(-deficit) / deficit
    error = rule.error[:, None]
    # The slope of the factor is at most 1 / (2 (1 - A)); the logarithm grows slower than that.
    spread = np.where(deficit > 0, np.log1p(error / (1 - deficit)), error / (2 - deficit))
    return factor, np.where(rule.deficit < cap, spread, factor)


def _breakdown(table: PairTable, window: float) -> tuple[float, float]:
    """Return when A first reaches 1, and the largest share of the crossings for which it does."""

    def shares(ends: Array) -> Array:
        def broken(rule: Rule) -> tuple[Array, Array]:
            return (rule.deficit >= 1).astype(float), 0 * rule.deficit

        return averages(table, broken, ends, empty=0.0)[0]

    ends = np.append(nodes_of(table.edges[:-1], table.edges[1:]).ravel(), window)
    found = shares(ends)
    largest, valid = float(found.max()), 0.0
    if largest <= UNSEEN_SHARE:
        return window, largest
    for _ in range(4):
        first = int(np.argmax(found > UNSEEN_SHARE))
        valid = float(ends[first - 1]) if first else valid
        ends = np.linspace(valid, ends[first], 17)[1:]
        found = shares(ends)
    return valid, largest


def _negative_density(curves: Exponential, knots: Array) -> list[Note]:
    t = np.linspace(knots[:-1], knots[1:], 24, axis=1).ravel()
    values = curves(t)
    # A fall of the cdf counts once it is more than the quadrature can explain.
    fall = np.log(np.maximum(values.sf, 1e-300))
    fall = (fall - np.minimum.accumulate(fall)) * values.sf
    falling = fall > np.minimum(values.error, EXPECTED_ERROR * values.cdf) + 1e-15 * values.sf
    if not falling.any():
        return []
    onset = np.flatnonzero(fall[: falling.argmax()] == 0)[-1]
    return [
        Note(
            f"The Stratonovich density turns negative at t = {t[onset]:.4g}, so from there on it "
            "is not a distribution.",
            "Use the method 'converged' or 'montecarlo'.",
        )
    ]
