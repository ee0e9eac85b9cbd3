"""Exact powers of numbers, foreseen before SymPy starts on one that it could never finish.

A single multiplication of huge integers cannot be interrupted, so no time limit would help.
"""

from collections.abc import Iterator

import sympy

from symfpt.errors import SymfptError
from symfpt.formula import limits

_Powers = Iterator[tuple[sympy.Expr, sympy.Expr]]  # bases with their exponents
_Roots = list[tuple[int, sympy.Rational]]  # whole numbers with their exponents

# SymPy writes a root of a higher order than this with needlessly many digits.
HIGHEST_PLAIN_ROOT = 12


def check_power(base: sympy.Expr, exponent: sympy.Expr) -> None:
    """Refuse ``base**exponent`` if it hides a huge power of a number, as exp(1e9*log(2)) does."""
    for number, power in _powers_of_numbers(base, exponent):
        if power.is_Rational and _is_huge(number, power):
            raise SymfptError(limits.TOO_MANY_DIGITS)


def rational_power(base: sympy.Expr, exponent: sympy.Rational) -> sympy.Expr:
    """Return ``base**exponent``."""
    coefficient, rest = base.as_coeff_Mul()
    roots, others = _roots_and_others(rest)
    roots = [(whole, share * exponent) for whole, share in roots]
    roots += [(abs(coefficient.p), exponent), (coefficient.q, -exponent)]
    if coefficient == 0 or not _has_high_root(roots):
        check_power(base, exponent)
        return sympy.Pow(base, exponent)
    rest = sympy.Mul(sympy.sign(coefficient), *others)
    check_power(rest, exponent)
    return sympy.Mul(*_prime_by_prime(roots), rest**exponent)


def multiplied(*factors: sympy.Expr) -> sympy.Expr:
    """Return the product of the factors."""
    roots, others = _roots_and_others(*factors)
    if not _has_high_root(roots):
        return sympy.Mul(*factors)
    return sympy.Mul(*_prime_by_prime(roots), *others)


def _powers_of_numbers(base: sympy.Expr, exponent: sympy.Expr) -> _Powers:
    for factor in sympy.Mul.make_args(base):
        inner, power = factor.as_base_exp()
        if factor.is_Rational:
            yield factor, exponent
        elif inner is sympy.E:
            for argument, multiple in _logarithms(power * exponent):
                yield from _powers_of_numbers(argument, multiple)
        elif factor.is_Pow:
            yield from _powers_of_numbers(inner, power * exponent)
        elif isinstance(factor, sympy.Abs):
            yield from _powers_of_numbers(factor.args[0], exponent)


def _logarithms(node: sympy.Expr) -> _Powers:
    """Yield each x and c for which SymPy's exp may turn c log(x), at any depth, into log(x**c)."""
    if isinstance(node, sympy.log):
        yield node.args[0], sympy.S.One
    for position, part in enumerate(node.args):
        for argument, multiple in _logarithms(part):
            yield argument, multiple
            if node.is_Mul:
                others = node.args[:position] + node.args[position + 1 :]
                yield argument, sympy.Mul(multiple, *others)


def _is_huge(base: sympy.Rational, exponent: sympy.Rational) -> bool:
    size = limits.bits(base)
    if size <= 1:
        return False
    if (size - 1) * max(abs(exponent.p) // exponent.q, 1) > limits.MAX_BITS:
        return True
    # SymPy gathers primes of unequal multiplicity under one root, each to a power of up to q.
    return any(
        whole.bit_length() * (exponent.q - 1) > limits.MAX_BITS
        and len(set(_small_factors(whole).values())) > 1
        for whole in (abs(base.p), base.q)
    )


def _roots_and_others(*factors: sympy.Expr) -> tuple[_Roots, list[sympy.Expr]]:
    roots, others = [], []
    for factor in (part for given in factors for part in sympy.Mul.make_args(given)):
        if factor.is_Pow and factor.base.is_Integer and factor.base > 0 and factor.exp.is_Rational:
            roots.append((factor.base.p, factor.exp))
        else:
            others.append(factor)
    return roots, others


def _has_high_root(roots: _Roots) -> bool:
    return any(whole > 1 and exponent.q > HIGHEST_PLAIN_ROOT for whole, exponent in roots)


def _prime_by_prime(roots: _Roots) -> list[sympy.Expr]:
    """Left to itself, SymPy writes 0.189**0.8765431 with millions of digits."""
    exponents: dict[int, sympy.Rational] = {}
    for whole, exponent in roots:
        for prime, multiplicity in _small_factors(whole).items():
            exponents[prime] = exponents.get(prime, 0) + multiplicity * exponent
    for prime, exponent in exponents.items():
        check_power(sympy.Integer(prime), exponent)
    return [sympy.Pow(prime, exponent) for prime, exponent in exponents.items()]


def _small_factors(number: int) -> dict[int, int]:
    """Factorise as far as is quick; the last factor may be composite."""
    return sympy.factorint(number, limit=2**15, use_rho=False, use_pm1=False, use_ecm=False)
