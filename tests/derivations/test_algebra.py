import pytest
import sympy
from sympy import erf, erfc, exp, sqrt

from derivations.algebra import vanishes

x, r = sympy.symbols("x r", real=True)
t, H = sympy.symbols("t H", positive=True)
A, B = sympy.symbols("A B", commutative=False)


@pytest.mark.parametrize(
    "zero",
    [
        1 / (x - 1) - 1 / (x + 1) - 2 / (x**2 - 1),
        exp(x / (1 - r)) * exp(x / (1 + r)) - exp(2 * x / (1 - r**2)),
        sqrt(1 - r**2) - 1 / sqrt(1 - r**2) + r**2 / sqrt(1 - r**2),
        t ** (2 * H - 1) * (t + 1) - t ** (2 * H) * (1 + 1 / t),
        erf(x) + erfc(x) - 1,
        A * (B + 1) - A * B - A,
    ],
)
def test_identities_vanish_and_their_neighbours_do_not(zero):
    assert vanishes(zero)
    assert not vanishes(zero + sympy.Rational(1, 10**30))
    assert not vanishes(sympy.Matrix([zero, zero + exp(-x)]))


@pytest.mark.parametrize(
    "other",
    [
        exp(x) - exp(r),
        exp(x) - 1,
        sqrt(x**2) - x,
        t**H - t ** (2 * H),
        t**H - (t + 1) ** H,
        erfc(x) - erfc(-x),
        A * B - B * A,
        sympy.nan,
        sympy.zoo * x,
        sympy.Float(0.1) * x - x / 10 + sympy.Float(1e-30),
    ],
)
def test_near_misses_do_not_vanish(other):
    assert not vanishes(other)
