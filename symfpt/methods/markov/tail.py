"""The far tail, where the integral equation is a small difference of large terms.

The Fokker-Planck equation has no source, so it keeps its relative accuracy however few paths are
left. The shape of its solution gives the hazard, and the hazard's integral gives the survival.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from symfpt.methods.markov.curves import Piece, empty_piece, piece
from symfpt.methods.markov.fokker_planck import STAGES, Step, grid_of, take_step
from symfpt.methods.markov.panel import Panel
from symfpt.methods.markov.polynomials import (
    AT_EXTREMA,
    DEGREE,
    FROM_EXTREMA,
    INTEGRAL,
    extrema,
    last_terms,
)
from symfpt.support.arrays import Array

# Each step is taken at two neighbouring degrees in z, and their difference is its error.
DEGREES = (10, 14, 19, 25, 32, 40, 50, 64, 82, 104, 128)
FIRST_LEVEL = {1: 5, 2: 2}
# Without a second wall, the domain reaches this far beyond both the wall and the mean. Less than
# 1e-10 of the paths that survive go there.
MARGIN = 7.4
# The shares of the tolerance that one step may use: for the hazard, and for its integral.
HAZARD_SHARE, INTEGRAL_SHARE = 0.2, 0.03
# A wall further than this takes too few paths to be worth a higher degree, unless it comes back.
REMOTE, REMOTE_DEGREE = 7.0, 40
# The relative error that differentiating twice leaves in the hazard.
ROUNDING = 3e-11
# Nothing is asked of a step beyond this multiple of the errors of its clock and walls.
NOISE_GAIN = 1e3
# A step whose hazard is no better than this has failed.
WORST_ERROR = 0.05
# What a wall does more than this many panels, or this lag, ahead is taken not to matter yet.
LOOKAHEAD, FORESIGHT = 40, 2.0
# The work allowed, in solves at a degree of about 30: some in any case, and some for each panel.
BASE_WORK, WORK_PER_PANEL = 1000, 60


class _Errors(NamedTuple):
    """A step's relative errors of each wall's hazard, and its errors of the hazard's integral."""

    in_space: Array
    in_time: Array
    integral_in_space: float
    integral_in_time: float


