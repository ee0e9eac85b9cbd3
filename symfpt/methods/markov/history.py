"""The passages so far, as sources for integrals at a later time."""

import math
from collections.abc import Callable

import numpy as np

from symfpt.methods.markov.background import Background
from symfpt.methods.markov.mesh import LONGEST_LAG
from symfpt.methods.markov.panel import ROOT_TWO_PI, SIGNS, Mask, Panel, UnsolvableError
from symfpt.methods.markov.polynomials import DEGREE, GAUSS, WEIGHTS, drops, in_cells
from symfpt.support.arrays import Array

# Towards the present, each cell is this many times shorter than the one before.
GRADING = 7.0
# A Gauss rule integrates a normal density over this many deviations to 1e-11,
WIDEST = 8.0
# and from this many on there is nothing to integrate.
NEGLIGIBLE = 6.5
MOST_CELLS = 100_000
# The kernel is taken at this many pairs at a time, which stay in the processor's cache.
BLOCK = 12_000
# Old panels are summarised this many at a time, each on a few cells.
FEWEST_OLD, OLD_CELLS = 8, 4
WHOLE_PANEL = drops(1 - GAUSS).T

# Maps lags (source) and positions (wall, source) to values (targets..., wall, source), and to the
# arguments of the normal densities in them.
Kernel = Callable[[Array, Array], tuple[Array, Array]]


def unresolved(arguments: Array) -> Mask:
    """Tell where a normal density changes too much between the nodes along the last axis."""
    a, b, c, d = (arguments[..., i] for i in (0, DEGREE // 3, -1 - DEGREE // 3, -1))
    low = np.minimum(np.minimum(a, b), np.minimum(c, d))
    high = np.maximum(np.maximum(a, b), np.maximum(c, d))
    nearest = np.maximum(np.maximum(low, -high), 0.0)
    # Out on the flank, fewer digits will do.
    return (high - low > WIDEST + nearest**3 / 16) & (nearest < NEGLIGIBLE)


class History:
    """The flux through each wall, over the normal density there, on the panels that are past.

    Fluxes come in pairs, of a value and of its response to the errors made on the way. Old passages
    are moved into the `background`. Arrays are replaced and never changed, so a copy is cheap.
    """

    def __init__(self, walls: int, background: Background, old_age: float) -> None:
        self.walls, self.background, self._old_age = walls, background, old_age
        self._series = np.zeros((0, 1 + 3 * walls, DEGREE + 1))  # clock, positions, fluxes
        self._ages = self._lengths = np.zeros(0)

    def add(self, panel: Panel, flux: Array | None) -> None:
        """Move on to the panel's end. `flux` is by value or response, wall and coefficient."""
        clock = panel.clock
        lag = clock.sum()
        self._ages = self._ages + lag
        self.background = self.background.after(lag)
        if flux is not None:
            rows = np.concatenate([[clock], SIGNS[: self.walls, None] * panel.heights, *flux])
            self._series = np.concatenate([self._series, [rows]])
            self._ages = np.append(self._ages, 0.0)
            self._lengths = np.append(self._lengths, max(lag, 2 * panel.rate.sum()))
        ages = self._ages
        if ages.size > FEWEST_OLD:
            old = (ages > LONGEST_LAG) | (ages > np.maximum(self._old_age, self._lengths))
            if np.count_nonzero(old) >= FEWEST_OLD:
                self._summarise(old)

    def _summarise(self, old: Mask) -> None:
        values = (self._series[old] @ in_cells(OLD_CELLS)).swapaxes(0, 1)
        lags = (self._ages[old] + self._series[old, 0].sum(axis=1))[:, None] - values[0]
        z = values[1 : 1 + self.walls]
        density = np.exp(-z * z / 2) * np.tile(WEIGHTS, OLD_CELLS) / (OLD_CELLS * ROOT_TWO_PI)
        masses = values[1 + self.walls :].reshape(2, *z.shape) * density
        self.background = self.background.without(masses, z, np.maximum(lags, 0))
        self._series, self._ages = self._series[~old], self._ages[~old]
        self._lengths = self._lengths[~old]

    def integrate(self, kernel: Kernel, targets: int, gap: float) -> Array:
        """Return the integrals of the value, of the response, and of the value's size, as columns.

        The kernel is smooth on the scale of `gap` plus the lag, apart from its normal densities.
        """
        total = np.zeros((targets, 3))
        if not self._ages.size:
            return total
        # Cells are distances back from a panel's end, in x.
        scale = np.minimum((GRADING - 1) * (self._ages + gap), GRADING)
        cells = [(i, 0.0, 2.0) for i in np.flatnonzero(self._lengths <= scale).tolist()]
        whole = len(cells)
        for i in np.flatnonzero(self._lengths > scale).tolist():
            levels = math.ceil(math.log(self._lengths[i] / scale[i], GRADING))
            edges = [2 * GRADING**-level for level in range(levels + 1)]
            cells += [(i, near, far) for near, far in zip([*edges[1:], 0.0], edges, strict=True)]
        pending, count = np.array(cells), max(BLOCK // (targets * self.walls * DEGREE), 1)
        while len(pending) < MOST_CELLS:
            lags, positions, fluxes = self._sources(pending, whole)
            split = np.zeros(len(pending), dtype=bool)
            for first in range(0, len(pending), count):
                span = slice(first, first + count)
                values, arguments = kernel(
                    lags[span].ravel(), positions[:, span].reshape(self.walls, -1)
                )
                by_cell = arguments.reshape(-1, lags[span].shape[0], DEGREE)
                split[span] = unresolved(by_cell).any(axis=0)
                weights = (fluxes[:, :, span] * ~split[span, None]).reshape(2, -1)
                values = values.reshape(targets, -1)
                total[:, :2] += values @ weights.T
                total[:, 2] += abs(values) @ abs(weights[0])
            if not split.any():
                return total
            pending, whole = np.repeat(pending[split], 2, axis=0), 0
            pending[::2, 2] = pending[1::2, 1] = pending[::2, 1:].mean(axis=1)
            if (pending[:, 1] == pending[:, 2]).any():
                break
        raise UnsolvableError

    def _sources(self, cells: Array, whole: int) -> tuple[Array, Array, Array]:
        """Return the lags, the positions and the weighted fluxes. The first cells are `whole`."""
        index, near, half = cells[:, 0].astype(int), cells[:, 1:2], np.diff(cells[:, 1:]) / 2
        series = self._series[index]
        fall = series @ WHOLE_PANEL
        back = near[whole:] + half[whole:] * (1 - GAUSS)
        fall[whole:] = series[whole:] @ drops(back).swapaxes(1, 2)
        values = (series.sum(axis=2, keepdims=True) - fall).swapaxes(0, 1)
        fluxes = values[1 + self.walls :] * (half * WEIGHTS)
        return (
            self._ages[index, None] + np.maximum(fall[:, 0], 0.0),
            values[1 : 1 + self.walls],
            fluxes.reshape(2, self.walls, *half.shape[:1], DEGREE),
        )
