"""Rates at regular points, from a recording of the formulas, in the narrowest width that serves.

A point is left as NaN if a variance vanishes or is negative there, if a formula is 0/0, or if 36
digits are too few. Tracked arithmetic deals with those.
"""

import decimal
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symfpt.runtime.conditioning import PAIR_UNITS, SINGLE_UNITS, pair_crossing, single_crossing
from symfpt.runtime.orthant import one_positive_product, positive_mean, positive_product
from symfpt.runtime.recording import NotRecordableError, Recording
from symfpt.runtime.stages import Stage
from symfpt.runtime.statistics import LARGEST_FIRST_ORDER
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES, in_chunks, picked
from symfpt.runtime.widths import DECIMAL_CONTEXT, DECIMALS, FLOATS, LONG_DOUBLES

# Absolute errors below this do not count.
SMALLEST_RATE = 1e-300
# The statistics may use this many tolerances, beside the one of the orthant moment.
STATISTICS_SHARE = 2
# Up to this many points cost less as decimals than as an array of pairs of doubles.
FEW_DECIMALS = 16


class RegularRates:
    """The rates of one stage, whose points have `inputs` coordinates."""

    def __init__(self, stage: Stage, inputs: int) -> None:
        self._single, self._fitted = stage.times == 1, stage.gaussian.formulas.fitted
        self._rows = 5 if self._single else 9  # of statistics
        self._normalisation = (2 * math.pi) ** (stage.times / 2)
        formula = functools.partial(_single_inputs if self._single else _pair_inputs, stage)
        units = SINGLE_UNITS if self._single else PAIR_UNITS
        self._recording = Recording(formula, inputs, stage.times, units)
        self._crossing: Any = (
            single_crossing if self._single else functools.partial(pair_crossing, sign=stage.sign)
        )

    @functools.cached_property
    def _long(self) -> list[Any]:
        """Long doubles, if they are of any use here."""
        return [LONG_DOUBLES] * (LONG_DOUBLES.is_wider and self._recording.runs_in(LONG_DOUBLES))

    @classmethod
    def of(cls, stage: Stage, inputs: int) -> "RegularRates | None":
        if cls not in stage.kept:
            try:
                stage.kept[cls] = cls(stage, inputs)
            except NotRecordableError:
                stage.kept[cls] = None
        return stage.kept[cls]

    def at_point(self, point: Sequence[float], rtol: float) -> float:
        """Return one rate without NumPy's arrays, which cost far more than the arithmetic."""
        try:
            values, errors = self._recording.bounded(FLOATS, *point)
            try:
                statistics = self._crossing(FLOATS, values, errors)
            except (ArithmeticError, ValueError):
                statistics = [math.nan] * self._rows
            allowed = STATISTICS_SHARE * rtol
            if not statistics[0] <= allowed:
                widths = iter([*self._long, DECIMALS])
                while not (
                    statistics[0] <= allowed or _negligible(FLOATS, statistics, SMALLEST_RATE)
                ):
                    if (m := next(widths, None)) is None:
                        return math.nan
                    statistics = self._widened_point(m, [*point, *errors])
            _, _, exponent, scale, *shape = statistics
            factor = scale / self._normalisation * math.exp(-exponent)
            if self._single:
                return factor * positive_mean(shape[0], FLOATS)
            return factor and factor * one_positive_product(shape, rtol, SMALLEST_RATE / factor)
        except (ArithmeticError, ValueError):
            return math.nan

    def at_points(self, point: Sequence[Any], size: int, rtol: float, atol: Any) -> Any:
        """Return `size` rates. A coordinate, or `atol`, is a flat array or one number for all."""
        # In these cases tracked doubles settle most of the rest, for less than 30 digits cost.
        widest = [] if self._fitted or atol.any() else [DOUBLE_DOUBLES, DECIMALS]
        allowed, atol = STATISTICS_SHARE * rtol, atol + SMALLEST_RATE
        rows = in_chunks(self._in_doubles, point, size)
        statistics, inputs = rows[: self._rows], [*point, *rows[self._rows :]]

        def unsettled(points: Any, part: Sequence[Any]) -> Any:
            settled = (part[0] <= allowed) | _negligible(DOUBLES, part, picked(atol, points))
            return points[~np.broadcast_to(settled, points.shape)]

        pending = np.flatnonzero(np.full(size, ~(statistics[0] <= allowed)))
        if pending.size:
            statistics = [x if np.ndim(x) else np.full(size, x) for x in statistics]
            pending = unsettled(pending, [row[pending] for row in statistics])
            for m in self._long + widest:
                if m is DECIMALS and pending.size > FEW_DECIMALS:
                    # Singular points come in crowds. Spare those that more digits cannot help.
                    gain = self._recording.shrinkage(m) / self._recording.shrinkage(DOUBLE_DOUBLES)
                    hopeful = statistics[0][pending] * gain <= allowed
                    _give_up(statistics, pending[~hopeful])
                    pending = pending[hopeful]
                if pending.size > (FEW_DECIMALS if m is DOUBLE_DOUBLES else 0):
                    part = self._widened_all(m, [picked(x, pending) for x in inputs], pending.size)
                    for row, values in zip(statistics, part, strict=True):
                        row[pending] = values
                    pending = unsettled(pending, part)
            _give_up(statistics, pending)

        _, _, exponent, scale, *shape = statistics
        factor = scale / self._normalisation * np.exp(-exponent)
        if self._single:
            return factor * positive_mean(*shape)
        return factor * positive_product(shape, rtol, atol / factor)

    def _in_doubles(self, *point: Any) -> list[Any]:
        values, errors = self._recording.bounded(DOUBLES, *point)
        return self._crossing(DOUBLES, values, errors) + errors

    def _widened_all(self, m: Any, inputs: Sequence[Any], size: int) -> Any:
        if m is not DECIMALS:
            return in_chunks(functools.partial(self._widened, m), inputs, size)
        points = np.transpose([np.full(size, column) for column in inputs]).tolist()
        return np.transpose([self._widened_point(m, point) for point in points])

    def _widened_point(self, m: Any, inputs: Sequence[float]) -> list[float]:
        try:
            with decimal.localcontext(DECIMAL_CONTEXT), np.errstate(all="ignore"):
                return list(map(float, self._widened(m, *inputs)))
        except (ArithmeticError, ValueError):
            return [math.nan] * self._rows

    def _widened(self, m: Any, *point_and_errors: Any) -> list[Any]:
        count = self._recording.inputs
        values = self._recording.widened(m, *map(m.lift, point_and_errors[:count]))
        error, *rest = self._crossing(m, values, point_and_errors[count:])
        return [error * self._recording.shrinkage(m), *rest]


