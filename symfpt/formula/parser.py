"""From a user's formula, as text or from SymPy, to a checked expression. Nothing is executed."""

from collections.abc import Collection

import sympy
from mpmath.libmp import NoConvergence
from sympy.codegen import cfunctions
from sympy.logic.boolalg import BooleanAtom

from symfpt.errors import SymfptError
from symfpt.formula import algebra, limits, special
from symfpt.formula.functions import FUNCTIONS
from symfpt.formula.grammar import Reader
from symfpt.formula.names import canonical_name
from symfpt.formula.printing import formula_text
from symfpt.formula.scope import Scope
from symfpt.formula.values import exact_value
from symfpt.support.text import quoted

__all__ = ["formula_text", "parse_formula"]

# By class, not by name: a user's own Function("exp") is not the exponential.
_SPELLINGS = {
    head: name
    for module in (cfunctions, sympy, special)
    for name in FUNCTIONS
    if isinstance(head := getattr(module, name, None), type)
} | {sympy.Pow: "pow"}


def parse_formula(
    source: str | sympy.Expr, variables: tuple[str, ...], given: Collection[str] = ()
) -> sympy.Expr:
    """Read a formula into real symbols, exact numbers and the supported functions.

    Parameters
    ----------
    source : str or sympy.Expr
        The formula. The symbols of an expression are matched by name.
    variables : tuple of str
        ``("t", "s", "tau")`` for a covariance, ``("t",)`` for a mean or barrier, ``("x",)`` for
        a transform. Every other name is a parameter.
    given : collection of str
        The parameters that have values. These win over the constants e and pi, and over t1 and
        t2 as names of the two times.

    Raises
    ------
    SymfptError
        If the formula is malformed, ambiguous, not real and finite, or past a limit.
    """
    scope = Scope(variables, given)
    if not isinstance(source, str | sympy.Expr):
        raise SymfptError(
            f"A formula must be text or a SymPy expression, not {type(source).__name__}. "
            'Give one such as "exp(-tau**2/2)".'
        )
    if isinstance(source, str) and len(source) > limits.MAX_LENGTH:
        raise SymfptError(
            f"The formula has {len(source):,} characters, and the limit is "
            f"{limits.MAX_LENGTH:,}. Write it more simply."
        )

    def build() -> sympy.Expr:
        if isinstance(source, str):
            return algebra.finished(Reader(source, scope).read())
        return algebra.finished(_rebuilt(source, scope, depth=0))

    try:
        return limits.within_time(
            build, len(source) if isinstance(source, str) else limits.MAX_LENGTH
        )
    except SymfptError:
        raise
    except (ArithmeticError, NoConvergence, TypeError, ValueError) as error:
        # SymPy's own refusals, such as of Max(t, sqrt(-1 - t**2)).
        raise SymfptError(
            f"SymPy cannot evaluate the formula: {quoted(str(error).strip())}. "
            "Check that every part of it is real and finite."
        ) from error


def _rebuilt(node: sympy.Basic, scope: Scope, depth: int) -> sympy.Basic:
    # One level of brackets in text is up to four here: function, sum, product and power.
    if depth > 4 * limits.MAX_DEPTH:
        raise SymfptError(limits.TOO_DEEP)
    if isinstance(node, sympy.Symbol):
        return scope.symbol("t'" if node.name == "t'" else canonical_name(node.name))
    if isinstance(node, sympy.Rational | sympy.Float):
        value = exact_value("A number in the formula", node)
        return algebra.checked(sympy.Rational(value.numerator, value.denominator))
    if node is sympy.pi or node is sympy.E or isinstance(node, BooleanAtom):
        return node
    if isinstance(node, special.FiniteSum):
        node = node.as_sum()
    head = type(node)
    if head not in _SPELLINGS and not isinstance(node, sympy.Add | sympy.Mul | sympy.Tuple):
        raise SymfptError(
            f"The expression contains {quoted(head.__name__)}, which is not supported. Use real, "
            f"finite numbers, symbols and {', '.join(known.__name__ for known in algebra.HEADS)}."
        )
    parts = [_rebuilt(part, scope, depth + 1) for part in node.args]
    if isinstance(node, sympy.Tuple):
        return sympy.Tuple(*parts)
    if isinstance(node, sympy.Add):
        return sympy.Add(*map(algebra.quantity, parts))
    if isinstance(node, sympy.Mul):
        return algebra.product(*parts)
    return FUNCTIONS[_SPELLINGS[head]].call(head.__name__, parts)
