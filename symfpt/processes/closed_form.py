"""Descriptions whose covariance SymPy may find in closed form."""

import functools
import json
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from symfpt.codegen.cache import cached, process_source
from symfpt.errors import SymfptError
from symfpt.processes.curves import Curve, Parameters
from symfpt.processes.description import Description
from symfpt.runtime.vector import DOUBLES
from symfpt.symbolic.recipe import Recipe, Step

_SINGULAR = "its closed form divides by 0 at these values of the parameters"


@functools.lru_cache(maxsize=256)
def derived(name: str, *arguments: Any) -> dict[str, Any]:
    """Run a function of `codegen.linear`, unless the cache holds its result."""

    def derive() -> str:
        from symfpt.codegen import linear

        return getattr(linear, name)(*arguments)

    return json.loads(cached((name, *arguments), derive))


@dataclass(frozen=True, eq=False, kw_only=True)
class Solvable(Description):
    """It gives a recipe where a closed form is short and holds, and else a numeric law."""

    @abstractmethod
    def closed_form(self, given: tuple[str, ...]) -> dict[str, Any]:
        """Return `symbolic.modes.closed_form`, or the reason for none under "why_numeric"."""

    def recipe(self, values: Parameters) -> Recipe | None:
        form = self.closed_form(tuple(values))
        if "why_numeric" in form or any(_vanishes(text, values) for text in form["divisors"]):
            return None
        steps = (
            Step(title, prose, tuple(map(tuple, rows))) for title, prose, rows in form["steps"]
        )
        return Recipe(form["covariance"], form["mean"], steps=tuple(steps))

    def why_no_recipe(self, values: Parameters) -> str:
        if self.recipe(values):
            return "its closed form is too long to differentiate"
        return self.closed_form(tuple(values)).get("why_numeric", _SINGULAR)

    def accepts(self, recipe: Recipe) -> bool:
        """Tell whether to use a recipe, which a start or a mean may have made too long."""
        return _is_derivable(recipe)


@functools.lru_cache(maxsize=256)
def _is_derivable(recipe: Recipe) -> bool:
    def attempt() -> str:
        try:
            process_source(recipe)
        except SymfptError:  # If the user's mean is at fault, the numeric law says so.
            return "no"
        return "yes"

    return cached(("derivable", recipe), attempt) == "yes"


def _vanishes(divisor: tuple[str, list[str]], values: Parameters) -> bool:
    text, names = divisor
    if not {*names} <= {*values}:
        return False
    if text in values:
        return values[text] == 0
    with np.errstate(all="ignore"):
        value = Curve("divisor", text, "t", values).at(DOUBLES, DOUBLES.number(1.0))[0]
    return not abs(value.approx) > 2 * value.error
