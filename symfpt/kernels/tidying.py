"""Shorter forms of expressions, for display. Each is tried only where it is sure to be quick."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sympy

from symfpt.formula.special import FiniteSum, mittag_leffler
from symfpt.symbolic.nodes import LAG, S, T
from symfpt.symbolic.ordering import BESSEL_FUNCTIONS

# All in operations, as `sympy.count_ops` counts them.
LONGEST_SIMPLIFIED = 40
LONGEST_LIMIT = 80
LONGEST_FACTORED = 260
# Factoring slows steeply with a polynomial's variables, degree and terms.
MOST_VARIABLES = 8
HIGHEST_DEGREE = 6
MOST_TERMS = 30
HARD_FUNCTIONS = (sympy.Piecewise, FiniteSum, mittag_leffler, *BESSEL_FUNCTIONS)


def tidied(expression: sympy.Expr) -> sympy.Expr:
    """Take the easy limits, gather the branches, and simplify what is short."""
    expression = expression.replace(sympy.Limit, _resolved)
    if 0 < len(expression.atoms(sympy.Piecewise)) <= 2 and not expression.has(FiniteSum):
        folded = sympy.piecewise_fold(expression)
        if isinstance(folded, sympy.Piecewise) and not any(
            x.has(sympy.Piecewise) for x in folded.args
        ):
            return sympy.Piecewise(*((tidied(value), where) for value, where in folded.args))
    is_easy = not expression.has(sympy.Limit, sympy.Abs, *HARD_FUNCTIONS)
    if is_easy and sympy.count_ops(expression) <= LONGEST_SIMPLIFIED:
        return min(sympy.simplify(expression), expression, key=sympy.count_ops)
    return expression.replace(FiniteSum, _tidied_sum)


def _tidied_sum(term: sympy.Expr, index: sympy.Symbol, *ends: sympy.Expr) -> sympy.Expr:
    factor, rest = tidied(term).as_independent(index, as_Add=False)
    return factor * FiniteSum(rest, index, *ends)


def _resolved(formula: sympy.Expr, *where: Any) -> sympy.Expr:
    """Let SymPy take a limit where that is sure to be quick, and otherwise leave it standing."""
    limit = sympy.Limit(formula, *where)
    has_open_power = any(power.exp.free_symbols for power in formula.atoms(sympy.Pow))
    if has_open_power or formula.has(*HARD_FUNCTIONS) or sympy.count_ops(formula) > LONGEST_LIMIT:
        return limit
    try:
        return limit.doit()
    except (NotImplementedError, sympy.PoleError):
        return limit


def substituted(formula: sympy.Expr, meanings: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Put expressions into a rational function, and return the shortest form that is found."""
    meanings = {name: x for name, x in meanings.items() if name in formula.free_symbols}
    whole = formula.xreplace(meanings)
    if sympy.count_ops(whole) > LONGEST_FACTORED:
        return whole
    # Each function is hidden before products form, so that exp(-tau)**2 stays a square.
    masks: dict[sympy.Expr, sympy.Dummy] = {}
    rational = formula.xreplace({name: _masked(x, masks) for name, x in meanings.items()})
    rational = rational.xreplace({LAG: T - S}) if rational.has(T, S) else rational
    if not _is_small(rational):
        return whole
    stand_ins = set(masks.values())
    factored = sympy.factor(rational)
    numerator, denominator = sympy.fraction(factored)
    forms = [
        factored,
        numerator / sympy.factor_terms(sympy.expand(denominator)),
        sympy.Add(*map(sympy.factor, sympy.Add.make_args(rational))),
    ]
    functions = {mask: function for function, mask in masks.items()}
    shown = [_arranged(form, stand_ins).xreplace(functions) for form in forms]
    return min([*shown, whole], key=sympy.count_ops)


def _is_small(rational: sympy.Expr) -> bool:
    powers = rational.atoms(sympy.Pow)
    variables = [*rational.free_symbols, *(power for power in powers if power.is_number)]
    degree = max((abs(power.exp) for power in powers if power.base.is_Add), default=0)
    if not 0 < len(variables) <= MOST_VARIABLES or degree > HIGHEST_DEGREE:
        return False
    polynomial = sympy.ring(variables, sympy.QQ)[0]
    return all(
        len(polynomial(part)) <= MOST_TERMS for part in sympy.fraction(sympy.together(rational))
    )


def _masked(node: sympy.Expr, masks: dict[sympy.Expr, sympy.Dummy]) -> sympy.Expr:
    if node.is_Symbol or node.is_Rational:
        return node
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
        return node.func(*(_masked(part, masks) for part in node.args))
    if node.is_Pow and node.base.is_Integer and node.exp is sympy.S.Half:
        return node
    return masks.setdefault(node, sympy.Dummy())


def _arranged(node: sympy.Expr, functions: set[sympy.Dummy]) -> sympy.Expr:
    """Collect each sum in a product by its functions. Prefer 1 - f to f - 1, and t - s to s - t."""
    if node.is_Add and not all(term.is_polynomial() for term in node.args):
        return sympy.Add(*(_arranged(term, functions) for term in node.args))
    factors = []
    for factor in sympy.Mul.make_args(node):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            leading = base.as_independent(*functions)[0] if functions else base
            leading = (
                sympy.LC(leading, T) if leading.is_polynomial(T) and leading.has(T) else leading
            )
            sign = -1 if leading.could_extract_minus_sign() else 1
            base = _collected(sign * base, functions)
            factors.append(sympy.S(sign) ** power)
        factors.append(base**power)
    return sympy.Mul(*factors)


def _collected(total: sympy.Expr, functions: set[sympy.Dummy]) -> sympy.Expr:
    groups: dict[sympy.Expr, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for term in total.args:
        coefficient, function = term.as_independent(*functions, as_Add=False)
        groups[function] += coefficient
    terms = []
    for function, coefficient in groups.items():
        sign = -1 if coefficient.could_extract_minus_sign() else 1
        terms.append(sympy.Mul(sign, sympy.factor(sign * coefficient), function))
    return sympy.Add(*terms)
