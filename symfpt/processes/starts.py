"""Fixing a process's position or velocity at its first time."""

import contextlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.derived_laws import WithMean
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.time_curve import TimeCurve
from symfpt.runtime.bound import PROBE_TIMES
from symfpt.support.arrays import Array
from symfpt.symbolic.recipe import Start

START_NAMES = ("x0", "v0")
# A velocity variance found by differences is 0 below this share of its value at t = 1.
ZERO_BY_DIFFERENCES = 1e-8
# Nothing is conditioned on a velocity whose variance has a larger relative error.
WORST_VELOCITY_ERROR = 0.1

Starts = Mapping[Start, Fraction]


def read_starts(law: ProcessLaw, wanted: Mapping[int, Fraction], taken: Collection[str]) -> Starts:
    """Name each value, keyed by the order of its derivative, and find whether it was random."""
    starts: dict[Start, Fraction] = {}
    for order, value in sorted(wanted.items()):
        name = START_NAMES[order]
        while name in taken:
            name += "_given"
        variance = _velocity_variance(law, starts) if order else law.variance(law.first_time)
        mean = _mean_at_start(law, order)
        if variance == 0 and float(value) != mean and not _can_be_shifted(law, order):
            raise SymfptError(
                f"{START_NAMES[order]} is always {mean:g} for this process, so it cannot be "
                f"conditioned on {float(value):g}. To start elsewhere, put the response to that "
                "start into the mean."
            )
        starts[Start(name, order, bool(variance > 0))] = value
    return starts


def started(law: ProcessLaw, starts: Starts) -> ProcessLaw:
    """Fix the start of a numeric law: by conditioning where it is random, else by a shift."""
    shifts = [0.0, 0.0]
    for start, value in starts.items():
        if not start.random:
            shifts[start.order] = float(value) - _mean_at_start(law, start.order)
    if any(shifts):
        law = WithMean(law, _Line(law.first_time, *shifts))
    random = [(float(value), start.order) for start, value in starts.items() if start.random]
    if not random:
        return law
    from symfpt.processes.numeric.conditioned import conditioned
    from symfpt.processes.numeric.readings import Readings

    values, orders = np.array(random).T
    return conditioned(law, Readings(0 * values + law.first_time, values, 0 * values, orders > 0))


@dataclass(frozen=True)
class _Line(TimeCurve):
    origin: float
    offset: float
    speed: float

    @property
    def constant(self) -> bool:
        return self.speed == 0

    def value(self, t: ArrayLike) -> Array:
        return self.offset + self.speed * np.subtract(t, self.origin)

    def slope(self, t: ArrayLike) -> Array:
        return np.full(np.shape(t), self.speed)


def _mean_at_start(law: ProcessLaw, order: int) -> float:
    return float((law.drift if order else law.mean)(law.first_time))


def _velocity_variance(law: ProcessLaw, earlier: Starts) -> float:
    if not law.differentiable:
        raise SymfptError("A rough process has no velocity to fix. Give x0 alone.")
    first = np.array([law.first_time])
    xx, xv, _, vv = (float(moment[0]) for moment in law.moments(first, first))
    reason = None
    if any(start.random for start in earlier) and 0 < xx * vv <= xv**2 * (1 + 1e-12):
        reason = "follows from x0"
    elif vv == np.inf:
        reason = "has infinite variance"
    elif np.max(law.accuracy(first).velocity) > WORST_VELOCITY_ERROR:
        reason = "is not resolved by the numbers given"
    if reason:
        raise SymfptError(
            f"v0 cannot be fixed: the velocity at t = {law.first_time:g} {reason}. Leave it out."
        )
    if xx == 0 and vv != 0 and law.precise is None:
        later = _where_defined(lambda t: law.moments(t, t)[3], np.ones(1))
        return 0.0 if np.any(abs(vv) < ZERO_BY_DIFFERENCES * later) else vv
    return vv


def _can_be_shifted(law: ProcessLaw, order: int) -> bool:
    """Whether the process forgets nothing of its start: x or v has stationary increments."""
    if order == 0 and law.stationary_increments:
        return True
    covariances = [lambda t, s: law.moments(t, s)[3]] if law.differentiable else []
    if order == 0 and law.precise is None:
        covariances.append(law.covariance)
    return any(map(_has_stationary_increments, covariances))


def _has_stationary_increments(covariance: Callable[[Array, Array], Array]) -> bool:
    def mismatch(time: Array) -> Array:
        later, lag, earlier, between = covariance(time * [3, 2, 1, 3], time * [3, 2, 1, 1])
        return abs(later + earlier - 2 * between - lag) - 1e-6 * lag

    found = _where_defined(mismatch, PROBE_TIMES[20:41:5])
    return bool(found.size and np.all(found <= 0))


def _where_defined(function: Callable[[Array], Array], times: Array) -> Array:
    values = []
    for time in times:
        with contextlib.suppress(SymfptError):
            values.append(function(np.array(time)))
    return np.array(values)
