"""What the numeric side needs of a spectrum or of equations, as JSON text for the cache."""

import json
from collections.abc import Callable, Collection, Sequence
from typing import Any

import sympy

from symfpt.codegen.printer import FormulaWriter
from symfpt.formula.parser import formula_text
from symfpt.symbolic.equations import TIME, Start, state_space
from symfpt.symbolic.equations_solution import solution
from symfpt.symbolic.equations_text import symbol
from symfpt.symbolic.modes import NoClosedFormError
from symfpt.symbolic.nodes import T
from symfpt.symbolic.ordering import of_one_variable
from symfpt.symbolic.spectra import parse_spectrum, spectrum_covariance

Given = Collection[str]


def spectrum_formula(text: str, given: Given) -> str:
    """Return the spectrum as a formula in t, which a `Curve` evaluates, and its parameters."""
    spectrum, f = parse_spectrum(text, given)
    names = sorted(x.name for x in spectrum.free_symbols - {f})
    return json.dumps({"curve": formula_text(spectrum.xreplace({f: TIME})), "parameters": names})


def spectrum_closed_form(text: str, given: Given, in_hertz: bool, sides: int) -> str:
    return _attempt(lambda: spectrum_covariance(text, given, in_hertz, sides))


def equations_closed_form(
    equations: Sequence[str], observe: str | None, start: Start, given: Given
) -> str:
    return _attempt(lambda: solution(state_space(equations, observe, start, given)))


def _attempt(derive: Callable[[], Any]) -> str:
    try:
        return json.dumps(derive())
    except NoClosedFormError as error:
        return json.dumps({"why_numeric": str(error)})


def equations_system(
    equations: Sequence[str], observe: str | None, start: Start, given: Given
) -> str:
    """Return the matrix [[A, f, B], [h, c, 0]] as a sum of constants times functions of time."""
    system = state_space(equations, observe, start, given)
    size = len(system.states)
    matrix = sympy.Matrix.hstack(system.drift, system.forcing, system.noise).col_join(
        sympy.Matrix([[*system.row, system.offset, *[0] * system.noise.cols]])
    )
    # A formula in t may have no parameter called s or tau.
    aliases = {name: f"{name}_parameter" for name in ("s", "tau") if name in system.parameters}
    renamed = {symbol(name): symbol(alias) for name, alias in aliases.items()}
    functions: dict[sympy.Expr, int] = {}
    constants, places = [], []
    for (row, column), entry in sorted(matrix.xreplace(renamed).todok().items()):
        constant, function = entry.as_independent(TIME, as_Add=False)
        constants.append(constant)
        index = -1 if function == 1 else functions.setdefault(function, len(functions))
        places.append((row, column, index))
    constants += [value.xreplace(renamed) for value in system.fixed.values()]
    writer = FormulaWriter({T: "t"})
    writer.method("curve", [T], [(f"k{i}", of_one_variable(x)) for i, x in enumerate(constants)])
    return json.dumps(
        {
            "states": [state.name for state in system.states],
            "shape": (size + 1, matrix.cols),
            "constants": writer.source({}),
            "places": places,
            "functions": [formula_text(x) for x in functions],
            "past": [formula_text(x.xreplace({TIME: -TIME})) for x in functions],
            "fixed": list(system.fixed),
            "settled": system.settled,
            "parameters": system.parameters,
            "aliases": aliases,
        }
    )
