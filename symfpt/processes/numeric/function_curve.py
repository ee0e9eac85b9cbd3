"""A mean or a barrier that is a Python function."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from symfpt.processes.curves import Parameters
from symfpt.processes.numeric.panels import DEGREE, Function, Interpolant, Panels, fit
from symfpt.processes.numeric.shape import landmarks_of
from symfpt.processes.numeric.tables import check_within, snapped
from symfpt.processes.numeric.user_function import TRIAL_TIMES, UserFunction
from symfpt.processes.process_law import Accuracy
from symfpt.processes.time_curve import TimeCurve
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# A feature is found if it changes the function at one of this many even times.
SURVEY = 2**14
# So many unresolved panels at once may be noise. If not, the second number is tried.
MANY_OPEN, MOST_OPEN = 2048, 2**15
# Noise up to the first share of a function's size is that of its arithmetic. Up to the second it
# is rounding, which is smoothed and reported.
QUIET, MOST_NOISE = 1e-11, 1e-4
# Splitting that comes down to this share of the span has closed in on a corner or a jump.
POINT = 1e-7


@dataclass(frozen=True, eq=False)
class FunctionCurve(TimeCurve):
    """A function for which no window is known yet."""

    function: UserFunction
    used: Parameters

    @property
    def text(self) -> str:
        return f"<function {self.function.name}>"

    @property
    def parameters(self) -> Parameters:
        return self.used

    def value(self, t: ArrayLike) -> Array:
        return self.function(t, finite=False)

    def slope(self, t: ArrayLike) -> Array:
        return self.on_window(0.0, float(np.max(t, initial=0.0)) or 1.0).slope(t)

    def on_window(self, start: float, end: float) -> TimeCurve:
        return self if start == end else _on_window(self.function, start, end)


@dataclass(frozen=True, eq=False)
class FittedCurve(TimeCurve):
    """A function with the piecewise polynomial that gives its slope, and its value if `noisy`."""

    what: str
    function: Function
    panels: Panels
    complete: bool
    noisy: bool

    @functools.cached_property
    def interpolant(self) -> Interpolant:
        return self.panels.interpolant()

    @functools.cached_property
    def _level(self) -> float | None:
        """The one value of a function that has no other at any sample."""
        if self.panels.errors.size > 1:
            return None
        values = self.function(_survey_times(*self.panels.edges))
        return float(values[0]) if np.ptp(values) == 0 else None

    @property
    def constant(self) -> bool:
        return self._level is not None

    def value(self, t: ArrayLike) -> Array:
        if self._level is not None:
            return np.full(np.shape(t), self._level)
        if self.noisy:
            return self._fitted(t, 0)
        return self.function(snapped(t, self.panels.edges[-1]))

    def slope(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t)) if self.constant else self._fitted(t, 1)

    def _fitted(self, t: ArrayLike, order: int) -> Array:
        times = check_within(f"The fit to the {self.what}", t, self.panels.edges)
        return self.interpolant(times, order)[..., 0]

    def kinks(self, window: float, *, bends: bool = True) -> tuple[float, ...]:
        noise = float(np.median(self.panels.errors))
        return landmarks_of(self.value, self.slope, self.panels.edges, noise, bends=bends)

    def accuracy(self, times: Array) -> Accuracy:
        if self.constant:
            return Accuracy()
        panel, what = self.panels.index(times), self.what
        errors, width = self.panels.errors[panel], np.diff(self.panels.edges)
        if self.noisy:
            # The polynomial stands in for the function, and its slope is exact.
            note = Note(
                f"The {what} function is rounded or noisy, by about {np.median(errors):.1g}. It "
                "was smoothed, and the error includes that."
            )
            return Accuracy(mean=2 * errors, notes=(note,))
        notes = (
            Note(
                f"The {what} function has over {MOST_OPEN:,} corners or wiggles in the window, so "
                "its slope is uncertain, and the error includes that.",
                "Give it as a SciPy spline, whose own knots and slope are used.",
            ),
        )
        # Bernstein's inequality. A panel that has closed in on a point holds no probability.
        drift = np.where(width[panel] > POINT * width.sum(), 2 * DEGREE * errors / width[panel], 0)
        return Accuracy(drift=drift, notes=() if self.complete else notes)


@functools.lru_cache(maxsize=16)
def _on_window(function: UserFunction, start: float, end: float) -> FittedCurve:
    function.check_vectorised(start + (end - start) * TRIAL_TIMES)
    # A barrier may be infinite at an end, where no sample lies.
    curve = fitted_curve(function.what, function, start, end)
    return replace(curve, function=functools.partial(function, finite=False))


def fitted_curve(
    what: str, function: Function, start: float, end: float, scale: float = 0, cuts: ArrayLike = ()
) -> FittedCurve:
    """Fit a function, on panels that end at any `cuts`.

    Its rounding is taken to be that of `scale`, or else of its own values.
    """
    return FittedCurve(what, function, *_resolve(function, np.union1d([start, end], cuts), scale))


def _survey_times(start: float, end: float) -> Array:
    return start + (end - start) * (np.arange(SURVEY) + 0.5**0.5) / SURVEY


def _resolve(function: Function, ends: Array, scale: float) -> tuple[Panels, bool, bool]:
    """Return panels that end at every corner, whether they sufficed, and whether there is noise."""
    start, end = ends[0], ends[-1]
    times = _survey_times(start, end)
    survey = times, function(times)
    scale = scale or float(np.quantile(abs(survey[1]), 0.9) or abs(survey[1]).max())

    def fitted(edges: Array, noise: float, most: int) -> tuple[Panels, bool]:
        return fit(function, edges, scale, most, survey=survey, noise=noise * scale)

    panels, complete = fitted(ends, QUIET, MANY_OPEN)
    if not complete:
        smoothed, is_noise = fitted(ends, MOST_NOISE, MANY_OPEN)
        if is_noise:
            return smoothed, True, True
        panels, complete = fitted(ends, QUIET, MOST_OPEN)
    if not complete:
        return panels, False, False
    width = np.diff(panels.edges)
    close = np.flatnonzero(width < POINT * (end - start))
    runs = np.split(close, 1 + np.flatnonzero(np.diff(close) > 1)) if close.size else []
    narrowest = [run[width[run].argmin()] for run in runs if 0 < run[0] <= run[-1] < width.size - 1]
    if not narrowest:
        return panels, True, False
    corners = panels.edges[narrowest] + width[narrowest] / 2
    return *fitted(np.union1d(ends, corners), QUIET, MOST_OPEN), False
