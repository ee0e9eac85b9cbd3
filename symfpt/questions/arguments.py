"""Arguments that several questions share."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array, as_times

RELATIVE_TO = ("cdf", "sf")
LEAST_RTOL = 1e-7


def as_window_times(t: Any, *, allow_infinite: bool = False) -> Array:
    times = as_times(t, allow_infinite=allow_infinite)
    if not times.size:
        raise SymfptError("No time was given. Give at least one, such as t=[1, 2, 5].")
    return times


def times_or_looks(t: ArrayLike | None, at: ArrayLike | None) -> Array:
    return as_window_times(at if t is None else t)


def as_numbers(name: str, values: ArrayLike) -> Array:
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise SymfptError(f"The {name} is {values!r:.60}; give numbers.") from None


def as_relative_to(relative_to: str | None) -> str | None:
    """Return the option as the methods take it: None for the default, which suits them all."""
    if relative_to is not None and not (
        isinstance(relative_to, str) and relative_to in RELATIVE_TO
    ):
        raise SymfptError(f"relative_to is {relative_to!r:.60}; choose 'cdf' or 'sf'.")
    return None if relative_to == "cdf" else relative_to


def as_rtol(rtol: float | None) -> float | None:
    is_number = isinstance(rtol, numbers.Real) and not isinstance(rtol, bool)
    if rtol is not None and not (is_number and LEAST_RTOL <= rtol < 1):
        raise SymfptError(
            f"rtol is {rtol!r:.60}; give a number from {LEAST_RTOL:g} up to, but not including, 1."
        )
    return None if rtol is None else float(rtol)


def watch_of(problem: Problem) -> dict[str, Any]:
    """Return what a result file needs to know of when the process was watched."""
    inputs: dict[str, Any] = {"t0": problem.origin} if problem.origin else {}
    if problem.looks is not None:
        inputs["at"] = (problem.origin + problem.looks).tolist()
    return inputs
