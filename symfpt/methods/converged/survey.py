"""The problem tabulated over its window: its time scale, and how fast crossings happen.

The crossing rate is Rice's n1 where the paths are smooth on the scale of an excursion. Elsewhere it
is the rate of clusters of crossings, within a modest factor. Its integral, the crossing count,
places the knots and is the variable of interpolation. The level of a result does not rest on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtr

from symfpt.errors import SymfptError
from symfpt.problem.landmarks import FAR, MOST_TIMES, UNSEEN, resolved_times, standardise, walls_at
from symfpt.problem.law import Law
from symfpt.problem.problem import Problem
from symfpt.rates.plain import single_rate
from symfpt.support.arrays import Array

LOG_TINY = -740.0
# Increments below this share of the variance are lost in a difference of covariances.
ROUNDED_INCREMENT = 1e-12
# Down to this share, such a difference keeps several digits.
RESOLVED_INCREMENT = 1e-9
# Paths are smooth if an increment over an excursion has this share of a straight line's variance.
STRAIGHT_ENOUGH = 0.25
# The log of the rate changes by no more than this between two times, where that matters ...
RATE_STEP = 0.3
# ... which is where the step holds this share of the crossings.
NOTICEABLE = 1e-4
MOST_REFINEMENTS = 10
# A stationary table has this many times in each halving of the window, and this many halvings.
AN_OCTAVE, FEWEST_OCTAVES = 4, 14
# A larger correction of the log rate for its curvature would not be of first order.
MOST_BEND = 0.1
# Bisections for a lag, and the range of Hurst exponents that they assume.
LAG_ITERATIONS = 5
HURST_RANGE = (0.05, 1.0)
# A wall sweeps over all paths when it goes from this many deviations above them to as many below.
SWEEP = 6.0
SHORTEST_SWEEP = 1e-9
# Where the rate is well resolved, its integral is right to this share.
COUNT_ERROR = 0.01
# The relative gap of a one-sided difference.
DIFFERENCE = 1e-8


@dataclass(frozen=True)
class CrossingCount:
    """Crossings per path that starts inside. The rate is log-linear between `times`.

    `exact` tells that it is n1, and `rate_error` bounds the relative error of its interpolation.
    """

    times: Array
    log_rate: Array
    counts: Array
    rate_error: Array
    exact: bool

    @classmethod
    def of(cls, times: Array, log_rate: Array, exact: bool) -> "CrossingCount":
        widths = np.diff(times)
        # A chord misses a parabola by h**2 / 12 of its curvature on average; offset that.
        bend = 2 * np.diff(np.diff(log_rate) / widths) / (widths[1:] + widths[:-1])
        bend = np.pad(bend, 2)
        agreed = np.median([bend[:-2], bend[1:-1], bend[2:]], axis=0)  # a kink is no curvature
        offset = agreed * np.pad(widths[1:] * widths[:-1], 1) / 12
        log_rate = log_rate - np.where(log_rate > LOG_TINY, offset.clip(-MOST_BEND, MOST_BEND), 0.0)
        steps = widths * _mean_rate(log_rate[:-1], log_rate[1:])
        return cls(times, log_rate, np.append(0.0, np.cumsum(steps)), 2 * abs(offset), exact)

    def rate(self, t: Array) -> Array:
        log_rate = np.interp(t, self.times, self.log_rate)
        return np.where(log_rate > LOG_TINY, np.exp(log_rate), 0.0)

    def __call__(self, t: Array) -> Array:
        before = np.searchsorted(self.times, t, side="right") - 1
        reached = np.interp(t, self.times, self.log_rate)
        since = t - self.times[before]
        return self.counts[before] + since * _mean_rate(self.log_rate[before], reached)

    def at_most(self, t: Array) -> Array:
        """Return a bound on the true count. Far out in a tail, the table is coarse."""
        return self(t) * np.exp(
            np.minimum(COUNT_ERROR + 3 * np.interp(t, self.times, self.rate_error), 300)
        )

    def time_of(self, count: Array | float) -> Array:
        """Return about when the count is reached, or the window's end."""
        return np.asarray(np.interp(count, self.counts, self.times))


@dataclass(frozen=True)
class Survey:
    """Arrays on the count's times.

    Attributes
    ----------
    count, by_wall
        Of the crossings of any wall, and of each.
    distances
        To each wall, in standard deviations.
    lag
        The time in which a path moves by a sizeable part of an excursion's height.
    inside
        The least probability so far of being between the walls, as a share of that at the start.
    of_survivors
        Whether crossings are counted per path that is inside at the time, not at the start.
    """

    count: CrossingCount
    by_wall: tuple[CrossingCount, ...]
    distances: Array
    lag: Array
    inside: Array
    of_survivors: bool

    @property
    def times(self) -> Array:
        return self.count.times

    @property
    def distance(self) -> Array:
        return self.distances.min(axis=0)


