"""Sample a whole window: plan it, refine it, and plan again if the result calls for that."""

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from symfpt.methods.converged.bounds import checked
from symfpt.methods.converged.distribution import MOST_PER_CLUSTER, Distribution, distribution
from symfpt.methods.converged.estimators import begin
from symfpt.methods.converged.joining import Single, Tiled
from symfpt.methods.converged.memory import Memory, stationary_memory
from symfpt.methods.converged.mesh import MOST_CELLS
from symfpt.methods.converged.multilevel import WORK_LIMIT, Budget
from symfpt.methods.converged.plan import (
    Plan,
    changing_plan,
    remembered,
    stationary_plan,
    whole,
    with_early_piece,
)
from symfpt.methods.converged.refinement import AIM, UNDERFLOW, Refinement, shortfall
from symfpt.methods.converged.survey import Survey, survey
from symfpt.methods.converged.survival import split_window
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Solution
from symfpt.problem.start import start_beyond
from symfpt.support.arrays import Array
from symfpt.support.parallel import single_blas_thread
from symfpt.support.progress import progress_bar

# Few paths outlast this many crossings. If too many do, the count grows by this factor.
HORIZON_CROSSINGS, HORIZON_GROWTH = 16.0, 3
# A window with fewer than this many times those crossings is simulated to its end.
NEAR_THE_END = 1.5
# Another attempt starts only while at most this share of the work limit is spent.
RETRY_SHARE = 1 / 3
# The share of the tolerance that may go to paths that are left at the horizon.
LEFT_SHARE = 0.3
# A stationary window this short, in the survey's lags, is not searched for memory or repeats.
SHORT_WINDOW = 24.0
MOST_FINENESS = 16
LATE_TIMES = 200
# At a looser tolerance, nobody is after the early density.
DENSITY_RTOL = 0.02
FIT, LEFT = "interpolation between knots", "the paths left at the end"
# A survival below this is too noisy to give a relative error, and is found by splitting.
LEAST_SURVIVAL = 0.003
# A fit that takes more of the tolerance than this calls for more knots, not more samples.
LARGEST_MARGIN = 0.5


class Outcome(NamedTuple):
    """A distribution, with the share of the tolerance that its error and each part of it take."""

    curves: Distribution
    excess: float
    parts: dict[str, float]
    settings: dict[str, Any]


def sample_window(
    problem: Problem, rtol: float, relative_to: str, seed: int, executor: Executor | None
) -> Solution:
    settings: dict[str, Any] = {"rtol": rtol, "seed": seed}
    if problem.start_inside < UNDERFLOW:
        return _without_passages(problem, settings, 1.0)
    with single_blas_thread(), np.errstate(under="ignore"), progress_bar(None, "Converging") as bar:
        table, memory = survey(problem), None
        crossings = table.count.counts[-1]
        if crossings * problem.start_inside < UNDERFLOW and table.inside[-1] > 1 - 1e-9:
            return _without_passages(problem, settings, MOST_PER_CLUSTER * crossings)
        if problem.stationary and problem.window > SHORT_WINDOW * table.lag[-1]:
            memory, period = stationary_memory(problem, table)
            if period is not None and period < problem.window * (1 - 1e-6):
                once = sample_window(
                    replace(problem, window=period), rtol, relative_to, seed, executor
                )
                return _held(once, problem.window)
        budget = Budget(WORK_LIMIT, executor, bar)
        best = _Run(problem, table, memory, rtol, relative_to, seed, budget).best()
        if best is None:
            solution = split_window(problem, rtol, seed, budget)
            return replace(solution, settings={**settings, **solution.settings})
        curves, contradiction = checked(problem, table, best.curves)
    notes = [contradiction] if contradiction else []
    if best.excess > 1:
        cause = max(best.parts, key=lambda name: best.parts[name])
        notes.append(shortfall(rtol, rtol * best.excess, cause, relative_to))
    settings |= {**best.settings, "paths": budget.paths}
    sides = tuple(replace(curves, wall=wall) for wall in range(len(problem.walls)))
    return Solution(curves, curves.knots, settings, tuple(notes), not notes, sides)


