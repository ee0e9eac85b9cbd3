"""The misprints of the paper, each confirmed symbolically."""

import itertools
from collections.abc import Callable
from typing import Any

import sympy
from sympy import Matrix

import symfpt
from derivations import fbm
from derivations.fbm import Gamma, H, bracket, example, given, level, of_fbm, t, v
from derivations.normal import density, phi
from derivations.proof import Proof

PRINTED, RIGHT = r"\text{printed}", r"\text{right}"


def prove() -> Proof:
    page = Proof("misprints", "Misprints in the paper")
    page.say(
        f"""These are in the arXiv source of Baghram et al. (arXiv:1906.02081); the notation is that
        of [Appendix D](appendix_d.md). Each printed formula is typed into SymPy and set against the
        derived one, and the discrepancy is proved exactly. Numerical examples are for `fbm_baghram`
        at {fbm.EXAMPLE}."""
    )
    _explicit_rate(page)
    _stratonovich(page)
    _later_position(page)
    _later_velocity(page)
    _joint_density(page)
    _inclusion_exclusion(page)
    _smoothing_scale(page)
    _moving_average(page)
    page.section(
        "Slips of notation",
        """Section IV cites Eq. (9) for the Stratonovich exponent, which is Eq. (8), and Appendix C
        cites Eq. (10) for the covariance, which is Eq. (9). In Appendix C one inner sum starts at
        i = j where j = 1 belongs, and one sums over j a term that is indexed by i.""",
    )
    return page


def _example(page: Proof, what: str, printed: sympy.Expr, right: sympy.Expr) -> None:
    """Show that the discrepancy is not zero for a real process."""
    wrong, true = example(printed), example(right)
    page.differ(what, wrong, true)
    page.say(f"In the example, {what} is {wrong:.5g} as printed, and should be {true:.5g}.")


def _explicit_rate(page: Proof) -> None:
    page.section(
        "1. The explicit n1",
        "Section III and Appendix D print the same formula. It is not the integral of Eq. (11).",
    )
    printed, right = fbm.printed_n1(), fbm.derived_n1()
    page.show(PRINTED, printed)
    page.check("the printed n1", printed, Gamma * right)
    page.show(f"{PRINTED} / {RIGHT}", Gamma)
    _example(page, "n1", printed, right)
    rates = symfpt.crossing_rates(symfpt.Process("fbm_baghram", H=0.8), 1)
    page.close("the kernel's n1", rates.n1(2.0), example(right), 1e-12)
    page.say("The [reproduction of the figures](paper.md) shows what that does to the results.")


