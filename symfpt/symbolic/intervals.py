"""Bounds on an expression over ranges of its symbols, by interval arithmetic."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from symfpt.symbolic.nodes import Select

Interval = tuple[float, float]
ANYTHING = (-math.inf, math.inf)
RISING = {
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sinh: np.sinh,
    sympy.tanh: np.tanh,
    sympy.atan: np.arctan,
    sympy.asinh: np.arcsinh,
    sympy.erf: math.erf,
}
RANGES = {
    sympy.sin: (-1.0, 1.0),
    sympy.cos: (-1.0, 1.0),
    sympy.sech: (0.0, 1.0),
    sympy.cosh: (1.0, math.inf),
    sympy.erfc: (0.0, 2.0),
}


def bounds(node: Any, ranges: Mapping[sympy.Symbol, Interval]) -> Interval:
    """Return a lower and an upper bound, up to rounding."""
    if node.is_Atom:
        is_number = node.is_number and node.is_extended_real
        return (float(node), float(node)) if is_number else ranges.get(node, ANYTHING)
    parts = [bounds(argument, ranges) for argument in node.args]
    with np.errstate(all="ignore"):
        if node.is_Add:
            ends = [sum(end) for end in zip(*parts, strict=True)]
        elif node.is_Mul:
            ends = list(functools.reduce(_product, parts))
        elif node.is_Pow:
            ends = _power(*parts)
        elif isinstance(node, Select):
            ends = [*parts[1], *parts[2]]
        elif node.func in RISING:
            ends = [RISING[node.func](end) for end in parts[0]]  # type: ignore[operator]
        else:
            ends = list(RANGES.get(node.func, ANYTHING))
    return ANYTHING if np.isnan(ends).any() else (min(ends), max(ends))


def _product(first: Interval, second: Interval) -> Interval:
    ends = [a * b if a and b else 0.0 for a in first for b in second]
    return min(ends), max(ends)


def _power(base: Interval, exponent: Interval) -> list[float]:
    ends = [float(np.float64(b) ** e) for b in base for e in exponent]
    if base[0] >= 0:
        return ends
    if exponent[0] != exponent[1] or (base[1] >= 0 and exponent[0] < 0):
        return list(ANYTHING)
    return [*ends, 0.0] if base[1] > 0 else ends
