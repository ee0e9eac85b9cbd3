"""Laws that are another law with a further mean, or with a later origin of time."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from symfpt.problem.law import Diffusion, Law
from symfpt.processes.features import merged
from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.processes.time_curve import TimeCurve
from symfpt.runtime.bound import Gaussian
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.support.arrays import Array


@dataclass(frozen=True, eq=False)
class WithMean(ProcessLaw):
    """A law with a curve added to its mean."""

    law: ProcessLaw
    curve: TimeCurve

    def mean(self, t: ArrayLike) -> Array:
        return self.law.mean(t) + self.curve.value(t)

    def drift(self, t: ArrayLike) -> Array:
        return self.law.drift(t) + self.curve.slope(t)

    @property
    def constant_mean(self) -> bool:
        return self.law.constant_mean and self.curve.constant

    @property
    def centred(self) -> ProcessLaw:
        return self.law.centred

    def on_window(self, start: float, end: float) -> ProcessLaw:
        return replace(
            self, law=self.law.on_window(start, end), curve=self.curve.on_window(start, end)
        )

    def at_times(self, times: Array) -> ProcessLaw:
        return replace(self, law=self.law.at_times(times))

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        times, lags = self.law.kinks(window)
        return merged(times, self.curve.kinks(window)), lags

    def accuracy(self, times: Array) -> Accuracy:
        return self.law.accuracy(times).plus(self.curve.accuracy(times))

    def check(self, window: float) -> None:
        self.law.check(window)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self.law.covariance(t, s)

    def variance(self, t: ArrayLike) -> Array:
        return self.law.variance(t)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self.law.increment_variance(t, s)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        return self.law.moments(t, s)

    def chord_covariance(self, early: Array, late: Array) -> Array | None:
        return self.law.chord_covariance(early, late)

    @property
    def first_time(self) -> float:
        return self.law.first_time

    @property
    def differentiable(self) -> bool:
        return self.law.differentiable

    @property
    def roughness(self) -> str | None:
        return self.law.roughness

    @property
    def stationary(self) -> bool:
        return self.law.stationary

    @property
    def stationary_increments(self) -> bool:
        return self.law.stationary_increments

    @property
    def markov(self) -> Diffusion | None:
        return self.law.markov

    @property
    def precise(self) -> Gaussian | None:
        return self.law.precise


@dataclass(frozen=True, eq=False)
class Later(Law):
    """A law whose time is counted from `origin`."""

    law: ProcessLaw
    origin: float

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self.law.covariance(np.add(t, self.origin), np.add(s, self.origin))

    def variance(self, t: ArrayLike) -> Array:
        return self.law.variance(np.add(t, self.origin))

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        if self.law.stationary_increments:
            return self.law.increment_variance(t, s)
        return self.law.increment_variance(np.add(t, self.origin), np.add(s, self.origin))

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        return self.law.moments(np.add(t, self.origin), np.add(s, self.origin))

    def chord_covariance(self, early: Array, late: Array) -> Array | None:
        return self.law.chord_covariance(early + self.origin, late + self.origin)

    @property
    def differentiable(self) -> bool:
        return self.law.differentiable

    @property
    def roughness(self) -> str | None:
        return self.law.roughness

    def __reduce__(self) -> tuple[type, tuple[ProcessLaw, float]]:
        return Later, (self.law, self.origin)

    @property
    def markov(self) -> Diffusion | None:
        diffusion = self.law.markov
        return None if diffusion is None else _LaterDiffusion(diffusion, self.origin)

    @functools.cached_property
    def precise(self) -> Gaussian | None:
        gaussian = self.law.precise
        return None if gaussian is None else _LaterGaussian(gaussian, self.origin)


class _LaterGaussian(Gaussian):
    def __init__(self, gaussian: Gaussian, origin: float) -> None:
        super().__init__(gaussian.formulas, gaussian.parameters)
        self._gaussian, self._origin = gaussian, origin

    def call(self, name: str, m: Arithmetic, *times: Tracked) -> list[Tracked]:
        # A third argument is the lag, which stays as it is.
        return self._gaussian.call(name, m, *(t + self._origin for t in times[:2]), *times[2:])


@dataclass(frozen=True)
class _LaterDiffusion:
    diffusion: Diffusion
    origin: float

    def intensity(self, t: Array) -> Array:
        return self.diffusion.intensity(t + self.origin)
