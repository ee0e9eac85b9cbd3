"""A small survival to a relative tolerance: splitting on nested grids, extrapolated to step 0."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symfpt.methods.converged.continuity import continuity
from symfpt.methods.converged.mesh import knots_of
from symfpt.methods.converged.multilevel import (
    LEAST_REMAINDER,
    REPLICATES,
    STUDENT,
    UNSEEN_PATHS,
    Budget,
    Sampled,
)
from symfpt.methods.converged.refinement import (
    AIM,
    GRID_SHARE,
    HOPELESS_SHARE,
    MOST_GROWTH,
    shortfall,
)
from symfpt.methods.converged.spline import Fit, Knots, fit, widen
from symfpt.methods.converged.splitting import SplittingLevel
from symfpt.methods.converged.stretch import Stretch
from symfpt.methods.converged.survey import CrossingCount, survey
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Solution
from symfpt.problem.start import start_beyond
from symfpt.support.arrays import Array

MOST_NODES = 2**13
# The coarsest grid must have this share of that, to leave room for two more.
COARSEST_SHARE = 1 / 4
# The window is followed for this many crossings of a survivor at most.
MOST_CROSSINGS = 400.0
# A cell holds this many crossings at most.
CROSSINGS_IN_A_CELL = 0.5
# A cumulative hazard whose standard error exceeds this is not measured.
LARGEST_NOISE = 0.25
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
    end = min(float(table.count.time_of(MOST_CROSSINGS)), problem.window)
    while True:
        knots, _, _ = knots_of(problem, table, 0.0, end, 1.0, 0.0, CROSSINGS_IN_A_CELL)
        if knots.size <= COARSEST_SHARE * MOST_NODES:
            break
        end = knots[int(0.9 * COARSEST_SHARE * MOST_NODES)]
    counts = table.count(knots)
    corrections = continuity(problem, knots, np.diff(counts) / counts[-1])
    stretch = Stretch(
        problem, knots, 0, counts / counts[-1], corrections, STATE_SHARE * rtol / (1 + counts[-1])
    )
    # The relative change of the hazard for each deviation by which the walls move.
    distances = stretch.distances(0)[:, 1:]
    response = 1.5 + distances.min(axis=0).clip(0) + 4 / np.maximum(distances.sum(axis=0), 1e-9)
    response *= stretch.nodes(0).inverse[1:]

    levels: list[SplittingLevel] = []

    def add_level() -> bool:
        depth = stretch.next_depth([level.depth for level in levels], MOST_NODES)
        if depth is not None:
            levels.append(SplittingLevel(stretch, depth, counts, (seed,), budget))
        return depth is not None

    while len(levels) < 3:
        add_level()
    while True:
        before, last, remainder = corrections.richardson([level.depth for level in levels[-3:]])
        hazards = np.array([level.cumulative_hazard() for level in levels[-3:]])
        noises = np.nan_to_num([Sampled.of(each).standard_error() for each in hazards], nan=np.inf)
        known = max(int(np.argmin(np.append(noises.max(axis=0) < LARGEST_NOISE, False))), 2)
        hazards = np.nan_to_num(hazards[..., :known], nan=0.0, posinf=0.0)
        weights = np.array([0 * last, -last, 1 + last])[:, :known]
        gaps = (remainder * np.array([before, -1 - before - last, 1 + last]))[:, :known]
        estimate, bias = (Sampled.of(np.einsum("lk,lrk->rk", w, hazards)) for w in (weights, gaps))
        doubt = corrections.doubts[levels[-1].depth] * response
        model = np.append(0.0, np.cumsum(abs(np.diff(estimate.value)) * doubt[: known - 1]))
        model += (
            LEAST_REMAINDER * abs(estimate.value - hazards[-1].mean(axis=0))
            + stretch.misfit * counts[:known]
        )
        sampling, noise = STUDENT * estimate.standard_error(), bias.standard_error()
        grid = np.maximum.accumulate(np.hypot(bias.value, noise) + model)
        # The fit and the exponential need a little room.
        goal = AIM * np.log1p(rtol)
        if np.hypot(sampling, grid).max() <= goal and known == knots.size:
            break
        clear = max(grid[-1] - 2 * noise[-1], 0.0)
        affordable = budget.spent + 4 * levels[-1].work * levels[-1].paths < budget.limit
        if clear > GRID_SHARE * goal and affordable and add_level():
            continue
        room = AIM * max(np.sqrt(max(goal**2 - clear**2, 0.0)), HOPELESS_SHARE * clear)
        effects = np.hypot(STUDENT * weights[:, -1], 2 * gaps[:, -1]) * np.minimum(
            noises[:, known - 1], 1
        )
        paths, work = np.array([(level.paths, level.work) for level in levels[-3:]]).T
        share = effects / room * np.sqrt(paths / work)
        ideal = share * (share @ work) if known == knots.size else 4 * paths
        extra = np.clip(ideal - paths, 0.0, MOST_GROWTH * paths)
        if not extra.any() and clear < goal:
            extra = paths / 4
        extra *= min((budget.limit - budget.spent) / max(extra @ work, 1.0), 1.0)
        if not (extra > paths / 16).any():
            break
        for level, more in zip(levels[-3:], extra, strict=True):
            if more > level.paths / 16:
                level.extend(more)

    knots = knots[:known]
    unseen: Any = UNSEEN_PATHS / (levels[-1].paths * REPLICATES) * (knots > 0)
    curve = fit(counts[:known], Knots(*estimate, bias.value, grid, unseen), table.count.exact)
    errors = np.hypot(widen(np.hypot(sampling + unseen, grid)), curve.errors)
    by_wall = levels[-1].by_wall[:, 1:known] + 1
    shares = by_wall / by_wall.sum(axis=0)
    share_errors = (
        STUDENT * 2 * np.sqrt(shares.prod(axis=0) / by_wall.sum(axis=0)) * (len(shares) > 1)
    )
    share_errors += widen(abs(np.diff(shares[0], prepend=shares[0, 0]))) / 2
    start = problem.start_inside, tuple(start_beyond(problem))
    curves = Survival(table.count, curve, knots, errors, shares, share_errors, *start)
    final = curves(np.array([problem.window]))
    reached = float(final.error[0] / max(final.sf[0], np.finfo(float).tiny))
    causes = {
        "sampling": sampling[-1],
        "the time grid": grid[-1],
        "interpolation": curve.errors.max(),
    }
    cause = max(causes, key=lambda name: causes[name])
    if knots[-1] < problem.window:
        cause = f"the time after t = {problem.origin + knots[-1]:.4g}, which no path reached"
    notes = () if reached <= rtol else (shortfall(rtol, reached, cause, "sf"),)
    steps = (stretch.knots.size - 1) << levels[-1].depth
    settings = {
        "sampler": "splitting",
        "paths": budget.paths,
        "steps": steps,
        "span": float(knots[-1]),
    }
    sides = tuple(replace(curves, wall=wall) for wall in range(len(problem.walls)))
    return Solution(curves, np.union1d(knots, problem.window), settings, notes, not notes, sides)