def survey(problem: Problem, *, of_survivors: bool = False) -> Survey:
    """Tabulate the problem on times that resolve the walls' distance from the mean."""
    if problem.stationary:
        times = problem.window * 2.0 ** (np.arange(-_octaves(problem) * AN_OCTAVE, 1) / AN_OCTAVE)
    else:
        times = resolved_times(problem, fineness=2)
    deviation, heights = walls_at(problem, times)
    distances = standardise(heights, deviation)
    lag, log_rate, exact = _scales(problem, times, deviation, distances)
    for _ in range(0 if problem.stationary else MOST_REFINEMENTS):
        added = _abrupt_steps(times, np.logaddexp.reduce(log_rate))
        if not added.size or times.size > MOST_TIMES:
            break
        deviation, heights = walls_at(problem, added)
        near = standardise(heights, deviation)
        new = added, near, *_scales(problem, added, deviation, near, exact)[:2]
        at = np.searchsorted(times, added)
        times, distances, lag, log_rate = (
            np.insert(a, at, b, axis=-1)
            for a, b in zip((times, distances, lag, log_rate), new, strict=True)
        )
    _refuse_certain_passage(times, distances.min(axis=0))

    if of_survivors:
        left = (
            np.maximum(probability_inside(distances), np.finfo(float).tiny) / problem.start_inside
        )
        log_rate = np.where(log_rate > LOG_TINY, log_rate - np.log(left), LOG_TINY)
    times = np.append(0.0, times)
    first = log_rate[:, 0] if problem.law.variance(0.0) else np.full(len(log_rate), LOG_TINY)
    log_rate = np.column_stack([first, log_rate])
    by_wall = tuple(CrossingCount.of(times, row, exact) for row in log_rate)
    count = by_wall[0]
    if len(by_wall) > 1:
        total = np.where(log_rate.max(axis=0) > LOG_TINY, np.logaddexp(*log_rate), LOG_TINY)
        count = CrossingCount.of(times, total, exact)
    distances = np.column_stack([distances[:, 0], distances])
    inside = np.minimum.accumulate(probability_inside(distances)) / problem.start_inside
    return Survey(
        count, by_wall, distances, np.append(lag[0], lag), np.minimum(inside, 1.0), of_survivors
    )


def probability_inside(distances: Array) -> Array:
    """Return the probability of being between the walls, given a row of distances for each."""
    far = distances.max(axis=0) if len(distances) > 1 else FAR
    return np.maximum(ndtr(distances.min(axis=0)) - ndtr(-far), 0.0)


def increments(law: Law, t: Array, lag: Array) -> Array:
    """Return the variance of the change of x / deviation over `lag` before `t`.

    It is good to `ROUNDED_INCREMENT`, which spares `Law.increment_variance` its higher precision.
    """
    if law.stationary:
        return np.maximum(2 - 2 * law.covariance(lag, 0.0) / law.variance(0.0), 0.0)
    earlier = np.maximum(t - lag, 0.0)
    now, then = law.variance(np.array(np.broadcast_arrays(t, earlier)))
    change = now + then - 2 * law.covariance(t, earlier)
    return np.maximum(np.divide(change, now, out=np.zeros(change.shape), where=now > 0), 0.0)


def _octaves(problem: Problem) -> int:
    """Return how often to halve a stationary window until next to nothing happens in it."""
    lags = problem.window * 0.25 ** np.arange(100)
    moved = increments(problem.law, lags, lags)
    width = _band_width(standardise(*walls_at(problem, lags[:1])[::-1]))
    quiet = moved <= np.maximum(NOTICEABLE**2 * min(moved.max(), width[0] ** 2), ROUNDED_INCREMENT)
    return max(2 * int(np.flatnonzero(~quiet).max(initial=0)) + 2, FEWEST_OCTAVES)


def _band_width(distances: Array) -> Array:
    return distances.sum(axis=0) if len(distances) > 1 else np.full(distances.shape[1], FAR)


def _scales(
    problem: Problem, t: Array, deviation: Array, distances: Array, exact: bool | None = None
) -> tuple[Array, Array, bool]:
    """Return the lag and the log of each wall's rate, and whether that is Rice's."""
    law = problem.law
    height = np.sqrt(1 + np.minimum(distances.min(axis=0) ** 2, UNSEEN**2))
    # An excursion rises by 1 / height, unless the band is narrower than that.
    half_width = np.maximum(_band_width(distances) / 2, np.sqrt(ROUNDED_INCREMENT))
    rise = np.minimum(1 / height, half_width)
    step = np.minimum(1 / height, half_width**2)  # the variance of an increment over the lag
    rate = lag = np.zeros(0)
    if law.differentiable and exact is not False:
        at = t[:1] if problem.stationary else t
        rate = np.array([single_rate(law, wall, at) for wall in problem.walls]) + np.zeros(t.size)
        with np.errstate(all="ignore"):
            lag = np.nan_to_num(
                deviation / np.sqrt(law.moments(at, at)[3]), posinf=FAR * problem.window
            )
        if exact is None:
            exact = _is_smooth(law, t, np.minimum(rise * lag, t), lag, rate.sum(axis=0))
        lag = np.where(lag > 0, lag * np.sqrt(step), problem.window)
    if not exact:
        excursion, moved, hurst = _lag_of(law, t, rise**2)
        rate = _cluster_rate(problem, t, distances, np.sqrt(moved) / excursion)
        with np.errstate(divide="ignore"):
            log_lag = np.log(excursion) + np.log(step / moved) / (2 * hurst)
        lag = np.exp(np.minimum(log_lag, np.log(problem.window)))
    with np.errstate(divide="ignore"):
        log_rate = np.maximum(np.log(rate) - np.log(problem.start_inside), LOG_TINY)
    return lag, log_rate, bool(exact)


