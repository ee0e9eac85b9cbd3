"""The distribution, from the density on each panel. Each tail is summed from its own end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.markov.mesh import KINK_MARGIN
from symfpt.methods.markov.panel import EPSILON, ROOT_TWO_PI, Mask, Panel
from symfpt.methods.markov.polynomials import (
    AT_EXTREMA,
    DEGREE,
    EXTREMA,
    FROM_GAUSS,
    INTEGRAL,
    WEIGHTS,
    basis,
    in_cells,
)
from symfpt.methods.markov.reader import Reader
from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array

# The density changes by at most exp(STEEPEST) in a cell, and is then interpolated to CELL_ERROR.
STEEPEST = 6.0
CELL_ERROR = 1e-8
FEWEST_CELLS, MOST_CELLS = 4, 2048
# Probabilities below this are not followed.
SMALLEST = 1e-300
SMALLEST_EXPONENT = -708.0
# Cells with less than this share of the probability need no knots.
FAINT = 1e-17
# Knots halve their way towards a kink this often, since the cdf is not smooth there.
KINK_KNOTS = 14
# Times are read this many at a time, which stay in the processor's cache.
CHUNK = 512
# From the Chebyshev polynomials at a point to the weights of the nodes, in a value and an integral.
INTERPOLATION = np.concatenate([FROM_GAUSS, FROM_GAUSS @ INTEGRAL]).T


class Piece(NamedTuple):
    """A panel's density per unit of x and its error, by wall, cell and Gauss node."""

    panel: Panel
    density: Array
    error: Array

    def totals(self) -> Array:
        """Return the probability of a passage in the panel, and its error."""
        sums = [(array @ WEIGHTS).sum() for array in (self.density, self.error)]
        return np.array(sums) / self.density.shape[1]


def piece(
    panel: Panel,
    flux: Array,
    error: Array,
    exponent: Array | None = None,
    relative_error: float = 0.0,
) -> Piece:
    """Tabulate the density, which is exp(`exponent`) times `flux` times the normal density.

    `flux` and its `error` are a series for each wall.
    """
    shift = np.zeros(DEGREE + 1) if exponent is None else exponent
    logarithm = shift @ AT_EXTREMA - (panel.heights @ AT_EXTREMA) ** 2 / 2
    seen = np.maximum(logarithm[:, 1:], logarithm[:, :-1]) > SMALLEST_EXPONENT
    slope = (abs(np.diff(logarithm)) * seen / np.diff(EXTREMA)).max()
    count = 2 ** math.ceil(math.log2(min(max(2 * slope / STEEPEST, FEWEST_CELLS), MOST_CELLS)))
    shape = len(flux), count, DEGREE
    values = np.concatenate([panel.heights, flux, error]) @ in_cells(count)
    scale, fluxes, errors = values.reshape(3, *shape)
    # The first panel has hundreds of cells, so this is done in place.
    scale *= scale
    scale *= -0.5
    if exponent is not None:
        scale += (exponent @ in_cells(count)).reshape(shape[1:])
    underflows = scale < SMALLEST_EXPONENT
    scale[underflows] = 0.0
    np.exp(scale, out=scale)
    scale[underflows] = 0.0
    scale /= ROOT_TWO_PI
    np.abs(errors, out=errors)
    if relative_error:
        errors += relative_error * abs(fluxes)
    fluxes *= scale
    errors *= scale
    return Piece(panel, fluxes, errors)


def empty_piece(panel: Panel) -> Piece:
    return Piece(panel, *np.zeros((2, len(panel.heights), 1, DEGREE)))


class Ending(NamedTuple):
    """The survival and its error at the end of the last panel, and at any time after it."""

    survival: float
    error: float
    survival_after: float
    error_after: float


