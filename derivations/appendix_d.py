"""Appendix D of the paper, equation by equation, against the library's derivation for fBm."""

import sympy
from sympy import Matrix

from derivations import fbm
from derivations.fbm import Gamma, H, bracket, given, lag, later, level, of_fbm, t, v
from derivations.normal import Phi, phi
from derivations.proof import Proof
from symfpt.symbolic import gaussian

SUM = later ** (2 * H) + t ** (2 * H) - lag ** (2 * H)


def prove() -> Proof:
    page = Proof("appendix_d", "Appendix D of the paper")
    page.say(
        """Baghram et al., Phys. Rev. E 99, 062101 (2019), arXiv:1906.02081, work out n1 and the
        pieces of n2 for fractional Brownian motion. This page takes their equations in order. Each
        right side is checked against the moments from `symfpt.derive("fbm_baghram")` and the
        library's [conditioning](conditioning.md), for every H and every velocity variance. The
        equations are right as printed, except where a link leads to the [misprints](misprints.md).
        A prime marks the later time, and τ = t' - t."""
    )
    _single_rate(page)
    _chain(page)
    _correlations(page)
    _given_position_and_velocity(page)
    _given_all_three(page)
    return page


def _single_rate(page: Proof) -> None:
    page.section(
        "The rate n1",
        """fBm has no velocity, so the paper supplies a velocity variance. It enters through the
        correlation γ of x and v, and `Γ² = γ² / (1 - γ²)`. Put the other way round:""",
    )
    page.show("<v v>", fbm.VELOCITY_VARIANCE)
    square = of_fbm(bracket("v", "x") ** 2 / (bracket("x", "x") * bracket("v", "v")))
    page.equal(r"\gamma^2 / (1 - \gamma^2)", square / (1 - square), Gamma**2)
    law = given([level])
    page.equal("<v | x_c>", of_fbm(law.mean[0]), H * level / t)
    page.equal(r"\sigma^2_{v|x}", of_fbm(law.covariance[0, 0]), H**2 * t ** (2 * H - 2) / Gamma**2)
    page.say(
        """With `y = x_c / t^H`, [the closed form](single_rate.md) becomes the following. The
        printed one is [Γ times this](misprints.md#1-the-explicit-n1)."""
    )
    y = sympy.Symbol("y", real=True)
    claimed = H * phi(y) * (phi(Gamma * y) + Gamma * y * Phi(Gamma * y)) / (Gamma * t)
    page.check("n1", fbm.derived_n1(), claimed.subs(y, level / t**H))
    page.show("n_1", claimed)


def _chain(page: Proof) -> None:
    page.section(
        "The chain of densities in n2",
        """The paper splits the density of (x, v, x', v') into `p(x)`, `p(v | x)`, `p(x' | x, v)`
        and `p(v' | x', x, v)`. For any covariance, each variable less its conditional mean is
        checked to be uncorrelated with those before it, and to have the conditional variance. These
        residuals are thus independent, and the map to them has the Jacobian 1, so the product of
        their densities is the joint density. Appendix D has this right, and Eq. (12)
        [does not](misprints.md#5-the-density-in-eq-12). The paper then integrates over v
        numerically, but n2 has a [closed form](pair_rate.md).""",
    )
    values = sympy.symbols("z:4", real=True)
    for size in (1, 2, 3):
        law = given(list(values[:size]))
        residual = Matrix([values[size] - law.mean[0]]).jacobian(values)
        covariances = residual * fbm.abstract_covariance()[:, : size + 1]
        page.check("the chain", covariances, Matrix([[0] * size + [law.covariance[0, 0]]]))


def _correlations(page: Proof) -> None:
    page.section("The correlations", "They are derivatives of the covariance, Eq. (9).")
    for first, second, printed in (
        ("x'", "x", SUM / 2),
        ("v'", "x", H * later ** (2 * H - 1) - H * lag ** (2 * H - 1)),
        ("x'", "v", H * t ** (2 * H - 1) + H * lag ** (2 * H - 1)),
        ("v'", "v", H * (2 * H - 1) * lag ** (2 * H - 2)),
        ("x", "x", t ** (2 * H)),
        ("v", "x", H * t ** (2 * H - 1)),
    ):
        page.equal(bracket(first, second), of_fbm(bracket(first, second)), printed)


