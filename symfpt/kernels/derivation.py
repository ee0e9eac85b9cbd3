"""`derive`: the steps from a covariance to its rates, as SymPy objects and as a document."""

import functools
from typing import Any

import sympy

from symfpt.errors import SymfptError
from symfpt.kernels.document import Section, render
from symfpt.kernels.open_parameters import with_rates
from symfpt.processes.arguments import Formula
from symfpt.processes.definition import Definition
from symfpt.processes.process import Process
from symfpt.symbolic import gaussian
from symfpt.symbolic.moments import derive_moments
from symfpt.symbolic.nodes import LAG, S, T, readable
from symfpt.symbolic.ordering import BESSEL_FUNCTIONS

# `simplify` is quick only on short expressions.
LONGEST_SIMPLIFIED = 40
BETWEEN_NAMES = ("<x(t) x(s)>", "<x(t) v(s)>", "<v(t) x(s)>", "<v(t) v(s)>")
AT_NAMES = ("<x(t) x(t)>", "<x(t) v(t)>", "<v(t) v(t)>")


class Derivation:
    """The derivation of a process's up-crossing rates. `derive` makes it.

    All expressions are in plain symbols: the times ``t >= s``, the parameters, and the constant
    barrier ``b`` (or ``b_``, if a parameter has that name). In a notebook the object renders as a
    document.

    Attributes
    ----------
    moments : dict of sympy.Expr
        The covariance and its derivatives, under names such as ``"<x(t) v(s)>"``.
    conditional_mean, conditional_variance : sympy.Expr
        Of v(t), given x(t) = b.
    pair_mean, pair_covariance : sympy.Matrix
        Of (v(s), v(t)), given x(s) = x(t) = b.
    n1, n2 : sympy.Expr
        n1(t) and n2(s, t).
    """

    def __init__(self, definition: Definition) -> None:
        self._name = " ".join(definition.name.split())
        self._source = source = derive_moments(definition.recipe)
        barrier = sympy.Symbol("b_" if "b" in source.parameters else "b", real=True)
        self._signs = {
            sympy.Symbol(name, real=True): sympy.Symbol(name, positive=True)
            for name, (low, _) in definition.recipe.domains
            if low >= 0
        }
        mean = self._shown(source.mean)
        # The slope is that of the barrier less the mean, so velocities keep the mean's drift.
        self._wall = barrier - mean, -self._shown(source.mean.diff(T))
        self._between = [self._shown(moment) for moment in source.between]
        self._at = [self._shown(moment) for moment in source.at]
        one_time = dict(zip(gaussian.ONE_TIME, [*self._at, *self._wall], strict=True))
        self._one = gaussian.OneCrossing(
            *(_tidy(part.xreplace(one_time)) for part in gaussian.one_crossing())
        )
        named = zip(BETWEEN_NAMES + AT_NAMES, self._between + self._at, strict=True)
        self.moments = {name: _plain(moment) for name, moment in named}
        self.conditional_mean = _plain(self._one.mean)
        self.conditional_variance = _plain(self._one.variance)
        self.n1 = _plain(gaussian.single_rate(self._at[0], self._one))

    def _shown(self, expression: sympy.Expr) -> sympy.Expr:
        return _tidy(readable(expression.xreplace(self._signs)))

    @functools.cached_property
    def _two_times(self) -> dict[sympy.Symbol, sympy.Expr]:
        moments = [self._shown(moment) for moment in self._source.pair]
        walls = [*(part.xreplace({T: S}) for part in self._wall), *self._wall]
        return dict(zip(gaussian.TWO_TIMES, moments + walls, strict=True))

    def _of_pair(self, expression: Any) -> Any:
        return expression.xreplace({name: _plain(x) for name, x in self._two_times.items()})

    @functools.cached_property
    def pair_mean(self) -> sympy.Matrix:
        law = gaussian.two_crossings()
        return self._of_pair(sympy.Matrix([law.mean1, law.mean2]))

    @functools.cached_property
    def pair_covariance(self) -> sympy.Matrix:
        law = gaussian.two_crossings()
        rows = [[law.variance1, law.covariance], [law.covariance, law.variance2]]
        return self._of_pair(sympy.Matrix(rows))

    @functools.cached_property
    def n2(self) -> sympy.Expr:
        return self._of_pair(gaussian.pair_rate(gaussian.two_crossings()))

    def render(self, style: str = "text") -> str:
        """Return the document as "text", "markdown" or "latex"."""
        if style not in ("text", "markdown", "latex"):
            raise SymfptError(f"The style is {style!r}; choose 'text', 'markdown' or 'latex'.")
        return render(f"Up-crossing rates of {self._name}", self._sections(), style)

    def __str__(self) -> str:
        return self.render()

    def _repr_markdown_(self) -> str:
        return self.render("markdown")

    def _sections(self) -> list[Section]:
        between, at = list(zip(BETWEEN_NAMES, self._between, strict=True)), self._at
        return [
            Section(
                "Covariance and derivatives",
                "v = dx/dt, and brackets are covariances. The times are ordered, t >= s, and "
                "tau = t - s.",
                between,
            ),
            Section(
                "Equal times", "The limits as s rises to t.", list(zip(AT_NAMES, at, strict=True))
            ),
            *_one_crossing(at[0], self._one),
            *_two_crossings(self._two_times),
        ]


