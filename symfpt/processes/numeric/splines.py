"""A mean or a barrier that is a spline or a table, whose knots and slope are known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from symfpt.errors import SymfptError
from symfpt.processes.numeric.shape import landmarks_of
from symfpt.processes.numeric.tables import check_within, finite_array, increasing_times
from symfpt.processes.process_law import Accuracy
from symfpt.processes.time_curve import TimeCurve
from symfpt.support.arrays import Array

# A shorter table is taken for the broken line that it draws, and not for samples of a curve.
FEWEST_SAMPLES = 8
# A table is smooth if the cubic's error is this share of the lines', or if the lines' error is
# itself the second share of the table's range.
SMOOTH_GAIN, NEGLIGIBLE = 0.1, 1e-3
# A knot this near to the window's end has no other side on which to read a slope.
LAST_KNOT = 1e-11


@dataclass(frozen=True, eq=False)
class SplineCurve(TimeCurve):
    """A piecewise polynomial, defined between its first and last knots.

    Attributes
    ----------
    spline
        Maps times and the order of a derivative to values.
    errors
        For a table, how far the curve that it samples may be from the spline between two knots.
    """

    what: str
    spline: Callable[..., Array]
    knots: Array
    errors: Array | None = None
    periodic: bool = False
    name: str = ""

    @property
    def text(self) -> str:
        return self.name or f"<spline on {self.knots.size} knots>"

    def value(self, t: ArrayLike) -> Array:
        return self._evaluate(t, 0)

    def slope(self, t: ArrayLike) -> Array:
        return self._evaluate(t, 1)

    def _evaluate(self, t: ArrayLike, order: int) -> Array:
        times = np.asarray(t, dtype=float)
        if not self.periodic:
            times = check_within(f"The {self.what}", times, self.knots)
        return np.reshape(self.spline(times.ravel(), order), times.shape) + 0.0

    def on_window(self, start: float, end: float) -> TimeCurve:
        self.value([start, end])
        if not self.periodic:
            return self
        period = self.knots[-1] - self.knots[0]
        first, last = np.floor((np.array([start, end]) - self.knots[0]) / period)
        knots = self.knots[:-1] + period * np.arange(first, last + 1)[:, None]
        return replace(self, knots=np.append(knots, knots[-1, 0] + period))

    def kinks(self, window: float) -> tuple[float, ...]:
        edges = np.append(self.knots[self.knots < window * (1 - LAST_KNOT)], window)
        return landmarks_of(self.value, self.slope, edges) if edges.size > 1 else ()

    def accuracy(self, times: Array) -> Accuracy:
        if self.errors is None:
            return Accuracy()
        after = np.searchsorted(self.knots[1:-1], times, side="right") + 1
        share = (times - self.knots[after - 1]) / np.diff(self.knots)[after - 1]
        return Accuracy(mean=self.errors[after - 1] * abs(4 * share * (1 - share)))


def spline_curve(what: str, function: Any) -> SplineCurve | None:
    """Return the curve of one of SciPy's splines, or None for any other function."""
    if isinstance(function, interpolate.PPoly | interpolate.BPoly):
        knots, coefficients = function.x, function.c[0]
    elif isinstance(function, interpolate.BSpline):
        knots, coefficients = function.t[function.k : function.t.size - function.k], function.c
    elif isinstance(function, interpolate.UnivariateSpline):
        knots, coefficients = function.get_knots(), function.get_coeffs()
    else:
        return None
    if finite_array(f"The {what}'s spline", coefficients).ndim != 1:
        raise SymfptError(f"The {what}'s spline has several values at each time; give it one.")
    periodic = getattr(function, "extrapolate", None) == "periodic"
    return SplineCurve(what, function, np.unique(knots), periodic=periodic)


def table_curve(what: str, t: ArrayLike, values: ArrayLike) -> SplineCurve:
    """Interpolate a table: by a cubic spline if it samples a smooth curve, and else by lines.

    The error is twice the distance to the spline of the next odd degree.
    """
    times, samples = increasing_times(f"The {what}'s times", t), finite_array(f"The {what}", values)
    if samples.shape != times.shape:
        raise SymfptError(
            f"The {what} has the shape {samples.shape}, for {times.size} times. Give one value for "
            "each time."
        )
    if times.size < FEWEST_SAMPLES:
        return SplineCurve(what, interpolate.make_interp_spline(times, samples, 1), times)
    splines = [interpolate.make_interp_spline(times, samples, degree) for degree in (1, 3, 5)]
    errors = 2 * abs(np.diff([spline((times[1:] + times[:-1]) / 2) for spline in splines], axis=0))
    lines, cubic = errors.max(axis=1)
    chosen = int(cubic < SMOOTH_GAIN * lines or lines < NEGLIGIBLE * np.ptp(samples))
    return SplineCurve(what, splines[chosen], times, errors[chosen])
