from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value, is_number, parse_assignment, parse_values


@pytest.mark.parametrize(
    "value",
    [
        *(-0.1, np.float64(-0.1), np.float32(-0.1), np.array(-0.1), np.longdouble("-0.1")),
        *(Fraction(-1, 10), Decimal("-0.1"), mpmath.mpf("-0.1")),
        *(sympy.Float(-0.1), sympy.Float("-0.1", 50), sympy.Rational(-1, 10)),
        *("-0.1", "-0,1", "−.1", " - 1/10 ", "-1e-1", "-1E−1", "-0,100", "-0,5/5"),
    ],
)
def test_every_spelling_of_a_number_is_exact(value):
    assert exact_value("a", value) == Fraction(-1, 10)


def test_integers_extremes_and_long_numbers():
    assert exact_value("a", np.int64(2**62)) ** 2 == 2**124
    assert exact_value("a", "1e308") == 10**308
    assert exact_value("a", "0e999999999") == exact_value("a", mpmath.mpf(0)) == 0
    assert abs(exact_value("a", sympy.sqrt(2)) ** 2 - 2) < 1e-95
    with mpmath.workdps(50):
        assert abs(exact_value("a", mpmath.mpf(1) / 3) - Fraction(1, 3)) < 1e-50


@pytest.mark.parametrize(
    "value",
    [
        *(float("nan"), float("inf"), True, np.True_, 1j, None, [1.0], np.ones(1), b"1"),
        *(np.timedelta64(1, "s"), Decimal("sNaN"), mpmath.inf, mpmath.nan, mpmath.mpc(1, 1)),
        *(sympy.I, sympy.oo, sympy.nan, sympy.Symbol("b"), mpmath.mpf("1e999999999")),
        *(pytest.param(10**5000, id="huge"), 1e-320, Fraction(1, 10**400)),
        *("", "nan", "inf", "1/0", "1 000", "1,", "1,2,3", "0x10", "1e309", "1e-400"),
        *("1e999999999", "1e" + "9" * 30, "0." + "1" * 500),
    ],
)
def test_what_is_not_one_finite_double_is_refused_by_name(value):
    with pytest.raises(SymfptError, match=r"^width "):
        exact_value("width", value)


def test_a_comma_that_may_separate_thousands_gets_both_spellings():
    with pytest.raises(SymfptError, match=r"Write 1000 .* or 1\.000 "):
        exact_value("a", "1,000")


def test_is_number():
    assert all(map(is_number, ["1", "−0,8", "1/3", "1e-9", "1,000", "1e999999999"]))
    assert not any(map(is_number, ["", "t", "1 + t", "2t", "nan", "[1]", "1/t"]))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,6", ["0.6"]),
        ("[0.6, 0.7, 0.8]", ["0.6", "0.7", "0.8"]),
        ("[0.6,0.7,]", ["0.6", "0.7"]),
        (" [0,6; 0,7] ", ["0.6", "0.7"]),
        ("[1,2]", [1, 2]),
        ("[0,1,2,3]", [0, 1, 2, 3]),
        ("[0, 6]", [0, 6]),
    ],
)
def test_lists(text, values):
    assert parse_values("a", text) == [Fraction(value) for value in values]


@pytest.mark.parametrize(
    "text", ["[]", "[0,6]", "[0,6, 0,7]", "[0,6,0,7]", "[1,000]", "[1, , 2]", "[1, 2", "0.6,0.7"]
)
def test_doubtful_lists_are_refused(text):
    with pytest.raises(SymfptError, match="width"):
        parse_values("width", text)


def test_assignment():
    assert parse_assignment(" ζ = 0,8") == ("zeta", [Fraction(4, 5)])
    for text in ("H", "H=", "=1"):
        with pytest.raises(SymfptError, match="name=value"):
            parse_assignment(text)
