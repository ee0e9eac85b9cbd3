"""The one list of methods, and the one way into them. A new method takes a folder and a row."""

import importlib
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from symfpt.errors import SymfptError
from symfpt.methods.finishing import finish, start_only
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.support.notes import Note
from symfpt.support.text import suggestion


class Method(NamedTuple):
    """A row of the table.

    Attributes
    ----------
    entry
        ``module:function`` within this folder, imported on use since it may bring in much of SciPy.
        The function takes a `Problem`, and by keyword the `options` given and its `context`.
    line
        The colour and the dashes of its curve in a plot.
    context
        Which of `seed`, `executor` and `stop_at_breakdown` it takes.
    from_rates
        Likewise, a function that takes a `RateModel`, if n1 and n2 are all that the method needs.
    shown
        The columns that the terminal prints beside the cdf.
    """

    title: str
    entry: str
    line: tuple[str, str]
    options: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    from_rates: str | None = None
    needs_rates: bool = False
    takes_jumps: bool = False
    takes_looks: bool = False
    by_default: bool = True
    shown: tuple[str, ...] = ()


SAMPLED = ("seed", "executor")
METHODS = {
    "hertz": Method(
        "Hertz",
        "approximations.survival:solve_hertz",
        ("#D55E00", ":"),
        from_rates="approximations.survival:hertz",
        needs_rates=True,
    ),
    "stratonovich": Method(
        "Stratonovich",
        "approximations.survival:solve_stratonovich",
        ("#0072B2", "--"),
        context=("stop_at_breakdown",),
        from_rates="approximations.survival:stratonovich",
        needs_rates=True,
    ),
    "series": Method(
        "Series",
        "series:enumeration_series",
        ("#CC79A7", "-."),
        ("order",),
        ("seed",),
        needs_rates=True,
        by_default=False,
        shown=("lower", "upper"),
    ),
    "montecarlo": Method(
        "Monte Carlo",
        "montecarlo.passage:simulate_passage",
        ("#009E73", "-"),
        ("paths", "steps"),
        SAMPLED,
        takes_jumps=True,
        takes_looks=True,
        shown=("error", "grid_bias"),
    ),
    "converged": Method(
        "Converged",
        "converged.solve:converge",
        ("black", "-"),
        ("rtol",),
        SAMPLED,
        takes_looks=True,
        shown=("error",),
    ),
}
OPTIONS = {name: method.options for name, method in METHODS.items()}


def load(entry: str) -> Callable[..., Solution]:
    module, function = entry.split(":")
    return getattr(importlib.import_module(f"symfpt.methods.{module}"), function)


def check_options(
    methods: Collection[str],
    options: Mapping[str, Any],
    known: Mapping[str, Collection[str]] = OPTIONS,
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
            owner = next(method for method in known if name in known[method])
            raise SymfptError(
                f"{name} has no effect on {' or '.join(methods)}. Leave it out, or choose the "
                f"method '{owner}'."
            )


def obstacle(problem: Problem, name: str) -> Note | None:
    """Say why a method cannot take a problem, or return None if it can."""
    method = METHODS[name]
    if problem.looks is not None:
        return (
            None
            if method.takes_looks
            else Note(
                f"The method '{name}' counts crossings in continuous time, so it cannot watch at "
                "given times only.",
                "Leave out at=, or use the method 'converged' or 'montecarlo'.",
            )
        )
    if problem.jumps.size and not method.takes_jumps:
        return Note(
            f"The barrier, the mean or the process jumps at t = "
            f"{problem.origin + problem.jumps[0]:.6g}, and crossing rates miss the paths that a "
            "jump carries across.",
            "Use method='montecarlo', or replace the jump by a steep ramp.",
        )
    if method.needs_rates and problem.law.roughness:
        return Note(
            f"The process is rough: {problem.law.roughness}, so it has no crossing rates.",
            "Use the method 'converged' or 'montecarlo', or a differentiable model: fbm_smoothed "
            "or fbm_baghram in place of fbm, matern32 in place of exp(-tau).",
        )
    return None


def solve(
    problem: Problem,
    name: str,
    options: Mapping[str, Any],
    seed: int,
    executor: Executor | None = None,
    *,
    stop_at_breakdown: bool = False,
) -> Solution:
    """Hand a problem to a method, with those options that apply to it.

    The solution is read in the user's own times, from `problem.origin` on.
    """
    method = METHODS[name]
    if refusal := obstacle(problem, name):
        raise SymfptError(str(refusal))
    if problem.looks is None and (problem.window == 0 or problem.start_inside == 0):
        solution = start_only(problem, poisson=bool(method.from_rates), columns=method.shown)
    else:
        context = {"seed": seed, "executor": executor, "stop_at_breakdown": stop_at_breakdown}
        chosen = {key: options[key] for key in method.options if options.get(key) is not None}
        solution = load(method.entry)(problem, **chosen, **{k: context[k] for k in method.context})
    return replace(finish(problem, solution), notes=(*problem.notes, *solution.notes))
