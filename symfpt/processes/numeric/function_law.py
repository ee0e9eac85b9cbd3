"""A covariance that is a Python function."""

import contextlib
import functools
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.curves import Parameters
from symfpt.processes.description import Description
from symfpt.processes.features import merged
from symfpt.processes.numeric import function_checks as checks
from symfpt.processes.numeric.function_curve import FittedCurve, fitted_curve
from symfpt.processes.numeric.panels import fit
from symfpt.processes.numeric.smoothness import LEAST_SMOOTH_POWER, error_per_change
from symfpt.processes.numeric.surface import Surface, halved
from symfpt.processes.numeric.tabulation import tabulated, tabulated_at
from symfpt.processes.numeric.user_function import TRIAL_TIMES, UserFunction
from symfpt.processes.process_law import Accuracy, ProcessLaw
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# The samplers bear noise up to this share of the variance.
HARMLESS_NOISE = 1e-12
# Looks are checked in a run of this many neighbours, and in as many from all over.
CHECKED_LOOKS = 128
# From this relative error, the numerical derivatives are worth a note.
POOR_DERIVATIVES = 0.01


@dataclass(frozen=True, eq=False)
class CovarianceFunction(Description):
    """A function of two times, or of the lag alone."""

    function: UserFunction

    @property
    def text(self) -> str:
        return f"the covariance function {self.function.name}"

    @property
    def call(self) -> tuple[str, ...]:
        return "Process", f"<function {self.function.name}>"

    @property
    def why_numeric(self) -> str:
        return "its covariance is a Python function"

    def parameters(self, values: Parameters) -> Collection[str]:
        return self.function.arguments(values)[1]

    def law(self, values: Parameters) -> "FunctionLaw":
        times = self.function.arguments(values)[0]
        if times == 0:
            raise SymfptError(
                "The covariance function takes no times. Write it in (t, s) or (tau)."
            )
        law = FunctionLaw(self.function.bound(values), of_lag=times == 1)
        law.function.try_out(times)
        return law


