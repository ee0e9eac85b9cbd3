"""Checked construction of SymPy expressions: real, finite and made of the supported heads."""

import sys
from collections.abc import Iterator

import sympy
from sympy.logic.boolalg import Boolean, BooleanAtom

from symfpt.errors import SymfptError
from symfpt.formula import limits, powers
from symfpt.formula.special import FiniteSum, Index, erfcx, mittag_leffler

BESSEL = (sympy.besselj, sympy.bessely, sympy.besseli, sympy.besselk)
HEADS = (
    *(sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tan, sympy.asin, sympy.acos, sympy.atan),
    *(sympy.sinh, sympy.cosh, sympy.tanh, sympy.asinh, sympy.erf, sympy.erfc, sympy.gamma),
    *(*BESSEL, sympy.Abs, sympy.sign, sympy.Min, sympy.Max, sympy.Piecewise),
    *(erfcx, mittag_leffler),
)
RELATIONS = {
    "<": sympy.Lt,
    "<=": sympy.Le,
    ">": sympy.Gt,
    ">=": sympy.Ge,
    "==": sympy.Eq,
    "!=": sympy.Ne,
}
SUM_EXAMPLE = "Sum(exp(-k**2*tau)/k**2, (k, 1, N))"
CONNECTIVES = (sympy.And, sympy.Or, sympy.Not)
_SUPPORTED = (
    *(sympy.Symbol, sympy.Rational, type(sympy.pi), type(sympy.E), sympy.Add, sympy.Mul, sympy.Pow),
    *(*HEADS, *RELATIONS.values(), *CONNECTIVES, BooleanAtom, sympy.Tuple, FiniteSum),
)
_NOT_REAL = "This is not a real number, as with sqrt(-1) or log(-1). Formulas must be real."
_NOT_FINITE = "This is infinite or undefined, as with 1/0 or log(0). Formulas must be finite."


def quantity(node: sympy.Basic) -> sympy.Expr:
    """Return `node` if it has a numerical value, as opposed to a condition or a pair."""
    if isinstance(node, sympy.Expr):
        return node
    raise SymfptError(
        "A number or formula is needed here, not a condition or a pair. "
        "Conditions belong in Piecewise, as in Piecewise((t, t < 1), (1, True))."
    )


