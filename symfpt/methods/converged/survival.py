"""A small survival to a relative tolerance: splitting on nested grids, extrapolated to step 0."""

from dataclasses import dataclass, replace

import numpy as np

from symfpt.methods.converged.continuity import continuity
from symfpt.methods.converged.mesh import knots_of
from symfpt.methods.converged.multilevel import (
    REPLICATES,
    STUDENT,
    UNSEEN_PATHS,
    Budget,
)
from symfpt.methods.converged.refinement import (
    shortfall,
)
from symfpt.methods.converged.spline import Fit, Knots, fit, widen
from symfpt.methods.converged.splitting_levels import MOST_NODES, SplittingLevels
from symfpt.methods.converged.stretch import Stretch
from symfpt.methods.converged.survey import CrossingCount, Survey, survey
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Solution
from symfpt.problem.start import start_beyond
from symfpt.support.arrays import Array

# The coarsest grid has at most this share of the nodes, to leave room for two more. A window that
# needs more is cut a little short of that, since it is then meshed anew.
COARSEST_SHARE, SHORTENING = 1 / 4, 0.9
# Copies of one path pass alike, so about this many passages count as one.
COPIES = 4
# The window is followed for this many crossings of a survivor at most.
MOST_CROSSINGS = 400.0
# A cell holds this many crossings at most.
CROSSINGS_IN_A_CELL = 0.5
# The state may neglect this share of the tolerance of each unit of the cumulative hazard.
STATE_SHARE = 0.03


@dataclass(frozen=True)
class Survival:
    """The cumulative hazard as a spline of the count, measured up to the last of `knots`.

    `errors` are its errors there, and `shares` each wall's share of each cell's passages.
    """

    count: CrossingCount
    curve: Fit
    knots: Array
    errors: Array
    shares: Array
    share_errors: Array
    inside: float
    beyond: tuple[float, ...]
    wall: int | None = None

    def _hazard(self, t: Array) -> tuple[Array, Array]:
        """Return the cumulative hazard and its slope, which stays as it is after the last knot."""
        counts, last = self.count(t), self.curve.spline.x[-1]
        hazard, slope = self.curve.spline(counts)
        return hazard + slope * np.maximum(counts - last, 0.0), np.maximum(slope, 0.0)

    def __call__(self, t: Array) -> Curves:
        t = np.asarray(t, dtype=float)
        hazard, slope = self._hazard(t)
        at_knots = self._hazard(self.knots)[0]
        sf, rate = self.inside * np.exp(-hazard), self.count.rate(t)
        # After the last knot, all that is known is that the survival does not rise.
        doubt = np.interp(t, self.knots, self.errors) + np.maximum(hazard - at_knots[-1], 0.0)
        error = np.where(t > 0, self.inside * np.exp(doubt - hazard) - sf, 0.0)
        slope_error = self.curve(self.count(t))[2]
        slope_error += slope * (
            np.interp(t, self.count.times, self.count.rate_error) + (t > self.knots[-1])
        )
        pdf, pdf_error = sf * slope * rate, rate * (slope_error * (sf + error) + slope * error)
        if self.wall is None:
            cdf = sum(self.beyond) - self.inside * np.expm1(-hazard)
            return Curves(np.minimum(cdf, 1.0), sf, pdf, error, pdf_error=pdf_error)
        cell = np.searchsorted(self.knots[1:-1], t)
        left, share = self.inside * np.exp(-at_knots), self.shares[self.wall]
        before = np.append(0.0, np.cumsum(-np.diff(left) * share))[cell]
        cdf = self.beyond[self.wall] + before + share[cell] * (left[cell] - sf)
        spread = np.maximum.accumulate(left * self.errors)[cell + 1]
        spread += np.cumsum(-np.diff(left) * self.share_errors)[cell]
        pdf_error = share[cell] * pdf_error + self.share_errors[cell] * pdf
        return Curves(cdf, sf, share[cell] * pdf, np.where(t > 0, spread, 0.0), pdf_error=pdf_error)


def split_window(problem: Problem, rtol: float, seed: int, budget: Budget) -> Solution:
    """Return the distribution with an error of `rtol` times the sf."""
    table = survey(problem, of_survivors=True)
    stretch = _stretch(problem, table, rtol)
    populations = SplittingLevels(stretch, table.count(stretch.knots), seed, budget)
    estimate, bias, sampling, grid, _ = populations.refined(rtol)
    knots, top = stretch.knots[: grid.size], populations.levels[-1]

    unseen = np.where(knots > 0, UNSEEN_PATHS / (top.paths * REPLICATES), 0.0)
    curve = fit(table.count(knots), Knots(*estimate, bias.value, grid, unseen), table.count.exact)
    errors = np.hypot(widen(np.hypot(sampling + unseen, grid)), curve.errors)
    shares, share_errors = _shares(top.by_wall[:, 1 : knots.size])
    start = problem.start_inside, tuple(start_beyond(problem))
    curves = Survival(table.count, curve, knots, errors, shares, share_errors, *start)

    final = curves(np.array([problem.window]))
    reached = float(final.error[0] / max(final.sf[0], np.finfo(float).tiny))
    parts = sampling[-1], grid[-1], curve.errors.max()
    cause = ("sampling", "the time grid", "interpolation")[int(np.argmax(parts))]
    if knots[-1] < problem.window:
        cause = f"the time after t = {problem.origin + knots[-1]:.4g}, which no path reached"
    notes = () if reached <= rtol else (shortfall(rtol, reached, cause, "sf"),)
    settings = {
        "sampler": "splitting",
        "paths": budget.paths,
        "steps": (stretch.knots.size - 1) << top.depth,
        "span": float(knots[-1]),
    }
    sides = tuple(replace(curves, wall=wall) for wall in range(len(problem.walls)))
    return Solution(curves, np.union1d(knots, problem.window), settings, notes, not notes, sides)


def _stretch(problem: Problem, table: Survey, rtol: float) -> Stretch:
    """Mesh as much of the window as three nested grids can cover."""
    end = min(float(table.count.time_of(MOST_CROSSINGS)), problem.window)
    while True:
        knots, _, _ = knots_of(problem, table, 0.0, end, 1.0, 0.0, CROSSINGS_IN_A_CELL)
        if knots.size <= COARSEST_SHARE * MOST_NODES:
            break
        end = knots[int(SHORTENING * COARSEST_SHARE * MOST_NODES)]
    counts = table.count(knots)
    corrections = continuity(problem, knots, np.diff(counts) / counts[-1])
    misfit = STATE_SHARE * rtol / (1 + counts[-1])
    return Stretch(problem, knots, 0, counts / counts[-1], corrections, misfit)


def _shares(passages: Array) -> tuple[Array, Array]:
    """Return each wall's share of each cell's passages, and its error."""
    total = (passages + 1).sum(axis=0)
    shares = (passages + 1) / total
    errors = STUDENT * np.sqrt(COPIES * shares.prod(axis=0) / total) * (len(shares) > 1)
    return shares, errors + widen(abs(np.diff(shares[0], prepend=shares[0, 0]))) / 2
