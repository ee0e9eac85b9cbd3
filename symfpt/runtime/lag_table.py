"""Many values of a function of the lag, from a checked table of its logarithm.

The panels of the table depend on the function alone. Each is fitted when a lag first falls in it,
and kept, so a value does not depend on the calls before it.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symfpt.runtime.vector import CHUNK

# A panel's polynomial goes through this many Chebyshev nodes. It fits if its last three
# coefficients are below the tolerance. Together the errors stay well within n2's budget.
NODES = 16
NODE_RTOL = 2e-11
TAIL_TOLERANCE = 3e-11
# Evenly spaced points of a panel at which to look for a feature that the nodes have missed.
CHECKS = 64
CHECK_TOLERANCE = 3e-10
# A panel that does not fit is cut into this many, at most this many times over.
PARTS = 4
MOST_CUTS = 4
# Below this logarithm, values lose digits to underflow.
LEAST_LOGARITHM = -640
# In correlation times. Lags below this need many digits, and follow a power law so closely that
# wide panels fit and need no check.
SHORT_LAG = 2.0**-6
FIRST_EDGES = np.concatenate(
    [
        2.0 ** np.array([-36, -27, -19, -13, -9, -6, -4, -3, -2, -1, 0]),
        [1.5, 2, 3, 4, 5, 6, 8],
        np.geomspace(10, 1000, 26),
    ]
)

# Maps lags, a tolerance, and whether to go to any length for them, to values or NaN.
Direct = Callable[[Any, float, bool], Any]


class Panel(NamedTuple):
    low: float  # in log(lag)
    high: float
    cuts: int  # how often it has been cut, or -1 once it is settled
    powers: Any = np.full(NODES, np.nan)  # the coefficients of a polynomial on [-1, 1]


class Panels:
    """Panels that cover all lags, in order, as arrays."""

    def __init__(self, panels: list[Panel]) -> None:
        self.panels = panels
        low, high, cuts, powers = map(np.array, zip(*panels, strict=True))
        self.edges, self.unsettled = low[1:], cuts >= 0
        self.centres, self.scales = (low + high) / 2, 2 / (high - low)
        self.powers = np.ascontiguousarray(powers.T)

    def read(self, logarithm: Any) -> Any:
        index = self.edges.searchsorted(logarithm, "right")
        x = (logarithm - self.centres.take(index)) * self.scales.take(index)
        total = self.powers[-1].take(index)
        for coefficients in self.powers[-2::-1]:
            total *= x
            total += coefficients.take(index)
        return np.exp(total, out=total)


class LagTable:
    def __init__(self, direct: Direct, time_scale: float) -> None:
        self._direct = direct
        edges = np.log(FIRST_EDGES * (time_scale if 0 < time_scale < math.inf else 1))
        self._shortest_checked = edges[np.searchsorted(FIRST_EDGES, SHORT_LAG)]
        inner = [Panel(low, high, 0) for low, high in itertools.pairwise(edges)]
        self._panels = Panels(
            [Panel(-math.inf, edges[0], -1), *inner, Panel(edges[-1], math.inf, -1)]
        )

    def __call__(self, lag: Any) -> Any:
        """Return the values at a flat array of lags, or NaN where no polynomial fits."""
        panels, values = self._panels, np.empty(lag.size)
        for start in range(0, lag.size, CHUNK):
            values[start : start + CHUNK] = panels.read(np.log(lag[start : start + CHUNK]))
        missing = np.flatnonzero(np.isnan(values))
        if missing.size:
            logarithm = np.log(lag[missing])
            # Another thread may do the same, to no harm: each replaces the panels as a whole.
            while (finer := self._refined(panels, logarithm)) is not None:
                self._panels = panels = finer
            for start in range(0, missing.size, CHUNK):
                span = slice(start, start + CHUNK)
                values[missing[span]] = panels.read(logarithm[span])
        return values

    def _refined(self, old: Panels, logarithm: Any) -> Panels | None:
        """Fit or cut each unsettled panel that holds a lag."""
        counts = np.bincount(old.edges.searchsorted(logarithm, "right"), minlength=len(old.panels))
        wanted = np.flatnonzero((counts > 0) & old.unsettled)
        if not wanted.size:
            return None
        nodes, checks, to_series, to_powers = _interpolation()
        centres, halves = old.centres[wanted, None], 1 / old.scales[wanted, None]
        is_long = centres[:, 0] > self._shortest_checked
        lags = np.exp(centres + halves * np.concatenate([nodes, checks]))
        values = np.full(lags.shape, np.nan)
        needed = is_long[:, None] | (np.arange(lags.shape[1]) < NODES)
        values[needed] = self._direct(lags[needed], NODE_RTOL, False)
        if (hard := needed & ~is_long[:, None] & np.isnan(values)).any():
            values[hard] = self._direct(lags[hard], NODE_RTOL, True)
        values = np.log(values)
        usable = (values[:, :NODES] > LEAST_LOGARITHM) & (values[:, :NODES] < math.inf)
        series = values[:, :NODES] @ to_series
        powers = series @ to_powers
        misfit = abs(np.polynomial.polynomial.polyval(checks, powers.T) - values[:, NODES:])
        fits = usable.all(axis=1) & (abs(series[:, -3:]).max(axis=1) < TAIL_TOLERANCE)
        fits &= ~is_long | (misfit.max(axis=1) < CHECK_TOLERANCE)

        replaced = [[panel] for panel in old.panels]
        for row, index in enumerate(wanted):
            low, high, cuts, _ = old.panels[index]
            if fits[row]:
                replaced[index] = [Panel(low, high, -1, powers[row])]
            elif cuts < MOST_CUTS and usable[row].any():
                edges = np.linspace(low, high, PARTS + 1)
                replaced[index] = [Panel(*ends, cuts + 1) for ends in itertools.pairwise(edges)]
            else:
                replaced[index] = [Panel(low, high, -1)]
        return Panels([panel for parts in replaced for panel in parts])


@functools.cache
def _interpolation() -> tuple[Any, Any, Any, Any]:
    """Return the nodes, the checks, and the maps from values to a Chebyshev series to powers."""
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(NODES)
    to_powers = np.zeros((NODES, NODES))
    for degree, row in enumerate(np.eye(NODES)):
        to_powers[degree, : degree + 1] = chebyshev.cheb2poly(row)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)).T
    return nodes, np.linspace(-1, 1, 2 * CHECKS + 1)[1::2], to_series, to_powers