def _given_position_and_velocity(page: Proof) -> None:
    law = given([level, v])
    precision, surprise = Gamma**2 / (H**2 * t ** (2 * H - 2)), v - H * level / t
    xx, vx, vv = (bracket(*pair) for pair in ("xx", "vx", "vv"))
    spread = sympy.Symbol(r"\sigma^2_{v|x}")

    def general(name: str, row: int) -> None:
        with_x, with_v = bracket(name, "x"), bracket(name, "v")
        claimed = bracket(name, name) - with_x**2 / xx - (with_v - with_x * vx / xx) ** 2 / spread
        page.check(name, law.covariance[row, row], claimed.subs(spread, vv - vx**2 / xx))
        page.show(rf"\sigma^2_{{{name}|x,v}}", claimed)

    page.section("The later position, given x and v", "For any process:")
    general("x'", 0)
    page.say(
        """For fBm, with K for the covariance of x' and v given x. Section III gives this mean too,
        [with a slip](misprints.md#3-the-mean-of-the-later-position)."""
    )
    K = sympy.Symbol("K")
    link = H * t ** (2 * H - 1) + H * lag ** (2 * H - 1) - H * SUM / (2 * t)
    page.equal(K, of_fbm(given([level]).covariance[1, 0]), link)
    mean = SUM * level / (2 * t ** (2 * H)) + precision * K * surprise
    variance = later ** (2 * H) - SUM**2 / (4 * t ** (2 * H)) - precision * K**2
    _show_law(page, "x'", law, 0, (mean, variance), {K: link})

    page.section("The later velocity, given x and v", "For any process:")
    general("v'", 1)
    page.say("For fBm, with L for the covariance of v' and v given x:")
    L, drift = sympy.Symbol("L"), H * later ** (2 * H - 1) - H * lag ** (2 * H - 1)
    link = H * (2 * H - 1) * lag ** (2 * H - 2) - H * drift / t
    page.equal(L, of_fbm(given([level]).covariance[2, 0]), link)
    mean = drift * level / t ** (2 * H) + precision * L * surprise
    variance = bracket("v'", "v'") - drift**2 / t ** (2 * H) - precision * L**2
    _show_law(page, "v'", law, 1, (mean, variance), {L: link})


def _show_law(
    page: Proof,
    name: str,
    law: gaussian.Conditioned,
    row: int,
    printed: tuple[sympy.Expr, sympy.Expr],
    meaning: dict[sympy.Symbol, sympy.Expr],
) -> None:
    derived = law.mean[row], law.covariance[row, row]
    for symbol, ours, theirs in zip((r"\mu", r"\sigma^2"), derived, printed, strict=True):
        page.check(f"{symbol} of {name}", of_fbm(ours), theirs.xreplace(meaning))
        page.show(f"{symbol}_{{{name}|x,v}}", theirs)


def _given_all_three(page: Proof) -> None:
    page.section(
        "The later velocity, given x', x and v",
        """Both last equations rest on M, the covariance of x' and v' given x and v. Both print it
        [wrongly](misprints.md#4-the-later-velocity). For any process:""",
    )
    gamma, M = sympy.symbols("gamma M")
    two, three = given([level, v]), given([level, v, level])
    first, second, third, fourth = fbm.four_terms()
    claimed = bracket("v'", "x'") - (first + second - third - fourth) / (1 - gamma**2)
    page.check("M", two.covariance[0, 1], claimed.subs(gamma**2, fbm.GAMMA_SQUARED))
    page.show(M, claimed)
    names = sympy.symbols(
        [r"\mu_{x'|x\,v}", r"\mu_{v'|x\,v}", r"\sigma^2_{x'|x\,v}", r"\sigma^2_{v'|x\,v}"]
    )
    mean_x, mean_v, variance_x, variance_v = names
    meaning = dict(zip(names, [*two.mean, *two.covariance.diagonal()], strict=True))
    meaning[M] = two.covariance[0, 1]
    mean = mean_v + M * (level - mean_x) / variance_x
    variance = (1 - M**2 / (variance_x * variance_v)) * variance_v
    page.check("the last mean", three.mean[0], mean.xreplace(meaning))
    page.show(r"\mu_{v'|x',x,v}", mean)
    page.check("the last variance", three.covariance[0, 0], variance.xreplace(meaning))
    page.show(r"\sigma^2_{v'|x',x,v}", variance)

    page.say(
        """The library conditions in another order, on both positions first. Conditioning the result
        of `two_crossings` on v is checked to give this same mean and variance."""
    )
    change = Matrix([[1, 0, 0, 0], [-1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    changed = change * fbm.abstract_covariance() * change.T
    places = (0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 2), (2, 3), (3, 3)
    entries = [*(changed[place] for place in places), level, 0, level, 0]
    meaning = dict(zip(gaussian.TWO_TIMES, entries, strict=True))
    law = gaussian.TwoCrossings(*(x.xreplace(meaning) for x in gaussian.two_crossings()))
    weight = law.covariance / law.variance1
    page.check("the mean by the other order", three.mean[0], law.mean2 + weight * (v - law.mean1))
    page.check(
        "the variance by it", three.covariance[0, 0], law.variance2 - weight * law.covariance
    )


if __name__ == "__main__":
    prove().write()
