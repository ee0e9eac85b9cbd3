"""The closed form of n2, by Price's theorem and its value at r = 0."""

import sympy
from sympy import Matrix, oo, pi, sqrt

from derivations.normal import Phi, Phi2, along_correlation, explicit, pair_density, phi
from derivations.proof import Proof
from symfpt.symbolic import gaussian

h, k, r, x, y = sympy.symbols("h k r x y", real=True)


def prove() -> Proof:
    page = Proof("pair_rate", "The rate n2")
    page.say(
        """The paper integrates n2 numerically over one velocity. It has a closed form, in terms of
        the bivariate normal distribution function Φ₂. After
        [conditioning](conditioning.md#two-crossings), all that is left to find is E(h, k, r), the
        mean of `max(h + X, 0) max(k + Y, 0)` for standard normal X and Y of correlation r. The
        library's `positive_product` claims that E is:"""
    )
    closed = gaussian.positive_product(h, k, r, gaussian.BY_NAME)
    page.show("F(h, k, r)", closed)
    page.say(
        """The proof shows that E and F have the same derivative in r on -1 < r < 1, and the same
        value at r = 0."""
    )
    _price(page)
    independent = _distribution_function(page)
    page.section(
        "3. The derivative of F",
        "By step 2, and the chain rule for the other terms, everything cancels but Φ₂.",
    )
    page.equal(r"\partial_r F", along_correlation(closed, r), Phi2(h, k, r))
    page.section(
        "4. The value at r = 0",
        """X and Y are then independent, and E is the product of two means
        [known from n1](single_rate.md#the-integral-over-the-velocity). So is F.""",
    )
    product = sympy.prod(gaussian.positive_mean(z, gaussian.BY_NAME) for z in (h, k))
    page.equal("F(h, k, 0)", closed.subs(Phi2(h, k, r), independent).subs(r, 0), product)
    page.say("Hence E = F.")
    _assembly(page)
    return page


def _price(page: Proof) -> None:
    page.section("1. The derivative of E", "The density of X and Y obeys a heat equation.")
    p = pair_density(x, y, r)
    page.show("p(x, y, r)", p.replace(sympy.exp, lambda z: sympy.exp(sympy.factor(z))))
    page.equal(r"\partial_r p - \partial_x \partial_y p", p.diff(r) - p.diff(x, y), 0)
    page.say(
        """Differentiate E under the integral, use this, and integrate by parts once in x and once
        in y. No boundary term is left: the weight `(h + x)(k + y)` vanishes on the edges of the
        quadrant x > -h, y > -k, and p decays faster than any power. This is Price's theorem. The
        weight becomes 1, so the derivative of E is the probability of the quadrant. As p is even,
        that is Φ₂(h, k, r), the probability that X < h and Y < k."""
    )
    page.equal("p(-x, -y, r) - p(x, y, r)", pair_density(-x, -y, r) - p, 0)


def _distribution_function(page: Proof) -> sympy.Expr:
    """Prove what is used of the library's Phi2, and return its value at r = 0."""
    page.section(
        "2. The function Φ₂", "The library defines Φ₂ as the integral over x < h of this function:"
    )
    integral = gaussian.EXPLICIT.Phi2(h, k, r).rewrite(sympy.Integral)
    ((variable, low, high),) = integral.limits
    page.check("the range of Phi2", Matrix([sympy.exp(low), high - h]))
    g, p = integral.function.subs(variable, x), pair_density(x, k, r)
    page.equal("g(x, k, r)", g, phi(x) * Phi((k - r * x) / sqrt(1 - r**2)))
    page.say("It is the integral of p over y < k, so Φ₂ is the distribution function:")
    page.equal(r"\partial_k g - p(x, k, r)", g.diff(k) - p, 0)
    width = sympy.Symbol("q", positive=True)
    page.equal(r"g(x, -\infty, r)", sympy.limit(g.subs(sqrt(1 - r**2), width), k, -oo), 0)
    page.say(
        """Its derivative in r is a derivative in x, so integrating over x < h shows that the
        derivative of Φ₂ in r is p(h, k, r):"""
    )
    page.equal(r"\partial_r g - \partial_x p(x, k, r)", g.diff(r) - p.diff(x), 0)
    page.say("At r = 0 it is the derivative of Φ(x) Φ(k), so there Φ₂ = Φ(h) Φ(k):")
    page.equal("g(x, k, 0)", g.subs(r, 0), phi(x) * Phi(k))
    page.check("Phi2 at r = 0", g.subs(r, 0), explicit(Phi(x) * Phi(k)).diff(x))
    return Phi(h) * Phi(k)


def _assembly(page: Proof) -> None:
    page.section(
        "The rate",
        """Eq. (3) for two crossings is the density of both positions times the conditional mean of
        the two positive velocities. Put `w1 = sigma1 (h + X)` and `w2 = sigma2 (k + Y)`, with
        `h = mu1 / sigma1`, `k = mu2 / sigma2` and `r = c12 / (sigma1 sigma2)`. That gives
        `pair_rate`, where Δ and Q are the determinant and the exponent of the positions:""",
    )
    delta, first, second = sympy.symbols("Delta sigma_1 sigma_2", positive=True)
    Q = sympy.Symbol("Q", real=True)
    law = gaussian.TwoCrossings(
        delta, Q, first * h, second * k, first**2, second**2, r * first * second
    )
    scale = first * second * sympy.exp(-Q) / (2 * pi * sqrt(delta))
    moment = gaussian.positive_product(h, k, r, gaussian.BY_NAME)
    page.check("pair_rate", gaussian.pair_rate(law, gaussian.BY_NAME), scale * moment)
    page.show("n_2", scale * sympy.Function("F")(h, k, r))
    page.say(
        """Where F is small its terms cancel, and the library switches to a
        [positive integral](positive_integral.md)."""
    )


if __name__ == "__main__":
    prove().write()
