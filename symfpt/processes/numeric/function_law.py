"""A covariance that is a Python function."""

import contextlib
import functools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.curves import Parameters
from symfpt.processes.description import Description
from symfpt.processes.numeric import function_checks as checks
from symfpt.processes.numeric.smoothness import LEAST_SMOOTH_POWER
from symfpt.processes.numeric.tabulation import tabulated, tabulated_at
from symfpt.processes.numeric.user_function import TRIAL_TIMES, UserFunction
from symfpt.processes.numeric.window_laws import LagLaw, TwoTimeLaw
from symfpt.processes.process_law import ProcessLaw
from symfpt.support.arrays import Array

# The samplers bear noise up to this share of the variance.
HARMLESS_NOISE = 1e-12
# Looks are checked in a run of this many neighbours, and in as many from all over.
CHECKED_LOOKS = 128
# Derivatives are taken over lags in which an increment gains this share of the variance. The
# search for them spans the time scales of any unit.
TELLING_CHANGE = 0.05
SHORTEST_TIME, LENGTHENINGS = 1e-18, 4.0 ** np.arange(60)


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

    def why_no_recipe(self, values: Parameters) -> str:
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
    """A covariance function for which no window is known yet, or which is used `at_looks` alone."""

    function: UserFunction
    of_lag: bool
    at_looks: bool = False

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
        if self.variance(0.0) > 0:
            return _telling_lag(self, SHORTEST_TIME)
        for span in 1 / LENGTHENINGS:
            with contextlib.suppress(SymfptError):
                self.variance(span)
                break
        return float(span)

    @property
    def differentiable(self) -> bool:
        return not self.at_looks and self.on_window(0.0, self._first_span).differentiable

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        reach = abs(np.subtract(t, s)) if self.of_lag else np.maximum(t, s)
        return self.on_window(0.0, np.max(reach, initial=self._first_span)).moments(t, s)

    def on_window(self, start: float, end: float) -> ProcessLaw:
        return self if start == end else _on_window(self, float(start), float(end))

    def at_times(self, times: Array) -> ProcessLaw:
        grids = [times[:: 1 + times.size // CHECKED_LOOKS], times[-CHECKED_LOOKS:]]
        noise = checks.rounding_in(self._as_given, grids)
        if noise <= HARMLESS_NOISE * self.variance(grids[0]).max():
            return replace(self, at_looks=True)
        return tabulated_at(checks.WHAT, self, times, noise)


@functools.lru_cache(maxsize=16)
def _on_window(law: FunctionLaw, start: float, end: float) -> ProcessLaw:
    law.check_vectorised(start, end)
    grids = checks.window_grids(start, end)
    noise = checks.rounding_in(law._as_given, grids)
    noise = max(noise, checks.jitter_in(law.covariance, start, end))
    stationary = law.of_lag or checks.is_stationary(law.covariance, start, end)
    span = (0.0, _telling_lag(law, end - start)) if stationary else (start, end)
    covariance = LagLaw(law, *span, 0.0, 0.0).covariance if stationary else law.covariance
    power = checks.least_power(covariance, *span, noise)
    noise *= noise > HARMLESS_NOISE * np.median(law.variance(grids[0]))
    if noise and power > LEAST_SMOOTH_POWER:
        return tabulated(checks.WHAT, law, start, end, noise)
    return (LagLaw if stationary else TwoTimeLaw)(law, *span, power, noise)


def _telling_lag(law: FunctionLaw, lag: float) -> float:
    """Lengthen a lag until the process changes over it, or else the function ends.

    In a window far shorter than the correlation time, the derivatives are lost in rounding.
    """
    for trial in lag * LENGTHENINGS:
        try:
            change = law.increment_variance(trial, 0.0)
        except SymfptError:
            break
        lag = float(trial)
        if change >= law.variance(0.0) * TELLING_CHANGE:
            break
    return lag
