"""Piecewise Chebyshev interpolation, on panels that split until the function is resolved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from symfpt.processes.numeric.tables import Indices
from symfpt.support.arrays import Array

DEGREE = 16
NODES = chebyshev.chebpts1(DEGREE + 1)
# Two more points, just inside the ends, catch a corner that all nodes lie to one side of.
CHECKS = np.array([-1, 1]) * (1 - 1e-7)
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE))
# What is left of a resolved panel's values, as a share of their size.
RTOL = 1e-14
# Panels split off centre, so that a corner at a round time never falls on an edge.
SPLIT = 0.4817
# The narrowest panel, as a share of its own time and of the whole span.
FINEST, FINEST_OF_SPAN = 3e-14, 1e-15
# Noise is what a split lessens by less than this factor in both parts.
PLATEAU = 4.0

Function = Callable[[Array], Array]


def _to_powers() -> Array:
    """Return the map from Chebyshev coefficients to those of powers on [0, 1]."""
    series = (Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial) for k in range(DEGREE + 1))
    return np.array([np.pad(p.coef, (0, DEGREE - p.degree())) for p in series]).T


TO_POWERS = _to_powers()


@dataclass(frozen=True, eq=False)
class Panels:
    """Polynomials between edges.

    Attributes
    ----------
    coefficients
        Of shape (panels, DEGREE + 1, components).
    errors
        Each panel's largest error.
    """

    edges: Array
    coefficients: Array
    errors: Array

    def index(self, t: ArrayLike) -> Indices:
        return np.searchsorted(self.edges[1:-1], np.asarray(t), side="right")

    def interpolant(self) -> "Interpolant":
        # In a unit near the span, the powers of the narrowest width do not overflow.
        unit = 2.0 ** np.round(np.log2(self.edges[-1] - self.edges[0]))
        powers = (np.diff(self.edges) / unit) ** np.arange(DEGREE + 1)[:, None]
        monomial = np.einsum("jk,pkc->jpc", TO_POWERS, self.coefficients) / powers[..., None]
        return Interpolant(PPoly(monomial[::-1], self.edges / unit), unit)


@dataclass(frozen=True, eq=False)
class Interpolant:
    polynomials: PPoly
    unit: float

    def __call__(self, t: ArrayLike, order: int = 0) -> Array:
        """Return a derivative, with the components along a last axis."""
        return self.polynomials(np.divide(t, self.unit), order) / self.unit**order


def fit(
    function: Function,
    edges: Array,
    scale: float,
    most_open: int,
    *,
    survey: tuple[Array, Array] | None = None,
    noise: float = 0.0,
) -> tuple[Panels, bool]:
    """Fit a function that maps n times to n rows, and tell whether the panels sufficed.

    Parameters
    ----------
    edges
        The span's ends, and any times between at which a panel must end.
    scale
        Values smaller than this need no relative accuracy.
    most_open
        Splitting stops once this many panels are unresolved.
    survey
        Increasing times, with values that the fit must reproduce. They reveal narrow features.
    noise
        An error up to this is accepted where splitting no longer lessens it.
    """
    low, high, span = edges[:-1], edges[1:], edges[-1] - edges[0]
    points, at_checks = np.append(NODES, CHECKS), chebyshev.chebvander(CHECKS, DEGREE)
    parents: Array | None = None
    finished, complete = [], True
    while low.size:
        width = high - low
        times = low[:, None] + width[:, None] * (points + 1) / 2
        values = function(times.ravel()).reshape(*times.shape, -1)
        coefficients = TO_CHEBYSHEV @ values[:, : DEGREE + 1]
        missed = at_checks @ coefficients - values[:, DEGREE + 1 :]
        errors = abs(np.concatenate([missed, coefficients[:, -2:]], axis=1)).max(axis=(1, 2))
        # Rounding a time moves the value along its slope.
        allowed = RTOL * np.maximum(abs(values).max(axis=(1, 2)), scale)
        allowed += 2 * np.spacing(high) * np.ptp(values, axis=1).max(axis=1) / width
        if survey is not None and (hopeful := errors <= np.maximum(allowed, noise)).any():
            found = _survey_errors(low[hopeful], high[hopeful], coefficients[hopeful], *survey)
            errors[hopeful] = np.maximum(errors[hopeful], found)
        done = (errors <= allowed) | (width < FINEST * high) | (width < FINEST_OF_SPAN * span)
        if parents is not None:
            stalled = PLATEAU * errors.reshape(-1, 2).min(axis=1) > parents
            done |= np.repeat(stalled, 2) & (errors <= noise)
        if np.count_nonzero(~done) > most_open:
            done[:], complete = True, False
        finished.append([part[done] for part in (low, coefficients, errors)])
        low, high, parents = low[~done], high[~done], errors[~done]
        middle = low + SPLIT * (high - low)
        low, high = np.ravel([low, middle], "F"), np.ravel([middle, high], "F")
    starts, *parts = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(starts)
    return Panels(np.append(starts[order], edges[-1]), *(p[order] for p in parts)), complete


def _survey_errors(
    low: Array, high: Array, coefficients: Array, times: Array, values: Array
) -> Array:
    first, last = np.searchsorted(times, [low, high])
    counts, errors = last - first, np.zeros(low.size)
    starts = np.cumsum(counts) - counts
    inside = np.repeat(first - starts, counts) + np.arange(counts.sum())
    x = 2 * (times[inside] - np.repeat(low, counts)) / np.repeat(high - low, counts) - 1
    fitted = chebyshev.chebval(x, np.repeat(coefficients[:, :, 0].T, counts, axis=1), tensor=False)
    errors[counts > 0] = np.maximum.reduceat(abs(fitted - values[inside]), starts[counts > 0])
    return errors
