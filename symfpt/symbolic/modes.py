"""What closed forms from spectra and from equations share: damped modes, and rational algebra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from symfpt.errors import SymfptError
from symfpt.formula import limits
from symfpt.formula.parser import formula_text

# A longer covariance takes seconds to differentiate, and runs more slowly than a table does.
LONGEST_TEXT = 3000
# Above the rounding of a kernel's constants, which would blur c**2 = 4 m k.
ROUNDING = sympy.Rational(1, 10**34)
TOO_LONG = "its closed form is too long to be of use"


class NoClosedFormError(Exception):
    """The message says why, as a clause."""


@dataclass(frozen=True)
class SecondOrder:
    """The solutions of y'' + 2 decay y' + (decay**2 + squared_frequency) y = 0.

    `rates` are the two decay rates, where they are known to be real.
    """

    decay: sympy.Expr
    squared_frequency: sympy.Expr
    rates: tuple[sympy.Expr, sympy.Expr] | None = None

    def solution(self, cosine: sympy.Expr, sine: sympy.Expr, t: sympy.Expr) -> sympy.Expr:
        """Return exp(-decay t) (cosine cos(w t) + sine sin(w t)/w), for any sign of w**2."""
        if cosine == 0 and sine == 0:
            return sympy.S.Zero
        square, fade = self.squared_frequency, sympy.exp(-self.decay * t)
        critical = (cosine + sine * t) * fade
        if self.rates:
            gap = sympy.factor(self.rates[1] - self.rates[0])
            margin = _margin(gap, sympy.Abs(self.decay))
            tied = sympy.Abs(gap) <= margin if margin else sympy.Eq(sympy.numer(gap), 0)
            apart = _two_exponentials(cosine, sine, *self.rates, gap, t)
            return sympy.Piecewise((critical, tied), (apart, True))
        w, k = sympy.sqrt(square), sympy.sqrt(-square)
        margin, branches = _margin(square, self.decay**2), []
        if not square.is_nonpositive:
            ringing = cosine * sympy.cos(w * t) + sine * sympy.sin(w * t) / w
            branches.append((fade * ringing, square > margin))
        if not square.is_nonnegative:
            # Two exponentials, since exp times cosh overflows at long times.
            creeping = _two_exponentials(cosine, sine, self.decay - k, self.decay + k, 2 * k, t)
            branches.append((creeping, square < -margin))
        return sympy.Piecewise(*branches, (critical, True))


def _margin(switch: sympy.Expr, size: sympy.Expr) -> sympy.Expr:
    """Return how near to 0 a switch counts as 0. One such as zeta - 1 is exact, and needs none."""
    terms = (term for total in sympy.numer(switch).atoms(sympy.Add) for term in total.args)
    is_exact = all(term.is_Atom or (-term).is_Atom for term in terms)
    return sympy.S.Zero if is_exact or not switch.free_symbols else ROUNDING * size


def _two_exponentials(
    cosine: Any, sine: Any, first: Any, second: Any, gap: Any, t: sympy.Expr
) -> sympy.Expr:
    weights = (_tidy(cosine / 2 + side * sine / gap) for side in (1, -1))
    return next(weights) * sympy.exp(-first * t) + next(weights) * sympy.exp(-second * t)


def _tidy(weight: sympy.Expr) -> sympy.Expr:
    return sympy.factor(weight) if weight.is_rational_function() else weight


class Opaque:
    """Hides the constants that are not rational functions, such as roots, behind symbols."""

    def __init__(self, *variables: sympy.Symbol) -> None:
        self._variables = variables
        self._symbols: dict[sympy.Expr, sympy.Dummy] = {}

    def hide(self, node: Any) -> Any:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(self.hide, node.args))
        if self._variables and node.has(*self._variables):
            return node
        stand_in = sympy.Dummy(real=True, positive=node.is_positive)
        return self._symbols.setdefault(node, stand_in)

    def show(self, node: Any) -> Any:
        return node.xreplace({symbol: value for value, symbol in self._symbols.items()})


def bounded(work: Callable[[], Any]) -> Any:
    """Run a derivation, and give up on a closed form if it is not quick."""
    try:
        return limits.within_time(work, LONGEST_TEXT)
    except SymfptError:
        raise NoClosedFormError("its closed form would take too long to derive") from None


def closed_form(
    covariance: sympy.Expr,
    mean: sympy.Expr,
    divisors: Sequence[sympy.Expr],
    steps: Sequence[tuple[str, str, Sequence[tuple[str, sympy.Expr]]]],
) -> dict[str, Any]:
    """Return a closed form as JSON values. It does not hold where one of `divisors` is 0."""
    if covariance.has(sympy.I, sympy.zoo, sympy.nan):
        raise NoClosedFormError("its closed form is not real and finite")
    texts = [formula_text(sympy.S(part)) for part in (covariance, mean)]
    if max(map(len, texts)) > LONGEST_TEXT:
        raise NoClosedFormError(TOO_LONG)
    factors = {
        factor.as_base_exp()[0]
        for divisor in divisors
        for factor in sympy.Mul.make_args(divisor)
        if factor.free_symbols
    }
    return {
        "covariance": texts[0],
        "mean": texts[1],
        "divisors": sorted((formula_text(x), sorted(map(str, x.free_symbols))) for x in factors),
        "steps": [
            (title, prose, [(label, formula_text(sympy.S(value))) for label, value in equations])
            for title, prose, equations in steps
        ],
    }
