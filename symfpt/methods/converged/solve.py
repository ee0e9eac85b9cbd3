"""Refine the largest source of error until the tolerance is met or the work runs out."""

import numbers
from concurrent.futures import Executor
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.converged.appraisal import ROUNDING, Appraisal, appraise
from symfpt.methods.converged.clock import LOG_TINY, Clock, Survey, survey
from symfpt.methods.converged.curve import Curve, Spline
from symfpt.methods.converged.ladder import REPLICATES, Budget, Ladder, SamplerKind, setup_work
from symfpt.methods.converged.memory import memory_of
from symfpt.methods.converged.mesh import MOST_CELLS, build_mesh, roughness
from symfpt.methods.converged.samplers import Anchored, Backward, Plain
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.support.notes import Note
from symfpt.support.parallel import single_blas_thread
from symfpt.support.progress import progress_bar

SMOOTH_RTOL = 1e-3
ROUGH_RTOL = 1e-2
# Paths whose increments go as a power of the lag below this converge very slowly.
JAGGED_EXPONENT = 0.24
JAGGED_RTOL = 1e-1
# The absolute error that a rough law goes on to by default, while the work is small.
ROUGH_AIM = 2.8e-3
# In units of about a nanosecond of one core.
WORK_LIMIT = 2e10
MOST_NODES = 4 * MOST_CELLS
# Probabilities below this are reported as 0.
UNDERFLOW = 1e-280


def converge(
    problem: Problem, *, rtol: float | None = None, seed: int, executor: Executor | None = None
) -> Solution:
    """Return the continuous-time distribution, with an error of at most `rtol` times its last cdf.

    Parameters
    ----------
    rtol
        By default 1e-3 for a differentiable law and 1e-2 for a rough one (0.1 if very rough).
    seed
        It fixes the result, whatever the threads or the executor.
    """
    by_default = rtol is None
    rtol = SMOOTH_RTOL if rtol is None else _checked(rtol)
    settings: dict[str, Any] = {"rtol": rtol, "seed": seed}
    if problem.window == 0 or problem.start_inside < UNDERFLOW:
        return _without_passages(problem, settings, 1.0)
    with single_blas_thread(), np.errstate(under="ignore"):
        table = survey(problem)
        if table.clock.counts[-1] * problem.start_inside < UNDERFLOW and table.distance.min() > 0:
            return _without_passages(problem, settings, 10 * table.clock.counts[-1])
        # Even if nearly all paths start outside, the others should get a curve worth reading.
        aim = 4 * rtol
        if by_default and not problem.law.differentiable:
            jagged = roughness(problem, table) < JAGGED_EXPONENT
            rtol, aim = JAGGED_RTOL if jagged else ROUGH_RTOL, ROUGH_AIM
        with progress_bar(None, "Converging") as bar:
            run = _Run(problem, table, rtol, aim, seed, Budget(WORK_LIMIT, executor, bar))
            best, ladder = run.finish()

    settings |= {
        "rtol": rtol,
        "sampler": ladder.name,
        "paths": run.budget.paths,
        "steps": ladder.rungs[-1].sampler.nodes.size - 1,
        "span": float(ladder.mesh.knots[-1]),
    }
    last = best.curve(np.array([problem.window])).cdf[0]
    error = best.error * problem.start_inside
    converged = bool(error <= rtol * last)
    notes = () if converged else (_shortfall(best, error / max(last, UNDERFLOW), rtol),)
    knots = np.union1d(best.curve.times, [problem.window])
    return Solution(best.curve, knots, settings, notes, converged)


sample = converge


