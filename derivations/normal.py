"""The normal functions, under their names on the page and with the library's definitions."""

import sympy

from symfpt.symbolic import gaussian

phi, Phi, Phi2 = gaussian.BY_NAME


def explicit(expression: sympy.Expr) -> sympy.Expr:
    """Write phi and Phi out. Phi2 keeps its name."""
    return expression.replace(phi, gaussian.EXPLICIT.phi).replace(Phi, gaussian.EXPLICIT.Phi)


def density(values: list[sympy.Expr], covariance: sympy.Matrix) -> sympy.Expr:
    """The zero-mean normal density, from its definition and not from the library."""
    z = sympy.Matrix(values)
    determinant = covariance.det()
    exponent = (z.T * covariance.adjugate() * z)[0] / (2 * determinant)
    return sympy.exp(-exponent) / (sympy.sqrt(2 * sympy.pi) ** len(z) * sympy.sqrt(determinant))


def pair_density(x: sympy.Expr, y: sympy.Expr, r: sympy.Expr) -> sympy.Expr:
    """The density of two standard normal variables with the correlation r."""
    return density([x, y], sympy.Matrix([[1, r], [r, 1]]))


def along_correlation(expression: sympy.Expr, r: sympy.Symbol) -> sympy.Expr:
    """Differentiate in r, by the rule for Phi2 that `pair_rate` proves."""
    names = {call: sympy.Dummy() for call in expression.atoms(Phi2)}
    masked = explicit(expression).xreplace(names)
    derivative = masked.diff(r) + sum(
        masked.diff(name) * pair_density(*call.args) for call, name in names.items()
    )
    return derivative.xreplace({name: call for call, name in names.items()})
