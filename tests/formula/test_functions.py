import math
import operator

import numpy as np
import pytest
import scipy.special
import sympy

from symfpt.formula.algebra import HEADS
from symfpt.formula.functions import FUNCTIONS
from symfpt.formula.parser import parse_formula

x = sympy.Symbol("x", real=True)
NOT_IN_NUMPY_OR_SCIPY = {
    "Abs": abs,
    "Min": min,
    "Max": max,
    "min": min,
    "max": max,
    "Heaviside": np.heaviside,
    "ln": math.log,
    "log": math.log,
    "sgn": np.sign,
    "sinc": lambda value: math.sin(value) / value,
    "sec": lambda value: 1 / math.cos(value),
    "csc": lambda value: 1 / math.sin(value),
    "cot": lambda value: 1 / math.tan(value),
    "sech": lambda value: 1 / math.cosh(value),
    "csch": lambda value: 1 / math.sinh(value),
    "coth": lambda value: 1 / math.tanh(value),
    **{f"bessel{kind}": getattr(scipy.special, f"{kind}v") for kind in "jyik"},
}


@pytest.mark.parametrize(
    "name",
    [name for name in FUNCTIONS if FUNCTIONS[name].numerical and "mittag" not in name.lower()],
)
def test_every_spelling_has_the_value_that_numpy_or_scipy_gives(name):
    bare = name.rpartition(".")[2]
    peer = NOT_IN_NUMPY_OR_SCIPY.get(name) or getattr(np, bare, None)
    peer = peer or getattr(scipy.special, bare)
    point = 1.7 if name in ("acosh", "arccosh") else 0.7
    leading = [2] * ((FUNCTIONS[name].most or 2) - 1)
    formula = parse_formula(f"{name}({', '.join(map(str, [*leading, 'x']))})", ("x",))
    assert all(isinstance(part, HEADS) for part in formula.atoms(sympy.Function))
    assert float(formula.subs(x, point)) == pytest.approx(peer(*leading, point), rel=1e-13)


@pytest.mark.parametrize("name", ["Lt", "Le", "Gt", "Ge", "Eq", "Ne"])
def test_comparisons(name):
    formula = parse_formula(f"where({name}(x, 1), 1, 0)", ("x",))
    for point in (0, 1, 2):
        assert formula.subs(x, point) == int(getattr(operator, name.lower())(point, 1))


def test_heaviside():
    formula = parse_formula("Heaviside(x)", ("x",))
    assert [2 * formula.subs(x, point) for point in (-1, 0, 1)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("tan(x + pi/2)", math.tan(0.5 + math.pi / 2)),
        ("abs(exp(sqrt(x)))", math.exp(math.sqrt(0.5))),
        ("besselj(1/3, 1 - 3*x^2 - x^4)", scipy.special.jv(1 / 3, 0.1875)),
    ],
)
def test_sympy_brings_in_no_other_function(text, value):
    formula = parse_formula(text, ("x",))
    assert all(isinstance(part, HEADS) for part in formula.atoms(sympy.Function))
    assert float(formula.subs(x, 0.5)) == pytest.approx(value, rel=1e-13)
