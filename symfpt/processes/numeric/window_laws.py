"""A covariance function on one window, with its derivatives and what structure holds there."""

import functools
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symfpt.problem.law import Diffusion
from symfpt.processes.features import merged
from symfpt.processes.numeric import function_checks as checks
from symfpt.processes.numeric.function_curve import FittedCurve, fitted_curve
from symfpt.processes.numeric.panels import Interpolant, fit
from symfpt.processes.numeric.smoothness import LEAST_SMOOTH_POWER, error_per_change
from symfpt.processes.numeric.surface import Surface, halved
from symfpt.processes.numeric.tables import SAME_TIME, check_within, snapped
from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# From this relative error, the numerical derivatives are worth a note.
POOR_DERIVATIVES = 0.01
# No larger error is stated, so that a time at which nothing moves cannot make it infinite.
HOPELESS = 10.0
# A Markov process is solved as one if its noise's intensity is known to this share.
INTENSITY_RTOL = 1e-7
# The derivatives' error is measured at one time in this many.
ERROR_STRIDE = 8
# The first panel of lags ends this many half-widths from 0.
PEAK_WIDTHS = 64


@dataclass(frozen=True, eq=False)
class _WindowLaw(ProcessLaw):
    """A covariance function that has been checked between two times."""

    law: ProcessLaw
    start: float
    end: float
    power: float
    noise: float

    @property
    def differentiable(self) -> bool:
        return self.power > LEAST_SMOOTH_POWER

    @abstractmethod
    def _velocity_change(self, times: Array) -> Array | float:
        """Return the share by which the velocity's covariances change on panels half as wide."""

    @abstractmethod
    def slopes(self, t: Array, *, finer: bool = False) -> tuple[Array, Array]:
        """Return the covariance's derivatives by the earlier and the later time, as they meet."""

    @functools.cached_property
    def _intensity_error(self) -> float:
        """The relative error of a Markov process's intensity, or infinity for another process."""
        span = self.start, self.end
        if self.differentiable or self.noise or not checks.is_markov(self.covariance, *span):
            return np.inf
        t = checks.places(*span, checks.PLACES)
        first, second = (np.subtract(*self.slopes(t, finer=finer)) for finer in (False, True))
        return float(np.max(abs(second / first - 1))) if first.min() > 0 else np.inf

    @property
    def markov(self) -> Diffusion | None:
        return _FunctionDiffusion(self) if self._intensity_error < INTENSITY_RTOL else None

    def accuracy(self, times: Array) -> Accuracy:
        if self.noise:
            size = float(np.median(self.variance(times)))
            finding = f"{checks.WHAT} is rounded by about {self.noise:.1g}; the error includes it."
            return Accuracy(covariance=self.noise / size, notes=(Note(finding),))
        if not self.differentiable:
            return Accuracy(covariance=self._intensity_error if self.markov else 0.0)
        # The coarser fit is the one in use, so the change itself counts too, and is doubled alike.
        factor = 2 + error_per_change(self.power)
        error = np.minimum(factor * self._velocity_change(times), HOPELESS)
        even = checks.places(times[0], times[-1], checks.PLACES)
        typical = np.mean(np.interp(even, times, error + 0 * times))
        note = Note(
            f"The velocity's variance, found from the covariance function by differences, is "
            f"uncertain by {typical:.0%}, and the error includes that.",
            "A formula is differentiated exactly.",
        )
        return Accuracy(velocity=error, notes=(note,) if typical > POOR_DERIVATIVES else ())


@dataclass(frozen=True)
class _FunctionDiffusion:
    law: _WindowLaw

    def intensity(self, t: Array) -> Array:
        return np.subtract(*self.law.slopes(t))


