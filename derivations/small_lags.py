"""How n2 behaves as its two times meet, and why its formula then cancels."""

import mpmath
import sympy
from sympy import Matrix, Rational, exp, pi, sqrt

import symfpt
from derivations.normal import Phi, Phi2, pair_density
from derivations.proof import Proof
from symfpt.processes.models import MODELS
from symfpt.symbolic import gaussian
from symfpt.symbolic.moments import derive_moments
from symfpt.symbolic.nodes import LAG, readable
from symfpt.symbolic.recipe import Recipe

t, s, b = sympy.symbols("t s b", real=True)
tau, u, H, kappa, zeta, delta = sympy.symbols("tau u H kappa zeta delta", positive=True)
LAGS = ("1e-1", "1e-2", "1e-3", "1e-4")


def prove() -> Proof:
    page = Proof("small_lags", "n2 at small lags")
    page.say(
        """Two up-crossings a short lag τ apart need a down-crossing between them. How rare that is
        depends on how rough the velocity is. Each case below puts a Taylor polynomial of the
        covariance, with free coefficients, through `two_crossings`. The polynomial goes further
        than the result needs, and the extra coefficients drop out. The barrier is a constant b,
        and [n2](pair_rate.md#the-rate) is the density of the positions times `sigma1 sigma2 E`."""
    )
    analytic = _analytic(page)
    rough = _rough_velocity(page)
    _against_kernels(page, analytic, _oscillator(page, rough), _smoothed(page, rough))
    _cancellation(page)
    return page


def _conditioned(covariance: sympy.Expr, power: sympy.Expr = sympy.S.One) -> gaussian.TwoCrossings:
    """Condition at the times -tau/2 and tau/2. `power` is a power of tau to be written as u."""
    half, by_early = tau / 2, sympy.powsimp(covariance.diff(s))
    derivatives = covariance, by_early, *(sympy.powsimp(x.diff(t)) for x in (covariance, by_early))

    def moments(late: sympy.Expr, early: sympy.Expr) -> list[sympy.Expr]:
        return [x.xreplace({t: late, s: early}) for x in derivatives]

    x2x1, x2v1, x1v2, v1v2 = moments(half, -half)
    (x1x1, x1v1, _, v1v1), (x2x2, x2v2, _, v2v2) = moments(-half, -half), moments(half, half)
    pair = [x1x1, x2x1 - x1x1, x1x1 + x2x2 - 2 * x2x1, x1v1, x2v1 - x1v1, x1v2, x2v2 - x1v2]
    pair = [sympy.expand(x) for x in (*pair, v1v1, v1v2, v2v2)]
    if power != 1:
        pair = [x.subs(power, u) for x in pair]
    meaning = dict(zip(gaussian.TWO_TIMES, [*pair, b, 0, b, 0], strict=True))
    return gaussian.TwoCrossings(*(x.xreplace(meaning) for x in gaussian.two_crossings()))


def _lowest_terms(rational: sympy.Expr) -> list[tuple[int, sympy.Expr, sympy.Expr]]:
    """Write the numerator and the denominator as tau**n (constant + first order + ...)."""
    others = sorted(rational.free_symbols - {tau, u}, key=str)
    ring, found = sympy.ring([tau, u], sympy.QQ.poly_ring(*others))[0], []
    for part in map(ring, sympy.fraction(sympy.together(rational))):
        n = min(i for i, _ in part.monoms())
        constant, by_tau, by_u = (
            part[powers].as_expr() if powers in part else sympy.S.Zero
            for powers in ((n, 0), (n + 1, 0), (n, 1))
        )
        found.append((n, constant, by_tau * tau + by_u * u))
    return found


def _leading(rational: sympy.Expr) -> sympy.Expr:
    """Return the term of lowest order in tau, of a function without u."""
    (n, above, _), (m, below, _) = _lowest_terms(rational)
    return sympy.cancel(above / below) * tau ** (n - m)


