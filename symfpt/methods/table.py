"""The one way into the methods of `rows.py`."""

import functools
import importlib
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from symfpt.errors import SymfptError
from symfpt.methods.finishing import finish, start_only
from symfpt.methods.rows import METHODS, OPTIONS
from symfpt.problem.closure import solve_until_closed
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Solution
from symfpt.support.notes import Note
from symfpt.support.text import suggestion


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
        run = functools.partial(
            load(method.entry), **chosen, **{k: context[k] for k in method.context}
        )
        solution = solve_until_closed(run, problem)
    return replace(finish(problem, solution), notes=(*problem.notes, *solution.notes))
