"""Limits at zero lag and at the start: by substitution where that is safe, else left to kernels."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sympy

from symfpt.formula.special import FiniteSum
from symfpt.symbolic.nodes import LAG, STEP, OneSided, Power, S, Select, T, readable, times_in
from symfpt.symbolic.ordering import BESSEL_FUNCTIONS

# Each time symbol along the way to a limit, in terms of the vanishing step.
Path = Mapping[sympy.Symbol, sympy.Expr]

TO_DIAGONAL: Path = {LAG: STEP, S: T, T: T + STEP}
TO_EARLIER_START: Path = {S: STEP, LAG: T - STEP}
TO_START: Path = {T: STEP}

UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def limit_along(expression: sympy.Expr, path: Path) -> sympy.Expr:
    # A limit that is already inside has its own step, which this one must not touch.
    inner = {node: sympy.Dummy() for node in expression.atoms(OneSided)}
    moved = expression.xreplace(inner).xreplace(path)
    end = {symbol: value.xreplace({STEP: 0}) for symbol, value in path.items()}
    return _at_zero(moved).xreplace({stand_in: n.xreplace(end) for n, stand_in in inner.items()})


def _at_zero(expression: sympy.Expr) -> sympy.Expr:
    direct = _substituted(expression)
    if direct is not None:
        return direct
    return (
        _with_constant_limits(expression) if times_in(expression) - {STEP} else OneSided(expression)
    )


def _with_constant_limits(expression: sympy.Expr) -> sympy.Expr:
    """Pull factors that depend on time out of the limit, which then is taken only once."""
    groups: dict[sympy.Expr, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for term in _terms(expression):
        own, timed = term.as_independent(T, S, LAG, as_Add=False)
        groups[timed] += own
    total = sympy.S.Zero
    for timed, own in groups.items():
        outside = _substituted(timed)
        if outside is None or _may_be_infinite(timed, outside) or _diverges(own):
            return OneSided(expression)
        total += outside * _at_zero(own)
    return total


def _terms(expression: sympy.Expr) -> list[sympy.Expr]:
    """Split into summands, multiplying out only a lone sum that mixes the step with time."""
    terms = []
    for term in sympy.Add.make_args(expression):
        sums = [f for f in sympy.Mul.make_args(term) if f.is_Add and _substituted(f) is None]
        if len(sums) == 1 and times_in(sums[0]) - {STEP}:
            rest = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if f is not sums[0]))
            terms += [rest * inner for inner in _terms(sums[0])]
        else:
            terms.append(term)
    return terms


def _diverges(expression: sympy.Expr) -> bool:
    """Tell a pole, which must cancel against another term, at generic values of the parameters."""
    if _substituted(expression) is not None:
        return False
    if expression.has(FiniteSum):
        return True
    parameters = sorted(expression.free_symbols - {STEP}, key=str)
    generic = {p: sympy.Rational(27 + rank, 11) for rank, p in enumerate(parameters)}
    formula = readable(expression.xreplace(generic))
    near, nearer = (
        abs(formula.evalf(5, subs={STEP: sympy.Float(step, 80)})) for step in ("1e-4", "1e-8")
    )
    return not (near.is_Number and nearer.is_Number and nearer.is_finite and nearer <= 1.5 * near)


def _substituted(node: sympy.Expr) -> sympy.Expr | None:
    """Put in step = 0, or return None if that meets an indeterminate form."""
    if STEP not in node.free_symbols:
        return node
    if node == STEP:
        return sympy.S.Zero
    if isinstance(node, Select):
        switch = _substituted(node.args[0])
        if switch is None:
            return None
        chosen = Select(switch, *node.args[1:])
        if isinstance(chosen, Select) and chosen.args[0] == switch:
            return Select(switch, *map(_at_zero, chosen.args[1:]))
        return _substituted(chosen)
    arguments: list[Any] = []
    for argument in node.args:
        arguments.append(_substituted(argument))
        if arguments[-1] is None:
            return None
    if node.is_Mul:
        doubtful = sum(map(_may_be_infinite, node.args, arguments))
        if doubtful > 1 or (doubtful and 0 in arguments):
            return None
    if isinstance(node, BESSEL_FUNCTIONS) and arguments[1] == 0 and not arguments[0].is_Integer:
        return None
    result = node.func(*arguments)
    return None if result.has(*UNDEFINED) else result


def _may_be_infinite(before: sympy.Expr, after: sympy.Expr) -> bool:
    """0**a is 0, 1 or infinite, and only the values of the parameters will tell which."""
    new = after.atoms(Power, OneSided) - before.atoms(Power, OneSided)
    return any(isinstance(node, OneSided) or node.args[0] == 0 for node in new)
