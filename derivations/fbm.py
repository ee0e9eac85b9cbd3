"""The moments of fractional Brownian motion from `symfpt.derive`, in the paper's notation."""

import functools

import sympy

import symfpt
from symfpt.symbolic import gaussian

# The paper's t' is the later time. Gamma stands for the velocity variance, which it determines.
t, later, lag, H, Gamma = sympy.symbols(r"t t' \tau H Gamma", positive=True)
level, v = sympy.symbols("x_c v", real=True)
VELOCITY_VARIANCE = H**2 * t ** (2 * H - 2) * (1 + 1 / Gamma**2)
ORDER = ("x", "v", "x'", "v'")


def bracket(first: str, second: str) -> sympy.Symbol:
    return sympy.Symbol(rf"\langle {first} {second} \rangle", real=True)


def abstract_covariance() -> sympy.Matrix:
    """The covariance of (x, v, x', v'), with a symbol for each entry."""
    return sympy.Matrix(4, 4, lambda i, j: bracket(ORDER[max(i, j)], ORDER[min(i, j)]))


@functools.cache
def moments() -> dict[sympy.Symbol, sympy.Expr]:
    """What those symbols are for fBm. The variance of v' stays a symbol, as in the paper."""
    T, S = sympy.symbols("t s")
    derived = {
        name: x.xreplace({sympy.Symbol("H"): H})
        for name, x in symfpt.derive("fbm_baghram").moments.items()
    }
    found = {bracket("v", "v"): VELOCITY_VARIANCE}
    for p, q in ("xx", "xv", "vx", "vv"):
        between = derived[f"<{p}(t) {q}(s)>"].subs(T - S, lag)
        found[bracket(f"{p}'", q)] = between.xreplace({T: later, S: t})
    for p in "xv":
        found[bracket(p, "x")] = derived[f"<x(t) {p}(t)>"].xreplace({T: t})
        found[bracket(f"{p}'", "x'")] = derived[f"<x(t) {p}(t)>"].xreplace({T: later})
    return found


def given(values: list[sympy.Expr]) -> gaussian.Conditioned:
    """The library's law of the rest of (x, v, x', v'), given values for the first ones."""
    joint, size = abstract_covariance(), len(values)
    blocks = joint[:size, :size], joint[size:, :size], joint[size:, size:]
    return gaussian.condition(*blocks, sympy.Matrix(values))


def of_fbm(expression: sympy.Expr) -> sympy.Expr:
    return expression.xreplace(moments())


def example(expression: sympy.Expr) -> float:
    """Evaluate where `EXAMPLE` says, with the library's fit for both velocity variances."""
    hurst = sympy.Rational(4, 5)
    variance = _fitted_variance().subs("H", hurst)
    point = {H: hurst, t: 2, later: 3, lag: 1, level: 1, v: 1, bracket("v'", "v'"): variance}
    explained = (H**2 * t ** (2 * H - 2)).subs(point)
    point[Gamma] = sympy.sqrt(explained / (variance - explained))
    return float(of_fbm(expression).xreplace({x: sympy.N(y, 30) for x, y in point.items()}))


EXAMPLE = "H = 0.8, t = 2, t' = 3, x = x' = 1 and v = 1"


@functools.cache
def _fitted_variance() -> sympy.Expr:
    return symfpt.derive("fbm_baghram").moments["<v(t) v(t)>"]


def printed_n1() -> sympy.Expr:
    """The explicit n1 of Section III and Appendix D, as printed."""
    y = level / t**H
    spread = H**2 * t ** (2 * H - 2) / Gamma**2 * sympy.exp(-(y**2) * Gamma**2 / 2)
    drift = H**2 * level / (2 * Gamma) * t ** (H - 2) * sympy.sqrt(2 * sympy.pi)
    drift *= 1 + sympy.erf(y * Gamma / sympy.sqrt(2))
    scale = Gamma**2 / (2 * sympy.pi * H * t ** (2 * H - 1)) * sympy.exp(-(y**2) / 2)
    return scale * (spread + drift)


def derived_n1() -> sympy.Expr:
    """The library's n1 for these moments."""
    known = [of_fbm(bracket(*pair)) for pair in ("xx", "vx", "vv")]
    meaning = dict(zip(gaussian.ONE_TIME, [*known, level, 0], strict=True))
    law = gaussian.OneCrossing(
        *(sympy.factor(x.xreplace(meaning)) for x in gaussian.one_crossing())
    )
    return gaussian.single_rate(known[0], law)


def four_terms() -> tuple[sympy.Expr, ...]:
    """The four products in the covariance of x' and v' given x and v, in the paper's order."""
    xx, vx, vv = (bracket(*pair) for pair in ("xx", "vx", "vv"))
    Xx, Xv, Vx, Vv = (bracket(f"{p}'", q) for p, q in ("xx", "xv", "vx", "vv"))
    return Vx * Xx / xx, Vv * Xv / vv, Vx * vx * Xv / (xx * vv), Vv * vx * Xx / (xx * vv)


GAMMA_SQUARED = bracket("v", "x") ** 2 / (bracket("x", "x") * bracket("v", "v"))