@dataclass(frozen=True, eq=False)
class FunctionLaw(ProcessLaw):
    """A covariance function for which no window is known yet."""

    function: UserFunction
    of_lag: bool

    def _as_given(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self.function(abs(np.subtract(t, s))) if self.of_lag else self.function(t, s)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return self._as_given(np.maximum(t, s), np.minimum(t, s))

    @property
    def stationary(self) -> bool:
        return self.of_lag

    def check_vectorised(self, start: float, end: float) -> None:
        times = start + (end - start) * TRIAL_TIMES
        pairs = [times - start] if self.of_lag else [times, times[::-1]]
        self.function.check_vectorised(*pairs)

    @functools.cached_property
    def _first_span(self) -> float:
        """A time from 0 within which the function is defined and the process changes."""
        span = 1.0
        with contextlib.suppress(SymfptError):
            variance = float(self.variance(0.0))
            for trial in 8.0 ** np.arange(-20, 21 if variance else 1):
                change, span = float(self.increment_variance(trial, 0.0)), trial
                if change > variance / 2 > 0:
                    break
        return float(span)

    @property
    def differentiable(self) -> bool:
        return self.on_window(0.0, self._first_span).differentiable

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        reach = abs(np.subtract(t, s)) if self.of_lag else np.maximum(t, s)
        return self.on_window(0.0, np.max(reach, initial=self._first_span)).moments(t, s)

    def on_window(self, start: float, end: float) -> ProcessLaw:
        return self if start == end else _on_window(self, float(start), float(end))

    def at_times(self, times: Array) -> ProcessLaw:
        grids = [times[:: 1 + times.size // CHECKED_LOOKS], times[-CHECKED_LOOKS:]]
        noise = checks.rounding_in(self._as_given, grids)
        if noise <= HARMLESS_NOISE * self.variance(grids[0]).max():
            return self
        return tabulated_at(checks.WHAT, self, times, noise)


@functools.lru_cache(maxsize=16)
def _on_window(law: FunctionLaw, start: float, end: float) -> ProcessLaw:
    law.check_vectorised(start, end)
    grids = checks.window_grids(start, end)
    noise = checks.rounding_in(law._as_given, grids)
    noise = max(noise, checks.jitter_in(law.covariance, start, end))
    power = checks.least_power(law.covariance, start, end, noise)
    noise *= noise > HARMLESS_NOISE * np.median(law.variance(grids[0]))
    if noise and power > LEAST_SMOOTH_POWER:
        return tabulated(checks.WHAT, law, start, end, noise)
    if law.of_lag or checks.is_stationary(law.covariance, start, end):
        return _LagLaw(law, 0.0, end - start, power, noise)
    return _TwoTimeLaw(law, start, end, power, noise)


@dataclass(frozen=True, eq=False)
class _WindowLaw(ProcessLaw):
    """A covariance function that has been checked between two times."""

    law: FunctionLaw
    start: float
    end: float
    power: float
    noise: float

    @property
    def differentiable(self) -> bool:
        return self.power > LEAST_SMOOTH_POWER

    def _velocity_change(self, times: Array) -> Array | float:
        """Return the share by which the velocity's covariances change on panels half as wide."""
        raise NotImplementedError

    def accuracy(self, times: Array) -> Accuracy:
        if self.noise:
            size = float(np.median(self.variance(times)))
            finding = f"{checks.WHAT} is rounded by about {self.noise:.1g}; the error includes it."
            return Accuracy(covariance=self.noise / size, notes=(Note(finding),))
        if not self.differentiable:
            return Accuracy()
        error = np.minimum(error_per_change(self.power) * self._velocity_change(times), 1.0)
        note = Note(
            f"The velocity's variance, found from the covariance function by differences, is "
            f"uncertain by {np.mean(error):.0%}, and the error includes that.",
            "A formula is differentiated exactly.",
        )
        return Accuracy(velocity=error, notes=(note,) if np.mean(error) > POOR_DERIVATIVES else ())


class _LagLaw(_WindowLaw):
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
        function = UserFunction("covariance", self._of_lag)
        return fitted_curve(function, 0.0, self.end, self._variance)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.require_velocity()
        lag = np.subtract(t, s)
        slope, curvature = (self._curve.interpolant(abs(lag), order)[..., 0] for order in (1, 2))
        return self.covariance(t, s), -np.sign(lag) * slope, np.sign(lag) * slope, -curvature

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (), () if self.noise else self._curve.kinks(self.end, bends=False)

    def _velocity_change(self, times: Array) -> float:
        edges = halved(self._curve.panels.edges)
        finer = fit(self._of_lag, edges, self._variance, 0)[0].interpolant()
        lags = np.append(0.0, (edges[1:] + edges[:-1]) / 2)
        curvature = self._curve.interpolant(lags, 2)[:, 0]
        change = abs(finer(lags, 2)[:, 0] - curvature)
        # An error at some other lag counts by the share of the lags that it holds.
        worst = change[0] + np.average(change[1:], weights=np.diff(edges))
        return float(worst / abs(curvature[0])) if curvature[0] else 0.0


class _TwoTimeLaw(_WindowLaw):
    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        # Adding an origin can round a time past the end.
        return self.law.covariance(np.minimum(t, self.end), np.minimum(s, self.end))

    @functools.cached_property
    def stationary_increments(self) -> bool:
        return self.start == 0 and checks.has_stationary_increments(self.covariance, self.end)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        if self.stationary_increments:
            return self.variance(abs(np.subtract(t, s)))
        return super().increment_variance(t, s)

    @functools.cached_property
    def _variance_kinks(self) -> tuple[float, ...]:
        function = UserFunction("covariance", self.variance)
        return fitted_curve(function, self.start, self.end).kinks(self.end)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Find the features of the variance, and those of the speed, which may leave it alone."""
        if self.noise:
            return (), ()
        lag = (self.end - self.start) / checks.SURVEY
        step = UserFunction("covariance", lambda t: self.increment_variance(t + lag, t))
        size = float(self.variance(np.linspace(self.start, self.end, checks.PLACES)).max())
        found = np.array(fitted_curve(step, self.start, self.end - lag, size).kinks(self.end))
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
        xv, vx, vv = self._surface.derivatives(late.ravel(), early.ravel()).reshape(3, *late.shape)
        xv, vx = (np.where(late == early, (xv + vx) / 2, moment) for moment in (xv, vx))
        return self.covariance(t, s), np.where(swap, vx, xv), np.where(swap, xv, vx), vv

    def _velocity_change(self, times: Array) -> Array:
        finer = self._surface.halved()
        before = times - (times - self.start) * 1e-3 ** (np.arange(times.size) * checks.GOLDEN % 1)
        size, earlier = (abs(self._surface.derivatives(t, t)[2]) for t in (times, before))
        change = sum(
            abs(finer.derivatives(times, t)[2] - self._surface.derivatives(times, t)[2])
            for t in (times, before)
        )
        return change / np.maximum(np.maximum(size, earlier), np.finfo(float).tiny)
