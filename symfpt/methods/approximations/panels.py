"""Adaptive piecewise Legendre series for a whole family of functions at once.

SciPy's adaptive rules take one integral at a time and keep only its total. The evaluators need
hundreds of them from a few vectorised calls, and every partial integral afterwards.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from symfpt.support.arrays import Array

ORDER = 12
_ROOTS, _WEIGHTS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1)).T
# An integral's error over the size of the last two coefficients. A jump is the worst case.
TAIL_TO_INTEGRAL = 0.125
END_PROBES = np.array([1e-6, 1 - 1e-6])
MOST_PANELS = 400_000

Index = Any  # an integer array


def nodes_of(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * NODES


def tail_of(values: Array) -> Array:
    """Estimate the error of interpolating values at the nodes, along the last axis."""
    return abs(values @ TO_SERIES[:, -2:]).sum(axis=-1)


def interpolation_weights(fraction: Array) -> Array:
    """Return the weights that read a panel's nodes at these fractions of its width."""
    return legendre.legvander(2 * fraction - 1, ORDER - 1) @ TO_SERIES.T


def intervals(cuts: Array, low: Array, high: Array) -> tuple[Index, Array, Array]:
    """Cut each [low, high] at its row of `cuts`. Return the pieces and the row of each."""
    low, high = low[:, None], high[:, None]
    edges = np.sort(np.hstack([low, np.clip(cuts, low, high), high]), axis=1)
    row, column = np.nonzero(np.diff(edges, axis=1) > 0)
    return row, edges[row, column], edges[row, column + 1]


class Panels:
    """Members 0, 1, ... of a family, each a polynomial on every panel of its own range."""

    def __init__(self, member: Index, low: Array, high: Array, series: Array, error: Array) -> None:
        order = np.lexsort((low, member))
        self.member, self.low, self.high = member[order], low[order], high[order]
        self.series, self.error = series[order], error[order]
        self.width = self.high - self.low
        self.mass = self.series[:, 0] * self.width
        # Complex numbers sort by their real part first, so one search finds member and panel.
        self._keys = self.member + 1j * self.low
        self._first = np.searchsorted(self.member, np.arange(self.member[-1] + 1))
        self._before = self._running(self.mass) - self.mass
        self._before[self._first] = 0
        self._error_through = self._running(self.error)
        self._antiderivative = (
            legendre.legint(self.series, lbnd=-1, axis=1) * self.width[:, None] / 2
        )

    def _running(self, values: Array) -> Array:
        return np.concatenate([np.cumsum(part) for part in np.split(values, self._first[1:])])

    def parts(self) -> tuple[Any, ...]:
        return self.member, self.low, self.high, self.series, self.error

    @property
    def edges(self) -> Array:
        """The panel edges of a family of one."""
        return np.append(self.low, self.high[-1])

    def quadrature(self) -> tuple[Array, Array]:
        """Return the nodes and weights of all the panels."""
        return nodes_of(self.low, self.high), self.width[:, None] * WEIGHTS

    def locate(self, x: Array, member: Index = 0) -> Index:
        if len(self._first) == 1:
            return np.maximum(np.searchsorted(self.low, x, side="right") - 1, 0)
        found = np.searchsorted(self._keys, member + 1j * x, side="right") - 1
        return np.maximum(found, self._first[member])

    def _read(self, series: Any, panel: Index, x: Array) -> Array:
        position = np.clip(2 * (x - self.low[panel]) / self.width[panel] - 1, -1, 1)
        return legendre.legval(position, np.take(series.T, panel, axis=1), tensor=False)

    def value(self, x: Array, member: Index = 0) -> Array:
        return self._read(self.series, self.locate(x, member), x)

    def derivative(self, x: Array) -> Array:
        panel = self.locate(x)
        return self._read(legendre.legder(self.series, axis=1), panel, x) * 2 / self.width[panel]

    def integral(self, x: Array, member: Index = 0) -> Array:
        """Integrate from the start of the member's range."""
        panel = self.locate(x, member)
        return self._before[panel] + self._read(self._antiderivative, panel, x)

    def error_through(self, x: Array, member: Index = 0) -> Array:
        return self._error_through[self.locate(x, member)]


def fit(
    function: Callable[[Index, Array], Array],
    pieces: tuple[Index, Array, Array],
    tolerance: Callable[[Index, Array, Array, Array], Any],
    *,
    narrowest: Callable[[Index, Array], Any],
    rounds: int = 60,
    probe_ends: bool = False,
) -> Panels:
    """Split panels until the error of each one's integral is within its tolerance.

    `function(member, x)` gets one row of nodes a panel. `tolerance(member, low, high, mass)` and
    `narrowest(member, high)` give one value a panel. A member may have a power-law singularity
    at x = 0. A panel that cannot be split further keeps its error, for the caller to report.
    `probe_ends` also looks for a thin layer between a panel's ends and its outermost nodes.
    """
    member, low, high = pieces
    done: list[list[Any]] = []
    kept = 0
    for remaining in reversed(range(rounds)):
        values = function(member, nodes_of(low, high))
        width, series = high - low, values @ TO_SERIES
        error = TAIL_TO_INTEGRAL * tail_of(values) * width
        if probe_ends:
            ends = function(member, low[:, None] + width[:, None] * END_PROBES)
            misfit = abs(ends - values @ interpolation_weights(END_PROBES).T)
            error += misfit.sum(axis=1) * NODES[0] * width
        allowed = tolerance(member, low, high, series[:, 0] * width)
        at_origin = np.flatnonzero(((low == 0) | (high == 0)) & (error > allowed))
        outward = np.where(low[at_origin, None] == 0, values[at_origin], values[at_origin, ::-1])
        missed, residual = _power_law_correction(outward)
        better = residual * width[at_origin] < error[at_origin]
        series[at_origin[better], 0] += missed[better]
        error[at_origin[better]] = (residual * width[at_origin])[better]

        split = (error > allowed) & (width > narrowest(member, high))
        if not remaining or kept + 2 * split.sum() > MOST_PANELS:
            split[:] = False
        done.append([array[~split] for array in (member, low, high, series, error)])
        kept += int((~split).sum())
        if not split.any():
            break
        member, low, high = member[split], low[split], high[split]
        cut = np.where(low == 0, high / 4, np.where(high == 0, low / 4, (low + high) / 2))
        member, low, high = np.tile(member, 2), np.append(low, cut), np.append(cut, high)
    return Panels(*(np.concatenate(arrays) for arrays in zip(*done, strict=True)))


def _power_law_correction(values: Array) -> tuple[Array, Array]:
    """Return what the rule misses of the mean of an unbounded c * x**a, and the error of that."""
    estimates = []
    with np.errstate(all="ignore"):
        for other in (1, ORDER - 1):
            power = np.log(values[:, other] / values[:, 0]) / np.log(NODES[other] / NODES[0])
            power = np.where((power > -1) & (power < 0), power, np.nan)
            shortfall = 1 / (1 + power) - NODES ** power[:, None] @ WEIGHTS
            estimates.append(values[:, 0] / NODES[0] ** power * shortfall)
    near, far = estimates
    # The corrected series is right only as a whole, which is enough once the panel is small.
    return near, np.nan_to_num(2 * abs(near - far) + 1e-4 * abs(near), nan=np.inf)
