"""Following survival deep into its tail, in windows that are chosen on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import Barrier, read_barrier
from symfpt.processes.definition import Definition
from symfpt.processes.posing import pose, walls_of
from symfpt.processes.process import Process, definition_of
from symfpt.questions.late_survey import Survey, shares, survey
from symfpt.questions.solver import Solver
from symfpt.support.arrays import Array, as_times

SCOUT_RTOL, BULK_RTOL = 0.25, 0.02
MOST_WINDOWS = 14
# A window serves if it reaches between these shares of the depth that was asked for.
DEEP_ENOUGH, TOO_DEEP = 0.85, 1.5
# From one window to the next, -log(sf) is not expected to grow by more than this factor.
MOST_DEEPENING = 12.0
# The search ends after so many windows whose last three quarters added less than this share.
MOST_STALLS, STALLED = 2, 1e-3
POWER_LIKE, CLEAR_DEPTH = 1.3, 5.0
MOST_DOUBLINGS = 13


class Endless(NamedTuple):
    """A first-passage problem without a window. `posed` takes a window since the origin."""

    posed: Callable[[float], Problem]
    survey: Survey
    inputs: dict[str, object]


def endless(process: Process, barrier: BarrierLike, side: str, t0: float) -> Endless:
    definition = definition_of(process)
    read = read_barrier(barrier, side, definition.values)
    if as_times(t0).ndim:
        raise SymfptError(f"t0 is {t0!r:.60}; give one time.")
    origin, end = (
        max(float(t0), definition.first_time),
        definition.description.end(definition.values),
    )
    surveyed = survey(definition.law, walls_of(definition, read, side), origin, end)
    inputs = definition.describe() | read.describe() | ({"t0": origin} if origin else {})
    return Endless(_Posing(definition, read, t0, surveyed), surveyed, inputs)


@dataclass(frozen=True)
class _Posing:
    process: Definition
    barrier: Barrier
    t0: float
    survey: Survey

    def __call__(self, window: float) -> Problem:
        last = min(self.survey.origin + window, self.survey.end)
        return pose(self.process, self.barrier, last, t0=self.t0)


class Tail(NamedTuple):
    """A solution that is accurate relative to its sf, read in the time since its origin."""

    solution: Solution
    start_inside: float

    @property
    def window(self) -> float:
        return float(self.solution.knots[-1] - self.solution.knots[0])

    def depth(self, since: Array) -> tuple[Array, Array]:
        """Return -log(sf) of the paths that start inside, and its error."""
        knots = self.solution.knots
        curves = self.solution.at(np.minimum(knots[0] + since, knots[-1]))
        sf = np.maximum(curves.sf, np.finfo(float).tiny)
        return -np.log(sf / self.start_inside), np.minimum(curves.error, 1e3 * sf) / sf

    def depths(self, *shares_of_window: float) -> Array:
        return self.depth(self.window * np.array(shares_of_window))[0]


def first_estimate(
    posed: Callable[[float], Problem], window: float, depth: float, solver: Solver, longest: float
) -> float:
    """Return a window that should reach `depth`, from the bulk alone, which is cheap to solve."""
    for _ in range(MOST_WINDOWS):
        window = min(window, longest)
        problem = posed(window)
        bulk = Tail(solver(problem, BULK_RTOL * problem.start_inside), problem.start_inside)
        since = window * np.geomspace(1e-6, 1, 400)
        reached, error = bulk.depth(since)
        clear = float(
            since[np.flatnonzero((error < SCOUT_RTOL) & (reached <= depth)).max(initial=0)]
        )
        quarter, half, last = bulk.depth(clear * np.array([0.25, 0.5, 1.0]))[0]
        if last >= 1 or clear < window or window >= longest or last - quarter <= STALLED * last:
            break
        window *= _growth(quarter, half, last, 3.0)
    return clear * _growth(quarter, half, last, depth)


def followed(
    posed: Callable[[float], Problem], window: float, depth: float, solver: Solver, longest: float
) -> Tail:
    """Lengthen the window, roughly solved, until -log(sf) reaches `depth` or stops growing."""
    stalls = 0
    for _ in range(MOST_WINDOWS):
        window = min(window, longest)
        problem = posed(window)
        tail = Tail(solver(problem, SCOUT_RTOL, tail=True), problem.start_inside)
        quarter, half, last = tail.depths(0.25, 0.5, 1.0)
        if last > TOO_DEEP * depth:
            since = window * np.geomspace(1e-6, 1, 400)
            window = float(since[np.argmax(tail.depth(since)[0] >= depth)])
            continue
        error = tail.depth(np.array([window]))[1][0]
        stalls += last - quarter <= STALLED * last
        if stalls > MOST_STALLS or last >= DEEP_ENOUGH * depth or window >= longest or error > 1:
            break
        window *= _growth(quarter, half, last, depth)
    return tail


def _growth(quarter: float, half: float, last: float, depth: float) -> float:
    """Return the factor on the window that should reach `depth`, from the last two doublings."""
    gain, missing = last - half, min(depth, max(MOST_DEEPENING * last, 2.0)) - last
    if missing <= 0:
        return 1.0
    if gain < 1e-12:
        return MOST_DEEPENING
    # Each doubling gains this many times the one before: 1 in a power law, 2 in an exponential.
    ratio = np.clip(gain / max(half - quarter, 1e-300), 1.05, 8.0)
    # Too deep a window costs most, so only a clear power law is taken for one.
    ratio = ratio if ratio < POWER_LIKE and last > CLEAR_DEPTH else max(ratio, 2.0)
    doublings = math.log1p(missing / gain * (1 - 1 / ratio)) / math.log(ratio)
    return float(2 ** np.clip(doublings, 0.15, MOST_DOUBLINGS))


def deepest_window(surveyed: Survey, depth: float) -> float:
    """Return a time since the origin by which the marginals alone put sf below exp(-depth)."""
    inside = shares(surveyed.z)[0]
    beyond = np.flatnonzero(inside <= inside[0] * math.exp(-depth))
    if not beyond.size or beyond[0] == 0:
        return min(surveyed.end - surveyed.origin, float(surveyed.since[-1]))
    low, high = surveyed.since[beyond[0] - 1 : beyond[0] + 1]
    for _ in range(3):
        between = np.linspace(low, high, 33)
        first = int(np.argmax(shares(surveyed.z_at(between))[0] <= inside[0] * math.exp(-depth)))
        low, high = between[max(first - 1, 0)], between[first]
    return float(high)
