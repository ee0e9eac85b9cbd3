"""Conditioning a Gaussian vector, and the two cases that the rates need."""

import sympy
from sympy import Matrix

from derivations.proof import Proof
from symfpt.symbolic import gaussian


def prove() -> Proof:
    page = Proof("conditioning", "Conditioning on crossings")
    page.say(
        """A crossing rate averages velocities over the paths that sit on the barrier at given
        times. For a Gaussian process that takes one piece of linear algebra, `condition` in
        `symfpt/symbolic/gaussian.py`."""
    )
    _any_size(page)
    _library_routine(page)
    _one_crossing(page)
    _two_crossings(page)
    return page


def _any_size(page: Proof) -> None:
    page.section(
        "The general rule",
        """Let x and v be jointly Gaussian vectors of mean zero. G is the covariance of x, F that of
        v, and K that of v with x. Subtract from v its regression on x, which leaves
        `e = v - W x`.""",
    )
    # Symbols that do not commute stand for matrices of any size. G is its own transpose.
    G, K, F, K_T = sympy.symbols("G K F K^T", commutative=False)
    W, W_T = K * G**-1, G**-1 * K_T
    page.show("W", W)
    page.equal("<e x^T> = K - W G", K - W * G, 0)
    page.equal(
        "<e e^T> = F - W K^T - K W^T + W G W^T",
        F - W * K_T - K * W_T + W * G * W_T,
        F - K * G**-1 * K_T,
    )
    page.say(
        """Jointly Gaussian vectors that are uncorrelated are independent, so fixing x does not
        touch e. Given x = b, then, v is Gaussian with the mean `W b` and the covariance of e."""
    )


def _library_routine(page: Proof) -> None:
    page.section(
        "The library's routine",
        """`condition` uses the adjugate, so that every result has the one denominator `det G`. It
        is checked here on matrices of independent symbols, for one, two and three given values.
        Its mean is linear in b, and the weights of that mean leave a residual e that is
        uncorrelated with x. Its covariance is that of e. Its determinant is `det G`, and its
        exponent is `b' G⁻¹ b / 2`, so the density of x at b is `exp(-exponent)` over
        `sqrt((2 pi)^m det G)`.""",
    )
    for size in (1, 2, 3):
        joint = _symmetric([f"z{i}" for i in range(size + 2)])
        values = Matrix(sympy.symbols(f"b:{size}"))
        blocks = joint[:size, :size], joint[size:, :size], joint[size:, size:]
        _check_law(page, gaussian.condition(*blocks, values), joint, values)


def _symmetric(names: list[str]) -> Matrix:
    """Return a covariance matrix whose entries are named like the library's moments."""
    return Matrix(
        len(names),
        len(names),
        lambda i, j: sympy.Symbol(names[min(i, j)] + names[max(i, j)], real=True),
    )


def _check_law(page: Proof, law: gaussian.Conditioned, joint: Matrix, values: Matrix) -> None:
    """Check a law of the last variables of `joint`, given `values` for the first ones."""
    size = len(values)
    given, weights = joint[:size, :size], law.mean.jacobian(values)
    residual = Matrix.hstack(-weights, sympy.eye(joint.rows - size))
    page.check("the mean is linear", law.mean, weights * values)
    page.check("the residual is uncorrelated with x", residual * joint[:, :size])
    # With the line above, the covariance of e with itself is that of e with v.
    page.check("the conditional covariance", law.covariance, residual * joint[:, size:])
    page.check("the determinant", law.determinant, given.det(method="laplace"))
    page.check("the exponent", law.exponent, (values.T * given.LUsolve(values))[0] / 2)


def _one_crossing(page: Proof) -> None:
    page.section(
        "One crossing",
        """The height b is the barrier less the mean of the process. A path crosses upwards when its
        velocity exceeds the slope of that height, so the slope comes off the conditional mean.
        `one_crossing` gives:""",
    )
    xx, xv, vv, height, slope = gaussian.ONE_TIME
    b, drift = sympy.symbols(r"b \dot{b}", real=True)
    pretty = {x: sympy.Symbol(rf"\langle {x} \rangle") for x in (xx, xv, vv)}
    pretty |= {height: b, slope: drift}
    xx, xv, vv = (pretty[x] for x in (xx, xv, vv))
    exponent, mean, variance = (part.xreplace(pretty) for part in gaussian.one_crossing())
    page.equal(r"\text{exponent}", exponent, b**2 / (2 * xx))
    page.equal(r"\mu", mean, b * xv / xx - drift)
    page.equal(r"\sigma^2", variance, vv - xv**2 / xx)


def _two_crossings(page: Proof) -> None:
    page.section(
        "Two crossings",
        """At close times x1 and x2 are nearly equal, and their covariance matrix is nearly
        singular. `two_crossings` therefore conditions on x1 and the increment `d = x2 - x1`, whose
        moments are small and can be computed without a difference of large numbers.""",
    )
    x1x1, x1d, dd, x1v1, dv1, x1v2, dv2, v1v1, v1v2, v2v2, b1, s1, b2, s2 = gaussian.TWO_TIMES
    law = gaussian.two_crossings()
    delta = sympy.Symbol("Delta")
    brackets = {
        x: sympy.Symbol(rf"\langle {x.name.replace('1', '_{1}').replace('2', '_{2}')} \rangle")
        for x in gaussian.PAIR_MOMENTS
    }
    pretty = brackets | dict(zip((b1, b2), sympy.symbols("b_1 b_2"), strict=True))
    pretty |= dict(zip((s1, s2), sympy.symbols(r"\dot{b}_1 \dot{b}_2"), strict=True))

    def form(first: tuple[sympy.Expr, ...], second: tuple[sympy.Expr, ...]) -> sympy.Expr:
        (p, q), (u, w) = first, second
        return (dd * p * u - x1d * (p * w + q * u) + x1x1 * q * w) / delta

    heights, first, second = (b1, b2 - b1), (x1v1, dv1), (x1v2, dv2)
    determinant = x1x1 * dd - x1d**2
    page.equal(delta, law.determinant.xreplace(pretty), determinant.xreplace(pretty))
    for name, computed, claimed in (
        (r"\text{exponent}", law.exponent, form(heights, heights) / 2),
        (r"\mu_1", law.mean1, form(first, heights) - s1),
        (r"\mu_2", law.mean2, form(second, heights) - s2),
        (r"\sigma_1^2", law.variance1, v1v1 - form(first, first)),
        (r"\sigma_2^2", law.variance2, v2v2 - form(second, second)),
        (r"c_{12}", law.covariance, v1v2 - form(first, second)),
    ):
        page.check(name, computed, claimed.xreplace({delta: determinant}))
        page.show(name, claimed.xreplace(pretty))

    page.say(
        """The change of variables loses nothing. Written in the moments of x1 and x2, these results
        pass the same checks as above for conditioning on x1 = b1 and x2 = b2 directly, with the
        same determinant."""
    )
    joint = _symmetric(["x1", "x2", "v1", "v2"])
    change = Matrix([[1, 0, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    changed = change * joint * change.T
    meaning = {x1d: changed[0, 1], dd: changed[1, 1], dv1: changed[1, 2], dv2: changed[1, 3]}
    law = gaussian.TwoCrossings(*(part.xreplace(meaning) for part in law))
    mean = Matrix([law.mean1 + s1, law.mean2 + s2])
    covariance = Matrix([[law.variance1, law.covariance], [law.covariance, law.variance2]])
    direct = gaussian.Conditioned(law.determinant, law.exponent, mean, covariance)
    _check_law(page, direct, joint, Matrix([b1, b2]))


if __name__ == "__main__":
    prove().write()