class _Run:
    """The state of the refinement: the span simulated, the mesh on it and its ladder."""

    def __init__(
        self, problem: Problem, table: Survey, rtol: float, aim: float, seed: int, budget: Budget
    ) -> None:
        self.problem, self.table, self.rtol, self.seed = problem, table, rtol, seed
        self.aim, self.budget = aim, budget
        self.ladders = 0
        self.fineness = 1.0
        # Few paths outlast 16 crossings, and a hazard settles within some memory times.
        span = self._time_of(16.0)
        self.memory = memory_of(problem, table)
        if self.memory:
            span = min(span, 16 * self.memory.time) + 2 * self.memory.settled
        self.span = self.first_span = self._rounded(span)

    def finish(self) -> tuple[Appraisal, Ladder]:
        """Refine while that helps, and return the best result."""
        results: list[tuple[Appraisal, Ladder]] = []
        while True:
            ladder = self._start()
            while True:
                state = appraise(self.problem, self.table.clock, self.memory, ladder)
                target = self._target(state)
                if state.error <= target:
                    return state, ladder
                if restart := self._remesh(state, target, ladder):
                    break
                if not self._refine(state, target, ladder):
                    if target != self.aim:
                        break
                    self.aim = np.inf
            results = [min([*results, (state, ladder)], key=lambda result: result[0].error)]
            if not restart:
                return results[0]

    def _target(self, state: Appraisal) -> float:
        """Return the error allowed among the paths that start inside."""
        last = state.curve(np.array([self.problem.window])).cdf[0]
        needed = self.rtol * last / self.problem.start_inside
        return min(needed, self.aim) if self.budget.spent < self.budget.limit / 5 else needed

    def _start(self) -> Ladder:
        """Mesh the span, and begin a ladder with the sampler that suits the problem."""
        problem = self.problem
        most = 512 if problem.law.differentiable else 56
        if self.memory:
            most = round(most * self.span / self.first_span)
        most = int(most * self.fineness)
        mesh = build_mesh(problem, self.table, self.span, most, self.fineness)

        def begin(kind: SamplerKind) -> Ladder:
            self.ladders += 1
            key = (self.seed, self.ladders)
            return Ladder(kind, problem, self.table.clock, mesh, key, self.budget)

        if problem.stationary and problem.law.differentiable:
            ladder = begin(Backward)
        elif problem.start_inside < 0.5:
            ladder = begin(Plain)
        else:
            ladder = begin(Anchored)
            # Plain paths would miss a rare event, and so misjudge their own variance.
            if ladder.rungs[0].combine(1.0).value[-1] > 0.05:
                ladder = min(ladder, begin(Plain), key=_price)
        ladder.climb()
        ladder.climb()
        return ladder

    def _remesh(self, state: Appraisal, target: float, ladder: Ladder) -> bool:
        """Lengthen the span or halve the cells if the error calls for it and work allows."""
        if self.budget.spent > self.budget.limit / 3 or ladder.mesh.cells >= MOST_CELLS - 1:
            return False
        worth = max(0.45 * target, state.grid / 2 if not self._can_climb(ladder) else 0.0)
        if state.foreseen > worth or state.truncation > max(worth, 3 * state.truncation_noise):
            if self.memory:
                self.span = self._rounded(1.7 * self.span)
            else:
                crossings = self.table.clock.count(np.array([self.span]))[0]
                self.span = self._rounded(self._time_of(3 * crossings))
            return True
        if state.interpolation > max(worth, state.sampling) and self.fineness < 16:
            self.fineness *= 2
            return True
        return False

    def _refine(self, state: Appraisal, target: float, ladder: Ladder) -> bool:
        """Add a level or samples, and say whether there was anything worth adding."""
        # What each rung's next samples would take off the error, for a unit of work.
        shares = (state.noise / max(state.noise.max(), 1e-300)) ** 2
        gains = state.sampling * shares / max(shares.sum(), 1.0)
        gains[-1] += 2 * state.grid_noise
        values = [
            gain * rung.next_points / (rung.points + rung.next_points) / (rung.next_work + 2e6)
            for gain, rung in zip(gains / state.error, ladder.rungs, strict=True)
        ]

        # A finer level of rough paths brings more noise, so it must wait for a clear bias.
        biased = state.grid > max(0.3 * target + 2 * state.grid_noise, 3.7 * state.grid_noise)
        pays = ladder.smooth and state.grid / state.error > max(values) * _climbing_work(ladder)
        if (biased or (pays and state.grid > 0.1 * target)) and self._can_climb(ladder):
            ladder.climb()
            return True

        # Stop once noise is a small part of an error that samples cannot bring within the target.
        noise = state.sampling + 2 * state.grid_noise + 2 * state.truncation_noise
        hopeless = state.error - 1.5 * noise > target and noise < 0.2 * state.error
        rung = ladder.rungs[int(np.argmax(values))]
        if hopeless or not self.budget.allows(rung.next_work):
            return False
        rung.extend()
        if state.sampling > 1.8 * target and rung.next_work < 1e7:
            # These samples cost less than another appraisal.
            rung.extend()
        ladder.drop_useless_base()
        return True

    def _can_climb(self, ladder: Ladder) -> bool:
        fits = 2 * ladder.rungs[-1].sampler.nodes.size <= MOST_NODES
        return fits and self.budget.allows(_climbing_work(ladder))

    def _time_of(self, crossings: float) -> float:
        clock = self.table.clock
        return float(clock.times[np.searchsorted(clock.counts[:-1], crossings)])

    def _rounded(self, span: float) -> float:
        """Take the whole window if the span is most of it."""
        if self.memory:
            span = self.memory.past_revivals(span)
        return span if 1.5 * span < self.problem.window else self.problem.window


def _climbing_work(ladder: Ladder) -> float:
    """Return the work of one more level, with enough samples to be of use."""
    top = ladder.rungs[-1]
    samples = REPLICATES * max(top.points / 4, 32)
    return setup_work(2 * top.sampler.nodes.size, 2 * top.sampler.dimensions) + (
        3 * samples * top.sampler.cost
    )


def _price(ladder: Ladder) -> float:
    """Return the square root of the work that a given error would take."""
    base = ladder.rungs[0]
    return float(base.combine(1.0).standard_error().max() * np.sqrt(base.sampler.cost))


def _checked(rtol: float) -> float:
    least = 2 * ROUNDING
    if isinstance(rtol, bool) or not (isinstance(rtol, numbers.Real) and least <= rtol < 1):
        raise SymfptError(
            f"rtol is {rtol!r:.60}; give a number from {least:g} up to, but not including, 1. "
            "It is the error allowed, as a share of the cdf at the last time."
        )
    return float(rtol)


def _shortfall(state: Appraisal, reached: float, rtol: float) -> Note:
    causes = {
        "sampling": state.sampling,
        "the time grid": state.grid,
        "interpolation between knots": state.error - state.sampling - state.grid - state.truncation,
        "extrapolation to the end of the window": state.truncation,
    }
    cause = max(causes, key=lambda name: causes[name])
    return Note(
        f"The converged method cannot reach rtol={rtol:g} within its work limit. Its error is "
        f"{reached:.2g} times the last cdf, and most of it is from {cause}. `error` still covers "
        "the result.",
        "Ask for a larger rtol or a shorter window.",
    )


def _without_passages(problem: Problem, settings: dict[str, Any], error: float) -> Solution:
    """Return the atom at t = 0 alone. `error` bounds the share of the other paths that pass."""
    times, zeros = np.array([0.0, problem.window]), np.zeros(2)
    clock = Clock(times, zeros + LOG_TINY, zeros)
    spline = Spline(np.array([0.0, 1.0]), zeros, zeros)
    inside, outside = problem.start_inside, problem.start_outside
    errors = zeros + error
    curve = Curve(clock, False, spline, problem.window, 0.0, times, errors, inside, outside)
    return Solution(curve, np.unique(times), settings)
