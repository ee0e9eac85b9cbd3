"""Barriers: from what users give, through any transform, to walls around a zero-mean process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.formula.values import is_number
from symfpt.processes.arguments import BarrierLike, CurveLike, is_function
from symfpt.processes.curves import Curve, Parameters, Transform, as_text
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.time_curve import MappedCurve, TimeCurve
from symfpt.processes.walls import ProcessWall, wall_at
from symfpt.runtime.evaluate import evaluate
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.support.arrays import Array
from symfpt.support.text import suggestion

SIDES = {"upper": (1,), "lower": (-1,), "both": (-1, 1)}


class Level(Protocol):
    """A barrier's position as a function of time."""

    @property
    def constant(self) -> bool: ...

    @property
    def linear(self) -> bool: ...

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        """Return the value and the slope."""

    def switches(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        """Return functions of time whose zeros are the kinks."""


@dataclass(frozen=True)
class Fixed:
    value: Fraction
    constant = linear = True

    @property
    def text(self) -> str:
        return str(self.value)

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return [m.exact(self.value), m.number(0)]

    def switches(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return []


@dataclass(frozen=True)
class Preimage:
    """The level at which a process stands when its transform is at `level`."""

    level: Level
    transform: Transform
    _guesses: dict[float, Array] = field(default_factory=dict, compare=False)

    @property
    def constant(self) -> bool:
        return self.level.constant

    @property
    def linear(self) -> bool:
        return self.constant

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        target, target_slope = self.level.at(m, t)
        x = m.number(self._guess(np.asarray(target.approx, dtype=float))[()])
        # Each of Newton's steps doubles the digits; the last one only measures the error.
        for _ in range(2 + math.ceil(math.log2(getattr(m, "bits", 106) / 53))):
            x = Tracked(m, x.value, 0, 0)
            value, slope = self.transform.at(m, x)
            residual = target - value
            step = m.select(-m.number(residual.size), 0, residual / slope)
            x = x + step
        x = Tracked(m, x.value, x.error + abs(step.approx), 0)
        return [x, target_slope if self.constant else target_slope / slope]

    def _guess(self, target: Array) -> Array:
        if not self.constant:
            return self.transform.preimage(target)
        if float(target) not in self._guesses:
            self._guesses[float(target)] = self.transform.preimage(target)
        return self._guesses[float(target)]

    def switches(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return [*self.level.switches(m, t), *self.transform.switches(m, self.at(m, t)[0])]


@dataclass(frozen=True)
class Mirrored:
    level: Level

    @property
    def constant(self) -> bool:
        return self.level.constant

    @property
    def linear(self) -> bool:
        return self.level.linear

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return [-part for part in self.level.at(m, t)]

    def switches(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        return self.level.switches(m, t)


@dataclass(frozen=True)
class Barrier:
    """One or two levels, each with the sign of the direction in which it is crossed."""

    levels: tuple[tuple[int, Level | TimeCurve], ...]
    side: str
    texts: tuple[str, ...]
    parameters: Parameters

    def walls(self, law: ProcessLaw, transforms: Sequence[Transform]) -> tuple[ProcessWall, ...]:
        levels = self.levels
        for transform in reversed(transforms):
            levels = tuple(
                (sign * transform.direction, _preimage(level, transform)) for sign, level in levels
            )
        return tuple(wall_at(law, sign, level) for sign, level in levels)

    @property
    def has_formulas(self) -> bool:
        return not any(isinstance(level, TimeCurve) for _, level in self.levels)

    @property
    def label(self) -> float | str:
        """The barrier as one cell of a table."""
        shown = self._shown()
        return shown[0] if len(shown) == 1 else "({}, {})".format(*shown)

    def _shown(self) -> list[float | str]:
        return [float(Fraction(text)) if is_number(text) else text for text in self.texts]

    def describe(self) -> dict[str, Any]:
        texts = self.label if len(self.texts) == 1 else self._shown()
        values = {name: float(value) for name, value in self.parameters.items()}
        return {"barrier": texts, "side": self.side} | (
            {"barrier_parameters": values} if values else {}
        )


def _preimage(level: Level | TimeCurve, transform: Transform) -> Level | TimeCurve:
    if isinstance(level, TimeCurve):
        return MappedCurve(level, transform)
    return Preimage(level, transform)


def read_level(
    what: str, source: "CurveLike | TimeCurve", parameters: Parameters
) -> Fixed | Curve | TimeCurve:
    """Read a number, a formula in t or a function. It may use `parameters`."""
    if isinstance(source, TimeCurve):
        return source
    if is_function(source):
        from symfpt.processes.numeric.curves import curve_of

        return curve_of(what, source, parameters)
    text = as_text(what, source, ("t",), parameters)
    return Fixed(Fraction(text)) if is_number(text) else Curve(what, text, "t", parameters)


def read_barrier(
    barrier: BarrierLike | Barrier | None, side: str, parameters: Parameters
) -> Barrier:
    """Read one level, or a pair (lower, upper)."""
    if isinstance(barrier, Barrier):
        return barrier
    if not isinstance(side, str) or side not in SIDES:
        raise SymfptError(
            f"side is {side!r}.{suggestion(str(side), SIDES)} Choose 'upper', 'lower' or 'both'."
        )
    is_band = isinstance(barrier, tuple)
    sources = barrier if isinstance(barrier, tuple) else (barrier,)
    if barrier is None or (is_band and (len(sources) != 2 or side == "lower")):
        raise SymfptError(
            f"The barrier is {barrier!r} with side={side!r}. Give a number, a formula or a "
            "function of t, or for a band the pair (lower, upper)."
        )
    read = [read_level("barrier", source, parameters) for source in sources]
    texts = tuple(level.text for level in read)
    levels: list[Level | TimeCurve] = [*read]
    used = {n: v for level in levels for n, v in getattr(level, "parameters", {}).items()}
    if side == "both" and not is_band:
        (level,) = levels
        levels.insert(0, MappedCurve(level) if isinstance(level, TimeCurve) else Mirrored(level))
    side = "both" if is_band else side
    return Barrier(tuple(zip(SIDES[side], levels, strict=True)), side, texts, used)


def barrier_levels(
    barrier: BarrierLike | Barrier, side: str, t: ArrayLike
) -> list[tuple[int, Array]]:
    """Return the sign of each wall and its position at the times `t`, to eight digits or more."""

    def positions(level: Level | TimeCurve) -> Array:
        if isinstance(level, TimeCurve):
            return level.value(t)
        times = 0.0 if level.constant else t
        values = evaluate("barrier", lambda m, t: level.at(m, t)[:1], [times], rtol=1e-8)[0]
        return np.broadcast_to(values, np.shape(t))

    return [(sign, positions(level)) for sign, level in read_barrier(barrier, side, {}).levels]