def _is_smooth(law: Law, t: Array, excursion: Array, time_scale: Array, rate: Array) -> bool:
    """Tell whether paths are nearly straight for the length of most excursions."""
    crossings = np.cumsum(rate * np.diff(t, prepend=0.0))
    at = np.unique(np.searchsorted(crossings, crossings[-1] * np.linspace(0.1, 1, 8)))
    at = at[time_scale[at] > 0]
    straight = (excursion[at] / time_scale[at]) ** 2
    moved = increments(law, t[at], excursion[at]) + ROUNDED_INCREMENT
    return bool(np.all(moved >= STRAIGHT_ENOUGH * straight))


def _lag_of(law: Law, t: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """Return the lag, at most t / 2, for an increment's variance, with that and its exponent."""
    if law.stationary:
        # A table is quicker than secants, and finds the first lag where the variance oscillates.
        lags = t.max() * 2.0 ** -np.arange(1, 160, 0.5)[::-1]
        logs = np.log(np.maximum.accumulate(increments(law, lags, lags)) + ROUNDED_INCREMENT**2)
        logs += np.linspace(0, 1e-9, logs.size)
        lag = np.minimum(np.exp(np.interp(np.log(wanted), logs, np.log(lags))), t / 2)
        moved, wider = (np.interp(np.log(a * lag), np.log(lags), logs) for a in (1, 2))
        return lag, np.exp(moved), np.clip((wider - moved) / np.log(4), *HURST_RANGE)
    # Bisection in the exponent finds the scale whatever the shape, and a power law the rest.
    jump = 2.0 ** (LAG_ITERATIONS - 2)
    octaves = np.full(t.size, -2 * jump - 1)
    for _ in range(LAG_ITERATIONS):
        octaves += np.where(increments(law, t, t * 2.0**octaves) > wanted, -jump, jump)
        jump /= 2
    lags = t * 2.0 ** np.array([octaves - 2 * jump - 1, octaves + 2 * jump - 0.5])
    near, far = increments(law, t, lags) + ROUNDED_INCREMENT**2
    hurst = np.clip(np.log(far / near) / np.log(lags[1] / lags[0]) / 2, *HURST_RANGE)
    lag = np.clip(lags[1] * (wanted / far) ** (1 / (2 * hurst)), lags[0], t / 2)
    return lag, far * (lag / lags[1]) ** (2 * hurst), hurst


def _cluster_rate(problem: Problem, t: Array, distances: Array, speed: Array) -> Array:
    """Imitate Rice's rate, with the velocity taken over the length of an excursion.

    The mean outward speed is Rice's for a wall at rest and for one that closes in fast. It falls
    off only as a power for a wall that recedes, as it does for Brownian motion.
    """
    approach: Array | float = 0.0
    if not problem.stationary:
        earlier = t * (1 - DIFFERENCE)
        deviation, heights = walls_at(problem, earlier)
        approach = (standardise(heights, deviation) - distances) / (t - earlier)
    outward = np.maximum(approach, 0) + speed / np.pi * (
        speed
        / (np.hypot(approach, np.sqrt(2 / np.pi) * speed) + abs(approach) + np.finfo(float).tiny)
    )
    return np.exp(-(distances**2) / 2) * outward / np.sqrt(2 * np.pi)


def _abrupt_steps(times: Array, log_rate: Array) -> Array:
    """Return times to add where the rate changes abruptly, as where a fast wall turns back."""
    widths = np.diff(times)
    most = widths * np.exp(np.maximum(log_rate[:-1], log_rate[1:]))
    abrupt = (abs(np.diff(log_rate)) > RATE_STEP) & (most > NOTICEABLE * min(most.sum(), 1.0))
    at = np.flatnonzero(abrupt & (widths > DIFFERENCE / 100 * times[1:]) & (most > 1e-300))
    return np.linspace(times[at], times[at + 1], 5, axis=1)[:, 1:-1].ravel()


def _refuse_certain_passage(times: Array, distance: Array) -> None:
    """Refuse a wall that sweeps over all paths in less time than doubles can resolve."""
    swept = int(np.argmax(distance < -SWEEP))
    clear = np.flatnonzero(distance[:swept] > SWEEP)
    if clear.size and times[clear[-1]] > times[swept] * (1 - SHORTEST_SWEEP):
        raise SymfptError(
            f"The mean reaches the barrier at t = {times[swept]:.10g} with no noise to speak of, "
            "so the passage is certain there and has no density. Raise the variance, or use "
            "method='montecarlo'."
        )


def _mean_rate(log_start: Array, log_end: Array) -> Array:
    top = np.maximum(log_start, log_end)
    return np.where(top > LOG_TINY, np.exp(top) * exprel(-np.abs(log_end - log_start)), 0.0)
