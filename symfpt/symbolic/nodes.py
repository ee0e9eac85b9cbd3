"""The time symbols, and expression nodes that differentiate without deltas or stray divisions."""

from typing import Any

import sympy

# Everything is derived on the half-plane t >= s. The lag t - s is a symbol of its own, so that
# it is subtracted once, and so that a stationary covariance shows itself by having no other.
T, S, LAG = sympy.symbols("t s tau", positive=True)
STEP = sympy.Symbol("_step", positive=True)
TIMES = frozenset({T, S, LAG, STEP})


def times_in(expression: sympy.Expr) -> frozenset[sympy.Symbol]:
    return TIMES & expression.free_symbols


class Select(sympy.Function):
    """Select(switch, a, b) is a where switch >= 0 and b elsewhere.

    Abs, sign, Min, Max and Piecewise all become this. Its derivative leaves out the delta at the
    switch; jumps and kinks are looked for separately, in numbers.
    """

    nargs = 3

    @classmethod
    def eval(cls, switch: sympy.Expr, upper: sympy.Expr, lower: sympy.Expr) -> sympy.Expr | None:
        if upper == lower or switch.is_nonnegative:
            return upper
        return lower if switch.is_negative else None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        switch, upper, lower = self.args
        return Select(switch, upper.diff(variable), lower.diff(variable))


class Power(sympy.Function):
    """A power with a symbolic exponent. SymPy's own derivative, a x**a / x, is 0/0 at x = 0."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sympy.log(base)


class OneSided(sympy.Function):
    """The limit of an expression as `STEP` falls to 0, which the kernel takes in high precision.

    SymPy's `limit` is slow on symbolic exponents and Bessel functions, and often gives up.
    """

    nargs = 1

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(self.args[0].free_symbols - {STEP})

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        if variable not in self.free_symbols:
            return sympy.S.Zero
        return OneSided(self.args[0].diff(variable))


def readable(expression: Any) -> sympy.Expr:
    """Rewrite the nodes above as the standard SymPy objects that they stand for."""
    if not expression.args:
        return expression
    arguments = [readable(argument) for argument in expression.args]
    if isinstance(expression, Power):
        return sympy.Pow(*arguments)
    if isinstance(expression, OneSided):
        step = sympy.Dummy("h", positive=True)
        return sympy.Limit(arguments[0].xreplace({STEP: step}), step, 0, "+")
    if isinstance(expression, Select):
        switch, upper, lower = arguments
        if upper == -lower:
            return sympy.Abs(switch) if upper == switch else upper * sympy.sign(switch)
        return sympy.Piecewise((upper, switch >= 0), (lower, True))
    return expression.func(*arguments)
