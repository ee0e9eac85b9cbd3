"""Walls: a barrier less the mean, in the direction in which it is crossed."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symfpt.problem.law import PreciseWall, StraightWall, Wall
from symfpt.processes.dependence import is_linear
from symfpt.processes.formula_law import FormulaLaw
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.time_curve import FormulaCurve, InDoubles, TimeCurve
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.processes.barriers import Level


@dataclass(frozen=True)
class FormulaWall(StraightWall):
    """A wall that can also be evaluated in any arithmetic."""

    law: FormulaLaw
    sign: int
    level: "Level"
    curve: TimeCurve

    @property
    def constant(self) -> bool:
        return bool(self.level.constant and self.law.constant_mean)

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        """Return the height and its slope."""
        pairs = zip(self.level.at(m, t), self.law.gaussian.call("mean", m, t), strict=True)
        return [level - mean if self.sign > 0 else mean - level for level, mean in pairs]

    def on_window(self, start: float, end: float) -> "FormulaWall":
        return replace(self, curve=self.curve.on_window(start, end))

    @functools.cached_property
    def _heights(self) -> InDoubles:
        linear = self.level.linear and is_linear(self.law.gaussian.formulas, "mean")
        return InDoubles("barrier or mean", self.at, self.constant, linear)

    @property
    def line(self) -> tuple[float, float] | None:
        line = self._heights.line
        return None if line is None else (float(line[0]), float(line[1]))

    def height(self, t: ArrayLike) -> Array:
        return self._heights(t, 0)

    def slope(self, t: ArrayLike) -> Array:
        return self._heights(t, 1)


@dataclass(frozen=True)
class NumericWall:
    """A wall in double precision."""

    law: ProcessLaw
    sign: int
    curve: TimeCurve

    @property
    def constant(self) -> bool:
        return self.curve.constant and self.law.constant_mean

    def on_window(self, start: float, end: float) -> "NumericWall":
        return replace(self, curve=self.curve.on_window(start, end))

    def height(self, t: ArrayLike) -> Array:
        return self.sign * (self.curve.value(t) - self.law.mean(t))

    def slope(self, t: ArrayLike) -> Array:
        return self.sign * (self.curve.slope(t) - self.law.drift(t))


ProcessWall = FormulaWall | NumericWall


def wall_at(law: ProcessLaw, sign: int, level: "Level | TimeCurve") -> ProcessWall:
    if isinstance(level, TimeCurve):
        return NumericWall(law, sign, level)
    curve = FormulaCurve("barrier", level)
    if isinstance(law, FormulaLaw):
        return FormulaWall(law, sign, level, curve)
    return NumericWall(law, sign, curve)


@dataclass(frozen=True)
class _LaterWall:
    wall: Wall
    origin: float

    @property
    def sign(self) -> int:
        return self.wall.sign

    @property
    def constant(self) -> bool:
        return self.wall.constant

    def height(self, t: ArrayLike) -> Array:
        return self.wall.height(np.add(t, self.origin))

    def slope(self, t: ArrayLike) -> Array:
        return self.wall.slope(np.add(t, self.origin))


@dataclass(frozen=True)
class _LaterPreciseWall(_LaterWall):
    wall: PreciseWall

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return self.wall.at(m, t + self.origin)


def later_wall(wall: Wall, origin: float) -> Wall:
    """Return the wall with its time counted from `origin`."""
    if origin == 0:
        return wall
    if isinstance(wall, PreciseWall):
        return _LaterPreciseWall(wall, origin)
    return _LaterWall(wall, origin)
