"""Every function that a formula may hold, through both back ends, against direct quadrature."""

import pytest
import sympy

from symfpt import Process, crossing_rates
from symfpt.formula.algebra import HEADS
from symfpt.formula.parser import parse_formula
from symfpt.kernels.rice import DirectRates

# Each modulates the variance, so that it is differentiated in both times.
ENVELOPES = [
    "exp(-X/3) + log(1 + X) + X**1.3 + 2**X",
    "2 + sin(X) + cos(2*X) + tan(X/4)",
    "asin(X/9) + acos(X/7) + atan(X) + asinh(X)",
    "sinh(X/2) + cosh(X/3) + tanh(X) + sech(X)",
    "erf(X) + erfc(X/2) + gamma(1 + X/2)",
    "besselj(0, X) + bessely(0.4, 1 + X) + besseli(1.5, X) + besselk(0.7, 1 + X)",
    "erfcx(X - 1) + mittag_leffler(0.75, -X) + mittag_leffler(1.5, a, -X**2)",
    "Abs(X - 2) + sign(X + a) + Min(X, 1.5) + Max(X, 1.7, a)",
    "Piecewise((1 + sqrt(2 - X), (X < 2) & (a > 0)), (1 + log(X - 1), True))",
]
COVARIANCES = [
    "2*besselj(1, a*tau)/(a*tau)",
    "2**(1 - nu)/gamma(nu)*tau**nu*besselk(nu, tau)",
    "t*s*exp(-(t + s)/3)*sin(tau)/tau",
    "exp(-(t - s)^2/2)*cos(3*(t - s)) + 0.3*(1 + abs(t - s))*exp(-abs(t - s))",
    "Max(0, 1 - tau/a)**4*(4*tau/a + 1)",
    "(1 + tau**2)**(-1/3)",
    "(1 + abs(log((1 + t)/(1 + s))))*exp(-abs(log((1 + t)/(1 + s))))",
    "(log(1 + t) - log(1 + s))/(t - s)",
    "asin(2*t*s/sqrt((1 + 2*t**2)*(1 + 2*s**2)))",
    "Sum((1 + k*tau)*exp(-k*tau)/k**4, (k, 1, 5))*Sum((t*s)**k/gamma(k + a), (k, 0, 2))",
]
MODULATED = [f"({e.replace('X', 't')})*({e.replace('X', 's')})*exp(-tau**2)" for e in ENVELOPES]
FORMULAS = COVARIANCES + MODULATED


def parsed(formula):
    return parse_formula(formula, ("t", "s", "tau"))


def test_the_list_holds_every_allowed_function():
    used = {node.func for f in FORMULAS for node in sympy.preorder_traversal(parsed(f))}
    assert {head for head in HEADS if issubclass(head, sympy.Expr)} <= used


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:30])
def test_both_back_ends_match_quadrature(formula):
    names = {symbol.name for symbol in parsed(formula).free_symbols}
    process = Process(formula, **{n: x for n, x in {"a": 1.4, "nu": 1.7}.items() if n in names})
    direct = DirectRates(process)
    doubles, precise = (crossing_rates(process, 0.7, backend=b) for b in ("numpy", "mpmath"))
    # Bessel envelopes are slow at a small lag, where the covariances above already try their kind.
    close = [] if formula in MODULATED and "bessel" in formula else [((1.3, 1.3001), 1e-9)]
    for times, budget in [((1.3,), 1e-12), *close, ((1.3, 2.2), 1e-9)]:
        exact = float(direct.rate("0.7", times))
        assert exact > 0
        assert doubles.n(*times) == pytest.approx(exact, rel=budget, abs=0)
        assert float(precise.n(*times)) == pytest.approx(exact, rel=1e-13, abs=0)
