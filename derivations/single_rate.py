"""The up-crossing rate n1 in closed form."""

import numpy as np
import sympy
from sympy import Matrix, exp, oo, pi

import symfpt
from derivations.normal import Phi, density, explicit, phi
from derivations.proof import Proof
from symfpt.runtime import orthant
from symfpt.symbolic import gaussian


def prove() -> Proof:
    page = Proof("single_rate", "The rate n1")
    page.say(
        """Rice's formula, Eq. (2) of the paper, counts the paths that pass the barrier in unit
        time. With w for the velocity relative to the barrier, n1 is the integral over w > 0 of w
        times the joint density of the position and the velocity. Throughout, φ and Φ are the
        standard normal density and distribution function, which the library writes as:"""
    )
    z = sympy.Symbol("z", real=True)
    page.equal(phi(z), density([z], sympy.eye(1)), explicit(phi(z)))
    page.show(Phi(z), explicit(Phi(z)))
    page.check("Phi is an antiderivative of phi", explicit(Phi(z)).diff(z), phi(z))
    page.check("Phi starts from 0", explicit(Phi(z)).subs(z, -oo))
    _closed_form(page)
    _stationary(page)
    _far_tail(page)
    return page


def _closed_form(page: Proof) -> None:
    w, mu, b, weight = sympy.symbols("w mu b weight", real=True)
    sigma, spread = sympy.symbols("sigma sigma_x", positive=True)
    # Every positive definite 2 x 2 covariance has this form, in which its roots are plain.
    xx, xv, vv = spread**2, weight * spread**2, (weight * spread) ** 2 + sigma**2
    meaning = dict(zip(gaussian.ONE_TIME, (xx, xv, vv, b, weight * b - mu), strict=True))
    law = gaussian.OneCrossing(
        *(sympy.expand(x.xreplace(meaning)) for x in gaussian.one_crossing())
    )
    slope = weight * b - mu

    page.section(
        "The density splits",
        """With the mean μ and the variance σ² of [one crossing](conditioning.md#one-crossing), the
        joint density is that of the position, whose standard deviation is `sigma_x`, times a
        Gaussian in w.""",
    )
    page.check("the conditional law", Matrix([law.mean, law.variance]), Matrix([mu, sigma**2]))
    at_barrier = phi(b / spread) / spread
    joint = density([b, slope + w], Matrix([[xx, xv], [xv, vv]]))
    page.equal(r"p(b, \dot{b} + w)", joint, at_barrier * phi((w - mu) / sigma) / sigma)

    page.section("The integral over the velocity", "The integrand has an antiderivative.")
    primitive = mu * Phi((w - mu) / sigma) - sigma * phi((w - mu) / sigma)
    page.show("P(w)", primitive)
    page.equal("P'(w)", explicit(primitive).diff(w), w * phi((w - mu) / sigma) / sigma)
    at_infinity = sympy.limit(explicit(primitive).subs(w, mu + w), w, oo)
    page.equal(r"P(\infty)", at_infinity, mu)
    integral = at_infinity - primitive.subs(w, 0)
    moment = gaussian.positive_mean(mu / sigma, gaussian.BY_NAME)
    page.equal(r"P(\infty) - P(0)", integral, sigma * moment)
    page.say(
        """The bracket is `positive_mean` at `h = mu / sigma`: the mean M(h) of the positive part of
        h + X, for a standard normal X. The product of both factors is `single_rate`."""
    )
    page.check("single_rate", gaussian.single_rate(xx, law), at_barrier * integral)
    page.show("n_1", at_barrier * sigma * moment)


def _stationary(page: Proof) -> None:
    page.section(
        "A stationary process",
        """There the position and the velocity are uncorrelated, so μ = 0 at a fixed barrier, and
        the classical formula remains. For `squared_exponential`, `symfpt.derive` gives:""",
    )
    ell, sigma, b = sympy.symbols("ell sigma b", positive=True)
    rate = symfpt.derive("squared_exponential").n1
    rate = rate.xreplace({sympy.Symbol(x.name): x for x in (ell, sigma, b)})
    page.equal("n_1", rate, exp(-(b**2) / (2 * sigma**2)) / (2 * pi * ell))


def _far_tail(page: Proof) -> None:
    page.section(
        "A barrier that runs away",
        """For h = -x far below 0 the two terms of M(h) nearly cancel. Let I(n) be the integral of
        `(u - x)^n phi(u)` over u > x, so that I(0) = Φ(-x) and I(1) = M(-x). The three integrals
        I(n - 1), I(n) and I(n + 1) are tied by a derivative:""",
    )
    x, y = sympy.symbols("x y", positive=True)
    n = sympy.Symbol("n", integer=True, positive=True)
    page.equal(
        r"\partial_y \left[ y^n \phi(x + y) \right]",
        explicit(y**n * phi(x + y)).diff(y),
        (n * y ** (n - 1) - x * y**n - y ** (n + 1)) * phi(x + y),
    )
    page.say(
        """Integrate over y > 0. For n ≥ 1 the left side gives 0, so the ratio
        `f(n) = I(n) / I(n - 1)` obeys `f(n) = n / (x + f(n + 1))`. For n = 0 it gives -φ(x), so
        `I(0) = phi(x) / (x + f(1))`. This is the continued fraction, with positive terms only, that
        `symfpt/runtime/orthant.py` evaluates for h < -4:"""
    )
    f = sympy.Symbol("f_1")
    first = gaussian.positive_mean(-x, gaussian.BY_NAME)
    claimed = phi(x) * f / (x + f)
    page.check("the continued fraction", first, claimed.subs(f, first / Phi(-x)))
    page.show("M(-x)", claimed)
    for far in (5, 30):
        exact = explicit(first).subs(x, far).rewrite(sympy.erfc).evalf(20, maxn=400)
        page.close("the runtime's fraction", orthant.positive_mean(np.float64(-far)), exact, 1e-13)


if __name__ == "__main__":
    prove().write()
