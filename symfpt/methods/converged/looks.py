"""Walls that count at given times only. There is then no grid to refine, and no density."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from symfpt.methods.converged.distribution import ROUNDING
from symfpt.methods.converged.estimators import MISFIT_SHARE, forward
from symfpt.methods.converged.joining import Single
from symfpt.methods.converged.multilevel import WORK_LIMIT, Budget
from symfpt.methods.converged.refinement import Refinement, shortfall
from symfpt.methods.converged.stretch import Looks
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Solution
from symfpt.support.arrays import Array
from symfpt.support.parallel import single_blas_thread
from symfpt.support.progress import progress_bar


@dataclass(frozen=True)
class Steps:
    """Curves that are constant between the looks. Entry 0 is for the time before the first."""

    looks: Array
    cdf: Array
    sf: Array
    error: Array

    def __call__(self, t: Array) -> Curves:
        seen, zero = np.searchsorted(self.looks, t, side="right"), np.zeros(np.shape(t))
        return Curves(self.cdf[seen], self.sf[seen], zero, self.error[seen], pdf_error=zero)


def sample_looks(
    problem: Problem, rtol: float, relative_to: str, seed: int, executor: Executor | None
) -> Solution:
    assert problem.looks is not None
    with single_blas_thread(), np.errstate(under="ignore"), progress_bar(None, "Converging") as bar:
        budget, stretch = Budget(WORK_LIMIT, executor, bar), Looks(problem, MISFIT_SHARE * rtol)
        run = forward(stretch, stretch.exceedances, (seed,), budget)
        refinement = Refinement(problem, Single(), [run], rtol, relative_to)
        converged = refinement.refine()
    passed = np.maximum.accumulate(np.maximum(refinement.joined.passed, 0.0), axis=1)
    passed /= max(passed[:, -1].sum(), 1.0)
    rows = np.vstack([passed, passed.sum(axis=0)])
    errors = refinement.errors.total + ROUNDING * rows
    errors[:-1] += abs(passed - refinement.joined.passed)
    errors[-1] += abs(rows[-1] - refinement.joined.passed.sum(axis=0))
    *sides, whole = (
        Steps(problem.looks, a, 1 - rows[-1], b) for a, b in zip(rows, errors, strict=True)
    )
    settings = {"rtol": rtol, "seed": seed, "sampler": run.estimator.name, "paths": budget.paths}
    settings |= {"steps": problem.looks.size, "span": float(problem.window)}
    notes = () if converged else (shortfall(rtol, refinement.reached, "sampling", relative_to),)
    knots = np.unique([0.0, *problem.looks, problem.window])
    return Solution(whole, knots, settings, notes, converged, tuple(sides))
