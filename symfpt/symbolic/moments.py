"""The moments of position and velocity that follow from a covariance formula."""

from dataclasses import dataclass

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.parser import parse_formula
from symfpt.formula.special import FiniteSum, Index
from symfpt.symbolic.gaussian import condition
from symfpt.symbolic.limits import TO_DIAGONAL, TO_EARLIER_START, TO_START, limit_along
from symfpt.symbolic.nodes import LAG, S, Select, T, times_in
from symfpt.symbolic.ordering import as_typed, of_one_variable, on_half_plane
from symfpt.symbolic.recipe import OnlyNamesError, Recipe

# Second derivatives grow like the square of a formula; past this they take many seconds.
LARGEST_DERIVATIVE = 2500


@dataclass(frozen=True)
class Moments:
    """Expressions in the symbols T >= S and LAG = T - S."""

    typed: sympy.Expr  # the unconditioned covariance as given, for either order of the times
    between: tuple[sympy.Expr, ...]  # <x(t) x(s)>, <x(t) v(s)>, <v(t) x(s)>, <v(t) v(s)>
    at: tuple[sympy.Expr, ...]  # <x x>, <x v>, <v v> at time t
    kink: sympy.Expr  # the jump of the first derivative across t = s; 0 if differentiable
    mean: sympy.Expr
    parameters: tuple[str, ...]

    @property
    def stationary(self) -> bool:
        return times_in(self.between[0]) <= {LAG}

    @property
    def pair(self) -> tuple[sympy.Expr, ...]:
        """The meanings of `PAIR_MOMENTS`. Terms common to both times drop out of the increments."""
        x2x1, x2v1, x1v2, v1v2 = map(_distributed, self.between)
        x2x2, x2v2, v2v2 = map(_distributed, self.at)
        x1x1, x1v1, v1v1 = (moment.xreplace({T: S}) for moment in (x2x2, x2v2, v2v2))
        increments = x2x1 - x1x1, x1x1 + x2x2 - 2 * x2x1
        return x1x1, *increments, x1v1, x2v1 - x1v1, x1v2, x2v2 - x1v2, v1v1, v1v2, v2v2

    def switches(self, variable: sympy.Symbol) -> list[sympy.Expr]:
        """Return the functions of the time alone, or the lag alone, whose zeros mark a kink."""
        found = switches_in(self.between[0], self.at[0], self.mean)
        found = [switch.xreplace({S: T}) for switch in found if len(times_in(switch)) == 1]
        return [switch for switch in dict.fromkeys(found) if variable in switch.free_symbols]


def _distributed(expression: sympy.Expr) -> sympy.Expr:
    """Multiply constant factors into sums, so that equal terms of two moments can meet."""
    terms = []
    for term in sympy.Add.make_args(expression):
        factor, moving = term.as_independent(T, S, LAG, as_Add=False)
        inner = _distributed(moving).args if moving.is_Add else [moving]
        terms += [factor * part for part in inner]
    return sympy.Add(*terms)


def switches_in(*expressions: sympy.Expr) -> list[sympy.Expr]:
    """Return what is 0 at a change of branch, a pole, or the centre of a possible peak."""
    switches = set()
    for node in sympy.Tuple(*expressions).atoms(Select, sympy.Pow, sympy.tan, sympy.Add):
        if isinstance(node, sympy.tan):
            switches.add(sympy.cos(node.args[0]))
        elif node.is_Add:
            switches |= {node} if node not in expressions and _is_shifted_lag(node) else set()
        elif isinstance(node, Select) or (node.exp.is_negative and not node.base.is_positive):
            switches.add(node.args[0])
    sums = sympy.Tuple(*expressions).atoms(FiniteSum)
    switches = {switch for switch in switches if not _has_free_index(switch)} | {
        # This changes its sign whenever the switch of one term does.
        sympy.cos(sympy.pi * total.of(Select(switch, 1, 0)))
        for total in sums
        for switch in switches
        if total.args[1] in switch.free_symbols and times_in(switch)
    }
    return sorted(switches, key=sympy.default_sort_key)


def _has_free_index(expression: sympy.Expr) -> bool:
    return any(isinstance(symbol, Index) for symbol in expression.free_symbols)


