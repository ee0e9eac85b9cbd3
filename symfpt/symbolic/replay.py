"""A generated covariance as a SymPy expression again, with its parameters' values put in."""

import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy

from symfpt.symbolic.nodes import LAG, S, Select, T

OPERATIONS: dict[str, Callable[..., Any]] = {
    "exact": sympy.sympify,
    "number": sympy.sympify,
    "ratio": sympy.Rational,
    "pi": lambda: sympy.pi,
    "root": sympy.sqrt,
    "power": operator.pow,
    "select": Select,
    "function": lambda name, *x: getattr(sympy, name, sympy.Function(name))(*x),
}


def covariance_of(formulas: Any, parameters: Mapping[str, Fraction]) -> sympy.Expr:
    """Return the covariance in T, S and LAG. A limit in it becomes an unknown function."""
    m = _Symbolic()
    constants = [_Exact(_plain(value)) for value in formulas.constants(m, parameters)]
    (covariance,) = formulas.covariance(m, parameters, constants, *map(_Exact, (T, S, LAG)))
    return _plain(covariance)


def _plain(value: Any) -> Any:
    if isinstance(value, int | float | Fraction):
        return sympy.Rational(value)
    return value.expression if isinstance(value, _Exact) else value


def _exactly(operation: Callable[..., Any], order: int = 1) -> Callable[..., "_Exact"]:
    return lambda *operands: _Exact(operation(*map(_plain, operands[::order])))


class _Exact:
    """Keeps the decimals of generated code from becoming SymPy's floats."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    __neg__, __pow__ = _exactly(operator.neg), _exactly(operator.pow)
    __add__ = __radd__ = _exactly(operator.add)
    __mul__ = __rmul__ = _exactly(operator.mul)
    __sub__, __rsub__ = _exactly(operator.sub), _exactly(operator.sub, -1)
    __truediv__, __rtruediv__ = _exactly(operator.truediv), _exactly(operator.truediv, -1)


class _Symbolic:
    def __getattr__(self, name: str) -> Callable[..., _Exact]:
        return _exactly(OPERATIONS.get(name, _unknown))


def _unknown(*arguments: Any) -> sympy.Expr:
    symbols = [argument for argument in arguments if isinstance(argument, sympy.Expr)]
    return sympy.Function(sympy.Dummy().name)(*symbols) if symbols else sympy.Dummy()
