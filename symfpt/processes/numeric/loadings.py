"""The covariances of x(t) with the whitened readings, as functions of t.

Conditioning subtracts their inner product from the covariance. In a window they span few
dimensions, so a low-rank interpolant makes the cost independent of the number of readings.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from symfpt.processes.numeric.panels import Interpolant, fit
from symfpt.processes.numeric.readings import Factor, Readings
from symfpt.processes.numeric.tables import check_within
from symfpt.processes.process_law import ProcessLaw
from symfpt.support.arrays import Array

# An interpolant is tried up to this many panels times readings, which take 40 MB.
MOST_PIECES, MOST_PANELS = 300_000, 2048
# A direction with a smaller share of the deviation adds less than rounding to the covariance.
NEGLIGIBLE = 1e-8
# A covariance that one polynomial fits this far around t = s, in correlation times, is analytic.
ANALYTIC_REACH = 0.1
CHUNK_VALUES = 2**20
MOST_KEPT_TIMES, MOST_KEPT_VALUES = 2**16, 2**24


class Loadings(Protocol):
    def __call__(self, t: Array, order: int) -> Array:
        """Return a row for each time: a derivative of the loadings, then of the mean's change."""


@dataclass(frozen=True, eq=False)
class ExactLoadings:
    prior: ProcessLaw
    readings: Readings
    factor: Factor

    def __call__(self, t: Array, order: int) -> Array:
        chunks = np.array_split(t, 1 + t.size * self.readings.times.size // CHUNK_VALUES)
        rows = [self.readings.covariance_with(self.prior, chunk, order) for chunk in chunks]
        return self._with_mean(self.factor.whiten(np.concatenate(rows)))

    def _with_mean(self, loadings: Array, basis: Array | None = None) -> Array:
        change = loadings @ self.factor.whiten(self.readings.surprises(self.prior))
        return np.column_stack([loadings if basis is None else loadings @ basis.T, change])

    def interpolated(self, start: float, end: float) -> Loadings:
        """Return the interpolant on a window, unless it would take too many panels."""
        marks = [*marked_readings(self.prior, self.readings, start, end), *self.prior.kinks(end)[0]]
        edges = np.unique(np.clip([start, end, *marks], start, end))
        most = min(MOST_PIECES // self.readings.times.size, MOST_PANELS)
        if edges.size > most:
            return self
        size = np.sqrt(self.prior.variance(np.linspace(start, end, 9)).max())

        def correlations(t: Array) -> Array:
            return self.readings.covariance_with(self.prior, t) / self.factor.scale

        panels, complete = fit(correlations, edges, size, most // 4)
        if not complete:
            return self
        loadings = self.factor.whiten(np.concatenate(panels.coefficients) * self.factor.scale)
        _, sizes, basis = np.linalg.svd(loadings, full_matrices=False)
        reduced = self._with_mean(loadings, basis[sizes > NEGLIGIBLE * size])
        shape = (*panels.coefficients.shape[:2], -1)
        interpolant = replace(panels, coefficients=reduced.reshape(shape)).interpolant()
        return _FittedLoadings(interpolant, panels.edges)


@dataclass(frozen=True, eq=False)
class _FittedLoadings:
    interpolant: Interpolant
    edges: Array

    def __call__(self, t: Array, order: int) -> Array:
        return self.interpolant(check_within("The fit to the posterior", t, self.edges), order)


def marked_readings(prior: ProcessLaw, readings: Readings, start: float, end: float) -> list[float]:
    """Return the readings in a window, at each of which some derivative of the mean jumps.

    For an analytic covariance none does, and one in each correlation time marks them well enough.
    """
    times = np.unique(readings.times)
    times = times[(times > start) & (times < end)]
    if times.size > 1 and (reach := _analytic_scale(prior, times[times.size // 2], start, end)):
        times = times[np.unique((times - start) // reach, return_index=True)[1]]
    return times.tolist()


def _analytic_scale(law: ProcessLaw, time: float, start: float, end: float) -> float:
    """Return the correlation time if the covariance is analytic across t = s, and else 0."""
    if not law.differentiable:
        return 0.0
    position, _, _, velocity = map(float, law.moments(time, time))
    if not (position > 0 and velocity > 0):
        return 0.0
    scale = min((position / velocity) ** 0.5, end - start)
    around = np.clip(time + ANALYTIC_REACH * scale * np.array([-1, 1]), start, end)
    return scale * fit(lambda t: law.covariance(t, time), around, 0.0, 0)[1]


class Remembered:
    """A function of distinct, increasing times that keeps its rows, for samplers to ask again."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function, self._lock = function, threading.Lock()
        self._forget(np.zeros((0, 0)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Remembered, (self._function,)

    def _forget(self, storage: Array) -> None:
        self._times, self._places, self._rows = np.zeros(0), np.zeros(0, int), storage

    def __call__(self, times: Array) -> Array:
        with self._lock:
            new = times[~np.isin(times, self._times, assume_unique=True)]
            if not times.size or self._times.size + new.size > len(self._rows):
                rows = self._function(times)
                room = min(MOST_KEPT_TIMES, MOST_KEPT_VALUES // rows.shape[1])
                if times.size <= room:
                    self._forget(np.empty((room, rows.shape[1])))
                    self._keep(times, rows)
                return rows
            if new.size:
                self._keep(new, self._function(new))
            return self._rows[self._places[np.searchsorted(self._times, times)]]

    def _keep(self, times: Array, rows: Array) -> None:
        places, at = self._times.size + np.arange(times.size), np.searchsorted(self._times, times)
        self._rows[places] = rows
        self._times = np.insert(self._times, at, times)
        self._places = np.insert(self._places, at, places)