def _to_second_order(function: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    return sum(function.diff(x, n).subs(x, 0) * x**n / sympy.factorial(n) for n in range(3))


def _stratonovich(page: Proof) -> None:
    page.section(
        "2. The variables of Eq. (8)",
        """Eq. (8) has t' as the variable of both the outer and the inner integral. Read literally,
        the inner one is A(T), with `A(t) = ∫ R(t, s) n1(s) ds` over the window [0, T], and it
        leaves the outer integral as a constant. The right exponent is
        `-∫ n1(t) log(1 - A(t)) / A(t) dt`. To tell them apart, recall that the approximation must
        keep the first two terms of Eq. (5). Cut the window into three cells with the mean counts
        `ε N_i`, and expand to second order in ε, where ψ is the exponent that Eq. (5) gives.""",
    )
    epsilon, cells = sympy.Symbol("epsilon"), range(3)
    counts = sympy.symbols("N_1:4")
    R = Matrix(3, 3, lambda i, j: sympy.Symbol(f"R_{min(i, j) + 1}{max(i, j) + 1}"))
    deficits = epsilon * R * Matrix(counts)
    pairs = sum((1 - R[i, j]) * counts[i] * counts[j] for i in cells for j in cells)
    exact = -sympy.log(1 - epsilon * sum(counts) + epsilon**2 * pairs / 2)
    exact = _to_second_order(exact, epsilon)
    A = sympy.Symbol("A")
    factor = sympy.expand(_to_second_order(-sympy.log(1 - A), A) / A)
    right = sum(epsilon * counts[i] * factor.subs(A, deficits[i]) for i in cells)
    printed = epsilon * sum(counts) * factor.subs(A, deficits[-1])
    page.equal(rf"\psi_{{{RIGHT}}} - \psi", right - exact, 0)
    excess = sum(counts[i] * counts[j] * (R[2, j] - R[i, j]) for i in cells for j in cells)
    page.equal(
        rf"\psi_{{{PRINTED}}} - \psi", printed - exact, epsilon**2 * sympy.expand(excess) / 2
    )


def _later_position(page: Proof) -> None:
    page.section(
        "3. The mean of the later position",
        """In Section III's mean of x' given x and v, the covariance of x' and x is multiplied by
        `1 / (2 t^(2H))` in the last fraction. The regression of v on x, which is `H / t`, belongs
        there, as in Appendix D.""",
    )
    Xx, Xv, spread = bracket("x'", "x"), bracket("x'", "v"), sympy.Symbol("s_{v|x}")
    meaning = {spread: H**2 * t ** (2 * H - 2) / Gamma**2}
    printed, right = (
        level * Xx / t ** (2 * H) + (v - H * level / t) * (Xv - weight * Xx) / spread
        for weight in (1 / (2 * t ** (2 * H)), H / t)
    )
    derived = given([level, v]).mean[0]
    page.check("the right mean", of_fbm(derived), of_fbm(right.xreplace(meaning)))
    page.show(RIGHT, right)
    excess = Xx * (v - H * level / t) * (H / t - 1 / (2 * t ** (2 * H))) / spread
    page.equal(f"{PRINTED} - {RIGHT}", printed - right, excess)
    _example(page, "the mean", printed.xreplace(meaning), derived)


def _later_velocity(page: Proof) -> None:
    page.section(
        "4. The later velocity",
        """The last two equations of Appendix D need M, the covariance of x' and v' given x and v.
        It has four terms, all under the factor `1 / (1 - γ²)`.""",
    )
    T1, T2, T3, T4 = names = sympy.symbols("T_1:5")
    gamma, XV = sympy.Symbol("gamma"), bracket("v'", "x'")
    meaning = dict(zip(names, fbm.four_terms(), strict=True))
    for name, term in meaning.items():
        page.show(name, term)
    meaning[gamma**2] = fbm.GAMMA_SQUARED
    right = XV - (T1 + T2 - T3 - T4) / (1 - gamma**2)
    derived = given([level, v]).covariance[0, 1]
    page.check("M", derived, right.xreplace(meaning))
    page.show("M", right)

    page.say("In the mean, a bracket closes after the second term.")
    printed = XV - (T1 + T2) / (1 - gamma**2) - T3 - T4
    excess = -(T3 + T4) * (2 - gamma**2) / (1 - gamma**2)
    page.equal(f"{PRINTED} - M", printed - right, excess)
    _example(page, "M", printed.xreplace(meaning), derived)
    page.say("In the variance, the minus sign before the third term is missing, so it multiplies.")
    printed = XV - (T1 + T2 * T3 - T4) / (1 - gamma**2)
    page.equal(f"{PRINTED} - M", printed - right, (T2 - T3 - T2 * T3) / (1 - gamma**2))
    _example(page, "M", printed.xreplace(meaning), derived)


def _joint_density(page: Proof) -> None:
    page.section(
        "5. The density in Eq. (12)",
        """Its second line has the joint density p(v, x_c) after the factor p(x_c). The conditional
        density belongs there, as in Appendix D. The printed n2 thus has one factor too many, and
        the wrong dimension:""",
    )
    law = given([level])
    mean, variance = (sympy.factor(of_fbm(x[0])) for x in (law.mean, law.covariance))
    conditional = density([v - mean], Matrix([variance]))
    joint = density([level, v], of_fbm(fbm.abstract_covariance()[:2, :2]))
    page.equal(f"{PRINTED} / {RIGHT}", joint / conditional, phi(level / t**H) / t**H)
    _example(page, "the density of v", joint, conditional)


def _inclusion_exclusion(page: Proof) -> None:
    page.section(
        "6. The sign and the indices in Eq. (4)",
        """The intersection of all n sets has the sign `(-1)^n`, where `(-1)^(n-1)` is printed. The
        indices must also be strictly increasing, where Eq. (4) and Table I allow equal ones. Let
        a_i be the indicator of the set A_i, so that the left side sums the product of all 1 - a_i.
        For n = 3:""",
    )
    a = sympy.symbols("a_1:4")
    outside = sympy.prod(1 - x for x in a)

    def series(choose: Callable[..., Any], last_sign: int) -> sympy.Expr:
        sums = [sum(map(sympy.prod, choose(a, size))) for size in range(4)]
        return sums[0] - sums[1] + sums[2] + last_sign * sums[3]

    page.equal(r"\prod_i (1 - a_i)", outside, series(itertools.combinations, -1))
    page.say(
        """An element of all three sets must count 0 times. With the printed sign, with the printed
        indices, and with both, it counts:"""
    )
    loose = itertools.combinations_with_replacement
    printed = Matrix([[series(itertools.combinations, 1), series(loose, -1), series(loose, 1)]])
    page.equal(PRINTED, printed.subs(dict.fromkeys(a, 1)), Matrix([[2, -6, 14]]))
    page.say("Eq. (5), which follows from it, is right.")


def _smoothing_scale(page: Proof) -> None:
    page.section(
        "7. The smoothing scale does not drop out",
        """Appendix A says that γ² loses its dependence on δ as the lag goes to 0. At that lag, Eq.
        (A.1) with σ = 1 is the velocity variance of `fbm_smoothed`, and γ² follows from the paper's
        moments of x:""",
    )
    delta = sympy.Symbol("delta", positive=True)
    ratio = fbm.lag / delta
    noise = (ratio + 1) ** (2 * H) + abs(ratio - 1) ** (2 * H) - 2 * ratio ** (2 * H)
    variance = (delta ** (2 * H - 2) * noise / 2).subs(fbm.lag, 0)
    derived = symfpt.derive("fbm_smoothed").moments["<v(t) v(t)>"]
    page.check(
        "Eq. (A.1)", derived.xreplace({sympy.Symbol(x.name): x for x in (H, delta)}), variance
    )
    page.equal("<v v>", variance, delta ** (2 * H - 2))
    square = of_fbm(fbm.GAMMA_SQUARED.subs(bracket("v", "v"), variance))
    page.equal(r"\gamma^2", square, H**2 * delta ** (2 - 2 * H) * t ** (2 * H - 2))
    page.say(
        """So the fitted velocity variance is no property of fBm. It records the time step of the
        simulation that it was fitted to."""
    )


def _moving_average(page: Proof) -> None:
    page.section(
        "8. The positive part in Appendix C",
        """The kernel of the moving average is printed as `(t - r)^(α - 1/2) - (-r)^(α - 1/2)` for
        all real r, with a positive part on the exponent α = H. It belongs on the two bases. As
        printed the kernel is not real, and not 0, for r > t. For H = 3/4, t = 15 and r = 16:""",
    )
    power = sympy.Rational(3, 4) - sympy.S.Half
    value = sympy.Integer(15 - 16) ** power - sympy.Integer(-16) ** power
    page.equal(r"\mathrm{Im} \, \Phi", sympy.im(value), -sympy.sqrt(2) / 2)


if __name__ == "__main__":
    prove().write()