class Distribution(Reader):
    """The curves at any times, for the whole or for one wall.

    Parameters
    ----------
    beyond
        The probability of starting beyond each wall.
    abrupt
        For each wall, whether the density is infinite at t = 0.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        ending: Ending,
        beyond: Sequence[float],
        inside: float,
        abrupt: Mask,
        window: float,
    ) -> None:
        self.ending, self.inside, self.abrupt, self.window = ending, inside, abrupt, window
        self.beyond = np.array(beyond)[:, None]
        self.spans = np.array([part.panel[:4] for part in pieces]).T
        self.ends = np.array([part.panel.end for part in pieces])
        self.counts = np.array([part.density.shape[1] for part in pieces])
        self.firsts = np.cumsum(self.counts) - self.counts
        # By density or error, wall, cell and node.
        values = np.concatenate([np.array(part[1:]) for part in pieces], axis=2)
        self.masses = values @ WEIGHTS / np.repeat(self.counts, self.counts)
        self.values = values.reshape(-1, *values.shape[2:]).swapaxes(0, 1)
        edge = np.zeros((*self.masses.shape[:2], 1))
        self.before = np.concatenate([edge, np.cumsum(self.masses, axis=2)], axis=2)
        later = np.append(self.masses.sum(axis=1), np.array(ending[:2])[:, None], axis=1)
        self.after = np.cumsum(later[:, ::-1], axis=1)[:, -2::-1]

    def knots(self) -> Array:
        """Return times between which a Gauss rule in t integrates the curves."""
        panel = np.repeat(np.arange(self.counts.size), self.counts)
        share = (np.arange(panel.size) - self.firsts[panel] + 1) / self.counts[panel]
        masses = self.masses[0].sum(axis=0)
        kept = (masses > FAINT * masses.sum()) | (share == 1)
        kinks = np.flatnonzero((self.spans[2] == 0) & (masses[self.firsts] > 0))
        panel = np.append(panel[kept], np.repeat(kinks, KINK_KNOTS))
        share = np.append(share[kept], np.tile(2.0 ** -np.arange(1, KINK_KNOTS + 1), kinks.size))
        anchor, scale, low, high = self.spans[:, panel]
        times = anchor + scale * np.sinh(low + (high - low) * share) ** 2
        return np.unique([0.0, *times[times < self.window * (1 - KINK_MARGIN)], self.window])

    def _within_cells(self, cell: NDArray[np.intp], x: Array) -> Array:
        """Return the interpolants at `x` in each `cell`, and their integrals up to there."""
        results = np.empty((x.size, 2, self.values.shape[1]))
        for first in range(0, x.size, CHUNK):
            span = slice(first, first + CHUNK)
            weights = (basis(x[span]) @ INTERPOLATION).reshape(-1, 2, DEGREE)
            results[span] = weights @ self.values[cell[span]].swapaxes(1, 2)
        return np.ascontiguousarray(results.transpose(1, 2, 0)).reshape(
            2, 2, self.beyond.size, x.size
        )

    def _read(self, t: Array) -> list[Curves]:
        # At a kink, the density is that from the left. An end's rounding error grows with v.
        panel = np.searchsorted(self.ends * (1 + 8 * EPSILON * (1 + self.spans[3])), t)
        past, panel = panel == self.ends.size, np.minimum(panel, self.ends.size - 1)
        anchor, scale, low, high = self.spans.take(panel, axis=1)
        v = np.arcsinh(np.sqrt(np.maximum(t - anchor, 0.0) / scale))
        count = self.counts[panel]
        position = np.clip((v - low) / (high - low), 0.0, 1.0) * count
        cell = np.minimum(position.astype(int), count - 1)
        x, cell = 2 * (position - cell) - 1, cell + self.firsts[panel]
        density, part = self._within_cells(cell, x)
        masses = self.masses.take(cell, axis=2)
        part = part * (position > 0) / count

        with np.errstate(divide="ignore", invalid="ignore"):
            pdf, pdf_error = density / (scale * np.sinh(2 * v) * (high - low) / 2) * ~past
        pdf[:, v == 0], pdf_error[:, v == 0] = np.where(self.abrupt, np.inf, 0.0)[:, None], 0.0
        finite = np.where(v == 0, 0.0, abs(pdf))
        pdf_error = abs(pdf_error) + CELL_ERROR * finite
        pdf_error[:, past] = np.inf if self.ending.survival_after else 0.0
        mass = abs(masses[0])
        # Interpolation within the cell, and the rounding of the time.
        local = CELL_ERROR / DEGREE * mass * (v > 0) + 4 * EPSILON * finite * t
        passed, passed_error = self.before.take(cell, axis=2) + part
        passed, passed_error = self.beyond + passed, abs(passed_error) + local

        rest = (masses - part).sum(axis=1)
        sf, sf_error = np.where(
            past, np.array(self.ending[2:])[:, None], self.after.take(cell, axis=1) + rest
        )
        sf_error = abs(sf_error) + local.sum(axis=0) * ~past
        total, total_error = passed.sum(axis=0), passed_error.sum(axis=0)
        backward = past | (sf_error < total_error)
        sf = np.where(backward, sf, self.inside - (total - self.beyond.sum()))
        cdf = np.where(backward & (sf < 0.5), 1 - sf, total)
        error = np.where(backward & (sf < 0.5), sf_error, np.where(past, sf_error, 0) + total_error)
        error += SMALLEST * (t > 0)
        own = passed * np.divide(cdf, total, out=np.ones(t.size), where=total > 0)
        own_error = passed_error + abs(own - passed) + np.where(past, sf_error, 0) + SMALLEST
        # Whatever lies outside these bounds does so by less than its error.
        sf, pdf = np.clip(sf, 0, 1), np.maximum(pdf, 0)
        whole = cdf, pdf.sum(axis=0), error, pdf_error.sum(axis=0)
        return [
            Curves(np.clip(cdf, 0, 1), sf, pdf, error, pdf_error=pdf_error)
            for cdf, pdf, error, pdf_error in (
                whole,
                *zip(own, pdf, own_error, pdf_error, strict=True),
            )
        ]
