"""An exact test for zero, far quicker and more predictable than `simplify`.

It only applies valid rewritings, so it never takes a nonzero expression for zero. Bases of powers
with symbolic exponents must be positive.
"""

from collections import defaultdict

import sympy


def vanishes(expression: sympy.Expr | sympy.MatrixBase) -> bool:
    """Return whether the expression, or every entry of the matrix, is identically zero."""
    if isinstance(expression, sympy.MatrixBase):
        return all(vanishes(entry) for entry in expression)
    expression = sympy.sympify(expression)
    if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.Float):
        return False
    if not expression.is_commutative:
        return bool(sympy.expand(expression) == 0)
    expression = expression.replace(sympy.erf, lambda x: 1 - sympy.erfc(x))
    numerator = _numerator(_one_spelling(_named_powers(expression)))
    # Terms can cancel only where their exponentials multiply to the same one.
    groups = defaultdict(list)
    for term in sympy.Add.make_args(numerator):
        coefficient, exponentials = term.as_independent(sympy.exp, as_Add=False)
        factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(exponentials)]
        exponent = sum(power for base, power in factors if base is sympy.E)
        others = (base**power for base, power in factors if base is not sympy.E)
        groups[sympy.cancel(exponent)].append(sympy.Mul(coefficient, *others))
    return all(_numerator(sympy.Add(*terms)) == 0 for terms in groups.values())


def _named_powers(expression: sympy.Expr) -> sympy.Expr:
    """Give t**H a name, so that t**(2*H - 1) becomes a rational function."""
    names: dict[tuple[sympy.Expr, sympy.Expr], sympy.Dummy] = defaultdict(
        lambda: sympy.Dummy(positive=True)
    )

    def named(power: sympy.Pow) -> sympy.Expr:
        terms = sympy.expand(power.exp).as_coefficients_dict().items()
        return sympy.Mul(*((power.base if x == 1 else names[power.base, x]) ** c for x, c in terms))

    return expression.replace(lambda x: x.is_Pow and not x.exp.is_number, named)


def _one_spelling(expression: sympy.Expr) -> sympy.Expr:
    """Factor whatever stands under a root or inside a function."""
    return expression.replace(
        lambda x: x.is_Function or (x.is_Pow and not x.exp.is_Integer),
        lambda x: x.func(*map(sympy.factor, x.args)),
    )


def _numerator(expression: sympy.Expr) -> sympy.Expr:
    """Clear the denominators, and multiply out everything but the arguments of functions."""
    if expression == 0:
        return expression
    functions = {function: sympy.Dummy() for function in expression.atoms(sympy.Function)}
    masked = expression.xreplace(functions)
    numerator = sympy.expand(sympy.numer(sympy.together(masked)))
    return numerator.xreplace({mask: function for function, mask in functions.items()})
