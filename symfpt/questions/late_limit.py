"""The stationary problem that a process and its walls tend to, in time or in its logarithm.

Survival decays exponentially in the first case, and as a power of time in the second: Lamperti's
transform turns the one into the other.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.problem.landmarks import FAR
from symfpt.problem.law import Law
from symfpt.problem.problem import Problem
from symfpt.problem.start import start_probabilities
from symfpt.processes.process_law import ProcessLaw
from symfpt.questions.late_laws import LateLaw, tabulated_if_rough
from symfpt.questions.late_survey import FORGOTTEN, Survey, correlation, shares
from symfpt.support.arrays import Array

# A wall's height in deviations, or a correlation, has a limit if it changes by less than this.
SETTLED = 2e-4
# The limit is read where the correlation is this near to it.
NEAR_LIMIT = 1e-12
# The relative change of a decay rate is at most so many times that of the correlation.
LAW_SENSITIVITY = 30.0
# Limits are compared between survey times so many steps apart.
STRIDE = 5
# A wall escapes if its marginal probability falls faster than t to minus this power.
ESCAPING = 2.0
# In memory times: late enough for a limit, and early enough for doubles to hold a lag.
# From here on every double is a whole number, so a barrier of period 1 would look flat.
ALL_WHOLE = 2.0**52
LATE = (1e8, 2.0**38)


class Limit(NamedTuple):
    """The walls' heights are in deviations.

    `error` is the relative change of a decay rate that the limit's own error may cause.
    """

    process: ProcessLaw
    law: Law
    walls: tuple["FlatWall", ...]
    logarithmic: bool
    time_scale: float
    error: float

    def posed(self, window: float) -> Problem:
        law = self.law
        if not self.logarithmic:
            # A law that is given as numbers finds its structure only on a window.
            start = law.time if isinstance(law, LateLaw) else 0.0
            fitted = self.process.on_window(start, start + window).centred
            law = fitted if fitted.stationary else law
        deviation = math.sqrt(law.variance(0.0))
        walls = tuple(FlatWall(wall.sign, wall.level * deviation) for wall in self.walls)
        return Problem(law, walls, window, *start_probabilities(law, walls, window))

    def first_window(self) -> float:
        outside = shares(np.array([[wall.level] for wall in self.walls]))[1]
        return self.time_scale / max(float(outside[0]), 1e-280)


@dataclass(frozen=True)
class FlatWall:
    sign: int
    level: float
    constant = True

    def height(self, t: ArrayLike) -> Array:
        return np.full(np.shape(t), self.level)

    def slope(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))


def escaping(survey: Survey) -> NDArray[np.bool_]:
    """Say for each wall whether it recedes so fast that it may never be reached."""
    z = survey.z[:, -2 * STRIDE :]
    with np.errstate(invalid="ignore", over="ignore"):
        steadily = (np.diff(z * abs(z) / 2) > ESCAPING).all(axis=1) & (z[:, -1] > 0)
    return (survey.end == np.inf) & (steadily | ((z[:, -1] > FAR) & (z[:, -1] / 2 >= z[:, -2])))


def limit_of(survey: Survey) -> Limit | None:
    """Return the limit, or None if the process or a wall that matters has none."""
    kept = ~escaping(survey)
    if survey.end < np.inf or survey.closes or not kept.any() or survey.since.size < 4 * STRIDE:
        return None
    logarithmic = survey.memory == np.inf
    if logarithmic:
        z, z_error = np.array([_extrapolated(row) for row in survey.z[kept]]).T
    else:
        late = survey.z[kept][:, survey.since > max(LATE[0] * survey.memory, ALL_WHOLE / 1e4)]
        if not (late.size and np.isfinite(late).all()):
            return None
        z, z_error = late[:, -1], np.ptp(late, axis=1)
    width = z.sum() if z.size > 1 else np.inf
    if not (z_error.max() < SETTLED and width > 10 * SETTLED):
        return None
    law, law_error = _limit_law(survey, logarithmic)
    if law is None:
        return None
    signs = [wall.sign for wall, keep in zip(survey.walls, kept, strict=True) if keep]
    walls = tuple(map(FlatWall, signs, map(float, z)))
    error = float(LAW_SENSITIVITY * law_error + z_error @ (2 + abs(z) + 4 / width))
    time_scale = 1.0 if logarithmic else survey.memory
    return Limit(survey.process, law, walls, logarithmic, time_scale, error)


def _extrapolated(values: Array) -> tuple[float, float]:
    """Return the limit of a sequence by Aitken's rule, and its error."""
    spaced = values[::-STRIDE][:4][::-1]
    if not np.isfinite(spaced).all():
        return np.nan, np.inf
    steps = np.diff(spaced)
    if np.ptp(values[-3 * STRIDE :]) < SETTLED / 100 and abs(steps[-1]) <= abs(steps[0]) + 1e-13:
        return float(values[-1]), float(abs(steps[-1]))
    with np.errstate(all="ignore"):
        ratios = steps[1:] / steps[:-1]
        limits = spaced[2:] + steps[1:] * ratios / (1 - ratios)
    settles = np.all((ratios > 0) & (ratios < 0.95))
    return (float(limits[-1]), float(np.ptp(limits))) if settles else (np.nan, np.inf)


def _limit_law(survey: Survey, logarithmic: bool) -> tuple[Law | None, float]:
    """Return the limit, if there is one, and the error of its correlation."""
    law, t = survey.law, survey.origin + survey.since
    if law.stationary:
        return None if logarithmic else law, 0.0
    if logarithmic:
        t = t[t < t[-1] / 4][::2]
        lag, rows = 1.0, correlation(law, t, t * np.array([[1.1], [2], [4]]))
    else:
        # These times and their lags add up without rounding.
        lag = 2.0 ** math.floor(math.log2(survey.memory))
        t = np.ceil(t[(t > lag) & (t < LATE[1] * lag)] / lag * 4096) * lag / 4096
        rows = correlation(law, t, t + lag * np.array([[1 / 64], [1 / 8], [1]]))
    gaps = abs(rows - rows[:, -1:]).max(axis=0, initial=0)
    if t.size < 2 * STRIDE or not gaps[-STRIDE:].max() < SETTLED:
        return None, 0.0
    smooth = law.differentiable
    if smooth and logarithmic:
        # A velocity that grows against the lag, as in smoothed fBm, leaves a rough limit.
        ends = [
            LateLaw(law, time, logarithmic, True, lag).moments(0, 0)[3] for time in t[[-STRIDE, -1]]
        ]
        smooth = bool(abs(ends[0] / ends[1] - 1) < FORGOTTEN)
    unsettled = np.flatnonzero(~(gaps <= NEAR_LIMIT)).max(initial=-1) + 1
    # Any time serves a law that is exactly self-similar, and one near 1 cannot overflow.
    time = max(t[unsettled], min(1.0, t[-1])) if logarithmic else t[unsettled]
    late = LateLaw(law, float(time), logarithmic, smooth, lag)
    if not logarithmic:
        return late, gaps[unsettled]
    return tabulated_if_rough(late) if late.far_rate > FORGOTTEN / 10 else None, gaps[unsettled]
