"""The result of `first_passage`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.methods.approximations.panels import WEIGHTS, nodes_of
from symfpt.problem.solution import Solution
from symfpt.support.arrays import Array
from symfpt.support.files import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FirstPassage:
    """The distribution of the first-passage time, at the times that were asked for.

    Attributes
    ----------
    t, cdf, sf, pdf : ndarray
        ``cdf`` is P(first passage <= t) and ``sf`` its complement. A start beyond the barrier is
        an atom of ``cdf`` at 0, which ``pdf`` leaves out.
    error : ndarray
        The numerical error of ``cdf``; for sampled methods a 99% half-width. It does not cover
        the model error of Hertz or Stratonovich, the series' truncation, or ``grid_bias``.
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
    """

    def __init__(
        self, t: Array, method: str, solution: Solution, inputs: Mapping[str, Any]
    ) -> None:
        def shaped(values: Array | None) -> Any:
            return None if values is None else values.reshape(values.shape[:-1] + t.shape)[()]

        curves = solution.at(t.ravel())
        self.t: Array = t.copy()[()]
        self.cdf: Array = shaped(curves.cdf)
        self.sf: Array = shaped(curves.sf)
        self.pdf: Array = shaped(curves.pdf)
        self.error: Array = shaped(curves.error)
        self.grid_bias: Array | None = shaped(curves.grid_bias)
        self.terms, self.term_errors, self.lower, self.upper = map(
            shaped, curves.series or [None] * 4
        )
        self.method = method
        self.converged = solution.converged
        self.notes = tuple(map(str, solution.notes))
        self.settings = dict(solution.settings)
        self._solution = solution
        self._inputs = dict(inputs)

    @property
    def hazard(self) -> Array:
        """pdf / sf: the rate of first passage among the paths that have not passed yet."""
        if np.any(self.sf <= 0):
            time = np.min(np.asarray(self.t)[self.sf <= 0])
            raise SymfptError(
                f"The hazard is undefined from t = {time:.6g}, where no survivors are left. Ask "
                "for earlier times, or for more paths."
            )
        return self.pdf / self.sf

    def quantile(self, probability: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the first time at which the cdf reaches `probability`.

        With `with_error`, also return how far ``error`` lets that time move.
        """
        try:
            level = np.asarray(probability, dtype=float)
        except (TypeError, ValueError):
            raise SymfptError(f"The probability is {probability!r:.60}; give numbers.") from None
        reached = float(self._solution.at(self._solution.knots).cdf.max())
        if (beyond := level[~((level >= 0) & (level <= min(reached, 1)))]).size:
            raise SymfptError(
                f"The probability {beyond[0]:g} is not between 0 and {min(reached, 1):.6g}, "
                f"which is as far as the cdf gets by t = {self._window:g}. Use a longer window."
            )
        times = self._first_reaching(level.ravel())
        if not with_error:
            return times.reshape(level.shape)[()]
        error = self._solution.at(times).error
        earlier, later = (self._first_reaching(level.ravel() + side * error) for side in (-1, 1))
        spread = np.maximum(times - earlier, later - times)
        return times.reshape(level.shape)[()], spread.reshape(level.shape)[()]

    def restricted_mean(self, *, with_error: bool = False) -> Any:
        """Return the mean of min(first-passage time, T), where T is the last time asked for.

        This is not the mean first-passage time, which is larger and may be infinite.
        """
        edges = self._fine_knots
        curves = self._solution.at(nodes_of(edges[:-1], edges[1:]).ravel())
        weights = np.outer(np.diff(edges), WEIGHTS).ravel()
        mean = float(curves.sf @ weights)
        return (mean, float(curves.error @ weights)) if with_error else mean

    def save(self, path: FilePath) -> None:
        """Write a .csv file, or a .json file that also holds the inputs and the seed."""
        from symfpt.questions.passage_tables import save_results

        save_results(path, [self._as_comparison()])

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Return a Matplotlib figure of the cdf and the pdf, and save it if given a path."""
        from symfpt.questions.passage_plot import plot_results

        return plot_results([self._as_comparison()], path)

    def __repr__(self) -> str:
        end = self._solution.at(np.array([self._window]))
        return (
            f"<FirstPassage by {self.method} at {np.size(self.t)} times: "
            f"cdf({self._window:g}) = {end.cdf[0]:.6g} +- {end.error[0]:.1g}>"
        )

    def __str__(self) -> str:
        from symfpt.output.tables import format_table

        return format_table({"t": np.ravel(self.t)} | self._columns())

    @property
    def _window(self) -> float:
        return float(self._solution.knots[-1])

    @property
    def _fine_knots(self) -> Array:
        """The knots, and enough others for a distribution that is over early in its window."""
        shares = np.append(np.linspace(0, 1, 65), 2.0 ** np.arange(-80, -6))
        return np.union1d(self._solution.knots, self._window * shares)

    def _columns(self) -> dict[str, Array]:
        names = ("cdf", "sf", "pdf", "error", "grid_bias", "lower", "upper")
        return {n: np.ravel(getattr(self, n)) for n in names if getattr(self, n) is not None}

    def _as_comparison(self) -> Any:
        from symfpt.questions.comparison import Comparison

        return Comparison(np.ravel(self.t), self._inputs, {self.method: self})

    def _first_reaching(self, levels: Array) -> Array:
        knots = self._fine_knots
        running = np.maximum.accumulate(self._solution.at(knots).cdf)
        after = np.minimum(np.searchsorted(running, levels), knots.size - 1)
        low, high = knots[np.maximum(after - 1, 0)], knots[after]
        for _ in range(48):
            middle = (low + high) / 2
            reached = self._solution.at(middle).cdf >= levels
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high
