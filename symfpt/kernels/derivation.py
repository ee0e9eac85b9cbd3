"""`derive`: the steps from a covariance to its rates, as SymPy objects and as a document."""

import functools
from typing import Any

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.parser import parse_formula
from symfpt.formula.special import FiniteSum
from symfpt.kernels import conditionals, latex
from symfpt.kernels.conditionals import AT_NAMES, BETWEEN_NAMES, MEAN_NAMES
from symfpt.kernels.document import Section, render
from symfpt.kernels.open_parameters import with_rates
from symfpt.kernels.tidying import tidied
from symfpt.processes.arguments import Formula
from symfpt.processes.definition import START_NAMES, Definition
from symfpt.processes.process import Process
from symfpt.symbolic import gaussian
from symfpt.symbolic.moments import derive_moments
from symfpt.symbolic.nodes import LAG, S, T, readable

LONGEST_TITLE = 60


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

    Examples
    --------
    >>> import symfpt
    >>> symfpt.derive("squared_exponential").moments["<v(t) v(t)>"]
    sigma**2/ell**2
    """

    def __init__(self, definition: Definition) -> None:
        self._name = " ".join(definition.name.split())
        self._recipe = definition.recipe
        self._source = source = derive_moments(definition.recipe)
        self._barrier = barrier = sympy.Symbol("b_" if "b" in source.parameters else "b", real=True)
        self._signs = {
            sympy.Symbol(name, real=True): sympy.Symbol(name, positive=True)
            for name, (low, _) in definition.recipe.domains
            if low >= 0
        }
        mean, drift = self._shown(source.mean), self._shown(source.mean.diff(T))
        self._mean, self._height_and_drift = mean, (barrier - mean, drift)
        # The slope is that of the barrier less the mean, so velocities keep the mean's drift.
        self._wall = barrier - mean, -drift
        self._between = [self._shown(moment) for moment in source.between]
        self._at = [self._shown(moment) for moment in source.at]
        one_time = dict(zip(gaussian.ONE_TIME, [*self._at, *self._wall], strict=True))
        self._one = gaussian.OneCrossing(
            *(tidied(part.xreplace(one_time)) for part in gaussian.one_crossing())
        )
        named = zip(BETWEEN_NAMES + AT_NAMES, self._between + self._at, strict=True)
        self.moments = {name: _plain(moment) for name, moment in named}
        self.conditional_mean = _plain(self._one.mean)
        self.conditional_variance = _plain(self._one.variance)
        self.n1 = _plain(gaussian.single_rate(self._at[0], self._one))

    def _shown(self, expression: sympy.Expr) -> sympy.Expr:
        return tidied(readable(expression.xreplace(self._signs)))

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

    def render(self, style: str = "text", *, standalone: bool = False) -> str:
        """Return the derivation as a document.

        Parameters
        ----------
        style : {"text", "markdown", "latex"}
            LaTeX needs the package amsmath.
        standalone : bool
            Make the LaTeX a file that pdflatex compiles, as ``symfpt derive`` prints it. It can
            still be the input of another document.

        Returns
        -------
        str

        Examples
        --------
        >>> import symfpt
        >>> symfpt.derive("matern32").render("markdown").splitlines()[0]
        '# Up-crossing rates of matern32'
        """
        if style not in ("text", "markdown", "latex"):
            raise SymfptError(f"The style is {style!r}; choose 'text', 'markdown' or 'latex'.")
        # The first equation shows the formula, and better than a typeset title could.
        fits = len(self._name) <= LONGEST_TITLE and (style != "latex" or self._name.isidentifier())
        subject = self._name if fits else "a Gaussian process"
        body = render(f"Up-crossing rates of {subject}", self._sections, style)
        return latex.OPENING + body + latex.CLOSING if standalone and style == "latex" else body

    def __str__(self) -> str:
        return self.render()

    def _repr_markdown_(self) -> str:
        return self.render("markdown")

    @functools.cached_property
    def _sections(self) -> list[Section]:
        wall, barrier = self._height_and_drift, self._barrier
        between = list(zip(BETWEEN_NAMES, self._between, strict=True))
        text = (
            "`v = dx/dt`, and brackets are covariances. The times are ordered, `t >= s`, and "
            "`tau = t - s`."
        )
        if self._mean != 0:
            between += [("m(t)", self._mean), *zip(MEAN_NAMES, wall, strict=True)]
            text += " `m(t)` is the mean, and `u(t)` the height of the barrier above it."
        if start := self._recipe.start:
            fixed = (f"`{START_NAMES[x.order][0]}(0) = {x.name}`" for x in start)
            text += f" All of these are given {' and '.join(fixed)}."
        at = list(zip(AT_NAMES, self._at, strict=True))
        limits = "The limits as `s` rises to `t`."
        if self._recipe.velocity_variance:
            limits += " That of the velocity is infinite, and the model puts a fit in its place."
        return [
            *(
                Section(title, prose, [(label, self._read(text)) for label, text in equations])
                for title, prose, equations in self._recipe.steps
            ),
            Section("Covariance and derivatives", text, between),
            Section("Equal times", limits, at),
            conditionals.one_crossing_section(self._at, wall, barrier),
            *conditionals.two_crossing_sections(self._between, self._at, wall, barrier),
        ]

    def _read(self, formula: str) -> sympy.Expr:
        return parse_formula(formula, ("t", "s", "tau"), self._recipe.given)


def derive(process: "Process | Definition | Formula") -> Derivation:
    """Derive the up-crossing rates of a process, with its parameters left symbolic.

    The covariance is differentiated, the velocities are conditioned on one and on two crossings,
    and Rice's integrals over them are taken in closed form.

    Parameters
    ----------
    process : Process, str or sympy.Expr
        A differentiable process whose covariance has a formula. A formula or a model's name needs
        no values for its parameters.

    Returns
    -------
    Derivation
        The steps as SymPy expressions. It prints as a document.

    References
    ----------
    S. Baghram et al., Phys. Rev. E 99, 062101 (2019).

    Examples
    --------
    >>> import symfpt
    >>> derivation = symfpt.derive("random_acceleration")
    >>> derivation.conditional_mean, derivation.conditional_variance
    (3*b/(2*t), t/4)
    """
    return Derivation(with_rates(process))


def _plain(expression: sympy.Expr) -> sympy.Expr:
    """Drop the symbols' assumptions, so that ``subs`` finds them by name."""
    expression = expression.xreplace({LAG: T - S})
    expression = expression.xreplace({x: x.as_sum() for x in expression.atoms(FiniteSum)})
    return expression.xreplace({x: sympy.Symbol(x.name) for x in expression.free_symbols})
