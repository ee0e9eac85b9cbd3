"""Seeded properties. For a longer, random run, set SYMFPT_FUZZ_EXAMPLES."""

import contextlib
import math
import os

import pytest
import sympy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from symfpt.errors import SymfptError
from symfpt.formula.functions import FUNCTIONS
from symfpt.formula.parser import formula_text, parse_formula
from symfpt.formula.values import exact_value, parse_assignment

EXAMPLES = int(os.environ.get("SYMFPT_FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=EXAMPLES or 60,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
TIMES = ("t", "s", "tau")
LEAVES = ["t", "s", "τ", "a", "E", "e", "pi", "0", "1", "2", "(-1)", "0.37", "171", "1e300", "1e-9"]
PIECES = [*LEAVES, *"+-*/^()[]{}|,<>=&~.'_²√½ \n", "if ", "else ", "True", "np.", "min(", "exp("]
UNICODE = st.lists(st.integers(0, 0x2300).map(chr), max_size=8).map("".join)


def compound(parts):
    shapes = [f"({{}} {operator} {{}})" for operator in "+-*/^"] * 10
    shapes += ["|{}|", "({} if {} < {} else {})", "({} if {} == {} or {} > 1 else {})"] * 4
    shapes += [f"{name}({', '.join(['{}'] * FUNCTIONS[name].fewest)})" for name in FUNCTIONS]
    return st.sampled_from(shapes).flatmap(
        lambda shape: st.tuples(*[parts] * shape.count("{}")).map(lambda xs: shape.format(*xs))
    )


@fuzz
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | UNICODE)
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(SymfptError):
        assert isinstance(parse_formula(text, TIMES), sympy.Expr)


@fuzz
@given(st.recursive(st.sampled_from(LEAVES), compound, max_leaves=10))
def test_what_is_read_is_finite_and_can_be_read_again(text):
    try:
        formula = parse_formula(text, TIMES)
    except SymfptError:
        return
    assert not formula.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, sympy.Float)
    written = formula_text(formula)
    assert written.isascii()
    assert written.isprintable()
    assert parse_formula(written, TIMES).free_symbols <= formula.free_symbols


@fuzz
@given(
    st.recursive(
        st.sampled_from(["t", "s", "0.3", "2.0", "t**-2", "s**0.5**2"]),
        lambda parts: st.builds(
            str.format,
            st.sampled_from(
                ["{}+{}", "{} - {}", "{}*{}", "{}/s", "-{}", "({})", "({})**2", "atan({})"]
            ),
            parts,
            parts,
        ),
        max_leaves=8,
    )
)
def test_precedence_is_that_of_python(text):
    point = {"t": 0.7, "s": 1.3}
    expected = eval(text, {"atan": math.atan, **point})
    formula = parse_formula(text, TIMES)
    for reading in (formula, parse_formula(formula_text(formula), TIMES)):
        value = reading.subs({symbol: point[symbol.name] for symbol in reading.free_symbols})
        assert float(value) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@fuzz
@given(st.lists(st.sampled_from("0129.,;/[]eE+-− ")).map("".join) | UNICODE)
def test_any_value_is_read_or_refused(text):
    with contextlib.suppress(SymfptError):
        assert all(map(math.isfinite, parse_assignment(f"a={text}")[1]))


@fuzz
@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_no_double_is_changed(value):
    assert float(exact_value("a", value)) == value
    assert float(exact_value("a", sympy.Float(value))) == value
