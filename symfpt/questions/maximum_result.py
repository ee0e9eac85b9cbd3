"""The result of `maximum`."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from symfpt.errors import SymfptError
from symfpt.output.charts import Chart, Line, Panel
from symfpt.output.result import DrawnResult
from symfpt.output.tables import Columns, format_table
from symfpt.questions.arguments import as_numbers
from symfpt.questions.describing import describe
from symfpt.questions.maximum_distribution import Distribution
from symfpt.support.arrays import Array
from symfpt.support.notes import warn_of

TABLE_SF = (0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-6, 1e-9)
COLUMNS = ("level", "level_error", "cdf", "sf", "error")
FORMULAS = {"davenport": "Davenport's formula", "vanmarcke": "Vanmarcke's formula"}
NAMES = {"upper": "Largest value", "lower": "Largest value of -x", "both": "Largest |x|"}
FACTOR_PREFIX = "peak_factor_"
# A probability with a larger error is not given without it, or without a warning.
LARGE_ERROR = 0.05
PLOT_POINTS = 200


class Totals(Protocol):
    """What is said of the whole distribution: computed when asked for, or read from a file."""

    def mean(self) -> tuple[float, float]: ...

    def peak_factors(self) -> dict[str, float]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Maximum(DrawnResult):
    """The distribution of the largest value in a window.

    Each method takes an array and returns one of the same shape. With ``with_error=True`` it
    returns a pair, whose second member is the error: a 99% half-width where there is sampling.
    The first question about a far tail takes some more solves.

    Attributes
    ----------
    peak_factors : dict
        The mean maximum in standard deviations from the mean, as ``"symfpt"`` finds it and by the
        formulas of ``"davenport"`` and ``"vanmarcke"``. It is empty unless the process is
        stationary, differentiable and not transformed, and crosses its mean more than once.
    notes : tuple of str
    settings : dict
        The tolerance and the seed.
    inputs : dict

    Examples
    --------
    >>> import symfpt
    >>> largest = symfpt.maximum(symfpt.Process("min(t, s)"), 1, rng=0)
    >>> print(f"{largest.sf(1):.2f} {largest.mean():.2f}")
    0.32 0.80
    """

    _distribution: Distribution
    _totals: Totals
    _notes: Sequence[str]  # grows with the tails
    settings: Mapping[str, Any]
    inputs: Mapping[str, Any]
    # The rows of the table: these levels, and those that are exceeded with these probabilities.
    table_levels: Sequence[float] = ()
    table_sf: Sequence[float] = TABLE_SF
    _stored_table: dict[str, Array] | None = None
    _kind = "maximum"

    def cdf(self, level: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the probability that the maximum is at most `level`.

        Parameters
        ----------
        level : array_like
        with_error : bool
            Also return the error.

        Returns
        -------
        float or ndarray, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> largest = symfpt.maximum(symfpt.Process("brownian"), 1)
        >>> print(f"{largest.cdf(1):.3f}")
        0.683
        """
        return self._probability(0, level, with_error)

    def sf(self, level: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the probability that the maximum exceeds `level`.

        Parameters
        ----------
        level : array_like
        with_error : bool
            Also return the error.

        Returns
        -------
        float or ndarray, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> largest = symfpt.maximum(symfpt.Process("brownian"), 1)
        >>> print(f"{largest.sf(6):.1e}")
        2.0e-09
        """
        return self._probability(1, level, with_error)

    def quantile(self, probability: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the level that the maximum stays below with this probability.

        Parameters
        ----------
        probability : array_like
        with_error : bool
            Also return the error.

        Returns
        -------
        float or ndarray, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> largest = symfpt.maximum(symfpt.Process("brownian"), 1)
        >>> print(f"{largest.quantile(0.95):.2f}")
        1.96
        """
        return self._level(1, probability, with_error)

    def isf(self, probability: ArrayLike, *, with_error: bool = False) -> Any:
        """Return the level that the maximum exceeds with this probability, however small.

        Parameters
        ----------
        probability : array_like
        with_error : bool
            Also return the error.

        Returns
        -------
        float or ndarray, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> largest = symfpt.maximum(symfpt.Process("brownian"), 1)
        >>> print(f"{largest.isf(1e-9):.2f}")
        6.11
        """
        return self._level(-1, probability, with_error)

    def mean(self, *, with_error: bool = False) -> Any:
        """Return the mean of the maximum.

        Parameters
        ----------
        with_error : bool
            Also return the error.

        Returns
        -------
        float, or a pair of them

        Examples
        --------
        >>> import symfpt
        >>> largest = symfpt.maximum(symfpt.Process("brownian"), 1)
        >>> print(f"{largest.mean():.3f}")  # sqrt(2 / pi)
        0.798
        """
        mean, error = self._answer(self._totals.mean)
        return (mean, error) if with_error else mean

    @functools.cached_property
    def peak_factors(self) -> dict[str, float]:
        return self._answer(self._totals.peak_factors)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def __repr__(self) -> str:
        return f"<Maximum: {self._title()}>"

    def __str__(self) -> str:
        table, factors = self._table, self.peak_factors
        errors = {name: [float(f"{x:.2g}") for x in table[name]] for name in COLUMNS[1::3]}
        lines = [
            format_table(table | errors),
            "",
            "Mean: {:.7g} +- {:.2g}".format(*self._totals.mean()),
        ]
        if factors:
            ours = factors["symfpt"]
            lines.append(f"Peak factor: {ours:.4g}")
            lines += [
                f"  by {title}: {factors[name]:.4g} ({factors[name] / ours - 1:+.1%})"
                for name, title in FORMULAS.items()
            ]
        return "\n".join(lines)

    def _answer(self, question: Callable[[], Any]) -> Any:
        known = len(self._notes)
        answer = question()
        warn_of(self._notes[known:])
        return answer

    def _probability(self, which: int, level: ArrayLike, with_error: bool) -> Any:
        levels = as_numbers("level", level)
        if np.isnan(levels).any():
            raise SymfptError("A level is NaN; give numbers.")
        found = self._answer(lambda: self._distribution.probabilities(levels.ravel()))
        if found[2].max(initial=0) > LARGE_ERROR and not with_error:
            level = levels.ravel()[found[2].argmax()]
            warn_of(
                [f"The probability at the level {level:g} has an error of {found[2].max():.2g}."]
            )
        value, error = (found[i].reshape(levels.shape)[()] for i in (which, 2))
        return (value, error) if with_error else value

    def _level(self, sign: int, probability: ArrayLike, with_error: bool) -> Any:
        p = as_numbers("probability", probability)
        if (bad := p[~((p >= 0) & (p <= 1))]).size:
            raise SymfptError(f"The probability is {bad[0]:g}; give one from 0 to 1.")
        found = self._answer(lambda: self._distribution.levels(sign * ndtri(p.ravel())))
        value, error = (part.reshape(p.shape)[()] for part in found)
        return (value, error) if with_error else value

    @functools.cached_property
    def _table(self) -> dict[str, Array]:
        if self._stored_table:
            return self._stored_table
        rows = dict.fromkeys(self.table_levels, 0.0)
        for probability in self.table_sf:
            # A default row that is out of reach is left out.
            with contextlib.suppress(*[SymfptError] * (self.table_sf is TABLE_SF)):
                level, error = self.isf(probability, with_error=True)
                rows[level] = error
        level, level_error = np.array(sorted(rows.items())).T
        sf, error = self.sf(level, with_error=True)
        return dict(
            zip(
                COLUMNS,
                (level, level_error, self.cdf(level, with_error=True)[0], sf, error),
                strict=True,
            )
        )

    def _title(self) -> str:
        if "t" not in self.inputs:
            return "The maximum"
        units = " in local deviations" * self.inputs["standardised"]
        name, end = NAMES[self.inputs["side"]], self.inputs["t"]
        return f"{name}{units} up to t = {end:.10g} for {describe(self.inputs)}"

    def _columns(self) -> Columns:
        return self._table

    def _named_totals(self) -> dict[str, float]:
        totals = dict(zip(("mean", "mean_error"), self._totals.mean(), strict=True))
        return totals | {FACTOR_PREFIX + name: x for name, x in self.peak_factors.items()}

    def _file_columns(self) -> Columns:
        size = self._table["level"].size
        return self._table | {name: np.full(size, x) for name, x in self._named_totals().items()}

    def _document(self) -> dict[str, Any]:
        numbers = self._table | self._named_totals()
        return {"inputs": self.inputs, "settings": self.settings, "notes": self.notes} | numbers

    def _chart(self) -> Chart:
        ends = self._table["level"][np.isfinite(self._table["level"])]
        level = np.linspace(ends[0], ends[-1], PLOT_POINTS)
        cdf, (sf, error) = self.cdf(level, with_error=True)[0], self.sf(level, with_error=True)
        mean, factors = self.mean(), self.peak_factors
        lines = [Line(level, cdf, band=(cdf - error, cdf + error))]
        height = np.array([0.0, 1.0])
        lines.append(Line(np.full(2, mean), height, f"mean {mean:.4g}", dashes="--", width=1))
        for colour, (name, title) in zip(("#D55E00", "#0072B2"), FORMULAS.items(), strict=True):
            if factors and "deviation" in self.inputs:
                at = mean + (factors[name] - factors["symfpt"]) * self.inputs["deviation"]
                lines.append(Line(np.full(2, at), height, f"{title} {at:.4g}", colour, ":"))
        tail = Line(level, sf, band=(sf - error, sf + error))
        panels = [
            Panel("level", "P(maximum ≤ level)", lines),
            Panel("level", "P(maximum > level)", [tail], log_y=True, y_within=(0, 2)),
        ]
        return Chart(self._title(), panels)
