"""The maximum stays below a level exactly if that level, as a barrier, is never reached.

A level is given by its offset: the position of the barrier for the Gaussian process itself,
before any transform.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from symfpt.errors import SymfptError
from symfpt.problem.landmarks import survey_times
from symfpt.problem.law import Law, Wall
from symfpt.problem.problem import Problem
from symfpt.problem.start import start_probabilities
from symfpt.processes.barriers import SIDES
from symfpt.processes.curves import Transform
from symfpt.support.arrays import Array

# No path gets this many deviations from its mean, to the range of doubles.
UNREACHED = 45.0
# A deviation below this share of the largest is the rounding of a pinned point.
PINNED = 1e-7
# The maximum is typically reached where the mean plus so many deviations is highest.
TYPICAL = 2.0
DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class LevelWall:
    """A wall at a fixed offset. `zero` is the upper wall at 0, whose height is minus the mean."""

    sign: int
    offset: float
    zero: Wall

    @property
    def constant(self) -> bool:
        return self.zero.constant

    def height(self, t: ArrayLike) -> Array:
        return self.offset + self.sign * self.zero.height(t)

    def slope(self, t: ArrayLike) -> Array:
        return self.sign * self.zero.slope(t)


@dataclass(frozen=True)
class DeviationWall:
    """A wall at `offset` local deviations from the mean."""

    sign: int
    offset: float
    law: Law

    @property
    def constant(self) -> bool:
        return self.law.stationary

    def height(self, t: ArrayLike) -> Array:
        return self.offset * np.sqrt(self.law.variance(t))

    def slope(self, t: ArrayLike) -> Array:
        if self.constant:
            return np.zeros(np.shape(t))
        if self.law.differentiable:
            variance, half_rate, _, _ = self.law.moments(t, t)
            return self.offset * half_rate / np.sqrt(variance)
        late = np.maximum(t, DIFFERENCE_STEP**2)
        step = DIFFERENCE_STEP * late
        return (self.height(late) - self.height(late - step)) / step


@dataclass(frozen=True)
class Scale:
    """A scale of offsets on which the probit of the maximum's cdf is nearly a straight line.

    It is that probit for the largest of `count` independent normal values, each known to exceed
    `floor`.
    """

    centre: float
    spread: float
    floor: float
    count: float

    def log_single_cdf(self, offset: Array) -> Array:
        # Taken from the upper tail alone, which log_ndtr keeps to full relative accuracy.
        log_sf = log_ndtr((self.centre - offset) / self.spread) - self._log_above_floor
        return _log_complement(np.minimum(log_sf, 0.0))

    def position(self, offset: Array) -> Array:
        return ndtri_exp(self.count * self.log_single_cdf(offset))

    def offset(self, position: Array) -> Array:
        log_sf = _log_complement(log_ndtr(position) / self.count) + self._log_above_floor
        return self.centre - self.spread * ndtri_exp(log_sf)

    @property
    def _log_above_floor(self) -> float:
        return float(log_ndtr((self.centre - self.floor) / self.spread))


def _log_complement(log_p: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


class Levels:
    """The problems, one for each offset, whose last sf is the cdf of the maximum.

    Parameters
    ----------
    problem
        That of the untransformed process, with an upper barrier at 0.
    """

    def __init__(
        self, problem: Problem, side: str, transforms: Sequence[Transform], standardised: bool
    ) -> None:
        self.problem, self.standardised = problem, standardised
        self.transforms = () if standardised else tuple(transforms)
        self.direction = int(np.prod([transform.direction for transform in transforms]))
        t = problem.looks
        t = np.union1d(survey_times(problem.window), problem.kinks) if t is None else t
        deviation = np.sqrt(np.maximum(problem.law.variance(t), 0.0))
        self.pinned = deviation <= PINNED * deviation.max()
        if self.pinned.all():
            raise SymfptError("The process is not random in this window. Give a later time.")
        if standardised and self.pinned.any():
            raise SymfptError(
                f"The deviation is 0 at t = {problem.origin + t[self.pinned][0]:.6g}, so there is "
                "no maximum in its units. Leave that time out of the window, with t0 or at."
            )
        self.t = t
        self.mean = np.zeros(t.size) if standardised else -problem.walls[0].height(t)
        self.deviation = np.ones(t.size) if standardised else deviation
        self.reach = float(np.max(abs(self.mean) + UNREACHED * self.deviation))
        # The offset is that of the first wall: the one that sets the larger maxima.
        signs = [sign * self.direction for sign in SIDES[side]]
        self.direction = 1 if standardised else self.direction
        self.signs = sorted(signs, key=lambda sign: -self._level(sign, self._typical(sign).max()))
        # The maximum is no less than any pinned value, and an absolute value no less than 0.
        bounds = [self._level(sign, sign * self.mean[self.pinned]) for sign in signs]
        self.floor = float(np.concatenate([*bounds, [0.0 if signs[1:] else -np.inf]]).max()) + 0.0

    def level(self, offset: ArrayLike) -> Array:
        """Return the level in the user's units."""
        return self._level(self.signs[0], offset)

    def offset(self, level: Array) -> Array:
        return self._offset(self.signs[0], level)

    def posed(self, offset: float) -> Problem:
        problem, offsets = self.problem, {self.signs[0]: offset}
        for sign in self.signs[1:]:
            offsets[sign] = float(self._offset(sign, self.level(offset)))
        walls: tuple[Wall, ...] = tuple(
            DeviationWall(sign, offsets[sign], problem.law)
            if self.standardised
            else LevelWall(sign, offsets[sign], problem.walls[0])
            for sign in sorted(offsets)
            if offsets[sign] < np.inf
        )
        if problem.looks is not None:
            return replace(problem, walls=walls)
        inside, outside = start_probabilities(problem.law, walls, problem.window)
        return replace(problem, walls=walls, start_inside=inside, start_outside=outside)

    def first_scale(self) -> Scale:
        """Return a scale from the process at the one time that matters most."""
        sign = self.signs[0]
        top = int(np.argmax(np.where(self.pinned, -np.inf, self._typical(sign))))
        centre, spread = float(sign * self.mean[top]), float(self.deviation[top])
        floor = float(self.offset(np.array(self.floor)))
        return Scale(centre, spread, floor, self._independent_looks())

    def _independent_looks(self) -> float:
        """Return a rough count of them. The first level that is solved corrects it."""
        t = self.t[:: max(self.t.size // 64, 1)]
        weight = self.problem.law.variance(t)
        moved = self.problem.law.increment_variance(t[1:], t[:-1]) / weight.max()
        return 1 + float(np.minimum(moved, 1).sum())

    def _typical(self, sign: int) -> Array:
        return sign * self.mean + TYPICAL * self.deviation

    def _level(self, sign: int, offset: ArrayLike) -> Array:
        value = sign * np.asarray(offset, dtype=float)
        for transform in self.transforms:
            value = transform.doubles(value)
        return sign * self.direction * value

    def _offset(self, sign: int, level: Array) -> Array:
        """Invert `_level`. A level beyond all that the paths reach has an infinite offset."""
        if not self.transforms:
            return np.asarray(level, dtype=float)
        return _bisected(functools.partial(self._level, sign), level, self.reach)


def _bisected(rising: Callable[[Array], Array], target: Array, reach: float) -> Array:
    low, high = np.full(np.shape(target), -reach), np.full(np.shape(target), reach)
    for _ in range(60):
        middle = (low + high) / 2
        value = rising(middle)
        # NaN comes from overflow, so it lies beyond the target on its own side of 0.
        past = np.where(np.isnan(value), middle > 0, value >= target)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return np.where(low == -reach, -np.inf, np.where(high == reach, np.inf, high))
