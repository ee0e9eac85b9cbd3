"""Turn a ladder's samples into a curve on the whole window, with each source of its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from symfpt.methods.converged.clock import Clock
from symfpt.methods.converged.curve import Curve, fit, widen
from symfpt.methods.converged.ladder import REPLICATES, STUDENT, Ladder, Sampled
from symfpt.methods.converged.memory import Memory
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# What 16-bit deviates, single precision and the low rank may cost, as a share of the cdf.
ROUNDING = 1e-5
TAIL_TIMES = 200
UNSEEN_PATHS = 3


@dataclass(frozen=True)
class Appraisal:
    """A curve and the largest of each part of its error, for the paths that start inside.

    Attributes
    ----------
    noise
        The standard error that each rung contributes.
    grid_noise, truncation_noise
        How much of `grid` and `truncation` may be sampling noise.
    foreseen
        How much of `truncation` follows from the covariance, whatever the samples.
    """

    curve: Curve
    error: float
    sampling: float
    noise: Array
    grid: float
    grid_noise: float
    interpolation: float
    truncation: float
    truncation_noise: float
    foreseen: float


class _Tail:
    """A constant hazard from the knot `cut` on, measured between the knots `first` and `last`."""

    def __init__(self, knots: Array, cdf: Array, cut: int, first: int, last: int) -> None:
        self.cut, self.first, self.last = cut, first, last
        self.start, self.duration = knots[cut], knots[last] - knots[first]
        self.sf = 1 - (cdf := np.clip(cdf, 0.0, 1 - 1e-16))
        self.cdf, self.middle = cdf[cut], (knots[first] + knots[last]) / 2
        self.hazard = max(float(np.log1p(-cdf[first]) - np.log1p(-cdf[last])), 0.0) / self.duration

    def value(self, t: Array) -> Array:
        return self.cdf - self.sf[self.cut] * np.expm1(-self.hazard * (t - self.start))

    def sensitivity(self, t: Array) -> Array:
        """Return the change of the tail for a relative change of the hazard."""
        exposure = self.hazard * (t - self.start)
        return self.sf[self.cut] * exposure * np.exp(-exposure)

    def response(self, changes: Array, t: Array) -> Array:
        """Return how the tail moves with small changes at the knots, which are the last axis."""
        relative = changes / self.sf
        hazard = relative[..., [self.last]] - relative[..., [self.first]]
        sf = self.sf[self.cut] * np.exp(-self.hazard * (t - self.start))
        return sf * (relative[..., [self.cut]] + hazard * ((t - self.start) / self.duration))


class _Errors:
    """The sampling and grid errors of a linear function of the estimates at the knots."""

    def __init__(self, ladder: Ladder, function: Callable[[Array], Array]) -> None:
        terms = [Sampled(*map(function, term)) for term in ladder.terms()]
        self.estimate = Sampled(*(np.sum(parts, axis=0) for parts in zip(*terms, strict=True)))
        # The scatter does not show a kind of path so rare that no sample is of it ...
        unseen = UNSEEN_PATHS / (REPLICATES * ladder.rungs[0].points) * np.abs(self.estimate.value)
        sampling = widen(np.hypot(STUDENT * self.estimate.standard_error(), unseen))
        # ... and is no guide at times when few samples have passed.
        self.sampling = np.maximum(sampling, 0.05 * sampling.max())
        self.noise = np.array([term.standard_error().max() for term in terms])
        self.noise[0] = np.hypot(self.noise[0], unseen.max() / STUDENT)

        bias = Sampled(*map(function, ladder.grid_error()))
        self.grid_noise = bias.standard_error()
        # Two extrapolations may agree at one time by chance.
        self.grid = np.maximum.accumulate(widen(np.hypot(bias.value, self.grid_noise)))

    @property
    def total(self) -> Array:
        return self.sampling + self.grid


def appraise(problem: Problem, clock: Clock, memory: Memory | None, ladder: Ladder) -> Appraisal:
    """Fit the curve, and add up its sampling, grid, interpolation and truncation errors."""
    knots = ladder.mesh.knots
    stretches = [within := _Errors(ladder, lambda values: values)]
    estimate = within.estimate
    # Where even the finest grid steps over whole excursions, nothing is known of the passages.
    blind = ladder.mesh.blind[ladder.rungs[-1].sampler.level]
    crossings = np.diff(clock.count(knots)) * (1 - estimate.value[:-1])
    unknown = blind * np.maximum(np.abs(np.diff(estimate.value)), crossings)
    within.grid += np.minimum(np.append(0.0, np.cumsum(unknown)), 1.0)

    cut = _cut(problem, memory, knots, estimate.value, within.total)
    tail, earlier = _tails(problem, knots, estimate.value, cut)
    exact = problem.law.differentiable
    head = Sampled(*(part[..., : cut + 1] for part in estimate))
    spline, interpolation = fit(clock.count(knots[: cut + 1]), head, exact)
    start = problem.start_inside, problem.start_outside
    curve = Curve(clock, exact, spline, knots[cut], tail.hazard, knots, within.total, *start)
    # Whatever keeps the curve monotone, or leaves out a noisy knot, is counted as error.
    misfit = widen(np.abs(curve.passed(knots)[0] - estimate.value))
    times, errors = knots, within.total + misfit
    errors[: cut + 1] += interpolation

    truncation = truncation_noise = foreseen = 0.0
    if knots[-1] < problem.window:
        later = np.geomspace(knots[-1], problem.window, TAIL_TIMES)[1:]
        # Whatever happens later, it happens to the paths that are left.
        truncation = max(1 - float(estimate.value[-1]), 0.0)
        truncation_noise = float(estimate.standard_error()[-1])
        late_errors = np.full(later.size, errors[-1] + truncation)
        if memory:
            beyond = _Errors(ladder, lambda values: tail.response(values, later))
            drift = Sampled(
                tail.value(later) - earlier.value(later),
                beyond.estimate.scatter - earlier.response(estimate.scatter, later),
            )
            to_come = memory.drift_to_come(earlier.middle, tail.middle)
            # The hazard may seem to rest between opposite drifts, so ask the correlation too.
            expected = tail.sensitivity(later) * min(tail.hazard * memory.after(tail.middle), 1.0)
            unsettled = np.maximum(to_come * np.abs(drift.value), expected)
            modelled = beyond.total + unsettled + misfit[-1]
            if modelled.max() < late_errors[0]:
                late_errors = modelled
                stretches.append(beyond)
                truncation, foreseen = unsettled.max(), expected.max()
                truncation_noise = to_come * drift.standard_error().max()
        times, errors = np.append(knots, later), np.append(errors, widen(late_errors))

    errors += ROUNDING * curve.passed(times[-1:])[0]
    return Appraisal(
        replace(curve, times=times, errors=errors),
        error=errors.max(),
        sampling=max(stretch.sampling.max() for stretch in stretches),
        noise=np.max([stretch.noise for stretch in stretches], axis=0),
        grid=max(stretch.grid.max() for stretch in stretches),
        grid_noise=max(stretch.grid_noise.max() for stretch in stretches),
        interpolation=interpolation.max(),
        truncation=truncation,
        truncation_noise=truncation_noise,
        foreseen=foreseen,
    )


def _tails(problem: Problem, knots: Array, cdf: Array, cut: int) -> tuple[_Tail, _Tail]:
    """Return tails with the hazard just before the cut, and with that of the stretch before."""
    # Only backward paths measure the hazard itself; a difference of noisy values needs more room.
    ratio = 1.5 if problem.stationary and problem.law.differentiable else 2.0
    near = int(np.clip(np.searchsorted(knots, knots[cut] / ratio), 1, cut - 1))
    far = min(int(np.searchsorted(knots, knots[near] / ratio)), near - 1)
    return _Tail(knots, cdf, cut, near, cut), _Tail(knots, cdf, cut, far, near)


def _cut(problem: Problem, memory: Memory | None, knots: Array, cdf: Array, errors: Array) -> int:
    """Return the knot from which a constant hazard stands in for a survival lost in noise."""
    faint = 1 - cdf < np.minimum(50 * errors, 0.1)
    cut = int(faint.argmax()) - 1
    if memory and cut >= 2 and knots[cut] >= 2 * memory.settled:
        tail = _tails(problem, knots, cdf, cut)[0]
        if (np.abs(tail.value(knots[cut:]) - cdf[cut:]) <= errors[cut:]).all():
            return cut
    return knots.size - 1
