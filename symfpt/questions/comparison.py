"""Several methods on one problem, side by side."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from symfpt.errors import BreakdownError
from symfpt.methods.approximations.counts import counts
from symfpt.methods.table import METHODS, obstacle, solve
from symfpt.problem.landmarks import survey_times
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.processes.barriers import Barrier
from symfpt.processes.definition import Definition
from symfpt.processes.posing import pose
from symfpt.questions.passage_result import FirstPassage
from symfpt.rates.model import rate_model
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.by_default)
# Hertz assumes a Fano factor of 1; this far from it, its exponent is off by about 5%.
TRUSTED_FANO_GAP = 0.1
FANO_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Comparison:
    """The results of some methods. One that broke down holds only the first of the times."""

    t: Array
    inputs: Mapping[str, Any]
    results: Mapping[str, FirstPassage]
    remarks: tuple[str, ...] = ()
    labels: Mapping[str, Any] = field(default_factory=dict)  # what sets it apart in a sweep

    @property
    def notes(self) -> list[str]:
        return [*self.remarks, *(note for r in self.results.values() for note in r.notes)]

    def distances(self, reference: str) -> dict[str, tuple[float, float]]:
        """Return each other method's largest distance from one method's cdf, and its time."""
        if reference not in self.results:
            return {}
        base, found = self.results[reference]._solution, {}
        for method, result in self.results.items():
            if method != reference:
                t = np.union1d(base.knots, survey_times(result._window))
                t = t[t <= min(result._window, base.knots[-1])]
                gaps = abs(result._solution.at(t).cdf - base.at(t).cdf)
                found[method] = float(gaps.max()), float(t[gaps.argmax()])
        return found


@dataclass(frozen=True)
class Job:
    """One setting of a run or a sweep. With no `methods`, all the default ones that apply."""

    process: Definition
    barrier: Barrier
    t: Array
    methods: Sequence[str]
    options: Mapping[str, Any]
    seed: int
    labels: Mapping[str, Any] = field(default_factory=dict)


def compare(job: Job, executor: Executor | None = None) -> Comparison:
    problem = pose(job.process, job.barrier, float(job.t.max()))
    inputs = job.process.describe() | job.barrier.describe() | {"seed": job.seed}
    methods, remarks = (list(job.methods), []) if job.methods else _applicable(problem)
    results = {}
    # Monte Carlo goes first, since it refuses a grid that is too large before any work is done.
    for method in sorted(methods, key=lambda method: method != "montecarlo"):
        solution = _as_far_as_it_exists(job, problem, method, executor)
        results[method] = FirstPassage(job.t[job.t <= solution.knots[-1]], method, solution, inputs)
    if "hertz" in results:
        remarks += _fano_remark(problem)
    ordered = {method: results[method] for method in METHODS if method in results}
    return Comparison(job.t, inputs, ordered, tuple(remarks), job.labels)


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


def _as_far_as_it_exists(job: Job, problem: Problem, method: str, executor: Any) -> Solution:
    notes = []
    while True:
        try:
            solution = solve(
                problem, method, job.options, job.seed, executor, stop_at_breakdown=True
            )
        except BreakdownError as error:
            problem = pose(job.process, job.barrier, 0.99 * error.time)
            notes = [Note(f"The method '{method}' ends early. {error}")]
        else:
            return replace(solution, notes=(*solution.notes, *notes))


def _fano_remark(problem: Problem) -> list[str]:
    window = problem.window
    if problem.start_inside == 0:
        return []
    t = np.union1d(np.geomspace(1e-4 * window, window, 100), np.linspace(0, window, 101))
    try:
        fano = counts(rate_model(problem), t, FANO_TOLERANCE).fano
    except BreakdownError as error:
        return [f"Hertz cannot be trusted past t = {error.time:.3g}, where the paths repeat."]
    gap = abs(fano - 1)
    if gap.max() <= TRUSTED_FANO_GAP:
        return []
    return [
        f"Hertz cannot be trusted past t = {t[np.argmax(gap > TRUSTED_FANO_GAP)]:.3g}: it assumes "
        "independent crossings, whose Fano factor is 1, and here that reaches "
        f"{fano[gap.argmax()]:.2f}."
    ]
