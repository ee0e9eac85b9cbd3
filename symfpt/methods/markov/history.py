"""The passages so far, as sources for integrals at a later time."""

import math
from collections.abc import Callable

import numpy as np

from symfpt.methods.markov.mesh import LONGEST_LAG
from symfpt.methods.markov.panel import SIGNS, Panel, UnsolvableError
from symfpt.methods.markov.polynomials import DEGREE, GAUSS, WEIGHTS, drops
from symfpt.support.arrays import Array

# Towards the present, each cell is this many times shorter than the one before.
GRADING = 5.0
# A Gauss rule integrates a normal density over this many deviations to 1e-11,
WIDEST = 6.5
# and from this many on there is nothing to integrate.
NEGLIGIBLE = 6.5
MOST_CELLS = 100_000
WHOLE_PANEL = drops(1 - GAUSS).T

# Maps lags (cell, node) and positions (wall, cell, node) to values (target, wall, cell, node), and
# to the arguments of the normal densities in them.
Kernel = Callable[[Array, Array], tuple[Array, Array]]


def unresolved(arguments: Array) -> Array:
    """Tell where a normal density changes too much between the nodes along the last axis."""
    a, b, c, d = (arguments[..., i] for i in (0, DEGREE // 3, -1 - DEGREE // 3, -1))
    low = np.minimum(np.minimum(a, b), np.minimum(c, d))
    high = np.maximum(np.maximum(a, b), np.maximum(c, d))
    nearest = np.maximum(np.maximum(low, -high), 0.0)
    # Out on the flank, fewer digits will do.
    return (high - low > WIDEST + nearest**3 / 16) & (nearest < NEGLIGIBLE)


class History:
    """The flux through each wall, over the normal density there, on the panels that are past.

    Fluxes come in pairs, of a value and of its response to the errors made on the way.

    Attributes
    ----------
    forgotten
        The probability of a passage so long ago that only its amount still counts.
    """

    def __init__(self, walls: int) -> None:
        self.walls = walls
        self.forgotten = np.zeros(2)
        self._series = np.zeros((0, 1 + 3 * walls, DEGREE + 1))  # clock, positions, fluxes
        self._ages = self._lengths = self._rates = np.zeros(0)
        self._masses = np.zeros((0, 2))

    def add(self, panel: Panel, flux: Array | None, mass: Array | None = None) -> None:
        """Move on to the panel's end. `flux` is by value or response, wall and coefficient."""
        clock = panel.clock
        self._ages = self._ages + clock.sum()
        if flux is not None and mass is not None:
            positions = SIGNS[: self.walls, None] * panel.heights
            self._series = np.concatenate([self._series, [np.vstack([clock, positions, *flux])]])
            self._ages = np.append(self._ages, 0.0)
            self._lengths = np.append(self._lengths, max(clock.sum(), 2 * panel.rate.sum()))
            self._masses = np.vstack([self._masses, mass])
        if old := np.count_nonzero(self._ages > LONGEST_LAG):
            self.forgotten = self.forgotten + self._masses[:old].sum(axis=0)
            self._series, self._ages = self._series[old:], self._ages[old:]
            self._lengths, self._masses = self._lengths[old:], self._masses[old:]

    def integrate(self, kernel: Kernel, gap: float) -> Array:
        """Return the integrals of the value, of the response, and of the value's size, as columns.

        The kernel is smooth on the scale of `gap` plus the lag, apart from its normal densities.
        """
        total: Array = np.zeros(3)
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
        pending = np.array(cells)
        while len(pending) < MOST_CELLS:
            lags, positions, fluxes = self._sources(pending, whole)
            values, arguments = kernel(lags, positions)
            split = unresolved(arguments).any(axis=(0, 1))
            fluxes[:, :, split] = 0.0
            values, fluxes = values.reshape(len(values), -1), fluxes.reshape(2, -1)
            total = total + np.column_stack([values @ fluxes.T, abs(values) @ abs(fluxes[0])])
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
