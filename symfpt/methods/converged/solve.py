"""The continuous-time distribution, to a tolerance: solved if it is Markov, or else sampled."""

import numbers
from concurrent.futures import Executor

from symfpt.errors import SymfptError
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution

# The default tolerances of sampling. The last is relative to the sf.
SMOOTH_RTOL = 1e-3
ROUGH_RTOL = 1e-2
SURVIVAL_RTOL = 5e-2
# Below twice its rounding, sampling could never meet a tolerance.
LEAST_SAMPLED_RTOL = 2e-5
# Sampling stops at this share of the error that the inputs cause in any case.
INPUT_SHARE = 0.25
LEAST_RTOL = 1e-12


def converge(
    problem: Problem,
    *,
    rtol: float | None = None,
    relative_to: str = "cdf",
    seed: int,
    executor: Executor | None = None,
) -> Solution:
    """Return the distribution, with an error of at most `rtol` times its last cdf or sf."""
    if problem.law.markov and problem.looks is None:
        from symfpt.methods.markov.solve import solve_markov

        _check(rtol, relative_to, LEAST_RTOL)
        if solution := solve_markov(problem, rtol=rtol, relative_to=relative_to):
            return solution
    return sample(problem, rtol=rtol, relative_to=relative_to, seed=seed, executor=executor)


def sample(
    problem: Problem,
    *,
    rtol: float | None = None,
    relative_to: str = "cdf",
    seed: int,
    executor: Executor | None = None,
) -> Solution:
    """Like `converge`, but always by sampling. The seed fixes the result, whatever runs it."""
    _check(rtol, relative_to, LEAST_SAMPLED_RTOL)
    # Imported late, since they bring in Numba.
    from symfpt.methods.converged.looks import sample_looks
    from symfpt.methods.converged.window import sample_window

    is_smooth = problem.law.differentiable or problem.looks is not None
    default = SURVIVAL_RTOL if relative_to == "sf" else SMOOTH_RTOL if is_smooth else ROUGH_RTOL
    run = sample_window if problem.looks is None else sample_looks
    rtol = max(float(rtol or default), min(INPUT_SHARE * problem.input_error, SURVIVAL_RTOL))
    return run(problem, rtol, relative_to, seed, executor)


def _check(rtol: float | None, relative_to: str, least: float) -> None:
    if not isinstance(relative_to, str) or relative_to not in ("cdf", "sf"):
        raise SymfptError(f"relative_to is {relative_to!r:.60}; choose 'cdf' or 'sf'.")
    is_number = isinstance(rtol, numbers.Real) and not isinstance(rtol, bool)
    if rtol is not None and not (is_number and least <= rtol < 1):
        raise SymfptError(
            f"rtol is {rtol!r:.60}; give a number from {least:g} up to, but not including, 1. "
            f"It is the error allowed, as a share of the {relative_to} at the last time."
        )
