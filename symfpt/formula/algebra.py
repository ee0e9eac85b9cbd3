"""Checked construction of SymPy expressions: real, finite and made of the supported heads."""

import sys
from collections.abc import Iterator

import sympy
from sympy.logic.boolalg import Boolean, BooleanAtom

from symfpt.errors import SymfptError
from symfpt.formula import limits

BESSEL = (sympy.besselj, sympy.bessely, sympy.besseli, sympy.besselk)
HEADS = (
    *(sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tan, sympy.asin, sympy.acos, sympy.atan),
    *(sympy.sinh, sympy.cosh, sympy.tanh, sympy.asinh, sympy.erf, sympy.erfc, sympy.gamma),
    *(*BESSEL, sympy.Abs, sympy.sign, sympy.Min, sympy.Max, sympy.Piecewise),
)
RELATIONS = {
    "<": sympy.Lt,
    "<=": sympy.Le,
    ">": sympy.Gt,
    ">=": sympy.Ge,
    "==": sympy.Eq,
    "!=": sympy.Ne,
}
CONNECTIVES = (sympy.And, sympy.Or, sympy.Not)
_SUPPORTED = (
    *(sympy.Symbol, sympy.Rational, type(sympy.pi), type(sympy.E), sympy.Add, sympy.Mul, sympy.Pow),
    *(*HEADS, *RELATIONS.values(), *CONNECTIVES, BooleanAtom, sympy.Tuple),
)
_Roots = list[tuple[int, sympy.Rational]]  # Whole numbers with their exponents.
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
    if not exponent.is_Rational:
        return checked(sympy.Pow(base, exponent))
    coefficient, rest = checked(base).as_coeff_Mul()
    roots, others = _roots_and_others(rest)
    roots = [(whole, share * exponent) for whole, share in roots]
    roots += [(abs(coefficient.p), exponent), (coefficient.q, -exponent)]
    if coefficient == 0 or not _has_high_root(roots):
        return checked(sympy.Pow(base, exponent))
    rest = sympy.Mul(sympy.sign(coefficient), *others)
    return checked(sympy.Mul(*_prime_by_prime(roots), rest**exponent))


def product(*factors: sympy.Basic) -> sympy.Expr:
    """Return the product of the factors."""
    roots, others = _roots_and_others(*map(quantity, factors))
    if not _has_high_root(roots):
        return checked(sympy.Mul(*factors))
    return checked(sympy.Mul(*_prime_by_prime(roots), *others))


def apply(head: sympy.FunctionClass, *arguments: sympy.Expr) -> sympy.Expr:
    """Return ``head(*arguments)``, for one of `HEADS` other than Piecewise."""
    first, last = arguments[0], arguments[-1]
    if head in (sympy.gamma, *BESSEL) and first.is_number and abs(first) > 171:
        what = "argument of gamma" if head is sympy.gamma else "order of a Bessel function"
        raise SymfptError(f"The {what} is {first.evalf(3)}, and its size must be at most 171.")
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


def _roots_and_others(*factors: sympy.Expr) -> tuple[_Roots, list[sympy.Expr]]:
    roots, others = [], []
    for factor in (part for given in factors for part in sympy.Mul.make_args(given)):
        if factor.is_Pow and factor.base.is_Integer and factor.base > 0 and factor.exp.is_Rational:
            roots.append((factor.base.p, factor.exp))
        else:
            others.append(factor)
    return roots, others


def _has_high_root(roots: _Roots) -> bool:
    return any(whole > 1 and exponent.q > 12 for whole, exponent in roots)


def _prime_by_prime(roots: _Roots) -> list[sympy.Expr]:
    """Left to itself, SymPy writes 0.189**0.8765431 with millions of digits."""
    exponents: dict[int, sympy.Rational] = {}
    for whole, exponent in roots:
        for prime, multiplicity in limits.small_factors(whole).items():
            exponents[prime] = exponents.get(prime, 0) + multiplicity * exponent
    return [sympy.Pow(prime, exponent) for prime, exponent in exponents.items()]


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
