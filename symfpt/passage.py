"""`first_passage`: one entry point for every method."""

from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.arrays import Array, Seed, as_seed, as_times
from symfpt.barriers import read_barrier
from symfpt.errors import SymfptError, warn_of
from symfpt.evaluators.approximations import hertz, stratonovich
from symfpt.evaluators.model import RateModel, Rates
from symfpt.formula.names import suggestion
from symfpt.posing import pose, refuse_jumps
from symfpt.problem import Problem
from symfpt.process import Process, as_process
from symfpt.rate_model import rate_model
from symfpt.rates import GaussianRates
from symfpt.result import FirstPassage
from symfpt.solution import Curves, Series, Solution

# Each method, with the options that apply to it.
METHODS = {
    "hertz": (),
    "stratonovich": (),
    "series": ("order",),
    "montecarlo": ("paths", "steps"),
    "converged": ("rtol",),
}
RATE_METHODS = ("hertz", "stratonovich", "series")


def first_passage(
    process: Process | Rates,
    barrier: Any = None,
    t: ArrayLike | None = None,
    method: str = "converged",
    *,
    side: str = "upper",
    rtol: float | None = None,
    order: int | None = None,
    paths: int | None = None,
    steps: Any = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> FirstPassage:
    """Return the distribution of the first time at which a process reaches a barrier.

    Parameters
    ----------
    process : Process or Rates
        With `Rates`, give no barrier, and choose "hertz" or "stratonovich".
    barrier : number, str or tuple
        A number, a formula in ``t``, or the pair ``(lower, upper)`` of a band.
    t : array_like
        The times wanted. The window runs from 0 to the largest.
    method : {"converged", "hertz", "stratonovich", "series", "montecarlo"}
    side : {"upper", "lower", "both"}
        Rising to the barrier, falling to it, or leaving ``|x| < barrier``.
    rtol : float, optional
        "converged": the error to reach, relative to the last cdf. By default 1e-3, or
        for a rough process 1e-2 (0.1 if its Hurst exponent is below 0.24).
    order : int, optional
        "series": the number of terms, 4 by default.
    paths : int, optional
        "montecarlo": 100,000 by default.
    steps : int or array_like, optional
        "montecarlo": a number of equal steps, or the grid's times. Chosen by default.
    rng : int, numpy.random.Generator or None
        Fixes the result of a sampled method.
    executor : concurrent.futures.Executor, optional
        Runs the sampling. The result does not depend on it.

    Raises
    ------
    SymfptError
        For any input that cannot be answered.
    BreakdownError
        A `SymfptError` with the `time` at which Stratonovich stops existing.
    """
    options = {"rtol": rtol, "order": order, "paths": paths, "steps": steps}
    check_options([method], options, METHODS)
    times = as_window_times(t)
    window = float(times.max())
    if isinstance(process, Rates):
        inputs: dict[str, Any] = {"process": "own rates", "start_inside": process.start_inside}
        solution = _from_rates(own_model(process, barrier, side, window), method)
    else:
        process = as_process(process)
        barrier = read_barrier(barrier, side, process._values)
        inputs = process._describe() | barrier.describe()
        problem = pose(process, barrier, window, allow_jumps=True)
        solution = solve(problem, method, options, as_seed(rng), executor)
    warn_of(solution.notes)
    return FirstPassage(times, method, solution, inputs)


def as_window_times(t: Any, *, allow_infinite: bool = False) -> Array:
    times = as_times(t, allow_infinite=allow_infinite)
    if not times.size:
        raise SymfptError("No time was given. Give at least one, such as t=[1, 2, 5].")
    return times


def check_options(
    methods: Collection[str], options: Mapping[str, Any], known: Mapping[str, Collection[str]]
) -> None:
    """Refuse an unknown method, and an option that none of the methods would use."""
    for method in methods:
        if not isinstance(method, str) or method not in known:
            raise SymfptError(
                f"There is no method {method!r}.{suggestion(str(method), known)} The methods are "
                f"{', '.join(known)}."
            )
    for name, value in options.items():
        if value is not None and not any(name in known[method] for method in methods):
            (owner,) = (method for method in known if name in known[method])
            raise SymfptError(
                f"{name} has no effect on {' or '.join(methods)}. Leave it out, or choose the "
                f"method '{owner}'."
            )


def own_model(rates: Rates, barrier: Any, side: str, window: float) -> RateModel:
    if barrier is not None or side != "upper":
        raise SymfptError("Rates already stand for one barrier. Give only the times, as t=....")
    if window == 0:
        raise SymfptError("The window ends at t = 0. Give a later time as well.")
    return rates._model(window)


def _from_rates(model: RateModel, method: str) -> Solution:
    if method not in ("hertz", "stratonovich"):
        raise SymfptError(
            f"The method '{method}' needs a Process; n1 and n2 alone do not determine it. Pass "
            "method='hertz' or method='stratonovich'."
        )
    return hertz(model) if method == "hertz" else stratonovich(model)


def solve(
    problem: Problem,
    method: str,
    options: Mapping[str, Any],
    seed: int,
    executor: Executor | None = None,
    *,
    stop_at_breakdown: bool = False,
) -> Solution:
    """Hand a problem to a method, with those options that apply to it."""
    if method != "montecarlo":
        refuse_jumps(problem)
    if method in RATE_METHODS:
        GaussianRates(problem.law, problem.walls)  # Refuses a rough process, whatever its start.
    chosen = {name: options[name] for name in METHODS[method] if options.get(name) is not None}
    if problem.window == 0 or problem.start_inside == 0:
        return Solution(_StartOnly(problem, method), np.unique([0, problem.window]))
    if method == "hertz":
        return hertz(rate_model(problem, pairs=False))
    if method == "stratonovich":
        return stratonovich(rate_model(problem), stop_at_breakdown=stop_at_breakdown)
    # The sampled methods are imported late: they bring in much of SciPy.
    if method == "series":
        from symfpt.series import enumeration_series

        return enumeration_series(problem, seed=seed, **chosen)
    if method == "montecarlo":
        from symfpt.sampling.passage import simulate_passage

        return simulate_passage(problem, seed=seed, executor=executor, **chosen)
    from symfpt.converged.solve import converge

    return converge(problem, seed=seed, executor=executor, **chosen)


@dataclass(frozen=True)
class _StartOnly:
    """The curves where the start settles everything: it is outside, or the window is a point."""

    problem: Problem
    method: str

    def __call__(self, t: Array) -> Curves:
        inside, outside = self.problem.start_inside, self.problem.start_outside
        if inside == 0 or outside == 0:
            density = 0.0
        elif self.method in RATE_METHODS or self.problem.law.differentiable:
            density = float(GaussianRates(self.problem.law, self.problem.walls).n1(0.0))
            density *= inside if self.method in ("hertz", "stratonovich") else 1
        else:
            density = np.inf
        cdf, sf, pdf, zero = (np.full(t.size, value) for value in (outside, inside, density, 0.0))
        series = Series(zero[None], zero[None], cdf, cdf) if self.method == "series" else None
        return Curves(cdf, sf, pdf, zero, zero if self.method == "montecarlo" else None, series)
