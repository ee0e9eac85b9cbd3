"""The result of `first_passage`."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.output.charts import Chart
from symfpt.output.result import DrawnResult
from symfpt.output.tables import Columns
from symfpt.problem.solution import Solution
from symfpt.questions.arguments import as_numbers
from symfpt.questions.describing import describe
from symfpt.questions.passage_plot import drawn_results, passage_chart
from symfpt.questions.passage_runs import SIDES, Run, Tabulated, stacked_columns, tabulated
from symfpt.questions.summaries import fine_knots, first_reaching, quadrature, survival_error
from symfpt.support.arrays import Array
from symfpt.support.notes import warn_of

# A value is called noise once its error is this share of it.
NOISY = 0.25
# A hazard this far below the largest is as good as 0, however few digits it has.
NEGLIGIBLE_HAZARD = 0.02
# A restricted mean with a larger relative error comes with a warning.
LARGE_ERROR = 0.1


class FirstPassage(DrawnResult):
    """The distribution of the first-passage time, at the times that were asked for.

    Attributes
    ----------
    t, cdf, sf, pdf : ndarray
        ``cdf`` is P(first passage <= t) and ``sf`` its complement. A start beyond the barrier is
        an atom of ``cdf`` at the first time watched, which ``pdf`` leaves out.
    error : ndarray
        The numerical error of ``cdf`` and ``sf``; for sampled methods a 99% half-width. It does
        not cover the model error of Hertz or Stratonovich, the series' truncation, or
        ``grid_bias``.
    pdf_error : ndarray or None
        The same for ``pdf``. None if the method, or the file that was loaded, has none.
    grid_bias : ndarray or None
        Monte Carlo only: an estimate of the true cdf less the simulated one.
    terms, term_errors, lower, upper : ndarray or None
        The series only: its signed terms, one row an order, and bounds on the true cdf.
    method : str
    converged : bool
        False if a work limit came before the tolerance.
    notes : tuple of str
        The warnings that came with the result.
    settings : dict
        The method's settings, with the seed of a sampled one.
    inputs : dict
        The process and the barrier, as a JSON file holds them.

    Examples
    --------
    >>> import symfpt
    >>> result = symfpt.first_passage(symfpt.Process("min(t, s)"), 1, [1, 10], rng=0)
    >>> print(f"{result.cdf[0]:.1f} {result.quantile(0.5):.0f}")
    0.3 2
    """

    _kind = "first_passage"

    def __init__(
        self, t: Array, method: str, solution: Solution, inputs: Mapping[str, Any]
    ) -> None:
        self._solution = solution
        whole = tabulated(replace(solution, sides=()), t.ravel())

        def shaped(name: str) -> Any:
            values = whole.columns.get(name, whole.terms.get(name))
            return None if values is None else values.reshape(values.shape[:-1] + t.shape)[()]

        self.t: Array = t.copy()[()]
        self.cdf: Array = shaped("cdf")
        self.sf: Array = shaped("sf")
        self.pdf: Array = shaped("pdf")
        self.error: Array = shaped("error")
        self.pdf_error: Array | None = shaped("pdf_error")
        self.grid_bias: Array | None = shaped("grid_bias")
        self.terms, self.term_errors, self.lower, self.upper = map(
            shaped, ("terms", "term_errors", "lower", "upper")
        )
        self.method = method
        self.converged = solution.converged
        self.notes = whole.notes
        self.settings = dict(solution.settings)
        self.inputs = dict(inputs)

    @property
    def hazard(self) -> Array:
        """pdf / sf: the rate of first passage among the paths that have not passed yet.

        It warns where sf or pdf is not well above its error.
        """
        t = np.asarray(self.t)
        remedy = "Pass relative_to='sf' to the method 'converged', which resolves the tail"
        if np.any(self.sf <= 0):
            raise SymfptError(
                f"The hazard is undefined from t = {t[self.sf <= 0].min():.6g}, where no survivors "
                f"are left. {remedy}, or ask for earlier times or more paths."
            )
        hazard = self.pdf / self.sf
        noisy = self.error > NOISY * self.sf
        if self.pdf_error is not None:
            unclear = self.pdf_error > NOISY * abs(self.pdf)
            clear = np.max(hazard, where=~(noisy | unclear) & np.isfinite(hazard), initial=0)
            noisy |= unclear & (self.pdf_error > NEGLIGIBLE_HAZARD * clear * self.sf)
        if noisy.any():
            finding = (
                f"The hazard is noise at {noisy.sum()} of the {t.size} times, the first being t = "
                f"{t[noisy].min():.6g}: sf or pdf is not well above its error there."
            )
            warn_of([f"{finding} {remedy}, or a smaller rtol."])
        return hazard

    def through(self, side: str) -> "FirstPassage":
        """Return the passages that leave a band on one side.

        Parameters
        ----------
        side : {"upper", "lower"}

        Returns
        -------
        FirstPassage
            Its ``cdf`` is P(the band is left by time t, and on this side), and ``pdf`` is its
            derivative. The two sides add up to the whole. ``sf`` is still that of the whole, so
            ``hazard`` is the rate of leaving on this side.

        Examples
        --------
        >>> import symfpt
        >>> drifting = symfpt.Process("min(t, s)", mean="t")
        >>> result = symfpt.first_passage(drifting, (-1, 1), 2, rng=0)
        >>> print(f"{result.through('upper').cdf:.2f} {result.through('lower').cdf:.2f}")
        0.84 0.11
        """
        if not isinstance(side, str) or side not in SIDES:
            raise SymfptError(f"The side is {side!r:.60}; choose 'upper' or 'lower'.")
        sides = self._solution.sides
        if len(sides) == len(SIDES):
            solution = replace(self._solution, at=sides[SIDES.index(side)], sides=())
            inputs = self.inputs | {"through": side}
            return type(self)(np.asarray(self.t), self.method, solution, inputs)
        only = self.inputs.get("through", self.inputs.get("side"))
        if only == side:
            return self
        if only in SIDES:
            raise SymfptError(
                f"This result has only the {only} side. For a band, give the barrier as "
                "(lower, upper)."
            )
        raise SymfptError(
            f"This result of '{self.method}' does not tell the sides apart. Solve for a band with "
            "the method 'converged'."
        )

    def quantile(self, probability: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the first time at which the cdf reaches a probability.

        Parameters
        ----------
        probability : array_like
        with_error : bool
            Also return how far ``error`` lets that time move.

        Returns
        -------
        ndarray, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> result = symfpt.first_passage(symfpt.Process("brownian"), 1, [1, 10])
        >>> print(f"{result.quantile(0.5):.3f}")  # the median
        2.198
        """
        level, solution = as_numbers("probability", probability), self._solution
        reached = float(solution.at(solution.knots).cdf.max())
        if (beyond := level[~((level >= 0) & (level <= min(reached, 1)))]).size:
            raise SymfptError(
                f"The probability {beyond[0]:g} is not between 0 and {min(reached, 1):.6g}, which "
                f"is as far as the cdf gets by t = {solution.knots[-1]:g}. Use a longer window."
            )
        times = first_reaching(solution, level.ravel())
        if not with_error:
            return times.reshape(level.shape)[()]
        error = solution.at(times).error
        earlier, later = (first_reaching(solution, level.ravel() + s * error) for s in (-1, 1))
        spread = np.maximum(times - earlier, later - times)
        return times.reshape(level.shape)[()], spread.reshape(level.shape)[()]

    def restricted_mean(self, *, with_error: bool = False) -> Any:
        """Return the mean of min(first-passage time, T), where T is the last time asked for.

        This is not the mean first-passage time, which is larger and may be infinite: see
        `passage_moments`. Times are absolute, so with ``t0`` the mean is at least ``t0``.

        Parameters
        ----------
        with_error : bool
            Also return its error. If that is above 10%, there is a warning in any case.

        Returns
        -------
        float, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> result = symfpt.first_passage(symfpt.Process("brownian"), 1, [1, 10])
        >>> print(f"{result.restricted_mean():.2f}")
        4.13
        """
        if "through" in self.inputs:
            raise SymfptError("One side has no restricted mean. Ask the result for the whole band.")
        edges = fine_knots(self._solution)
        t, weights = quadrature(edges)
        mean, error = float(edges[0]), 0.0
        if t.size:
            curves = self._solution.at(t)
            mean, error = mean + float(curves.sf @ weights), float(survival_error(curves) @ weights)
        if error > LARGE_ERROR * mean:
            finding = f"The restricted mean is {mean:.3g} with an error of {error:.2g}."
            warn_of([f"{finding} Use a shorter window, relative_to='sf', or passage_moments()."])
        return (mean, error) if with_error else mean

    def __repr__(self) -> str:
        window = self._solution.knots[-1:]
        end = self._solution.at(window)
        return (
            f"<FirstPassage by {self.method} at {np.size(self.t)} times: "
            f"cdf({window[0]:g}) = {end.cdf[0]:.6g} +- {end.error[0]:.1g}>"
        )

    @functools.cached_property
    def _table(self) -> Tabulated:
        return tabulated(self._solution, np.ravel(self.t))

    def _title(self) -> str:
        return f"First passage by {self.method} for {describe(self.inputs)}"

    def _columns(self) -> Columns:
        return {"t": self._table.t} | self._table.columns

    def _file_columns(self) -> Columns:
        return stacked_columns([self._run()])

    def _document(self) -> dict[str, Any]:
        return {"runs": [self._run().document()]}

    def _chart(self) -> Chart:
        drawn = drawn_results({self.method: self._solution})
        return passage_chart([replace(self._run(), drawn=drawn)])

    def _run(self) -> Run:
        return Run(self._table.t, self.inputs, {self.method: self._table})