def condition(node: sympy.Basic) -> Boolean:
    """Return `node` if it is true or false."""
    if isinstance(node, Boolean) and not isinstance(node, sympy.Expr):
        return node
    raise SymfptError("A condition is needed here, such as t < 1 or True.")


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Return ``base**exponent``."""
    if base is sympy.E:
        return apply(sympy.exp, exponent)
    if exponent.is_number and abs(exponent) > limits.MAX_EXPONENT:
        raise SymfptError(
            f"The exponent {exponent.evalf(3)} is too large: the limit is {limits.MAX_EXPONENT}."
        )
    if exponent.is_Rational:
        return checked(powers.rational_power(checked(base), exponent))
    powers.check_power(base, exponent)
    return checked(sympy.Pow(base, exponent))


def product(*factors: sympy.Basic) -> sympy.Expr:
    """Return the product of the factors."""
    return checked(powers.multiplied(*map(quantity, factors)))


def apply(head: sympy.FunctionClass, *arguments: sympy.Expr) -> sympy.Expr:
    """Return ``head(*arguments)``, for one of `HEADS` other than Piecewise."""
    first, last = arguments[0], arguments[-1]
    if head in (sympy.gamma, *BESSEL) and first.is_number and abs(first) > 171:
        what = "argument of gamma" if head is sympy.gamma else "order of a Bessel function"
        raise SymfptError(f"The {what} is {first.evalf(3)}, and its size must be at most 171.")
    if head is sympy.exp:
        powers.check_power(sympy.E, first)
    if head in (sympy.Min, sympy.Max) and _count_compared(head, arguments) > 2:
        # SymPy would try to prove an order for every pair.
        return head(*arguments, evaluate=False)
    if head in BESSEL and not first.is_Integer and not last.is_number:
        # SymPy would take a minus sign out of the argument as a complex factor.
        return head(*arguments, evaluate=False)
    result = head(*arguments)
    if head is sympy.tan:
        result = result.replace(sympy.cot, lambda angle: sympy.cos(angle) / sympy.sin(angle))
    if head in (sympy.Abs, sympy.sign) and any(_unsupported(result)):
        # SymPy allows for a complex argument, and brings in re, im and arg.
        return head(*arguments, evaluate=False)
    return checked(result)


def piecewise(*branches: sympy.Basic) -> sympy.Expr:
    """Return the Piecewise of (value, condition) pairs, which must leave no gap."""
    if not all(isinstance(branch, tuple | sympy.Tuple) and len(branch) == 2 for branch in branches):
        raise SymfptError(
            "Piecewise takes (value, condition) pairs, as in Piecewise((t, t < 1), (1, True))."
        )
    pairs = [(quantity(value), condition(test)) for value, test in branches]
    result = sympy.Piecewise(*pairs)
    ends_in_true = any(test is sympy.true for _, test in pairs)
    if not ends_in_true and not (result.is_Piecewise and result.args[-1].cond is sympy.true):
        raise SymfptError(
            "Piecewise has no value where none of its conditions holds. "
            "End it with a branch for all other cases, such as (0, True)."
        )
    return result


def mittag_leffler_of(*arguments: sympy.Expr) -> sympy.Expr:
    """Return E_alpha(x) from (alpha, x), or E_{alpha,beta}(x) from (alpha, beta, x)."""
    from symfpt.runtime.mittag_leffler import check_orders

    alpha, beta = (*arguments[:-1], sympy.S.One)[:2]
    if _depends_on_time(alpha, beta):
        raise SymfptError(
            "The orders come first, and cannot depend on time: write mittag_leffler(alpha, x) or "
            "mittag_leffler(alpha, beta, x)."
        )
    check_orders(*(float(order) if order.is_number else 1.0 for order in (alpha, beta)))
    return apply(mittag_leffler, alpha, beta, arguments[-1])


def finite_sum(*arguments: sympy.Basic) -> sympy.Expr:
    """Return the sum of a term over (index, first, last)."""
    from symfpt.runtime.special import sum_indices

    term, over = quantity(arguments[0]), arguments[-1]
    if len(arguments) > 2 or term.has(FiniteSum) or over.has(FiniteSum):
        raise SymfptError("A sum has one index, and cannot hold another sum.")
    if not (isinstance(over, sympy.Tuple) and len(over) == 3 and over[0].is_Symbol):
        raise SymfptError(f"A sum needs an index and its two limits, as in {SUM_EXAMPLE}.")
    name, first, last = map(quantity, over)
    if _depends_on_time(name, first, last) or name in first.free_symbols | last.free_symbols:
        raise SymfptError(
            "The index of a sum cannot be a time, and its limits must be numbers or parameters."
        )
    if first.is_number and last.is_number:
        sum_indices(float(first), float(last))
    index = Index(name.name, real=True)
    return FiniteSum(term.xreplace({name: index}), index, first, last)


def compare(operator: str, left: sympy.Basic, right: sympy.Basic) -> Boolean:
    """Return the condition ``left operator right``."""
    sides = quantity(left), quantity(right)
    if any(side.has(sympy.Piecewise) for side in sides):
        raise SymfptError(
            "A condition cannot contain Piecewise or Heaviside. Join conditions with And and Or."
        )
    return RELATIONS[operator](*sides)


def checked(expression: sympy.Expr) -> sympy.Expr:
    """Return `expression`, unless it is plainly complex, infinite or out of range."""
    for factor in sympy.Mul.make_args(expression):
        if factor.is_Rational:
            if limits.has_too_many_digits(factor):
                raise SymfptError(limits.TOO_MANY_DIGITS)
        elif factor.is_number:
            _check_constant(factor)
    return expression


def finished(node: sympy.Basic) -> sympy.Expr:
    """Check a whole formula, with whatever SymPy's evaluation has made of it."""
    expression = quantity(node)
    for part in _unsupported(expression):
        if part.is_number:
            _check_constant(part)
        raise SymfptError(
            f"The formula reduces to one with {type(part).__name__}, which is not supported. "
            "Write it another way."
        )
    for number in expression.atoms(sympy.Rational):
        _check_constant(checked(number))
    return expression


def _depends_on_time(*expressions: sympy.Expr) -> bool:
    return any(x.name in ("t", "s", "tau") for e in expressions for x in e.free_symbols)


def _count_compared(head: type, arguments: tuple[sympy.Expr, ...]) -> int:
    parts = [part for x in arguments for part in (x.args if x.func is head else [x])]
    count = sum(not part.is_number for part in parts)
    if count > limits.MAX_COMPARED:
        raise SymfptError(
            f"{head.__name__} compares {count} formulas, and the limit is {limits.MAX_COMPARED}. "
            "Write it with Piecewise."
        )
    return count


def _check_constant(constant: sympy.Expr) -> None:
    value = constant.evalf()
    if not value.is_finite:
        raise SymfptError(_NOT_FINITE)
    if not value.is_real:
        raise SymfptError(_NOT_REAL)
    if value and not sys.float_info.min <= abs(value) <= sys.float_info.max:
        raise SymfptError(
            "A constant in the formula is outside the range of double precision, about 1e-308 to "
            "1e308. Choose other units."
        )


def _unsupported(expression: sympy.Expr) -> Iterator[sympy.Basic]:
    for count, part in enumerate(sympy.preorder_traversal(expression)):
        if count >= limits.MAX_NODES:
            raise SymfptError(
                f"The formula has more than {limits.MAX_NODES} parts. Write it more simply."
            )
        if not isinstance(part, _SUPPORTED):
            yield part
