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
from symfpt.questions.arguments import as_relative_to, times_or_looks, watch_of
from symfpt.questions.passage_result import FirstPassage
from symfpt.rates.own import Rates, model_of
from symfpt.support.arrays import Seed, as_seed
from symfpt.support.notes import warn_of


def first_passage(
    process: Process | Rates,
    barrier: BarrierLike | None = None,
    t: ArrayLike | None = None,
    method: str = "converged",
    *,
    side: str = "upper",
    t0: float = 0.0,
    at: ArrayLike | None = None,
    rtol: float | None = None,
    relative_to: str | None = "cdf",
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
    barrier : number, str, function or tuple
        A number, a formula in ``t``, a function of an array of times, or the pair
        ``(lower, upper)`` of a band.
    t : array_like
        The times wanted; by default those of `at`. The window ends at the largest.
    method : str
        "converged"
            The true distribution in continuous time, to `rtol`. A Markov process is solved from
            its equation, without sampling; any other is sampled on ever finer grids.
        "sampled"
            The same, but by sampling even for a Markov process.
        "montecarlo"
            Plain paths on a fixed grid: the independent check. It takes barriers that jump.
        "hertz"
            The approximation from n1 alone, which takes crossings to be independent. It is
            good for high barriers.
        "stratonovich"
            The approximation from n1 and n2. It ends where crossings become too regular.
        "series"
            The first `order` terms of the exact series in the rates n_p, with bounds on the truth.
            It suits windows with few crossings.

        The last three need a differentiable process.
    side : {"upper", "lower", "both"}
        Rising to the barrier, falling to it, or leaving ``|x| < barrier``.
    t0 : float
        Watch from this time on. Times stay absolute, and the cdf is 0 before `t0`.
    at : array_like, optional
        Watch at these times only. The cdf is then a staircase.
    rtol : float, optional
        "converged": the error to reach. By default 1e-3, or 1e-2 for a rough process.
    relative_to : {"cdf", "sf"}
        "converged": whether `rtol` is a share of the last cdf or of the last sf. Choose "sf"
        for a small survival probability, and for the hazard late in a window.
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

    Returns
    -------
    FirstPassage

    Raises
    ------
    SymfptError
        For any input that cannot be answered.
    BreakdownError
        A `SymfptError` with the `time` at which Stratonovich stops existing.

    References
    ----------
    S. Baghram et al., Phys. Rev. E 99, 062101 (2019), for the series and its two approximations.

    Examples
    --------
    >>> import symfpt
    >>> process = symfpt.Process("exp(-tau**2/2)")
    >>> symfpt.first_passage(process, 1, [1, 5], rng=0).cdf.round(2)
    array([0.25, 0.55])
    """
    options: dict[str, Any] = {"rtol": rtol, "order": order, "paths": paths, "steps": steps}
    options["relative_to"] = as_relative_to(relative_to)
    check_options([method], options)
    times = times_or_looks(t, at)
    window = float(times.max())
    if isinstance(process, Rates):
        if t0 != 0 or at is not None:
            raise SymfptError("Rates are watched from t = 0 without a break. Leave out t0 and at.")
        inputs: dict[str, Any] = {"process": "own rates", "start_inside": process.start_inside}
        solution = from_rates(own_model(process, barrier, side, window), method)
    else:
        definition = definition_of(process)
        read = read_barrier(barrier, side, definition.values)
        problem = pose(definition, read, window, t0=t0, at=at)
        inputs = definition.describe() | read.describe() | watch_of(problem)
        solution = solve(problem, method, options, as_seed(rng), executor)
    warn_of(solution.notes)
    return FirstPassage(times, method, solution, inputs)


def own_model(rates: Rates, barrier: Any, side: str, window: float) -> RateModel:
    if barrier is not None or side != "upper":
        raise SymfptError("Rates already stand for one barrier. Give only the times, as t=....")
    if window == 0:
        raise SymfptError("The window ends at t = 0. Give a later time as well.")
    return model_of(rates, window)


def from_rates(model: RateModel, method: str) -> Solution:
    entry = METHODS[method].from_rates
    if entry is None:
        able = " or ".join(f"method='{name}'" for name, row in METHODS.items() if row.from_rates)
        raise SymfptError(
            f"The method '{method}' needs a Process; n1 and n2 alone do not determine it. "
            f"Pass {able}."
        )
    return load(entry)(model)
