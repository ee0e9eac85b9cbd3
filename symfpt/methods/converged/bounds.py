"""Rigorous bounds that a sampled result must respect."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from symfpt.methods.converged.distribution import Distribution
from symfpt.methods.converged.survey import Survey
from symfpt.problem.problem import Problem
from symfpt.support.notes import Note

# An error is a 99% half-width, and a true result is hardly ever this many of them away.
IMPOSSIBLE = 2.0


def checked(
    problem: Problem, survey: Survey, curves: Distribution
) -> tuple[Distribution, Note | None]:
    """Widen the error of a result that breaks a bound, and say so.

    A path that is outside at some time has passed, and no more paths pass than cross.
    """
    t = survey.times[1:]
    found = curves(t)
    lower = np.maximum.accumulate(np.minimum(ndtr(-survey.distances[:, 1:]).sum(axis=0), 1.0))
    upper = np.ones(t.size)
    if survey.count.exact:
        crossings = problem.start_inside * survey.count.at_most(t)
        upper = np.clip(problem.start_outside + crossings, lower, 1.0)
    outside = np.maximum(lower - found.cdf, found.cdf - upper)
    broken = outside > IMPOSSIBLE * found.error + 1e-12 * found.cdf + np.finfo(float).tiny
    if not broken.any():
        return curves, None
    worst = int(np.argmax(outside * broken))
    reach = np.maximum(upper - found.cdf, found.cdf - lower) * broken / problem.start_inside
    after = np.minimum(np.searchsorted(t, curves.knots[1:]), t.size - 1)
    widened = np.maximum.accumulate(reach)[np.append(after, t.size - 1)]
    note = Note(
        f"The sampled cdf at t = {problem.origin + t[worst]:.6g} is {found.cdf[worst]:.4g}, "
        f"outside its rigorous bounds {lower[worst]:.4g} and {upper[worst]:.4g}, so the samples "
        "have missed something. From there on `error` reaches to those bounds.",
        "End the window earlier, or compare with method='montecarlo'.",
    )
    return replace(curves, errors=np.maximum(curves.errors, widened)), note