def _give_up(statistics: Sequence[Any], points: Any) -> None:
    for row in statistics:
        row[points] = np.nan


def _negligible(m: Any, statistics: Any, atol: Any) -> Any:
    """Whether the error is within `atol` even at Chernoff's upper bound on the rate."""
    error, distance, exponent, scale, *shape = statistics
    reach = 1 + sum(map(abs, shape[:2]))
    ceiling = scale * m.exp(-exponent - distance / 2) * reach * reach
    return (error < LARGEST_FIRST_ORDER) & (error * ceiling <= atol)


def _single_inputs(stage: Stage, m: Arithmetic, t: Tracked, *others: Tracked) -> list[Tracked]:
    xx, xv, vv, kink = stage.gaussian.call("moments_at", m, t)
    kink = m.number(0) if stage.gaussian.formulas.fitted else kink
    return [xx, xv, vv, kink, *stage.walls(m, t, *others)]


def _pair_inputs(stage: Stage, m: Arithmetic, *point: Tracked) -> list[Tracked]:
    early, late = point[:2]
    *moments, _ = stage.gaussian.call("pair_moments", m, late, early, late - early)
    height1, slope1, height2, slope2 = stage.walls(m, *point)
    if stage.sign < 0:
        height2, slope2 = -height2, -slope2
    return [*moments, height1, height2 - height1, slope1, slope2]
