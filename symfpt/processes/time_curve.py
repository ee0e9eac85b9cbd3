"""A mean or a barrier as numbers, whether it came as a formula or as a function."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.processes.curves import Parameters, Transform
from symfpt.processes.features import level_kinks, search_notes
from symfpt.processes.process_law import Accuracy
from symfpt.processes.recorded_formula import RecordedFormula
from symfpt.runtime.bound import CONSTANT_BITS
from symfpt.runtime.evaluate import Formula, evaluate
from symfpt.runtime.precise import MP_LOCK, Precise
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

if TYPE_CHECKING:
    from symfpt.processes.barriers import Level

LONG_EPSILON = float(np.finfo(np.longdouble).eps)


class TimeCurve(ABC):
    """A function of the user's time. It can be pickled."""

    @abstractmethod
    def value(self, t: ArrayLike) -> Array: ...

    @abstractmethod
    def slope(self, t: ArrayLike) -> Array: ...

    @property
    def constant(self) -> bool:
        return False

    @property
    def text(self) -> str:
        """What stands for a curve that is no formula in a title or a result file."""
        return "<function>"

    @property
    def parameters(self) -> Parameters:
        """The values that a function takes by keyword."""
        return {}

    def on_window(self, start: float, end: float) -> "TimeCurve":
        """Return the curve to use between two times, or refuse them."""
        return self

    def kinks(self, window: float) -> tuple[float, ...]:
        return ()

    def accuracy(self, times: Array) -> Accuracy:
        """Return the errors of the value and the slope, as `mean` and `drift`."""
        return Accuracy()


class InDoubles:
    """A formula's value and slope as doubles."""

    def __init__(self, what: str, at: Formula, constant: bool, linear: bool) -> None:
        self._arguments = what, at, constant, linear
        self._orders = [RecordedFormula(what, lambda m, t, i=i: [at(m, t)[i]]) for i in (0, 1)]
        self._is_constant = constant

    def __reduce__(self) -> tuple[Any, ...]:
        # A wall that holds this is not whole yet when it is unpickled, so nothing is evaluated.
        return InDoubles, self._arguments

    @functools.cached_property
    def _constant(self) -> float:
        if self.line is not None:
            return float(self.line[0])
        what, at, *_ = self._arguments
        return float(evaluate(what, lambda m, t: at(m, t)[:1], [0.0])[0])

    @functools.cached_property
    def line(self) -> NDArray[np.longdouble] | None:
        """The value at t = 0 and the slope, if the formula is linear and they have all digits."""
        _, at, _, linear = self._arguments
        if not linear:
            return None
        with MP_LOCK, Precise(CONSTANT_BITS) as m:
            parts = at(m, m.number(0))
            highs = [float(part.value) for part in parts]
            lows = [float(part.value - high) for part, high in zip(parts, highs, strict=True)]
            for part, high in zip(parts, highs, strict=True):
                if not float(part.error) <= LONG_EPSILON * abs(high) < np.inf:
                    return None
        return np.array(highs, np.longdouble) + lows

    def __call__(self, t: ArrayLike, order: int) -> Array:
        if self._is_constant:
            return np.full(np.shape(t), 0.0 if order else self._constant)
        if self.line is not None:
            first, slope = self.line
            if order:
                return np.full(np.shape(t), float(slope))
            # Long doubles keep the digits near a zero, and what is only their rounding is 0.
            values = (first + slope * np.asarray(t, dtype=float)).astype(float)
            return values * (abs(values) > 2 * LONG_EPSILON * abs(float(first))) + 0.0
        return self._orders[order]([t])[0] + np.zeros(np.shape(t))


@dataclass(frozen=True)
class FormulaCurve(TimeCurve):
    what: str
    level: "Level"
    notes: tuple[Note, ...] = ()

    @property
    def constant(self) -> bool:
        return self.level.constant

    def value(self, t: ArrayLike) -> Array:
        return self._doubles(t, 0)

    def slope(self, t: ArrayLike) -> Array:
        return self._doubles(t, 1)

    def kinks(self, window: float) -> tuple[float, ...]:
        return level_kinks(self.level, window)

    def on_window(self, start: float, end: float) -> TimeCurve:
        return replace(self, notes=search_notes(None, [self.level], end) if end > start else ())

    def accuracy(self, times: Array) -> Accuracy:
        return Accuracy(notes=self.notes)

    @functools.cached_property
    def _doubles(self) -> InDoubles:
        return InDoubles(self.what, self.level.at, self.constant, self.level.linear)


@dataclass(frozen=True)
class MappedCurve(TimeCurve):
    """The level at which a process stands when its transform is on a curve.

    Without a transform, it is the curve's mirror image.
    """

    curve: TimeCurve
    transform: Transform | None = None

    @property
    def constant(self) -> bool:
        return self.curve.constant

    def value(self, t: ArrayLike) -> Array:
        values = self.curve.value(t)
        return self.transform.preimage(values) if self.transform else -values

    def slope(self, t: ArrayLike) -> Array:
        return self.curve.slope(t) / self._stretch(t)

    def _stretch(self, t: ArrayLike) -> Array:
        return self.transform.doubles(self.value(t), order=1) if self.transform else np.array(-1.0)

    def on_window(self, start: float, end: float) -> TimeCurve:
        return replace(self, curve=self.curve.on_window(start, end))

    def kinks(self, window: float) -> tuple[float, ...]:
        return self.curve.kinks(window)

    def accuracy(self, times: Array) -> Accuracy:
        own, stretch = self.curve.accuracy(times), abs(self._stretch(times))
        return own._replace(mean=own.mean / stretch, drift=own.drift / stretch)