class Tail:
    """The solution from some time on. It has `failed` when it can go no further.

    `room` is the factor by which the last step could have been longer.

    Parameters
    ----------
    share
        Maps positions, and their least distance from a wall, to u at the start.
    survival, error
        The survival at the start, and its relative error.
    """

    def __init__(
        self,
        share: Callable[[Array, float], Array],
        ahead: Sequence[Panel],
        survival: float,
        error: float,
        tolerance: float,
    ) -> None:
        self.log_survival, self.error, self.tolerance = math.log(survival), error, tolerance
        self.failed, self.room = False, math.inf
        self._work_left: float = BASE_WORK + WORK_PER_PANEL * len(ahead)
        heights = np.array([panel.heights for panel in ahead]) @ AT_EXTREMA
        self._last_near = _last_end(ahead, heights.min(axis=(1, 2)) <= REMOTE)
        self._last_seen = _last_end(ahead, [not panel.distant.all() for panel in ahead])
        lowest = heights.min(axis=(0, 2))
        nearest = int(lowest.argmin())
        # A wall that stays far beyond the survivors is left out.
        is_band = len(lowest) == 2 and lowest.max() < max(-lowest.min(), 0) + MARGIN + 2
        self._walls = [0, 1] if is_band else [nearest]
        self._level = FIRST_LEVEL[len(self._walls)]
        top = heights[0, self._walls[0], 0]
        self._edge = self._far_edge(top, ahead[:LOOKAHEAD])
        bottom = -heights[0, 1, 0] if is_band else self._edge

        @functools.cache
        def initial(degree: int) -> Array:
            z = bottom + (top - bottom) * (1 + extrema(degree)) / 2
            u, free = np.zeros(z.size), slice(int(is_band), -1)
            u[free] = share((-1) ** self._walls[0] * z[free], top - z[-2])
            return u @ grid_of(degree).fitting

        self._shape: Callable[[], Array] = lambda: initial(DEGREES[self._level])
        self._tilt = 0.0

    def advance(self, panel: Panel, stack: list[Panel]) -> Piece | None:
        """Take a step, or return None if the panel must be split or the method has `failed`."""
        if panel.end > self._last_seen and panel.distant.all():
            return empty_piece(panel)
        heights = panel.heights[self._walls]
        edge = self._far_edge(heights[0].sum(), stack[: -LOOKAHEAD - 1 : -1])
        bottom = self._bottom(panel, heights, edge)
        self.failed = self._work_left < 0
        if bottom is None or self.failed:
            return None

        tilt = _tilt(panel, heights, bottom)

        def step(level: int) -> Step | None:
            self._work_left -= 1 + (DEGREES[level] / 40) ** 3
            change = np.exp((self._tilt - tilt) * (1 - extrema(DEGREES[level])))
            return take_step(
                panel, heights, bottom, _at_nodes(self._shape(), DEGREES[level]) * change, tilt
            )

        remote = (heights @ AT_EXTREMA).min(axis=1) > REMOTE
        comes_back = remote.all() and panel.end < self._last_near
        tolerance = self.tolerance + NOISE_GAIN * (panel.rate_error + panel.height_error)
        coarse = step(self._level - 1)
        while coarse is not None and (fine := step(self._level)) is not None:
            errors = _errors(coarse, fine)
            counted = ~remote | (comes_back or DEGREES[self._level] < REMOTE_DEGREE)
            space = _share(errors.in_space[counted], errors.integral_in_space) / tolerance
            time = _share(errors.in_time[counted], errors.integral_in_time) / tolerance
            if space > max(1, time / 10) and self._level < len(DEGREES) - 1:
                self._level, coarse = self._level + 1, fine
                continue
            if time > max(1, space) and panel.divisible:
                return None
            error = errors.integral_in_space + errors.integral_in_time
            # With no passages to show it, a poor shape is known only by its slope at the wall.
            error += errors.in_space.max() if comes_back else 0.0
            if not error < WORST_ERROR:
                self.failed = True
                return None
            if space < 1e-3 and self._level > 1 and counted.any():
                self._level -= 1
            self._edge, self._tilt, self.error = edge, tilt, self.error + error
            self.room = (max(1, space) / max(time, ROUNDING)) ** (1 / STAGES)
            return self._accept(panel, fine, errors)
        return None

    def _accept(self, panel: Panel, step: Step, errors: _Errors) -> Piece:
        self._shape = lambda: step.shape
        integral = step.hazards.sum(axis=0) @ FROM_EXTREMA @ INTEGRAL
        exponent = (self.log_survival - step.log_mass) @ FROM_EXTREMA - integral
        self.log_survival -= integral.sum()
        # The hazard in a narrow band depends on the relative error of its width.
        width = (panel.heights.sum(axis=0) @ AT_EXTREMA).min() if len(self._walls) == 2 else 1.0
        from_walls = 10 * panel.height_error / min(width, 1.0)
        self.error += (ROUNDING + panel.rate_error + from_walls) * integral.sum()
        flux, error = np.zeros((2, *panel.heights.shape))
        flux[self._walls] = (step.gradients * (panel.rate @ AT_EXTREMA)) @ FROM_EXTREMA
        size = abs(step.gradients).max(axis=1)
        error[self._walls] = np.outer((errors.in_space + errors.in_time) * size, panel.rate)
        error[:, 0] += last_terms(flux)
        noise = DEGREE * (panel.rate_error + panel.height_error * abs(panel.heights).sum())
        return piece(panel, flux, error, exponent, self.error + noise)

    def _bottom(self, panel: Panel, heights: Array, edge: float) -> Array | None:
        """Return the series of the domain's lower end, or None if the wall would come too close."""
        if len(heights) == 2:
            return np.negative(heights[1])
        clock = panel.clock
        bottom = clock * (edge - self._edge) / max(clock.sum(), np.finfo(float).tiny)
        bottom[0] += self._edge
        top, low = heights[0] @ AT_EXTREMA, bottom @ AT_EXTREMA
        return None if np.any(low > np.minimum(top, 0) - 0.9 * MARGIN) else bottom

    def _far_edge(self, height: float, ahead: Sequence[Panel]) -> float:
        """Return the end of the domain, beyond all the paths that the wall will spare later."""
        reach, lag = max(-height, 0.0) + MARGIN, 0.0
        for panel in ahead if len(self._walls) == 1 else ():
            depths = np.maximum(-panel.heights[self._walls[0]] @ AT_EXTREMA, 0.0)
            lags = lag + np.maximum(panel.clock @ AT_EXTREMA, 0.0)
            reach = max(reach, ((depths + MARGIN) * np.exp(-lags)).max())
            if (lag := lags[-1]) > FORESIGHT:
                break
        return -reach


def _tilt(panel: Panel, heights: Array, bottom: Array) -> float:
    """Return half the drift into a single wall, as seen from that wall, in the grid's units."""
    first, last = heights[0] @ AT_EXTREMA[:, [0, -1]]
    speed = max(first - last, 0.0) / max(panel.clock.sum(), np.finfo(float).tiny)
    drift = max(-max(first, last) - speed, 0.0)
    return float(drift / 2 * (heights[0] - bottom).sum() / 2) if len(heights) == 1 else 0.0


def _errors(coarse: Step, fine: Step) -> _Errors:
    size = abs(fine.gradients).max(axis=1)
    rescaled = coarse.gradients * np.exp(fine.log_mass - coarse.log_mass)
    in_time = fine.time_error / size
    hazards = fine.hazards @ FROM_EXTREMA
    difference = (coarse.hazards - fine.hazards).sum(axis=0) @ FROM_EXTREMA @ INTEGRAL
    exponent = hazards.sum(axis=0) @ INTEGRAL + fine.log_mass @ FROM_EXTREMA
    # An interpolant's error changes sign at each stage, so most of it drops out of the integral.
    oscillating = in_time @ abs(hazards @ INTEGRAL).sum(axis=1) / (2 * STAGES)
    return _Errors(
        abs(rescaled - fine.gradients).max(axis=1) / size,
        in_time,
        abs(difference @ AT_EXTREMA).max(),
        oscillating + last_terms(hazards.sum(axis=0)) + last_terms(exponent),
    )


def _share(hazard_errors: Array, integral_error: float) -> float:
    """Return the least tolerance that would allow these errors."""
    return max(hazard_errors.max(initial=0) / HAZARD_SHARE, integral_error / INTEGRAL_SHARE)


def _last_end(panels: Sequence[Panel], chosen: Sequence[bool] | Array) -> float:
    return max((p.end for p, counts in zip(panels, chosen, strict=True) if counts), default=0.0)


def _at_nodes(series: Array, degree: int) -> Array:
    return np.cos(np.outer(np.arccos(extrema(degree)), np.arange(series.size))) @ series
