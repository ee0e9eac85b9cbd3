"""A process conditioned on readings (Gaussian-process regression)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symfpt.problem.law import Diffusion
from symfpt.processes.derived_laws import WithMean
from symfpt.processes.features import merged
from symfpt.processes.numeric.loadings import (
    CHUNK_VALUES,
    ExactLoadings,
    Loadings,
    Remembered,
    marked_readings,
)
from symfpt.processes.numeric.readings import Readings, factor_of
from symfpt.processes.numeric.tables import Indices
from symfpt.processes.numeric.tabulation import tabulated, tabulated_at
from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.processes.time_curve import TimeCurve
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

WHAT = "The covariance given the readings"
# A conditional variance below this share of the prior's is what rounding leaves of 0.
ZERO = 2e-14
# The samplers bear rounding up to this share of the variance, and more at a few times.
BEARABLE_ROUNDING, FEW = 1e-9, 0.03
PROBES = 64
# A matrix product is quicker than single inner products, even if it finds this many times more.
PRODUCT_GAIN = 16


class _Rows(NamedTuple):
    """Values at distinct times, and the place among them of each time asked for."""

    loadings: Array
    mean_change: Array
    place: Indices


@dataclass(frozen=True, eq=False)
class Conditioned(ProcessLaw):
    """A prior law given readings.

    Attributes
    ----------
    start
        The time from which the law is used.
    gain
        The largest sum of the readings' absolute weights, which magnifies the prior's errors.
    """

    prior: ProcessLaw
    readings: Readings
    loadings: Loadings
    start: float = 0.0
    gain: float = 1.0
    notes: tuple[Note, ...] = ()

    @functools.cached_property
    def _remembered(self) -> list[Remembered]:
        return [Remembered(functools.partial(self.loadings, order=order)) for order in (0, 1)]

    def _rows(self, t: ArrayLike, order: int = 0) -> _Rows:
        times = np.asarray(t, dtype=float)
        # An array that was broadcast repeats itself, so one slice holds all its times.
        times = times[tuple(slice(None if step else 1) for step in times.strides)]
        distinct, index = np.unique(times, return_inverse=True)
        rows = self._remembered[order](distinct)
        index = np.broadcast_to(index.reshape(np.shape(times)), np.shape(t))
        return _Rows(rows[:, :-1], rows[:, -1], index)

    def mean(self, t: ArrayLike) -> Array:
        rows = self._rows(t)
        mean = self.prior.mean(t) + rows.mean_change[rows.place]
        # Whether a path starts on a barrier must not be left to rounding.
        times, values = self._exact
        place = np.searchsorted(times[:-1], t)
        return np.where(times[place] == t, values[place], mean)

    @functools.cached_property
    def _exact(self) -> tuple[Array, Array]:
        """The times and values of the positions read without noise, and then a time never met."""
        exact = (self.readings.noise == 0) & ~self.readings.of_velocity
        times, first = np.unique(self.readings.times[exact], return_index=True)
        return np.append(times, np.inf), np.append(self.readings.values[exact][first], 0.0)

    def drift(self, t: ArrayLike) -> Array:
        rows = self._rows(t, 1)
        return self.prior.drift(t) + rows.mean_change[rows.place]

    @property
    def constant_mean(self) -> bool:
        return False

    def variance(self, t: ArrayLike) -> Array:
        return self._variance(t, self._rows(t))

    def _variance(self, t: ArrayLike, rows: _Rows) -> Array:
        distinct = np.empty(len(rows.loadings))
        distinct[rows.place] = np.asarray(t)
        prior = self.prior.variance(distinct)
        left = prior - np.einsum("ij,ij->i", rows.loadings, rows.loadings)
        return np.where(left > ZERO * prior, left, 0.0)[rows.place]

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self._covariance(t, s, self.prior.covariance(t, s), self._rows(t), self._rows(s))

    def _covariance(
        self, t: ArrayLike, s: ArrayLike, prior: Array, first: _Rows, second: _Rows
    ) -> Array:
        at_t, at_s = self._variance(t, first), self._variance(s, second)
        between = np.where((at_t > 0) & (at_s > 0), prior - _products(first, second), 0.0)
        return np.where(np.equal(t, s), at_t, between)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        first, second = self._rows(t), self._rows(s)
        explained = _by_pairs(first, second, lambda a, b: np.einsum("ij,ij->i", a - b, a - b))
        return np.maximum(self.prior.increment_variance(t, s) - explained, 0.0)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        xx, xv, vx, vv = self.prior.moments(t, s)
        (x_t, v_t), (x_s, v_s) = ([self._rows(u, order) for order in (0, 1)] for u in (t, s))
        vv = vv - _products(v_t, v_s)
        return (
            self._covariance(t, s, xx, x_t, x_s),
            xv - _products(x_t, v_s),
            vx - _products(v_t, x_s),
            np.where(np.equal(t, s), np.maximum(vv, 0.0), vv),
        )

    @property
    def first_time(self) -> float:
        return self.prior.first_time

    @property
    def differentiable(self) -> bool:
        return self.prior.differentiable

    @property
    def roughness(self) -> str | None:
        return None if self.differentiable else self.prior.roughness or super().roughness

    @property
    def markov(self) -> Diffusion | None:
        """After its last reading, a Markov process obeys its old equation."""
        return self.prior.markov if self.start >= self.readings.times.max() else None

    def check(self, window: float) -> None:
        self.prior.check(window)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        times, lags = self.prior.kinks(window)
        return merged(times, marked_readings(self.prior, self.readings, self.start, window)), lags

    def accuracy(self, times: Array) -> Accuracy:
        prior = self.prior.accuracy(times)
        if prior.is_exact:
            return prior.plus(Accuracy(notes=self.notes))
        left = np.maximum(self.variance(times), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            growth = (1 + self.gain) * np.minimum(self.prior.variance(times) / left, 1 / ZERO)
        velocity = prior.velocity
        if np.any(velocity) and self.differentiable:
            before, after = (law.moments(times, times)[3] for law in (self.prior, self))
            velocity = velocity * before / np.maximum(after, ZERO * before + np.finfo(float).tiny)
        return prior._replace(
            covariance=np.minimum(prior.covariance * growth, 1.0),
            velocity=np.minimum(velocity, 1.0),
            mean=prior.mean * (1 + self.gain),
        ).plus(Accuracy(notes=self.notes))

    def on_window(self, start: float, end: float) -> ProcessLaw:
        if start == end:
            return self
        read = self.readings.times
        exact = self._given(self.prior.on_window(min(start, read.min()), max(end, read.max())))
        probes = start + (end - start) * (np.arange(PROBES) + 0.5**0.5) / PROBES
        law, rounding = _with_loadings(exact, exact.interpolated(start, end), start, probes)
        if not (rounding and law.differentiable):
            return law
        return WithMean(tabulated(WHAT, law, start, end, rounding), _MeanOf(law))

    def at_times(self, times: Array) -> ProcessLaw:
        prior = self.prior
        if not self.readings.of_velocity.any():
            prior = prior.at_times(np.union1d(times, self.readings.times))
        exact = self._given(prior)
        law, rounding = _with_loadings(exact, exact, times[0], times[:: 1 + times.size // PROBES])
        if not rounding or times.size < 2:
            return law
        return WithMean(tabulated_at(WHAT, law, times, rounding).centred, _MeanOf(law))

    def _given(self, prior: ProcessLaw) -> ExactLoadings:
        if isinstance(self.loadings, ExactLoadings) and prior.centred is self.prior.centred:
            return ExactLoadings(prior, self.readings, self.loadings.factor)
        return ExactLoadings(prior, self.readings, factor_of(prior, self.readings))


def conditioned(prior: ProcessLaw, readings: Readings) -> Conditioned:
    return Conditioned(prior, readings, ExactLoadings(prior, readings, factor_of(prior, readings)))


def _with_loadings(
    exact: ExactLoadings, loadings: Loadings, start: float, probes: Array
) -> tuple[Conditioned, float]:
    """Return the law, and the rounding in its covariance if that is more than samplers bear."""
    prior, readings = exact.prior, exact.readings
    deviation = np.sqrt(prior.variance(probes))
    weights = abs(exact.factor.weights(readings.covariance_with(prior, probes))).sum(axis=1)
    gain = float(np.max(weights[deviation > 0] / deviation[deviation > 0], initial=0.0))
    law = Conditioned(prior, readings, loadings, start, gain, exact.factor.notes)
    rounding = np.finfo(float).eps * deviation * (deviation + weights)
    unbearable = (rounding > BEARABLE_ROUNDING * law.variance(probes)) & ~np.isin(
        probes, law._exact[0]
    )
    return law, float(rounding.max()) * (unbearable.mean() > FEW)


@dataclass(frozen=True)
class _MeanOf(TimeCurve):
    law: Conditioned

    def value(self, t: ArrayLike) -> Array:
        return self.law.mean(t)

    def slope(self, t: ArrayLike) -> Array:
        return self.law.drift(t)

    def kinks(self, window: float) -> tuple[float, ...]:
        return self.law.kinks(window)[0]

    def accuracy(self, times: Array) -> Accuracy:
        return self.law.accuracy(times)


def _products(first: _Rows, second: _Rows) -> Array:
    """Return the inner product of the loadings for each pair of times."""
    pairs = np.broadcast(first.place, second.place).size
    if len(first.loadings) * len(second.loadings) <= PRODUCT_GAIN * pairs:
        return (first.loadings @ second.loadings.T)[first.place, second.place]
    return _by_pairs(first, second, functools.partial(np.einsum, "ij,ij->i"))


def _by_pairs(first: _Rows, second: _Rows, combine: Callable[[Array, Array], Array]) -> Array:
    i, j = np.broadcast_arrays(first.place, second.place)
    count = 1 + i.size * first.loadings.shape[1] // CHUNK_VALUES
    chunks = zip(np.array_split(i.ravel(), count), np.array_split(j.ravel(), count), strict=True)
    parts = [combine(first.loadings[a], second.loadings[b]) for a, b in chunks]
    return np.concatenate(parts).reshape(i.shape)