def _one_crossing(variance: sympy.Expr, law: gaussian.OneCrossing) -> list[Section]:
    density, mu, sigma = (sympy.Symbol(name) for name in ("p_x", "mu_v", "sigma_v"))
    steps = [
        (density, sympy.exp(-law.exponent) / sympy.sqrt(2 * sympy.pi * variance)),
        (mu, law.mean),
        (sigma**2, law.variance),
        (
            sympy.Symbol("n_1"),
            density * sigma * gaussian.positive_mean(mu / sigma, gaussian.BY_NAME),
        ),
    ]
    text = (
        "The density of x(t) at the barrier, the conditional mean and variance of v(t) there, and "
        "the rate. phi and Phi are the standard normal density and distribution function."
    )
    return [Section("One crossing", text, steps)]


def _two_crossings(meanings: dict[sympy.Symbol, sympy.Expr]) -> list[Section]:
    law = gaussian.two_crossings()
    names = "Delta_x p_x mu_v1 mu_v2 sigma_v1 sigma_v2 c_v h_v k_v r_v E_v"
    determinant, density, mu1, mu2, sigma1, sigma2, c, h, k, r, moment = sympy.symbols(names)

    def short(expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(
            {law.determinant: determinant, 2 * law.determinant: 2 * determinant}
        )

    conditional = [
        (determinant, law.determinant),
        (density, sympy.exp(-short(law.exponent)) / (2 * sympy.pi * sympy.sqrt(determinant))),
        (mu1, short(law.mean1)),
        (mu2, short(law.mean2)),
        (sigma1**2, short(law.variance1)),
        (sigma2**2, short(law.variance2)),
        (c, short(law.covariance)),
    ]
    rate = [
        (h, mu1 / sigma1),
        (k, mu2 / sigma2),
        (r, c / (sigma1 * sigma2)),
        (moment, gaussian.positive_product(h, k, r, gaussian.BY_NAME)),
        (sympy.Symbol("n_2"), density * sigma1 * sigma2 * moment),
    ]
    return [
        Section(
            "Moments of two crossings",
            "Index 1 is the time s and index 2 the time t; d = x(t) - x(s), and x1v2 stands for "
            "the covariance of x(s) and v(t). A height is the barrier less the mean.",
            list(meanings.items()),
        ),
        Section(
            "Conditioning on two crossings",
            "The density of both positions at the barrier, and the conditional means, variances "
            "and covariance of the two velocities.",
            conditional,
        ),
        Section("The pair rate", "Phi_2 is the bivariate normal distribution function.", rate),
    ]


def derive(process: "Process | Definition | Formula") -> Derivation:
    """Derive the rates of a `Process`, a formula or a model, with the parameters left symbolic."""
    return Derivation(with_rates(process))


def _tidy(expression: sympy.Expr) -> sympy.Expr:
    expression = expression.replace(sympy.Limit, _resolved)
    if 0 < len(expression.atoms(sympy.Piecewise)) <= 2:
        folded = sympy.piecewise_fold(expression)
        if isinstance(folded, sympy.Piecewise) and not any(
            x.has(sympy.Piecewise) for x in folded.args
        ):
            return sympy.Piecewise(*((_tidy(value), where) for value, where in folded.args))
    is_easy = not expression.has(sympy.Piecewise, sympy.Limit, sympy.Abs, *BESSEL_FUNCTIONS)
    if is_easy and sympy.count_ops(expression) <= LONGEST_SIMPLIFIED:
        return sympy.simplify(expression)
    return expression


def _resolved(formula: sympy.Expr, *where: Any) -> sympy.Expr:
    """Let SymPy take a limit where that is sure to be quick, and otherwise leave it standing."""
    limit = sympy.Limit(formula, *where)
    has_open_power = any(power.exp.free_symbols for power in formula.atoms(sympy.Pow))
    if (
        has_open_power
        or formula.has(sympy.Piecewise, *BESSEL_FUNCTIONS)
        or sympy.count_ops(formula) > 80
    ):
        return limit
    try:
        return limit.doit()
    except (NotImplementedError, sympy.PoleError):
        return limit


def _plain(expression: sympy.Expr) -> sympy.Expr:
    """Drop the symbols' assumptions, so that ``subs`` finds them by name."""
    expression = expression.xreplace({LAG: T - S})
    return expression.xreplace({x: sympy.Symbol(x.name) for x in expression.free_symbols})