def _is_shifted_lag(total: sympy.Expr) -> bool:
    moving = [term for term in total.args if times_in(term)]
    return len(moving) == 1 and moving[0].as_independent(T, S, LAG)[1] == LAG


def parameters_in(*expressions: sympy.Expr, variables: tuple[str, ...]) -> set[str]:
    return {symbol.name for e in expressions for symbol in e.free_symbols} - set(variables)


def derive_moments(recipe: Recipe) -> Moments:
    """Parse, order, condition on the start, and differentiate."""
    variables = ("t", "s", "tau")
    parsed = parse_formula(recipe.covariance, variables, recipe.given)
    parsed_mean = parse_formula(recipe.mean, ("t",), recipe.given)
    names = {symbol.name for symbol in parsed.free_symbols}
    if names and names.isdisjoint(variables):
        raise OnlyNamesError(
            f"{recipe.covariance!r} is neither a model nor a formula in t and s or in tau."
        )
    parameters = parameters_in(parsed, parsed_mean, variables=variables)
    covariance, mean = on_half_plane(parsed), of_one_variable(parsed_mean)
    if recipe.start:
        covariance, mean = _from_start(covariance, mean, recipe)
        parameters |= {start.name for start in recipe.start}

    by_late, by_early = _along_late(covariance), _along_early(covariance)
    if sympy.count_ops(by_early) > LARGEST_DERIVATIVE:
        raise SymfptError(
            f"The covariance's derivative has over {LARGEST_DERIVATIVE} operations, too many to "
            "derive rates from. Use a shorter formula, with fewer nested functions or factors."
        )
    between = (covariance, by_early, by_late, _along_late(by_early))
    xx, xv, vx, vv = (limit_along(moment, TO_DIAGONAL) for moment in between)
    kink = xv - vx
    if recipe.velocity_variance:
        vv = of_one_variable(parse_formula(recipe.velocity_variance, ("t",)))
    at = (xx, sympy.S.Zero if times_in(covariance) <= {LAG} else (xv + vx) / 2, vv)
    return Moments(as_typed(parsed), between, at, kink, mean, tuple(sorted(parameters)))


def _along_late(expression: sympy.Expr) -> sympy.Expr:
    return expression.diff(T) + expression.diff(LAG)


def _along_early(expression: sympy.Expr) -> sympy.Expr:
    return expression.diff(S) - expression.diff(LAG)


def _from_start(
    covariance: sympy.Expr, mean: sympy.Expr, recipe: Recipe
) -> tuple[sympy.Expr, sympy.Expr]:
    """Fix x(0), v(0) or both: by conditioning where they are random, else by moving the mean."""
    offsets = {
        start: sympy.Symbol(start.name, real=True)
        - limit_along(mean.diff(T, start.order), TO_START)
        for start in recipe.start
    }
    mean += sum(offset * T**start.order for start, offset in offsets.items() if not start.random)
    random = [start for start in recipe.start if start.random]
    if not random:
        return covariance, mean

    def derivative(late: int, early: int) -> sympy.Expr:
        moment = _along_early(covariance) if early else covariance
        return _along_late(moment) if late else moment

    orders = [start.order for start in random]
    at_start = sympy.Matrix(
        [
            [limit_along(limit_along(derivative(i, j), TO_DIAGONAL), TO_START) for j in orders]
            for i in orders
        ]
    )
    late = sympy.Matrix([[limit_along(derivative(0, j), TO_EARLIER_START) for j in orders]])
    # The algebra runs on plain symbols, where it is quick, and the formulas go in afterwards.
    given = sympy.Matrix(at_start.rows, at_start.cols, lambda i, j: sympy.Dummy())
    cross = sympy.Matrix(2, len(orders), lambda i, j: sympy.Dummy())
    values = sympy.Matrix([sympy.Dummy() for _ in orders])
    law = condition(given, cross, sympy.zeros(2), values)
    formulas = [*at_start, *late, *late.xreplace({T: S}), *(offsets[start] for start in random)]
    meaning = dict(zip([*given, *cross, *values], formulas, strict=True))
    return covariance + law.covariance[0, 1].xreplace(meaning), mean + law.mean[0].xreplace(meaning)
