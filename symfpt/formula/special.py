"""The parts of a formula that SymPy lacks: erfcx, the Mittag-Leffler function and finite sums."""

from typing import Any

import sympy
from mpmath import mp

from symfpt.errors import SymfptError


class erfcx(sympy.Function):
    """exp(x**2) erfc(x), which stays in range where its factors do not."""

    nargs = 1

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.S.One if x == 0 else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 * self.args[0] * self - 2 / sympy.sqrt(sympy.pi)

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        from symfpt.runtime.special import precise_erfcx

        return _evaluated(precise_erfcx, self.args, prec)


class mittag_leffler(sympy.Function):
    """E_{alpha,beta}(x), the sum of x**k / gamma(alpha k + beta) over k >= 0."""

    nargs = 3

    @classmethod
    def eval(cls, alpha: sympy.Expr, beta: sympy.Expr, x: sympy.Expr) -> sympy.Expr | None:
        if alpha == 1 and beta == 1:
            return sympy.exp(x)
        return _at_zero(sympy.S.Zero, alpha, beta) if x == 0 else None

    @property
    def full_args(self) -> tuple[sympy.Expr, ...]:
        """The order of the derivative, alpha, beta and x."""
        return sympy.S.Zero, *self.args

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        if argindex != len(self.args):
            return super().fdiff(argindex)
        order, *others = self.full_args
        return mittag_leffler_derivative(order + 1, *others)

    def _eval_is_real(self) -> bool | None:
        return all(argument.is_real for argument in self.args) or None

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        from symfpt.runtime.special import precise_mittag_leffler

        return _evaluated(precise_mittag_leffler, self.full_args, prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        order, alpha, beta, x = self.full_args
        indices = ",".join(map(printer._print, (alpha,) if beta == 1 else (alpha, beta)))
        primes = "'" * order if order < 3 else f"^{{({order})}}"
        text = rf"E{primes}_{{{indices}}}\left({printer._print(x)}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class mittag_leffler_derivative(mittag_leffler):
    """The derivative of E_{alpha,beta}(x) in x. Its order is the first argument."""

    nargs = 4

    @classmethod
    def eval(cls, order: sympy.Expr, *others: sympy.Expr) -> sympy.Expr | None:
        alpha, beta, x = others
        return _at_zero(order, alpha, beta) if x == 0 else None

    @property
    def full_args(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.args)


def _at_zero(order: sympy.Expr, alpha: sympy.Expr, beta: sympy.Expr) -> sympy.Expr:
    return sympy.factorial(order) / sympy.gamma(alpha * order + beta)


def _evaluated(function: Any, arguments: tuple[sympy.Expr, ...], prec: int) -> sympy.Expr | None:
    values = [argument.evalf(prec // 3 + 20) for argument in arguments]
    if not all(value.is_Number and value.is_finite for value in values):
        return None
    with mp.workprec(prec + 64):
        result = function(prec + 10, *(mp.mpf(sympy.Float(value, mp.dps)) for value in values))
        return sympy.Float(mp.mpf(result), precision=prec)


class Index(sympy.Symbol):
    """The index of a sum, which differs from any parameter of the same name."""


class FiniteSum(sympy.Function):
    """FiniteSum(term, index, first, last), with both ends included.

    SymPy's `Sum` tries to evaluate itself when asked for its sign, which can take very long.
    """

    nargs = 4

    @classmethod
    def eval(cls, term: sympy.Expr, *_: sympy.Expr) -> sympy.Expr | None:
        return term if term == 0 or term in (sympy.nan, sympy.zoo) else None

    @property
    def term(self) -> sympy.Expr:
        return self.args[0]

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        term, index, first, last = self.args
        return set((term.free_symbols - {index}) | first.free_symbols | last.free_symbols)

    def of(self, term: sympy.Expr) -> sympy.Expr:
        """Return the sum of another term over the same range."""
        return FiniteSum(term, *self.args[1:])

    def as_sum(self) -> sympy.Sum:
        term, index, first, last = self.args
        return sympy.Sum(term, (index, first, last))

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        if any(variable in end.free_symbols for end in self.args[2:]):
            raise SymfptError(f"A sum cannot be differentiated in {variable}, one of its limits.")
        return self.of(self.term.diff(variable))

    def _eval_is_real(self) -> bool | None:
        return self.term.is_real or None

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        term, index, first, last = self.args
        if self.free_symbols or not (first.is_Integer and last.is_Integer):
            return None
        terms = (term.xreplace({index: sympy.Integer(k)}) for k in range(first, last + 1))
        return sympy.Add(*(value.evalf(prec // 3 + 10) for value in terms))

    def _sympystr(self, printer: Any) -> str:
        return "Sum({}, ({}, {}, {}))".format(*map(printer._print, self.args))
