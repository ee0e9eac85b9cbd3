"""The entry point: a Markov problem in, and its curves with their errors out."""

import functools

import numpy as np

from symfpt.methods.markov.curves import SMALLEST, Distribution
from symfpt.methods.markov.images import image_series
from symfpt.methods.markov.march import march
from symfpt.methods.markov.mesh import build_mesh
from symfpt.methods.markov.panel import UnsolvableError
from symfpt.methods.markov.reader import Reader
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.problem.start import start_beyond
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# A looser tolerance would save little, and results would no longer be smooth in the parameters.
DEFAULT_RTOL = 1e-6
FINEST_RTOL = 1e-9


def solve_markov(
    problem: Problem, *, rtol: float | None = None, relative_to: str | None = None
) -> Solution | None:
    """Solve a problem whose law is Markov, or return None if it must be sampled."""
    if problem.law.markov is None or problem.looks is not None or problem.jumps.size:
        return None
    rtol = DEFAULT_RTOL if rtol is None else rtol
    with np.errstate(all="ignore"):
        if series := image_series(problem, min(rtol, FINEST_RTOL)):
            return _solution(problem, series, series.knots(), rtol, 0)
        try:
            mesh = build_mesh(problem)
            pieces, ending = march(problem, mesh, min(max(rtol, FINEST_RTOL), DEFAULT_RTOL))
        except UnsolvableError:
            return None
    first = pieces[0]
    abrupt = ~first.panel.distant & (first.density[:, 0, 0] > 0)
    curves = Distribution(
        pieces, ending, start_beyond(problem), problem.start_inside, abrupt, problem.window
    )
    found = curves(np.append(curves.ends[curves.ends < problem.window], problem.window))
    if not np.isfinite([found.cdf, found.error]).all():
        return None
    name = relative_to or "cdf"
    error, value = (
        (found.error[-1], found.sf[-1]) if name == "sf" else (found.error.max(), found.cdf[-1])
    )
    converged = bool(error <= rtol * value + 10 * SMALLEST)
    note = Note(
        f"The error of the integral equation is {error:.2g}, where the last {name} is {value:.3g}, "
        f"so it misses rtol = {rtol:g}.",
        "Use the stated errors, raise rtol, or end the window earlier.",
    )
    return _solution(
        problem, curves, curves.knots(), rtol, len(pieces), *([] if converged else [note])
    )


def _solution(
    problem: Problem, curves: Reader, knots: Array, rtol: float, steps: int, *misses: Note
) -> Solution:
    settings = {"rtol": rtol, "sampler": "none", "span": problem.window, "steps": steps}
    sides = tuple(functools.partial(curves, wall=wall) for wall in range(len(problem.walls)))
    return Solution(curves, knots, settings, misses, not misses, sides)
