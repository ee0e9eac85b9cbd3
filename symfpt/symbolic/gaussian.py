"""Gaussian conditioning and the Rice integrals, done once on abstract moments.

Index 1 is the earlier time and index 2 the later, and `x1v2` stands for <x(t1) v(t2)>. The second
position enters through the increment d = x(t2) - x(t1), whose moments cancel less at small lags.
A height is the barrier less the mean, and a velocity is taken relative to the height's slope.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy
from mpmath import mp

ONE_TIME = sympy.symbols("xx xv vv height slope", real=True)
PAIR_MOMENTS = sympy.symbols("x1x1 x1d dd x1v1 dv1 x1v2 dv2 v1v1 v1v2 v2v2", real=True)
TWO_TIMES = (*PAIR_MOMENTS, *sympy.symbols("height1 slope1 height2 slope2", real=True))


class OneCrossing(NamedTuple):
    exponent: sympy.Expr
    mean: sympy.Expr
    variance: sympy.Expr


class TwoCrossings(NamedTuple):
    determinant: sympy.Expr
    exponent: sympy.Expr
    mean1: sympy.Expr
    mean2: sympy.Expr
    variance1: sympy.Expr
    variance2: sympy.Expr
    covariance: sympy.Expr


class Conditioned(NamedTuple):
    determinant: sympy.Expr
    exponent: sympy.Expr  # the density of the given values is exp(-exponent), normalised
    mean: sympy.Matrix
    covariance: sympy.Matrix


def condition(
    given: sympy.Matrix, cross: sympy.Matrix, free: sympy.Matrix, values: sympy.Matrix
) -> Conditioned:
    """Condition a zero-mean Gaussian vector, with covariance [[given, cross.T], [cross, free]]."""
    determinant, adjugate = given.det(method="berkowitz"), given.adjugate()
    weights = (cross * adjugate).applyfunc(lambda entry: entry / determinant)
    exponent = (values.T * (adjugate * values))[0] / (2 * determinant)
    return Conditioned(determinant, exponent, weights * values, free - weights * cross.T)


def one_crossing() -> OneCrossing:
    """The velocity, given that the position is on the barrier."""
    xx, xv, vv, height, slope = ONE_TIME
    law = condition(*(sympy.Matrix([entry]) for entry in (xx, xv, vv, height)))
    return OneCrossing(law.exponent, law.mean[0] - slope, law.covariance[0])


def two_crossings() -> TwoCrossings:
    """The two velocities, given that both positions are on the barrier."""
    x1x1, x1d, dd, x1v1, dv1, x1v2, dv2, v1v1, v1v2, v2v2, b1, slope1, b2, slope2 = TWO_TIMES
    law = condition(
        sympy.Matrix([[x1x1, x1d], [x1d, dd]]),
        sympy.Matrix([[x1v1, dv1], [x1v2, dv2]]),
        sympy.Matrix([[v1v1, v1v2], [v1v2, v2v2]]),
        sympy.Matrix([b1, b2 - b1]),
    )
    means = law.mean[0] - slope1, law.mean[1] - slope2
    variances = law.covariance[0, 0], law.covariance[1, 1]
    return TwoCrossings(law.determinant, law.exponent, *means, *variances, law.covariance[0, 1])


class NormalFunctions(NamedTuple):
    """The standard normal density and its distribution functions of one and two variables."""

    phi: Callable[..., sympy.Expr]
    Phi: Callable[..., sympy.Expr]
    Phi2: Callable[..., sympy.Expr]


def _phi(x: sympy.Expr) -> sympy.Expr:
    return sympy.exp(-(x**2) / 2) / sympy.sqrt(2 * sympy.pi)


def _Phi(x: sympy.Expr) -> sympy.Expr:
    return sympy.erfc(-x / sympy.sqrt(2)) / 2


class BivariateNormal(sympy.Function):
    """Phi2(h, k, r). `rewrite(Integral)` gives its definition, which SymPy is slow to evaluate."""

    nargs = 3

    def _eval_rewrite_as_Integral(self, h: Any, k: Any, r: Any, **hints: Any) -> sympy.Expr:
        z = sympy.Dummy("z", real=True)
        integrand = _phi(z) * _Phi((k - r * z) / sympy.sqrt(1 - r**2))
        return sympy.Integral(integrand, (z, -sympy.oo, h))

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        with mp.workprec(prec + 40):
            h, k, r = (argument._to_mpmath(mp.prec) for argument in self.args)

            def density(angle: Any) -> Any:
                form = h * h - 2 * h * k * mp.sin(angle) + k * k
                return mp.exp(-form / (2 * mp.cos(angle) ** 2)) / (2 * mp.pi)

            value = mp.ncdf(h) * mp.ncdf(k) + mp.quad(density, [0, mp.asin(r)])
        return sympy.Expr._from_mpmath(value, prec)

    def _latex(self, printer: Any) -> str:
        return rf"\Phi_2\left({', '.join(map(printer._print, self.args))}\right)"


EXPLICIT = NormalFunctions(_phi, _Phi, BivariateNormal)
BY_NAME = NormalFunctions(*map(sympy.Function, ("phi", "Phi", "Phi_2")))


def positive_mean(h: sympy.Expr, normal: NormalFunctions = EXPLICIT) -> sympy.Expr:
    """E[(h + X)+] for a standard normal X."""
    return normal.phi(h) + h * normal.Phi(h)


def positive_product(
    h: sympy.Expr, k: sympy.Expr, r: sympy.Expr, normal: NormalFunctions = EXPLICIT
) -> sympy.Expr:
    """E[(h + X)+ (k + Y)+] for standard normal X and Y of correlation r."""
    phi, Phi, Phi2 = normal
    q = sympy.sqrt(1 - r**2)
    return (
        (h * k + r) * Phi2(h, k, r)
        + k * phi(h) * Phi((k - r * h) / q)
        + h * phi(k) * Phi((h - r * k) / q)
        + q * phi(h) * phi((k - r * h) / q)
    )


def single_rate(xx: sympy.Expr, law: OneCrossing, normal: NormalFunctions = EXPLICIT) -> sympy.Expr:
    """n1 in closed form."""
    density = sympy.exp(-law.exponent) / sympy.sqrt(2 * sympy.pi * xx)
    deviation = sympy.sqrt(law.variance)
    return density * deviation * positive_mean(law.mean / deviation, normal)


def pair_rate(law: TwoCrossings, normal: NormalFunctions = EXPLICIT) -> sympy.Expr:
    """n2 in closed form."""
    density = sympy.exp(-law.exponent) / (2 * sympy.pi * sympy.sqrt(law.determinant))
    first, second = sympy.sqrt(law.variance1), sympy.sqrt(law.variance2)
    shape = law.mean1 / first, law.mean2 / second, law.covariance / (first * second)
    return density * first * second * positive_product(*shape, normal)
