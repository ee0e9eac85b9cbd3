"""The form of the orthant moment in which nothing cancels, as the kernels evaluate it."""

from types import SimpleNamespace
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy import exp, pi, sqrt

from derivations.normal import Phi, Phi2, along_correlation, explicit, pair_density, phi
from derivations.proof import Proof
from symfpt.runtime import orthant
from symfpt.symbolic import gaussian

h, k, x, y = sympy.symbols("h k x y", real=True)
w, end, shift = sympy.symbols("w W c", positive=True)
smaller, larger = sympy.Function("min", real=True), sympy.Function("max", real=True)
DIGITS = 40
# (h, k, r): a mild point, then ones at which the closed form cancels more and more.
POINTS = [("1/2", "-1/4", "1/4"), ("1", "-1", "-1048575/1048576"), ("-3", "-2", "-3/4")]


def correlation(w: sympy.Expr) -> sympy.Expr:
    return (w**2 - 1) / (w**2 + 1)


def prove() -> Proof:
    page = Proof("positive_integral", "The positive integral form of n2")
    page.say(
        """The [closed form](pair_rate.md) of E(h, k, r) adds terms of both signs. As r nears -1,
        which it does [at small lags](small_lags.md), or for very negative h and k, E is far smaller
        than those terms. `integral_form_product` in `symfpt/runtime/orthant.py` then writes E as
        two integrals of positive functions. This script runs that very function on symbols, and
        proves the integrands and weights that come out of it."""
    )
    on_line, off_line = _traced_integrands()
    _taylor(page)
    _on_the_line(page, on_line)
    _remainder(page, off_line)
    _numbers(page)
    return page


def _traced_integrands() -> tuple[sympy.Expr, sympy.Expr]:
    """Return the runtime's two integrands, each with its weight, at r = correlation(end)."""
    symbolic: Any = SimpleNamespace(
        sqrt=sqrt,
        exp=exp,
        log=sympy.log,
        expm1=lambda z: exp(z) - 1,
        over=lambda a, b: a / b,
        minimum=smaller,
        maximum=larger,
        where=lambda *_: shift,  # The only choice is that of the shift, and any value is right.
    )
    integrands = {}

    def integrate(integrand: Any, low: Any, high: Any, logarithmic: bool) -> sympy.Expr:
        integral = sympy.Dummy()
        integrands[integral] = integrand(x if logarithmic else y)
        return integral

    shape = h, k, h + k, 2 * end**2 / (1 + end**2), 2 / (1 + end**2)
    total = orthant.integral_form_product(symbolic, integrate, sympy.Symbol("depth"), pi, *shape)
    on_line, off_line = (total.diff(integral) * f for integral, f in integrands.items())
    return on_line, off_line


def _taylor(page: Proof) -> None:
    page.section(
        "Taylor's formula about r = -1",
        """The first derivative of E in the correlation is Φ₂, and the second is the density p.
        Therefore:""",
    )
    r, rho = sympy.symbols("r rho", real=True)
    tangent = gaussian.positive_product(h, k, rho, gaussian.BY_NAME) + (r - rho) * Phi2(h, k, rho)
    page.check(
        "Taylor's formula", along_correlation(tangent, rho), (r - rho) * pair_density(h, k, rho)
    )
    E, p = sympy.Function("E"), sympy.Function("p")
    page.show(
        r"\partial_\rho \left[ E(h, k, \rho) + (r - \rho) \Phi_2(h, k, \rho) \right]",
        (r - rho) * p(h, k, rho),
    )
    page.say("Integrate from -1 to r.")
    remainder = sympy.Integral((r - rho) * p(h, k, rho), (rho, -1, r))
    page.show(E(h, k, r), E(h, k, -1) + (1 + r) * Phi2(h, k, -1) + remainder)


def _on_the_line(page: Proof, integrand: sympy.Expr) -> None:
    page.section(
        "The first two terms",
        """At a correlation of -1, Y is -X. Both velocities are positive for -h < X < k, which is
        empty unless h + k > 0. The two terms together are the integral over that range of
        `((h + X)(k - X) + 1 + r) phi(X)`. With y = h + X, from 0 to h + k, the integrand is:""",
    )
    r = sympy.Symbol("r", real=True)
    original = ((h + x) * (k - x) + 1 + r) * phi(x)
    page.equal("f(y)", original.subs(x, y - h), (y * (h + k - y) + 1 + r) * phi(y - h))
    page.say(
        """The choice y = k - X gives the same with k in place of h inside φ. The runtime takes the
        smaller of the two, so that the bulk of the integral lies towards y = 0, where doubles are
        dense. Its integrand is checked for both cases."""
    )
    for least, position in ((h, y - h), (k, k - y)):
        case = integrand.xreplace({smaller(h, k): least, larger(h + k, 0): h + k})
        page.check(
            "the integrand on the line", case, original.subs({x: position, r: correlation(end)})
        )


