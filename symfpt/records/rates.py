"""Measured n1 and n2, as callables for the evaluators."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.records.events import Events
from symfpt.support.arrays import Array, as_times

CELLS = 100
MOST_CELLS = 10_000_000
PAIR_CELLS = 25
# With fewer crossings in a cell, noise alone makes Stratonovich break down.
CROSSINGS_A_PAIR_CELL = 200


@dataclass(frozen=True)
class StationaryRates:
    """A constant n1, and an n2 that is linear in the lag between `knots`."""

    knots: Array
    rate: float
    pair_rate: Array

    def n1(self, t: ArrayLike) -> Array:
        """Return the rate of crossings."""
        return np.full(as_times(t).shape, self.rate)

    def n2(self, t1: ArrayLike, t2: ArrayLike) -> Array:
        """Return the rate of pairs of crossings."""
        lag = _measured(np.abs(as_times(t1) - as_times(t2)), self.knots)
        return np.asarray(np.interp(lag, self.knots, self.pair_rate))


@dataclass(frozen=True)
class EnsembleRates:
    """An n1 and an n2 that are constant between `knots`."""

    knots: Array
    rate: Array
    pair_rate: Array

    def n1(self, t: ArrayLike) -> Array:
        """Return the rate of crossings."""
        return np.asarray(self.rate[self._cell(t)])

    def n2(self, t1: ArrayLike, t2: ArrayLike) -> Array:
        """Return the rate of pairs of crossings."""
        return np.asarray(self.pair_rate[self._cell(t1), self._cell(t2)])

    def _cell(self, t: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.knots[1:-1], _measured(as_times(t), self.knots))


def stationary_rates(events: Events, t_max: float) -> StationaryRates:
    """Divide the autocorrelation of the counts in cells by that of the time watched in them."""
    steps = max(t_max / CELLS, events.duration / MOST_CELLS) / events.step
    width = np.ceil(steps - 1e-6).clip(1) * events.step
    lags = int(np.ceil(t_max / width - 1e-9)) + 1
    starts, ends = events.stretches
    # No pair spans a gap longer than the window, so such gaps are cut short to save cells.
    spare = np.floor((starts - np.append(0.0, ends[:-1])) / width - lags - 1).clip(0)
    shift = np.cumsum(spare) * width
    times = events.times - shift[np.searchsorted(starts, events.times, side="right") - 1]
    corners = (np.column_stack([starts, ends]) - shift[:, None]).ravel() / width
    cells = int(corners[-1]) + lags + 1
    counts = np.bincount((times / width).astype(np.intp), minlength=cells).astype(float)
    watched = np.append(0.0, np.cumsum(corners[1::2] - corners[::2])).repeat(2)[1:-1]
    exposure = np.diff(np.interp(np.arange(cells + 1.0), corners, watched))
    pairs, overlap = (
        np.array([series[lag:] @ series[: cells - lag] for lag in range(lags)])
        for series in (counts, exposure)
    )
    pairs[0] -= len(times)
    rate = len(times) / events.duration
    independent = np.full(lags, rate**2)
    pair_rate = np.divide(pairs, overlap * width**2, out=independent, where=overlap > 1e-6)
    return StationaryRates(np.arange(lags) * width, rate, pair_rate)


def ensemble_rates(events: Events, t_max: float) -> EnsembleRates:
    """Take histograms over the trajectories: a fine one for n1, a coarser for n2 / (n1 n1)."""
    last = int(np.searchsorted(events.elapsed, t_max))
    marks = np.append(np.arange(0, last, -(-last // CELLS)), last)
    size, cells = len(events.seen), len(marks) - 1
    row, sample = np.divmod(events.before, len(events.elapsed))
    row, cell = row[sample < last], np.searchsorted(marks, sample[sample < last], side="right") - 1
    steps = np.diff(events.elapsed[: last + 1])
    exposure = np.add.reduceat(events.linked[:, :last] * steps, marks[:-1], axis=1)
    totals = np.bincount(cell, minlength=cells)
    rate = _ratio(totals, exposure.sum(axis=0), 0.0)

    groups = int(np.clip(len(cell) // CROSSINGS_A_PAIR_CELL, 1, PAIR_CELLS))
    group = np.minimum((np.cumsum(totals) - totals) * groups // max(len(cell), 1), groups - 1)
    group = np.unique(group, return_inverse=True)[1]
    groups = group[-1] + 1
    counts = np.bincount(row * groups + group[cell], minlength=size * groups).astype(float)
    counts = counts.reshape(size, groups)
    expected = exposure @ (rate[:, None] * (group[:, None] == np.arange(groups)))
    pairs = counts.T @ counts - np.diag(counts.sum(axis=0))
    clustering = _ratio(pairs, expected.T @ expected, 1.0)[np.ix_(group, group)]
    return EnsembleRates(events.elapsed[marks], rate, np.outer(rate, rate) * clustering)


def _ratio(top: np.ndarray, bottom: Array, default: float) -> Array:
    return np.divide(top, bottom, out=np.full(bottom.shape, default), where=bottom > 0)


def _measured(t: Array, knots: Array) -> Array:
    if (t > knots[-1] * (1 + 1e-8)).any():
        raise SymfptError(
            f"The rates were measured up to {knots[-1]:g}, not at {t.max():g}. "
            "Measure them with a larger t_max."
        )
    return t
