"""A process over its deviation at late times, as a stationary law in t or in log t."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from symfpt.problem.law import Diffusion, Law
from symfpt.questions.late_survey import correlation
from symfpt.support.arrays import Array

# Lags in the logarithm of time beyond this lose digits, so the correlation's decay is continued.
LONGEST_LOG_LAG = 20.0
# A table starts where the correlation is this far below 1, and has this step.
LEAST_DECORRELATION = 1e-7
TABLE_STEP = 0.125


@dataclass(frozen=True, eq=False)
class LateLaw(Law):
    """x / deviation as a stationary law, with the correlations that it has from `time` on."""

    law: Law
    time: float
    logarithmic: bool
    smooth: bool
    typical_lag: float

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        lag: Array = abs(np.subtract(t, s))
        distinct, which = np.unique(lag, return_inverse=True)
        later, decay = self._later(distinct)
        return (correlation(self.law, later, np.array([self.time])) * decay)[which].reshape(
            lag.shape
        )

    def variance(self, t: ArrayLike) -> Array:
        return np.ones(np.shape(t))

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        lag: Array = np.subtract(t, s)
        distinct, which = np.unique(abs(lag), return_inverse=True)
        later, decay = self._later(distinct)
        xx, xv, vx, vv = self.law.moments(later, self.time)
        (size, growth, pace), (first_size, first_growth, first_pace) = map(
            self._scales, (later, np.array([self.time]))
        )
        slope = pace * (vx - growth * xx)
        bend = pace * first_pace * (vv - growth * xv - first_growth * (vx - growth * xx))
        r, slope, bend = (
            (part * decay / size / first_size)[which].reshape(np.shape(lag))
            for part in (xx, slope, bend)
        )
        return r, -np.sign(lag) * slope, np.sign(lag) * slope, bend

    @property
    def differentiable(self) -> bool:
        return self.smooth

    @property
    def stationary(self) -> bool:
        return True

    @property
    def markov(self) -> Diffusion | None:
        if self.law.markov is None:
            return None
        lag = self.typical_lag / 8
        return _Relaxation(-math.log(self.covariance(lag, 0.0)) / lag)

    @functools.cached_property
    def far_rate(self) -> float:
        """The rate at which the correlation decays at the longest lag in the logarithm of time."""
        later = self.time * np.exp(LONGEST_LOG_LAG + np.array([-0.5, 0.0]))
        near, far = correlation(self.law, later, np.array([self.time]))
        return 1.0 if abs(far) < 1e-12 else 2 * math.log(near / far) if near * far > 0 else 0.0

    def _later(self, lag: Array) -> tuple[Array, Array]:
        """Return the time that is `lag` later, and a factor for the part of the lag left out."""
        if not self.logarithmic:
            return self.time + lag, np.ones(lag.shape)
        kept = np.minimum(lag, LONGEST_LOG_LAG)
        return self.time * np.exp(kept), np.exp(-self.far_rate * (lag - kept))

    def _scales(self, t: Array) -> tuple[Array, Array, Array]:
        """Return the deviation, its relative rate of change, and dt over the change of the lag."""
        variance, half_rate, _, _ = self.law.moments(t, t)
        return np.sqrt(variance), half_rate / variance, t if self.logarithmic else np.ones(t.shape)


@dataclass(frozen=True)
class _Relaxation:
    rate: float

    def intensity(self, t: Array) -> Array:
        return np.full(np.shape(t), 2 * self.rate)


def tabulated_if_rough(law: LateLaw) -> Law:
    """Replace formulas that cancel, and so need many digits, by a table that rough paths allow."""
    if law.differentiable or law.markov:
        return law
    x = np.arange(-LONGEST_LOG_LAG, LONGEST_LOG_LAG, TABLE_STEP)
    r = law.covariance(np.logaddexp(x, 0.0), 0.0)
    kept = r < 1 - LEAST_DECORRELATION
    return _TabulatedLaw(CubicSpline(x[kept], logit(r[kept]))) if r.min() > 0 else law


@dataclass(frozen=True, eq=False)
class _TabulatedLaw(Law):
    """The correlation's logit against log(exp(lag) - 1), which is straight at both ends."""

    spline: CubicSpline

    def _logit(self, t: ArrayLike, s: ArrayLike) -> Array:
        lag = abs(np.subtract(t, s))
        x = lag + np.log(np.maximum(-np.expm1(-lag), np.finfo(float).tiny))
        within = np.clip(x, *self.spline.x[[0, -1]])
        return np.where(
            lag > 0, self.spline(within) + self.spline(within, 1) * (x - within), np.inf
        )

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return expit(self._logit(t, s))

    def variance(self, t: ArrayLike) -> Array:
        return np.ones(np.shape(t))

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return 2 * expit(-self._logit(t, s))

    @property
    def stationary(self) -> bool:
        return True