def _remainder(page: Proof, integrand: sympy.Expr) -> None:
    page.section(
        "The remainder",
        """The density has a root singularity at ρ = -1. This substitution removes it, and maps the
        range to 0 < w < W, where W is the w of ρ = r:""",
    )
    rho, r = correlation(w), correlation(end)
    page.show(r"\rho", rho)
    page.check("the range of w", sympy.Matrix([rho.subs(w, 0) + 1, (1 + r) / (1 - r) - end**2]))
    a, d = sympy.symbols("a d")
    squares = {a: (h + k) ** 2 / 8, d: (h - k) ** 2 / 8}
    for name, square in squares.items():
        page.show(name, sympy.UnevaluatedExpr(8 * square) / 8)
    bell = exp(-a - d - a / w**2 - d * w**2)
    claimed = 2 * (end**2 - w**2) * bell / (pi * (1 + end**2) * (1 + w**2) ** 2)
    remainder = (r - rho) * pair_density(h, k, rho) * rho.diff(w)
    page.check("the remainder in w", remainder, claimed.subs(squares))
    page.show(r"(r - \rho) \, p(h, k, \rho) \, \frac{d\rho}{dw}", claimed)
    page.say(
        """Every factor is positive, and needs only h + k, h - k, 1 + r and 1 - r, which the kernels
        supply to full relative accuracy. The factor `exp(-a / w^2)` switches on at a scale of its
        own, so the runtime integrates in a logarithmic variable x ≤ 0, with a shift c ≥ 0:"""
    )
    page.show(w, (end + shift) * exp(x) - shift)
    page.say("Its integrand is checked to be the one above times `dw/dx = w + c`, for any c.")
    in_w = integrand.subs(x, sympy.log((w + shift) / (end + shift)))
    page.check("the runtime's remainder", in_w, remainder * (w + shift))


def _numbers(page: Proof) -> None:
    page.section(
        "The ranges and the quadrature",
        """The runtime cuts both ranges where the integrands are negligible, and sums Gauss-Legendre
        panels. Those choices are numerical, and so is their check: in doubles the runtime matches
        the closed form, evaluated with 40 digits, within 1e-12 at these points. The runtime's own
        closed form, which takes Φ₂ from Owen's T, matches within the error bound that decides
        between the two. The last column is the number of digits that the closed form's terms lose
        when they are added.""",
    )
    rows = []
    for point in POINTS:
        first, second, r = map(sympy.Rational, point)
        terms = _closed_form_terms(first, second, r)
        exact = sum(terms)
        shape = [np.array([float(z)]) for z in (first, second, first + second, 1 + r, 1 - r)]
        # A negative tolerance rules the closed form out.
        page.close("the integral form", orthant.positive_product(shape, -1.0, 0.0)[0], exact, 1e-12)
        closed, bound = orthant.closed_form_product(*shape)
        page.close("the runtime's closed form", closed[0], exact, bound[0] / exact)
        lost = sympy.log(sum(map(abs, terms)) / exact, 10).evalf()
        rows.append([*point, f"{float(exact):.9e}", f"{float(lost):.1f}"])
    page.table(["h", "k", "r", "E", "Digits lost"], rows)


def _closed_form_terms(first: sympy.Expr, second: sympy.Expr, r: sympy.Expr) -> list[sympy.Expr]:
    closed = gaussian.positive_product(first, second, r, gaussian.BY_NAME)
    with mpmath.workdps(DIGITS):
        # Phi2 grows from its value at r = 0 by the integral of p, which is smooth in asin(r).
        angle = sympy.Symbol("angle", real=True)
        growth = pair_density(first, second, sympy.sin(angle)) * sympy.cos(angle)
        gain = mpmath.quad(sympy.lambdify(angle, growth, "mpmath"), [0, mpmath.asin(r)])
        both = Phi(first) * Phi(second) + sympy.Float(gain, DIGITS)
    terms = sympy.Add.make_args(closed)
    return [explicit(term.subs(Phi2(first, second, r), both)).evalf(DIGITS) for term in terms]


if __name__ == "__main__":
    prove().write()