class LagLaw(_WindowLaw):
    """A stationary one, for lags up to `end`."""

    @property
    def stationary(self) -> bool:
        return True

    def _of_lag(self, lag: ArrayLike) -> Array:
        return self.law.covariance(lag, 0.0)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self._of_lag(abs(np.subtract(t, s)))

    def variance(self, t: ArrayLike) -> Array:
        return np.full(np.shape(t), self._variance)

    @functools.cached_property
    def _variance(self) -> float:
        return float(self._of_lag(0.0))

    @functools.cached_property
    def _curve(self) -> FittedCurve:
        # In a long window, a fit on one panel could step over the whole peak at 0.
        lags = self.end * 0.5 ** np.arange(1, 64)
        near = lags[self._of_lag(lags) > self._variance / 2][:1]
        first = PEAK_WIDTHS * near[PEAK_WIDTHS**2 * near < self.end]
        return fitted_curve("covariance", self._of_lag, 0.0, self.end, self._variance, first)

    @functools.cached_property
    def _finer(self) -> Interpolant:
        edges = halved(self._curve.panels.edges)
        return fit(self._of_lag, edges, self._variance, 0)[0].interpolant()

    def slopes(self, t: Array, *, finer: bool = False) -> tuple[Array, Array]:
        slope = np.full(np.shape(t), (self._finer if finer else self._curve.interpolant)(0.0, 1)[0])
        return -slope, slope

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        lag = np.subtract(t, s)
        if (longest := np.max(abs(lag), initial=0.0)) > self.end * (1 + SAME_TIME):
            # Counts over an endless window go on to ever longer lags. Doubling shares the fits.
            longer = self.end * 2.0 ** np.ceil(np.log2(longest / self.end))
            return self.law.on_window(0.0, longer).moments(t, s)
        if self._curve.constant:
            return self.covariance(t, s), 0.0 * lag, 0.0 * lag, 0.0 * lag
        slope, curvature = (self._curve.interpolant(abs(lag), order)[..., 0] for order in (1, 2))
        return self.covariance(t, s), -np.sign(lag) * slope, np.sign(lag) * slope, -curvature

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (), () if self.noise else self._curve.kinks(self.end, bends=False)

    def _velocity_change(self, times: Array) -> float:
        if self._curve.constant:
            return 0.0
        edges = halved(self._curve.panels.edges)
        lags = np.append(0.0, (edges[1:] + edges[:-1]) / 2)
        curvature = self._curve.interpolant(lags, 2)[:, 0]
        change = abs(self._finer(lags, 2)[:, 0] - curvature)
        # An error at some other lag counts by the share of the lags that it holds.
        worst = change[0] + np.average(change[1:], weights=np.diff(edges))
        return float(worst / abs(curvature[0])) if curvature[0] else 0.0


class TwoTimeLaw(_WindowLaw):
    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self.law.covariance(*(snapped(time, self.end) for time in (t, s)))

    @functools.cached_property
    def stationary_increments(self) -> bool:
        return self.start == 0 and checks.has_stationary_increments(self.covariance, self.end)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        if self.stationary_increments:
            return self.variance(abs(np.subtract(t, s)))
        return super().increment_variance(t, s)

    @functools.cached_property
    def _variance_kinks(self) -> tuple[float, ...]:
        return fitted_curve("covariance", self.variance, self.start, self.end).kinks(self.end)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Find the features of the variance, and those of the speed, which may leave it alone."""
        if self.noise:
            return (), ()
        lag = (self.end - self.start) / checks.SURVEY
        size = float(self.variance(np.linspace(self.start, self.end, checks.PLACES)).max())
        step = fitted_curve(
            "covariance",
            lambda t: self.increment_variance(t + lag, t),
            self.start,
            self.end - lag,
            size,
        )
        found = np.array(step.kinks(self.end))
        known = np.array(self._variance_kinks)
        first, last = np.searchsorted(known, [found - lag, found + 2 * lag])
        return merged(self._variance_kinks, found[first == last].tolist()), ()

    @functools.cached_property
    def _surface(self) -> Surface:
        edges = np.array([self.start, *self._variance_kinks, self.end])
        return Surface.resolving(self.covariance, edges)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        late, early, swap = np.maximum(t, s), np.minimum(t, s), np.less(t, s)
        check_within("The fit to the covariance", [early, late], self._surface.edges)
        xv, vx, vv = self._surface.derivatives(late.ravel(), early.ravel()).reshape(3, *late.shape)
        xv, vx = (np.where(late == early, (xv + vx) / 2, moment) for moment in (xv, vx))
        return self.covariance(t, s), np.where(swap, vx, xv), np.where(swap, xv, vx), vv

    def slopes(self, t: Array, *, finer: bool = False) -> tuple[Array, Array]:
        surface, times = self._surface.halved() if finer else self._surface, np.ravel(t)
        by_early, by_late, _ = surface.derivatives(times, times).reshape(3, *np.shape(t))
        return by_early, by_late

    def _velocity_change(self, times: Array) -> Array:
        t = times[::ERROR_STRIDE]
        before = t - (t - self.start) * 1e-3 ** (np.arange(t.size) * checks.GOLDEN % 1)
        pairs = np.concatenate([t, t, before]), np.concatenate([t, before, before])
        own, finer = (
            surface.derivatives(*pairs)[2].reshape(3, -1)
            for surface in (self._surface, self._surface.halved())
        )
        size = np.minimum(abs(own).max(axis=0), abs(finer).max(axis=0)) + np.finfo(float).tiny
        return np.interp(times, t, abs(finer - own)[:2].sum(axis=0) / size)
