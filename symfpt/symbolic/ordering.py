"""Rewrite a parsed formula on the half-plane t >= s, in nodes that are safe to differentiate."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import sympy
from sympy.logic.boolalg import And, BooleanAtom, Not, Or

from symfpt.errors import SymfptError
from symfpt.symbolic.nodes import LAG, Power, S, Select, T, times_in

BESSEL_FUNCTIONS = (sympy.besselj, sympy.bessely, sympy.besseli, sympy.besselk)
LARGEST_EXPANDED = 40
# Each Abs, Min or Max repeats its argument, so nesting them grows a formula exponentially.
MOST_NODES = 4000


def on_half_plane(expression: sympy.Expr) -> sympy.Expr:
    """Return the formula for t >= s, with t - s written as the lag wherever it stands alone."""
    return _Rewriter({"t": T, "s": S, "tau": LAG}, ordered=True)(expression)


def as_typed(expression: sympy.Expr) -> sympy.Expr:
    """Return the formula for t and s in either order."""
    lag = Select(T - S, T - S, S - T)
    return _Rewriter({"t": T, "s": S, "tau": lag}, ordered=False)(expression)


def of_one_variable(expression: sympy.Expr) -> sympy.Expr:
    """Return a mean or barrier in t, or a transform in x."""
    return _Rewriter({"t": T}, ordered=False)(expression)


def _within_size(expression: sympy.Expr) -> sympy.Expr:
    if any(True for _ in itertools.islice(sympy.preorder_traversal(expression), MOST_NODES, None)):
        raise SymfptError(
            f"With its branches written out, the formula has over {MOST_NODES:,} parts, too "
            "many to differentiate. Nest fewer of Abs, Min, Max and Piecewise."
        )
    return expression


class _Rewriter:
    def __init__(self, variables: dict[str, sympy.Expr], *, ordered: bool) -> None:
        self.variables = variables
        self.ordered = ordered
        self.rewrite: Callable[[sympy.Expr], sympy.Expr] = functools.cache(self._rewrite)

    def __call__(self, expression: sympy.Expr) -> sympy.Expr:
        return _within_size(self.rewrite(expression))

    def _rewrite(self, node: Any) -> sympy.Expr:
        if node.is_Symbol:
            return self.variables.get(node.name, node)
        if not node.args:
            return node
        if isinstance(node, sympy.Piecewise):
            result = self(node.args[-1].expr)
            for value, condition in reversed(node.args[:-1]):
                result = self._branch(condition, self(value), result)
            return result
        arguments = [self(argument) for argument in node.args]
        if isinstance(node, sympy.Abs):
            return self._absolute(*arguments)
        if isinstance(node, sympy.sign):
            (x,) = arguments
            return self._select(x, self._select(-x, sympy.S.Zero, sympy.S.One), -sympy.S.One)
        if isinstance(node, sympy.Max | sympy.Min):
            return functools.reduce(functools.partial(self._extreme, node.func), arguments)
        if node.is_Pow:
            return self._power(*arguments)
        if isinstance(node, BESSEL_FUNCTIONS) and times_in(arguments[0]):
            raise SymfptError(
                f"The order of {node.func.__name__} depends on time, and it cannot be "
                "differentiated in its order. Make the order a number or a parameter."
            )
        result = node.func(*arguments)
        return self._in_lag(result) if result.is_Add else result

    def _in_lag(self, total: sympy.Expr) -> sympy.Expr:
        if not (self.ordered and {T, S} <= total.free_symbols):
            return total
        shifted = self._shifted(total)
        return total if S in shifted.free_symbols else shifted

    def _shifted(self, expression: sympy.Expr) -> sympy.Expr:
        shifted = expression.xreplace({T: S + LAG})
        powers = [p.exp for p in shifted.atoms(sympy.Pow) if p.exp.is_Rational and p.base.is_Add]
        if sympy.count_ops(shifted) > LARGEST_EXPANDED or sum(map(abs, powers)) > 12:
            return shifted
        return sympy.expand(shifted, power_exp=False, power_base=False, log=False)

    def _select(self, switch: sympy.Expr, upper: sympy.Expr, lower: sympy.Expr) -> sympy.Expr:
        switch = self._in_lag(switch)
        if self.ordered and T in switch.free_symbols:
            shifted = self._shifted(switch)
            if shifted.is_nonnegative or shifted.is_negative:
                return Select(shifted, upper, lower)
        return Select(switch, upper, lower)

    def _absolute(self, x: sympy.Expr) -> sympy.Expr:
        fixed, moving = x.as_independent(T, S, LAG, as_Add=False)
        # One sign convention for all switches makes ties on the diagonal fall the same way.
        factors = (-part if part.could_extract_minus_sign() else part for part in (fixed, moving))
        return sympy.Mul(*(self._select(part, part, -part) for part in factors))

    def _extreme(self, head: type, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
        if (a - b).could_extract_minus_sign():
            a, b = b, a
        return _within_size(self._select(a - b, *((a, b) if head is sympy.Max else (b, a))))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if isinstance(base, sympy.cosh) and exponent.is_negative:
            # cosh overflows at lags where its inverse is merely small.
            return self._power(sympy.sech(*base.args), -exponent)
        if exponent.is_Rational or not times_in(base) | times_in(exponent):
            power = base**exponent
            # SymPy turns a root of a square into Abs.
            return power.replace(sympy.Abs, self._absolute) if power.has(sympy.Abs) else power
        return Power(base, exponent)

    def _branch(self, condition: Any, yes: sympy.Expr, no: sympy.Expr) -> sympy.Expr:
        if isinstance(condition, BooleanAtom):
            return yes if condition else no
        if isinstance(condition, Not):
            return self._branch(condition.args[0], no, yes)
        if isinstance(condition, And | Or):
            first, rest = condition.args[0], condition.func(*condition.args[1:])
            later = self._branch(rest, yes, no)
            if isinstance(condition, And):
                return self._branch(first, later, no)
            return self._branch(first, yes, later)
        if not condition.is_Relational:
            return self._branch(condition.to_nnf(), yes, no)
        excess = self(condition.lhs) - self(condition.rhs)
        if condition.rel_op in ("<", ">", "!="):
            yes, no = no, yes
        if condition.rel_op in (">=", "<"):
            return self._select(excess, yes, no)
        if condition.rel_op in ("<=", ">"):
            return self._select(-excess, yes, no)
        return self._select(excess, self._select(-excess, yes, no), no)