def _near_zero(rational: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the value at tau = u = 0, and the terms of first order."""
    (n, above, above1), (m, below, below1) = _lowest_terms(rational)
    value, change = above / below, (above1 * below - above * below1) / below**2
    if n > m:
        return sympy.S.Zero, value * tau if n == m + 1 else sympy.S.Zero
    return (value, change) if n == m else (sympy.zoo, sympy.zoo)


def _analytic(page: Proof) -> sympy.Expr:
    page.section(
        "Analytic covariances: the fourth power",
        """Take a stationary process of unit variance. The λ are its spectral moments, which are the
        variances of its derivatives.""",
    )
    l2, l4, l6, _ = moments = sympy.symbols("lambda_2 lambda_4 lambda_6 lambda_8", positive=True)
    orders = enumerate((1, *moments))
    covariance = sympy.Add(*((-(tau**2)) ** n * x / sympy.factorial(2 * n) for n, x in orders))
    page.show(r"C(\tau)", covariance)
    page.say(
        """Write A² for the variance of the second derivative given the position, and B² for that of
        the third given the velocity. Then, to leading order in τ:"""
    )
    A, B = sympy.symbols("A B", positive=True)
    page.show(A**2, l4 - l2**2)
    page.show(B**2, l6 - l4**2 / l2)
    law = _conditioned(covariance.subs(tau, t - s))

    def leading(rational: sympy.Expr) -> sympy.Expr:
        return _leading(rational).subs(l6, B**2 + l4**2 / l2).subs(l4, A**2 + l2**2)

    determinant, mean, variance = l2 * tau**2, b * l2 * tau / 2, A**2 * tau**2 / 4
    gap = B**2 * tau**2 / (18 * A**2)
    page.check("equal variances", law.variance1, law.variance2)
    page.check("opposite means", law.mean1, -law.mean2)
    page.equal(r"\Delta", leading(law.determinant), determinant)
    page.equal(r"\text{exponent}", leading(law.exponent), b**2 / 2)
    page.equal(r"\mu_1 = -\mu_2", leading(law.mean1), mean)
    page.equal(r"\sigma_1^2 = \sigma_2^2", leading(law.variance1), variance)
    page.equal("1 + r", leading(law.variance1 + law.covariance) / variance, gap)

    page.say(
        """So h + k = 0 exactly, h has a finite limit, and r tends to -1. Of the
        [positive form](positive_integral.md) only the remainder is left. At ρ = -1 + ε, to leading
        order in ε and then in 1 + r:"""
    )
    h = sympy.Symbol("h", real=True)
    epsilon, G = sympy.symbols("epsilon G", positive=True)
    factored = pair_density(h, -h, epsilon - 1).replace(exp, lambda z: exp(sympy.cancel(z)))
    edge = exp(-(h**2) / 2) / (2 * pi * sqrt(2 * epsilon))
    page.equal(r"p(h, -h, \rho)", factored.as_leading_term(epsilon), edge)
    moment = sympy.integrate(sympy.expand((G - epsilon) * edge), (epsilon, 0, G))
    claimed = sqrt(2) * exp(-(h**2) / 2) * G ** Rational(3, 2) / (3 * pi)
    page.check("E at the edge", moment, claimed)
    page.show("E", claimed.subs(G, 1 + sympy.Symbol("r")))
    page.say("The density gives 1/τ, the two deviations τ², and E gives τ³.")
    moment = moment.subs({h: mean / sqrt(variance), G: gap})
    rate = exp(-(b**2) / 2) / (2 * pi * sqrt(determinant)) * variance * moment
    claimed = B**3 * tau**4 * exp(-(b**2) * (1 + l2**2 / A**2) / 2) / (1296 * pi**2 * A * sqrt(l2))
    page.equal("n_2", rate, claimed)

    gauss = exp(-(tau**2) / 2)
    m2, m4, m6 = (abs(gauss.diff(tau, n).subs(tau, 0)) for n in (2, 4, 6))
    return claimed.subs({l2: m2, A: sqrt(m4 - m2**2), B: sqrt(m6 - m4**2 / m2)})


def _moments_of(model: str) -> list[sympy.Expr]:
    """Return the library's covariance, and its three moments at one time, with unit scales."""
    source = derive_moments(Recipe(MODELS[model].text))
    moments = Matrix([readable(x) for x in (source.between[0], *source.at)])
    ours = {x.name: x for x in (t, s, H, zeta, delta)} | {LAG.name: t - s}
    return list(moments.xreplace({x: ours.get(x.name, sympy.S.One) for x in moments.free_symbols}))


def _rough_velocity(page: Proof) -> sympy.Expr:
    """Return the leading term of n2, over the density of x at b and of v at 0."""
    page.section(
        "A rough velocity: the power 2H - 1",
        """Now let the covariance, which need not be stationary, be a smooth symmetric function plus
        one singular term, with 0 < H < 1. About the midpoint of the two times, with
        `u = tau^(2H)`:""",
    )
    c = {(i, j): sympy.Symbol(f"c_{i}{j}", real=True) for i in range(5) for j in range(i + 1)}
    smooth = sum(x * sum({t**i * s**j, t**j * s**i}) for (i, j), x in c.items() if i + j <= 4)
    page.show("C(t, s)", sympy.Function("S")(t, s) + kappa * (t - s) ** (2 * H + 2))
    law = _conditioned(smooth + kappa * (t - s) ** (2 * H + 2), tau ** (2 * H))
    xx, xv, vv = c[0, 0], c[1, 0], c[1, 1]
    page.say(
        """S is a general polynomial of degree 4. Every conditional moment is then a rational
        function of τ and u, regular where both are 0. To first order in both, with D for the
        determinant of the covariance of x and v at one time:"""
    )
    variance, correlation = 2 * kappa * (2 * H + 1) * u, -H
    page.check("the determinant", _near_zero(law.determinant / tau**2)[0], xx * vv - xv**2)
    page.show(r"\Delta / \tau^2", sympy.Symbol("D") + sympy.Function("O")(tau, u))
    page.check("the exponent", _near_zero(law.exponent)[0], b**2 * vv / (2 * (xx * vv - xv**2)))
    page.check("the means vanish", Matrix([_near_zero(x)[0] for x in (law.mean1, law.mean2)]))
    page.check("the second variance", sum(_near_zero(law.variance2)), variance)
    page.equal(r"\sigma_1^2 = \sigma_2^2", sum(_near_zero(law.variance1)), variance)
    page.equal("c_{12}", sum(_near_zero(law.covariance)), correlation * variance)
    page.say(
        """The means are of order τ or u, far below the deviations, so h and k tend to 0, and r to
        -H. The exponent tends to that of x = b and v = 0 at one time, so the density of the
        positions becomes p(b, 0) / τ. At h = k = 0, Φ₂ is 1/4 at r = 0 and has the derivative p,
        which gives:"""
    )
    r = sympy.Symbol("r", real=True)
    both = Rational(1, 4) + sympy.asin(r) / (2 * pi)
    page.check("Phi2 at r = 0", both.subs(r, 0), Phi(0) ** 2)
    page.check("the derivative of Phi2", both.diff(r), pair_density(0, 0, r))
    page.show(Phi2(0, 0, r), both)
    moment = gaussian.positive_product(sympy.S.Zero, sympy.S.Zero, r, gaussian.BY_NAME)
    moment = moment.subs(Phi2(0, 0, r), both).subs(r, correlation)
    claimed = sqrt(1 - H**2) - H * sympy.acos(H)
    page.check("E(0, 0, -H)", 2 * pi * moment, claimed.rewrite(sympy.asin))
    page.show("E(0, 0, -H)", claimed / (2 * pi))
    rate = variance.subs(u, tau ** (2 * H)) * claimed / (2 * pi * tau)
    page.equal("n_2 / p(b, 0)", rate, kappa * (2 * H + 1) * claimed * tau ** (2 * H - 1) / pi)
    return rate


def _oscillator(page: Proof, rough: sympy.Expr) -> sympy.Expr:
    page.section(
        "The oscillator: a constant",
        """With `omega = sigma = 1`, the under-, critically and overdamped covariances of
        `oscillator` all solve `C'' + 2 zeta C' + C = 0` from C(0) = 1 and C'(0) = 0. That fixes
        their common Taylor series, through τ³:""",
    )
    covariance = _moments_of("oscillator")[0].subs({t: tau, s: 0})
    series = 1 - tau**2 / 2 + zeta * tau**3 / 3

    def residual(C: sympy.Expr) -> sympy.Expr:
        return C.diff(tau, 2) + 2 * zeta * C.diff(tau) + C

    for example in (Rational(1, 2), 1, 2):
        tests = {x: x.subs(zeta, example) for x in covariance.atoms(sympy.Rel)}
        C = covariance.xreplace(tests)
        steps = Matrix([residual(C), C.subs(tau, 0) - 1, C.diff(tau).subs(tau, 0)])
        page.check("the oscillator's equation", steps.subs(zeta, 1) if example == 1 else steps)
    page.check("the Taylor series", sympy.rem(sympy.expand(residual(series)), tau**2, tau))
    page.show(r"C(\tau)", series)
    page.say(
        """This is the case H = 1/2 with κ = ζ/3. The position and the velocity are independent and
        standard normal, and n1 is [known](single_rate.md#a-stationary-process), so:"""
    )
    rate = rough.subs({H: Rational(1, 2), kappa: series.coeff(tau, 3)}) * pair_density(b, 0, 0)
    single = gaussian.single_rate(sympy.S.One, gaussian.OneCrossing(b**2 / 2, 0, 1))
    claimed = 2 * zeta * (3 * sqrt(3) - pi) * exp(b**2 / 2) / 9
    page.equal("n_2 / n_1^2", rate / single**2, claimed)
    return rate


def _smoothed(page: Proof, rough: sympy.Expr) -> sympy.Expr:
    page.section(
        "Smoothed fBm",
        """Take `fbm_smoothed` at times past δ and lags below δ. Subtract the singular term, with
        the κ below. What is left is symmetric in t and s, and made of powers of positive
        quantities, so it is smooth.""",
    )
    covariance, xx, xv, vv = _moments_of("fbm_smoothed")
    inside = {t: 5 * delta / 2, s: 2 * delta}
    covariance = covariance.replace(sympy.Abs, lambda z: z * sympy.sign(z.subs(inside)))
    size = 1 / (delta**2 * (2 * H + 1) * (2 * H + 2))
    page.show(kappa, size)
    smooth = covariance - size * (t - s) ** (2 * H + 2)
    page.check("the singular term", smooth, smooth.xreplace({t: s, s: t}))
    claimed = (
        (sqrt(1 - H**2) - H * sympy.acos(H)) * tau ** (2 * H - 1) / (2 * pi * delta**2 * (H + 1))
    )
    page.equal("n_2 / p(b, 0)", rough.subs(kappa, size), claimed)
    page.say("So n2 vanishes on the diagonal for H > 1/2, and diverges, integrably, for H < 1/2.")
    determinant = xx * vv - xv**2
    return claimed * exp(-(b**2) * vv / (2 * determinant)) / (2 * pi * sqrt(determinant))


def _against_kernels(
    page: Proof, analytic: sympy.Expr, oscillator: sympy.Expr, smoothed: sympy.Expr
) -> None:
    page.section(
        "The kernels follow these laws",
        """The table gives the library's n2(1, 1 + τ), in doubles, over the leading term above, at
        the barrier 1. Each ratio must be within 1e-3 of 1 at the last lag.""",
    )
    lags, rows = ("1e-1", "1e-2", "1e-4", "1e-8"), []
    for name, parameters, law in (
        ("exp(-tau**2/2)", {}, analytic),
        ("oscillator", {"zeta": 0.5}, oscillator),
        ("fbm_smoothed", {"H": 0.7, "delta": 0.5}, smoothed),
        ("fbm_smoothed", {"H": 0.3, "delta": 0.5}, smoothed),
    ):
        rates = symfpt.crossing_rates(symfpt.Process(name, **parameters), 1)
        values = {sympy.Symbol(key, positive=True): x for key, x in parameters.items()}
        law = law.xreplace(values | {t: sympy.S.One, b: sympy.S.One})
        ratios = [rates.n2(1, 1 + x) / float(law.subs(tau, x)) for x in map(float, lags)]
        page.close(f"the law of {name}", ratios[-1], 1, 1e-3)
        label = ", ".join([f"`{name}`", *(f"{key} {x}" for key, x in parameters.items())])
        rows.append([label, *(f"{ratio:.4f}" for ratio in ratios)])
    page.table(["Process", *(f"τ = {lag}" for lag in lags)], rows)


def _cancellation(page: Proof) -> None:
    page.section(
        "Why plain evaluation fails",
        """For an analytic covariance, each stage takes a small difference of large terms, and the
        losses multiply. Let ε be the rounding unit. Δ is of order τ² and comes from terms of order
        1, so its relative error is ε/τ². The variances inherit that as an absolute error while
        being of order τ² themselves, which makes ε/τ⁴. Their sum with the covariance is of order
        τ⁴, so 1 + r is off by ε/τ⁶. Last, the closed form gets an E of order τ³ from terms of order
        1. Here are the relative errors when the expressions for `exp(-tau**2/2)` are evaluated as
        they stand, with the 53 bits of a double:""",
    )
    law = _conditioned(exp(-((t - s) ** 2) / 2))
    stages = law.determinant, law.variance1, 1 + law.covariance / law.variance1
    evaluate = sympy.lambdify(tau, stages, "mpmath")
    rows = []
    for lag in LAGS:
        with mpmath.workprec(53):
            plain = evaluate(mpmath.mpf(float(lag)))
        with mpmath.workprec(300):
            exact = evaluate(mpmath.mpf(float(lag)))
            errors = [abs(x / y - 1) for x, y in zip(plain, exact, strict=True)]
        rows.append([lag, *(f"{float(error):.0e}" for error in errors)])
    page.table(["τ", "Δ", "σ²", "1 + r"], rows)
    page.say(
        """The kernels avoid this by conditioning on the increment, carrying an error bound through
        every operation, recomputing with more digits where the bound is too large, and taking E
        from its [positive form](positive_integral.md)."""
    )


if __name__ == "__main__":
    prove().write()
