"""From a Markov problem to panels on which its clock and its walls are polynomials.

Divided by its standard deviation, a Gaussian Markov process is the standard Ornstein-Uhlenbeck
process in the clock theta, with d(theta)/dt = intensity / (2 variance). A fixed start lies at
theta = -inf, and a pinned end at +inf; the walls are then out of reach.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from symfpt.methods.markov.panel import EPSILON, FAR, Mask, Panel, UnsolvableError
from symfpt.methods.markov.polynomials import EXTREMA, FROM_EXTREMA, INTEGRAL, last_terms
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# A law is good to 1e-12 at worst.
TOLERANCE = 1e-11
MOST_PANELS = 20_000
MOST_ROUNDS = 120
# In v. The time grows 16-fold over such a panel.
LONGEST_PANEL = 1.4
# A fixed start is in reach from this v on, where sinh is as good as exp.
FIRST_REACH = 3.0
# If it starts like Brownian motion, the wall is then near the bulk of the paths at this v.
FIRST_BULK = FIRST_REACH + math.log(FAR / 6.5)
# Larger heights would leave too few digits for the small ones in the same panel.
HIGHEST = 100.0
# Within this many deviations of the mean, a wall moves by no more than as many in a panel.
BULK = 6.0
# Kinks are known to this share of their time, and the intensity may jump at one.
KINK_MARGIN = 2e-13
# A clock that slows to less than this share in a panel is resolved better, by up to as much.
SLOWING = 0.01
# However coarse the times, the rate must be resolved to this.
COARSEST_RATE = 1e-3
TIME_ROUNDING = 8 * EPSILON
# A stretch that cannot be resolved is tolerated within this share of the end.
LAST_MOMENT = 1e-11
# If this many panels fail, over most of the window, a wall may be noisy. This much is put up with.
NOISY_PANELS, LOUDEST_NOISE = 12, 1e-6
# After this lag in theta, nothing is remembered.
LONGEST_LAG = 40.0
# The correlation across a panel must confirm the clock to this.
CLOCK_CHECK = 1e-7


class Mesh(NamedTuple):
    """The panels in order, until the window ends or no path can be left.

    `complete` is false if they stop a rounding error short of the end, at a point of no variance.
    """

    panels: list[Panel]
    complete: bool


class _Samples(NamedTuple):
    """What was found on some stretches, one in each row."""

    spans: Array  # the segment's start and end, the scale, and the two values of v
    ends: Array
    end_variances: Array
    heights: Array  # by stretch, wall and node
    rates: Array
    distant: Mask  # by stretch and wall
    grain: Array  # how much a relative error of the user's times is, as a share of the stretch

    def rows(self, index: Any) -> "_Samples":
        return _Samples(*(array[index] for array in self))


def build_mesh(problem: Problem) -> Mesh:
    """Bisect until every panel is resolved."""
    spans, accepted = _first_spans(problem), []
    last, complete = np.inf, True
    for _ in range(MOST_ROUNDS):
        samples = _sample(problem, spans)
        begin, end = samples.ends.T
        blocked: Any = (samples.heights < -FAR).any(axis=1)
        if len(problem.walls) == 2:
            blocked |= samples.heights.sum(axis=1) < 0
        last = min(last, np.where(blocked[:, 0], begin, end)[blocked.any(axis=1)].min(initial=last))
        resolved, wanted = _is_resolved(samples, problem.window), begin < last
        accepted.append(samples.rows(resolved & wanted))
        sliver = ~resolved & wanted & (64 * EPSILON * samples.grain >= 1)
        if sliver.any():
            if begin[sliver].min() < min(last, problem.window) - LAST_MOMENT * (
                problem.origin + end.max()
            ):
                raise UnsolvableError
            last, complete = begin[sliver].min(), False
        spans = np.repeat(spans[~resolved & (begin < last)], 2, axis=0)
        spans[::2, 4] = spans[1::2, 3] = spans[::2, 3:].mean(axis=1)
        if not spans.size:
            found = _Samples(*map(np.concatenate, zip(*accepted, strict=True)))
            order = np.lexsort((found.spans[:, 3], found.spans[:, 0]))
            return Mesh(_panels(problem, found.rows(order[found.ends[order, 0] < last])), complete)
        if len(spans) + sum(len(part.spans) for part in accepted) > MOST_PANELS:
            break
    raise UnsolvableError


def _standardised(problem: Problem, t: Array) -> tuple[Array, Array, Mask]:
    """Survey rows of increasing times.

    Return the variances, the heights in deviations by row, wall and time, and likewise whether a
    wall stays out of reach from each time to the next.
    """
    variance = problem.law.variance(t)
    deviation = np.sqrt(variance)[:, None]
    heights = np.stack([wall.height(t) + np.zeros(t.shape) for wall in problem.walls], axis=1)
    # A fixed start on a wall is inside.
    heights = np.where((t[:, None] == 0) & (deviation == 0) & (heights == 0), np.inf, heights)
    # A wall that leaves a point of no variance quickly is near for a moment that no time shows.
    lowest = np.minimum(heights[..., 1:], heights[..., :-1])
    clear = lowest > FAR / 2 * np.maximum(deviation[..., 1:], deviation[..., :-1])
    heights = heights / deviation
    return variance, heights, clear & (heights[..., 1:] > FAR) & (heights[..., :-1] > FAR)


def _intensity(problem: Problem, t: Array, start: Array, end: Array) -> Array:
    assert problem.law.markov is not None
    first, last = (KINK_MARGIN * (problem.origin + edge) for edge in (start, end))
    inside = np.minimum(np.maximum(t, start + first), end - last)
    return np.reshape(problem.law.markov.intensity(inside.ravel()), t.shape)


def _first_spans(problem: Problem) -> Array:
    edges = np.array([0.0, *(t for t in problem.kinks if 0 < t < problem.window), problem.window])
    starts, ends = edges[:-1], edges[1:]
    variance = problem.law.variance(starts)
    memory = 2 * variance / _intensity(problem, starts, starts, ends)
    scales = np.where(memory > 0, np.minimum(ends - starts, memory), ends - starts)
    if variance[0] == 0:
        scales[0] = _time_out_of_reach(problem, ends[0]) / math.sinh(FIRST_REACH) ** 2
    spans = []
    for start, end, scale in zip(starts, ends, scales, strict=True):
        top = math.asinh(math.sqrt((end - start) / scale))
        cuts = [0.0, FIRST_REACH, FIRST_BULK] if start == 0 and variance[0] == 0 else [0.0]
        *cuts, low = [cut for cut in cuts if cut < top * (1 - 1e-9)]
        count = math.ceil((top - low) / LONGEST_PANEL)
        cuts += [low + (top - low) * i / count for i in range(count)] + [top]
        spans += [(start, end, scale, a, b) for a, b in itertools.pairwise(cuts)]
    return np.array(spans)


def _time_out_of_reach(problem: Problem, end: float) -> float:
    """Return a time before which no path from a fixed start can be at a wall."""
    for _ in range(80):
        times = np.append(0.0, end * 2.0 ** np.arange(-12, 0.1, 0.25))
        clear = _standardised(problem, times[None])[2][0].all(axis=0)
        if clear[0]:
            return float(times[np.append(clear, False).argmin()])
        end = times[1]
    raise UnsolvableError


def _sample(problem: Problem, spans: Array) -> _Samples:
    start, end, scale, low, high = spans.T[:, :, None]
    v = low + (high - low) * (1 + EXTREMA) / 2
    v[:, -1:] = high
    # Nothing happens before the first reach, and the variance is dear at the earliest times.
    v = np.where(
        (start == 0) & (low == 0) & (high == FIRST_REACH) & (v > 0),
        np.maximum(v, FIRST_REACH - 1),
        v,
    )
    t = start + scale * np.sinh(v) ** 2
    t = np.where(v >= np.arcsinh(np.sqrt((end - start) / scale)) * (1 - 2 * EPSILON), end, t)
    variance, heights, clear = _standardised(problem, t)
    speed = scale * np.sinh(2 * v) * (high - low) / 2
    rates = np.where(v > 0, _intensity(problem, t, start, end) / (2 * variance) * speed, 0.0)
    ends = slice(None, None, t.shape[1] - 1)
    grain = (problem.origin + t[:, -1]) / (t[:, -1] - t[:, 0])
    distant = np.asarray(clear.all(axis=2))
    return _Samples(spans, t[:, ends], variance[:, ends], heights, rates, distant, grain)


def _errors(samples: _Samples) -> tuple[Array, Array]:
    """Return the errors of the heights and of the rate."""
    heights = np.where(samples.distant[:, :, None], 0.0, samples.heights)
    largest = np.maximum(abs(samples.rates).max(axis=1), np.finfo(float).tiny)
    rate_errors = last_terms(samples.rates @ FROM_EXTREMA) / largest
    height_errors = last_terms(heights @ FROM_EXTREMA) + 2 * EPSILON * abs(heights).max(axis=2)
    return height_errors.max(axis=1), rate_errors


def _is_flat(values: Array) -> Mask:
    """Whether the last terms of the series are as large as those in the middle, as for noise."""
    terms = abs(values @ FROM_EXTREMA).max(axis=1)
    return np.asarray(terms[:, -4:].sum(axis=1) > terms[:, -12:-8].sum(axis=1) / 3)


def _is_resolved(samples: _Samples, window: float) -> Mask:
    distant, (height_errors, rate_errors) = samples.distant, _errors(samples)
    heights = np.where(distant[:, :, None], 0.0, samples.heights)
    low, high = heights.min(axis=2), heights.max(axis=2)
    size, change = np.maximum(-low, high).max(axis=1), (high - low).max(axis=1)
    grain = samples.grain
    smooth = height_errors <= TOLERANCE * (1 + size) / 4 + TIME_ROUNDING * grain * change
    if len(heights) > NOISY_PANELS and np.diff(samples.ends).sum() > window / 2:
        smooth |= (height_errors < LOUDEST_NOISE) & _is_flat(heights)
    smooth &= (size <= HIGHEST) & ~((low < BULK) & (high > -BULK) & (high - low > BULK)).any(axis=1)
    # Where the clock slows down, the lags late in the panel need the digits.
    slowing = np.fmin(samples.rates[:, -1] / samples.rates.max(axis=1) / SLOWING, 1.0)
    allowed = TOLERANCE * np.maximum(slowing, SLOWING)
    steady = rate_errors <= allowed + np.minimum(KINK_MARGIN * grain, COARSEST_RATE)
    steady |= abs(samples.rates).max(axis=1) < TOLERANCE**2
    return distant.all(axis=1) | (smooth & steady)


def _panels(problem: Problem, samples: _Samples) -> list[Panel]:
    distant, (height_errors, rate_errors) = samples.distant, _errors(samples)
    quiet = np.asarray(distant.all(axis=1))
    ends = np.minimum(samples.heights[:, :, [0, -1]], HIGHEST)
    straight = ends[:, :, :1] * (1 - EXTREMA) / 2 + ends[:, :, 1:] * (1 + EXTREMA) / 2
    values = np.where(distant[:, :, None], straight, samples.heights)
    heights = (values - values[:, :, :1]) @ FROM_EXTREMA
    heights[:, :, 0] += values[:, :, 0]
    rates = np.where(quiet[:, None], 0.0, samples.rates) @ FROM_EXTREMA
    rates[:, -1] = 0.0

    scale = np.sqrt(samples.end_variances).prod(axis=1)
    correlation = np.where(scale > 0, problem.law.covariance(*samples.ends.T) / scale, 0.0)
    miss = abs(np.exp(-(rates @ INTEGRAL).sum(axis=1)) - correlation)
    miss -= rate_errors + TIME_ROUNDING * samples.grain
    # A negative correlation means that x has passed through 0 and changed its sign.
    if not np.all(np.where(quiet, -correlation, miss) <= CLOCK_CHECK):
        raise UnsolvableError
    lags = -np.log(np.clip(correlation, math.exp(-LONGEST_LAG), 1.0))
    rates[quiet, 0], rate_errors[quiet] = lags[quiet] / 2, 0.0
    return [
        Panel(start, scale, low, high, *rest)
        for (start, _, scale, low, high), *rest in zip(
            samples.spans.tolist(), rates, heights, distant, height_errors, rate_errors, strict=True
        )
    ]