@dataclass
class _Run:
    """Attempts on one problem, each with a later horizon or more knots than the last."""

    problem: Problem
    table: Survey
    memory: Memory | None
    rtol: float
    relative_to: str
    seed: int
    budget: Budget
    crossings: float = HORIZON_CROSSINGS
    fineness: int = 1

    def best(self) -> Outcome | None:
        """Return the best outcome, or None if the survival calls for splitting."""
        outcomes: list[Outcome] = []
        budget = self.budget
        for attempt in itertools.count():
            plan, refinement = self._started(attempt)
            left = min(1 - each.passed.value[:, -1].sum() for each in refinement.estimates)
            if self.relative_to == "sf" and left < LEAST_SURVIVAL:
                return None
            left = refinement.joined.sf[-1] - refinement.errors.total[-1, -1]
            is_early = plan.end < self.problem.window and left > LEFT_SHARE * refinement.allowed[-1]
            if is_early and budget.spent < RETRY_SHARE * budget.limit:
                self.crossings *= HORIZON_GROWTH
                continue
            outcomes.append(outcome := self._refined(plan, refinement))
            if outcome.excess <= 1 or budget.spent > RETRY_SHARE * budget.limit:
                break
            has_room = max(run.stretch.knots.size for run in refinement.runs) < MOST_CELLS
            if outcome.parts[LEFT] > LEFT_SHARE:
                self.crossings *= HORIZON_GROWTH
            elif outcome.parts[FIT] > LARGEST_MARGIN and self.fineness < MOST_FINENESS and has_room:
                self.fineness *= 2
            else:
                break
        return min(outcomes, key=lambda outcome: outcome.excess)

    def _started(self, attempt: int) -> tuple[Plan, Refinement]:
        problem, table, rtol = self.problem, self.table, self.rtol
        horizon = problem.window
        if self.relative_to == "sf":
            # The error of the sf is that of the whole cumulative hazard.
            rtol /= np.clip(table.count.counts[-1], 1.0, -np.log(UNDERFLOW))
        else:
            # Nor is there anything to simulate once the walls have swept past nearly every path.
            swept = table.inside < rtol / self.crossings**2
            over = np.flatnonzero(swept | (table.count.counts > self.crossings))
            if over.size and (swept[-1] or table.count.counts[-1] > NEAR_THE_END * self.crossings):
                horizon = float(table.times[max(over[0], 1)])
        if not problem.stationary:
            plan = changing_plan(problem, table, horizon, rtol)
            plan = with_early_piece(plan, table) if rtol <= DENSITY_RTOL else plan
        else:
            plan = (
                stationary_plan(problem, table, self.memory, horizon, rtol)
                if self.memory
                else whole(horizon)
            )
        runs = [
            begin(problem, table, piece, self.fineness, rtol, (self.seed, attempt, i), self.budget)
            for i, piece in enumerate(plan.pieces)
        ]
        joiner = Tiled(plan, table) if plan.gaps or len(runs) > 1 else Single()
        return plan, Refinement(problem, joiner, runs, self.rtol, self.relative_to)

    def _refined(self, plan: Plan, refinement: Refinement) -> Outcome:
        settled = plan.gaps[0].start if plan.gaps and self.problem.stationary else None
        for is_repeat in map(bool, itertools.count()):
            spent, met = self.budget.spent, refinement.refine()
            joined, errors = refinement.joined, refinement.errors
            curves, added = distribution(self.problem, self.table, joined, errors, settled)
            excess = refinement.excess(curves.errors[-1])
            # Much of what the fit adds is noise, which more samples remove.
            refinement.margin = 1 - AIM * refinement.reached / self.rtol / max(excess, 1.0)
            is_stuck = not met or (is_repeat and self.budget.spent == spent)
            if excess <= 1 or is_stuck or refinement.margin > LARGEST_MARGIN:
                break
        parts = {"sampling": errors.sampling[-1], "the time grid": errors.grid[-1], FIT: added}
        shares = {name: refinement.excess(part) for name, part in parts.items()} | {LEFT: 0.0}
        if plan.end < self.problem.window:
            curves = _to_the_end(self.problem, self.table, self.memory, curves, self.rtol)
            excess = max(
                excess, curves.errors[-1, joined.knots.size :].max() / refinement.allowed[-1]
            )
            shares[LEFT] = joined.sf[-1] / refinement.allowed[-1]
        settings = {
            "sampler": "+".join(sorted({run.estimator.name for run in refinement.runs})),
            "steps": sum(run.levels[-1].sampler.line.rows.size - 1 for run in refinement.runs),
            "span": float(min(sum(piece.end - piece.start for piece in plan.pieces), plan.end)),
        }
        return Outcome(curves, excess, shares, settings)


def _to_the_end(
    problem: Problem, table: Survey, memory: Memory | None, curves: Distribution, rtol: float
) -> Distribution:
    """Carry the error past the last knot. Whatever happens there, happens to the paths left."""
    end = curves.knots[-1]
    later = np.geomspace(end, problem.window, LATE_TIMES)[1:]
    later[-1] = problem.window
    left = float(curves.passed(curves.knots[-1:])[0][0])
    most = np.minimum(
        left + curves.errors[-1, -1], np.interp(later, table.times, table.inside) + left
    )
    if memory:
        # Stretches that lie a memory apart are survived independently.
        age = remembered(memory, rtol, 1.0, np.inf)[0] * table.lag[-1]
        chance = min(problem.start_inside * most[0], 1.0)
        most *= chance ** np.floor((np.append(end, later[:-1]) - end) / (end + age))
    errors = np.vstack([curves.errors[:-1, -1:] + left + 0 * later, most])
    return replace(
        curves, knots=np.append(curves.knots, later), errors=np.hstack([curves.errors, errors])
    )


@dataclass(frozen=True)
class _Held:
    """Curves that stay as they are at `end`."""

    at: Callable[[Array], Curves]
    end: float

    def __call__(self, t: Array) -> Curves:
        curves = self.at(np.minimum(t, self.end))
        assert curves.pdf_error is not None
        before = t <= self.end
        return curves._replace(pdf=curves.pdf * before, pdf_error=curves.pdf_error * before)


def _held(solution: Solution, window: float) -> Solution:
    """Continue the solution of a process that only repeats itself after the solution's end."""
    end = solution.knots[-1]
    sides = tuple(_Held(side, end) for side in solution.sides)
    return replace(
        solution, at=_Held(solution.at, end), knots=np.append(solution.knots, window), sides=sides
    )


@dataclass(frozen=True)
class _Start:
    cdf: float
    sf: float
    error: float

    def __call__(self, t: Array) -> Curves:
        cdf, sf, zero = (np.full(t.size, value) for value in (self.cdf, self.sf, 0.0))
        return Curves(
            cdf, sf, zero, (t > 0) * self.error + 1e-13 * np.minimum(cdf, sf), pdf_error=zero
        )


def _without_passages(problem: Problem, settings: dict[str, Any], error: float) -> Solution:
    """Return the atom at t = 0 alone. `error` bounds the share of the other paths that pass."""
    inside = problem.start_inside
    whole, *sides = (
        _Start(start, inside, inside * error)
        for start in (problem.start_outside, *start_beyond(problem))
    )
    settings |= {"sampler": "none", "paths": 0, "steps": 0, "span": 0.0}
    return Solution(whole, np.array([0.0, problem.window]), settings, sides=tuple(sides))
