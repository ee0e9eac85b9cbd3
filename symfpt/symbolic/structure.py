"""A proof that a covariance factors as h1(earlier time) h2(later time), as a Markov one does.

It does so if C(t, s) C(u, u) = C(t, u) C(u, s) for all s <= u <= t. The time axis is cut where the
formula changes branch, and the identity is expanded for each placing of the three times. Whatever
is too long or too hard counts as not proved.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import sympy
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from symfpt.symbolic.intervals import Interval, bounds
from symfpt.symbolic.moments import Moments
from symfpt.symbolic.nodes import LAG, Power, S, Select, T, times_in

# Expanding takes about a millisecond a term.
MOST_TERMS = 600
MOST_PIECES = 8
MIDDLE = sympy.Symbol("_middle", positive=True)
Piece = tuple[sympy.Expr, sympy.Expr]


def is_markov(moments: Moments) -> bool:
    """Whether the covariance is proved to factor, whatever the values of its parameters."""
    return moments.kink != 0 and factors(moments.between[0])


def factors(covariance: sympy.Expr) -> bool:
    """Whether an expression in T >= S and LAG is proved to be a product h1(S) h2(T)."""
    covariance = covariance.xreplace({LAG: T - S}).replace(Power, _standard_power)
    cuts: set[sympy.Expr] = set()
    while len(cuts) < MOST_PIECES:
        pieces = list(itertools.pairwise([sympy.S.Zero, *sorted(cuts), sympy.oo]))
        found: set[sympy.Expr] = set()
        branches = {
            (late, early): _on_pieces(covariance, late, early, found)
            for early, late in itertools.combinations_with_replacement(pieces, 2)
        }
        undecided = sympy.Tuple(*branches.values()).atoms(Select)
        if all(len(times_in(node)) < 2 for node in undecided) and all(
            _products_agree(
                [branches[late, early], branches[middle, middle].xreplace({T: MIDDLE, S: MIDDLE})],
                [
                    branches[late, middle].xreplace({S: MIDDLE}),
                    branches[middle, early].xreplace({T: MIDDLE}),
                ],
            )
            for early, middle, late in itertools.combinations_with_replacement(pieces, 3)
        ):
            return True
        if found <= cuts:
            break
        cuts |= found
    return False


def _standard_power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    return sympy.exp(exponent * sympy.log(base)) if times_in(exponent) else base**exponent


def _on_pieces(formula: sympy.Expr, late: Piece, early: Piece, cuts: set[sympy.Expr]) -> sympy.Expr:
    """Take the branches that hold for T in `late` and S in `early`, and add to the `cuts`."""

    @functools.cache
    def resolved(node: Any) -> sympy.Expr:
        if not node.has(Select):
            return node
        if not isinstance(node, Select):
            return node.func(*map(resolved, node.args))
        switch = resolved(node.args[0])
        for sign, branch in zip((1, -1), node.args[1:], strict=True):
            if times_in(switch) and _is_nonnegative(sign * switch, late, early):
                return resolved(branch)
        if len(switch.free_symbols) == 1 and times_in(switch) and not switch.has(Select):
            (time,) = switch.free_symbols
            slope, (low, high) = switch.diff(time), late if time == T else early
            if slope.is_number and slope and low < (root := -switch.subs(time, 0) / slope) < high:
                cuts.add(root)
        return Select(switch, *map(resolved, node.args[1:]))

    return resolved(formula)


def _is_nonnegative(switch: sympy.Expr, late: Piece, early: Piece) -> bool:
    ranges: dict[sympy.Symbol, Interval] = {
        time: (float(low), float(high)) for time, (low, high) in ((T, late), (S, early))
    }

    def holds(expression: sympy.Expr) -> bool:
        return bool(expression.is_nonnegative) or bounds(expression, ranges)[0] >= 0

    if holds(switch):
        return True
    # Otherwise it must rise from a value that is not negative, and a branch or a pole might jump.
    if switch.has(Select, sympy.tan) or not all(
        holds(p.base) or holds(-p.base) for p in switch.atoms(sympy.Pow) if not p.exp.is_positive
    ):
        return False
    if not holds(switch.diff(T)):
        return False
    if late == early:
        return holds(switch.xreplace({T: S}))
    return holds(-switch.diff(S)) and holds(switch.xreplace({T: late[0], S: early[1]}))


def _products_agree(left: Sequence[sympy.Expr], right: Sequence[sympy.Expr]) -> bool:
    first, second = sympy.Mul(*left), sympy.Mul(*right)
    if first == second:
        return True
    if first != 0 and second != 0:
        # Common factors cancel in the quotient, and denominators are cleared.
        first, second = sympy.expand_power_base(first / second).as_numer_denom()
    difference = first - second
    waves = difference.atoms(TrigonometricFunction, HyperbolicFunction)
    if any(len(wave.free_symbols & {T, S, MIDDLE}) > 1 for wave in waves):
        difference = difference.rewrite([sympy.sin, sympy.cos, sympy.sinh, sympy.cosh], sympy.exp)
    return _term_count(difference) <= MOST_TERMS and sympy.expand(difference) == 0


@functools.lru_cache(maxsize=1024)
def _term_count(node: Any) -> float:
    """Bound the number of terms that expanding makes, or return inf if there are too many."""
    counts = [_term_count(argument) for argument in node.args]
    if node.is_Add or node.is_Mul:
        count = sum(counts) if node.is_Add else math.prod(counts)
    elif node.is_Pow and counts[0] > 1:
        power = abs(float(node.exp.as_coeff_Add()[0])) // 1
        count = max(counts[0] ** min(power, 20), *counts) if power else max(counts)
    else:
        count = 1 if max(counts, default=1) <= MOST_TERMS else math.inf
    return count if count <= MOST_TERMS else math.inf
