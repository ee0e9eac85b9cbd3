"""Several methods on one problem, side by side."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import BreakdownError
from symfpt.methods.approximations.counts import counts
from symfpt.methods.table import METHODS, obstacle, solve
from symfpt.problem.landmarks import survey_times
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.processes.barriers import Barrier
from symfpt.processes.definition import Definition
from symfpt.processes.posing import pose
from symfpt.questions.arguments import watch_of
from symfpt.questions.passage_plot import drawn_results
from symfpt.questions.passage_report import REFERENCES
from symfpt.questions.passage_runs import Run, tabulated
from symfpt.rates.model import rate_model
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.by_default)
# Hertz assumes a Fano factor of 1; this far from it, its exponent is off by about 5%.
TRUSTED_FANO_GAP = 0.1
FANO_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Request:
    """What all the settings of a sweep share. With no `methods`, the default ones that apply."""

    t: Array
    methods: Sequence[str]
    options: Mapping[str, Any]
    seed: int
    t0: float = 0.0
    at: ArrayLike | None = None
    with_distances: bool = False
    with_plot: bool = False


@dataclass(frozen=True)
class Job:
    """One setting of a run or a sweep."""

    process: Definition
    barrier: Barrier
    request: Request
    labels: Mapping[str, Any] = field(default_factory=dict)

    def posed(self, end: float) -> Problem:
        return pose(self.process, self.barrier, end, t0=self.request.t0, at=self.request.at)


def compare(job: Job, executor: Executor | None = None) -> Run:
    """Solve by each method, and keep the numbers alone: a solution is many times larger."""
    request = job.request
    problem = job.posed(float(request.t.max()))
    inputs = job.process.describe() | job.barrier.describe() | watch_of(problem)
    methods, remarks = (list(request.methods), []) if request.methods else _applicable(problem)
    # Monte Carlo goes first, since it refuses a grid that is too large before any work is done.
    solved = {
        method: _as_far_as_it_exists(job, problem, method, executor)
        for method in sorted(methods, key=lambda method: method != "montecarlo")
    }
    solutions = {method: solved[method] for method in METHODS if method in solved}
    if "hertz" in solutions:
        remarks += _fano_remark(problem)
    references = [name for name in REFERENCES if name in solutions and request.with_distances]
    return Run(
        request.t,
        inputs | {"seed": request.seed},
        {method: tabulated(solution, request.t) for method, solution in solutions.items()},
        tuple(remarks),
        job.labels,
        {reference: _distances(solutions, reference) for reference in references},
        drawn_results(solutions) if request.with_plot else {},
    )


def _distances(solutions: Mapping[str, Solution], reference: str) -> dict[str, tuple[float, float]]:
    base, found = solutions[reference], {}
    for method, solution in solutions.items():
        if method != reference:
            start, end = solution.knots[0], min(solution.knots[-1], base.knots[-1])
            t = np.union1d(base.knots, start + survey_times(end - start))
            t = t[t <= end]
            gaps = abs(solution.at(t).cdf - base.at(t).cdf)
            found[method] = float(gaps.max()), float(t[gaps.argmax()])
    return found


def _applicable(problem: Problem) -> tuple[list[str], list[str]]:
    """Return the default methods that can take the problem, and why the others cannot."""
    obstacles = {method: obstacle(problem, method) for method in DEFAULT_METHODS}
    left_out: dict[str, list[str]] = {}
    for method, note in obstacles.items():
        if note:
            left_out.setdefault(note.finding, []).append(METHODS[method].title)
    remarks = [
        f"{' and '.join(titles)} {'were' if titles[1:] else 'was'} left out. {finding}"
        for finding, titles in left_out.items()
    ]
    return [method for method, note in obstacles.items() if note is None], remarks


def _as_far_as_it_exists(
    job: Job, problem: Problem, method: str, executor: Executor | None
) -> Solution:
    options, seed, notes = job.request.options, job.request.seed, []
    while True:
        try:
            solution = solve(problem, method, options, seed, executor, stop_at_breakdown=True)
        except BreakdownError as error:
            lasted = min(error.time - problem.origin, problem.window)
            problem = job.posed(problem.origin + 0.99 * lasted)
            notes = [Note(f"The method '{method}' ends early. {error}")]
        else:
            return replace(solution, notes=(*solution.notes, *notes))


def _fano_remark(problem: Problem) -> list[str]:
    window, origin = problem.window, problem.origin
    if problem.start_inside == 0 or window == 0:
        return []
    t = np.union1d(np.geomspace(1e-4 * window, window, 100), np.linspace(0, window, 101))
    try:
        fano = counts(rate_model(problem), t, FANO_TOLERANCE).fano
    except BreakdownError as error:
        end = origin + error.time
        return [f"Hertz cannot be trusted past t = {end:.3g}, where the paths repeat."]
    gap = abs(fano - 1)
    if gap.max() <= TRUSTED_FANO_GAP:
        return []
    return [
        f"Hertz cannot be trusted past t = {origin + t[np.argmax(gap > TRUSTED_FANO_GAP)]:.3g}: it "
        "assumes independent crossings, whose Fano factor is 1, and here that reaches "
        f"{fano[gap.argmax()]:.2f}."
    ]
