"""`first_passage`: one entry point for every method."""

from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.table import METHODS, check_options, load, solve
from symfpt.problem.rate_model import RateModel
from symfpt.problem.solution import Solution
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import read_barrier
from symfpt.processes.posing import pose
from symfpt.processes.process import Process, definition_of
from symfpt.questions.passage_result import FirstPassage
from symfpt.rates.own import Rates
from symfpt.support.arrays import Array, Seed, as_seed, as_times
from symfpt.support.notes import warn_of


def first_passage(
    process: Process | Rates,
    barrier: BarrierLike | None = None,
    t: ArrayLike | None = None,
    method: str = "converged",
    *,
    side: str = "upper",
    rtol: float | None = None,
    order: int | None = None,
    paths: int | None = None,
    steps: int | ArrayLike | None = None,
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
    check_options([method], options)
    times = as_window_times(t)
    window = float(times.max())
    if isinstance(process, Rates):
        inputs: dict[str, Any] = {"process": "own rates", "start_inside": process.start_inside}
        solution = from_rates(own_model(process, barrier, side, window), method)
    else:
        definition = definition_of(process)
        read = read_barrier(barrier, side, definition.values)
        inputs = definition.describe() | read.describe()
        problem = pose(definition, read, window)
        solution = solve(problem, method, options, as_seed(rng), executor)
    warn_of(solution.notes)
    return FirstPassage(times, method, solution, inputs)


def as_window_times(t: Any, *, allow_infinite: bool = False) -> Array:
    times = as_times(t, allow_infinite=allow_infinite)
    if not times.size:
        raise SymfptError("No time was given. Give at least one, such as t=[1, 2, 5].")
    return times


def own_model(rates: Rates, barrier: Any, side: str, window: float) -> RateModel:
    if barrier is not None or side != "upper":
        raise SymfptError("Rates already stand for one barrier. Give only the times, as t=....")
    if window == 0:
        raise SymfptError("The window ends at t = 0. Give a later time as well.")
    return rates._model(window)


def from_rates(model: RateModel, method: str) -> Solution:
    entry = METHODS[method].from_rates
    if entry is None:
        able = " or ".join(f"method='{name}'" for name, row in METHODS.items() if row.from_rates)
        raise SymfptError(
            f"The method '{method}' needs a Process; n1 and n2 alone do not determine it. "
            f"Pass {able}."
        )
    return load(entry)(model)
