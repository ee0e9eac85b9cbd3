"""The search for narrow features of a formula in time.

Sums and products of slow functions are slow, so a narrow feature always starts at one nonlinear
step of a formula: the exp of a bump, the tanh of a front, the division of a resonance. Cells of
time are split until every such step is close to its chord, by its interval bounds as well as by its
samples. Judging steps, and not the result, needs no scale from the user, and does not suffer from
terms that cancel, which make the bounds on a result far too wide.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symfpt.processes.intervals import HIGH, INNER, LOW, SAMPLES, Interval
from symfpt.support.arrays import Array

# The first cells, as shares of the window: 1/256 of it, or a fifth of their own time if that is
# less. Every method samples more finely than this, so it sees whatever is wider.
FIRST_EDGES = np.concatenate([2.0 ** np.arange(-40, -5.6, 0.25), np.arange(6, 257) / 256])
PARTS = 8
MOST_CELLS = 2**19
# Doubles hold no finer structure than this, relative to a time or a value.
RESOLUTION = 1e-13
# A step is resolved when it leaves its chord by less than this share of its size.
MISFIT = 0.1
# A step that keeps its sign, as a bump does, is followed down to this share of its largest value.
TAIL = 1e-6
# A step this large, such as the exp in a logistic curve, counts only through the one that tames it.
HUGE = 1e100
# A feature is where a step would cover this share of its largest value within one first cell,
FAST = 0.25
# if that lasts for fewer first cells than this. Anything longer, such as an oscillation, is seen.
WIDEST_FEATURE = 4
# The core of a feature holds this part of its total variation, and is marked at even shares of it.
CORE = 0.1, 0.9
MOST_CORE_MARKS = 17
# The flanks lie this many widths of the core outside it. A tanh has 1e-2 and 2e-5 left there.
FLANKS = np.array([0.5, 2.0])

# Maps the starts and the ends of cells to an `Interval`, or to a number if it is constant.
Formula = Callable[[Array, Array], Any]


class Findings(NamedTuple):
    """The edges of all cells, the marks of each feature, and where the search gave up, if so."""

    edges: Array
    features: list[Array]
    unresolved: float | None = None


def search(formula: Formula, window: float) -> Findings:
    """Split cells until the formula has no structure within them, and mark what is narrow."""
    first = window * FIRST_EDGES
    start, end = first[:-1], first[1:]
    starts, values = [], []
    largest, least, bent, cells, unresolved = -np.inf, np.inf, np.False_, 0, None
    with np.errstate(all="ignore"):
        while start.size:
            result = formula(start, end)
            if not (isinstance(result, Interval) and result.steps):
                return Findings(first, [])
            rows = np.array([step.rows for step in result.steps.values()])
            is_switch = np.array([step.is_switch for step in result.steps.values()])
            finite = np.where(np.isfinite(rows[:, 2]), rows[:, 2], 0.0)
            largest = np.maximum(largest, finite.max(axis=1, keepdims=True))
            least = np.minimum(least, finite.min(axis=1, keepdims=True))
            size = np.maximum(largest, -least)
            floor = size * np.where((least < 0) & (largest > 0), 1.0, TAIL)
            flagged = np.where(is_switch[:, None], _may_switch(rows), _leaves_chord(rows, floor))
            flagged &= size < HUGE
            low, high = result.rows[LOW:]
            flagged &= ~(high - low <= RESOLUTION * abs(result.rows[0])) | np.isinf(high - low)
            bent = (bent | flagged.any(axis=1)) & ~is_switch & (size[:, 0] < HUGE)
            split = flagged.any(axis=0) & (end - start > RESOLUTION * end)
            cells += PARTS * np.count_nonzero(split)
            if cells > MOST_CELLS:
                unresolved, split = float(start[split][0]), np.zeros_like(split)
            starts.append(end[~split])
            values.append(rows[:, 2, ~split])
            cuts = np.linspace(start[split], end[split], PARTS + 1, axis=1)
            start, end = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        edges, order = np.unique(np.concatenate(starts), return_index=True)
        curves = np.hstack(values)[bent][:, order] / size[bent]
        features = [marks for curve in curves for marks in _features(edges, curve, first)]
    return Findings(edges, features, unresolved)


def _leaves_chord(rows: Array, floor: Array) -> Array:
    samples = rows[:, SAMPLES]
    left, inner, right = samples.swapaxes(0, 1)
    lowest, highest = samples.min(axis=1), samples.max(axis=1)
    hidden = np.maximum(rows[:, HIGH] - highest, lowest - rows[:, LOW])
    seen = abs(inner - left - INNER * (right - left))
    return np.maximum(hidden, seen) > MISFIT * (np.maximum(highest, -lowest) + floor)


def _may_switch(rows: Array) -> Array:
    """Tell where a switch may change its sign and change it back between the ends of a cell."""
    open_sign = (rows[:, LOW] < 0) & (rows[:, HIGH] >= 0)
    # A switch between two equal branches is 0 throughout.
    return open_sign & ((rows[:, 0] >= 0) == (rows[:, 2] >= 0)) & rows[:, SAMPLES].any(axis=1)


def _features(times: Array, curve: Array, first: Array) -> list[Array]:
    """Return the centre, and then the other marks, of each narrow feature of a resolved step."""
    place = np.interp(times, first, np.arange(first.size))
    change = np.nan_to_num(abs(np.diff(curve)), posinf=0.0)
    begin, end = (
        np.flatnonzero(np.diff(change > FAST * np.diff(place), prepend=0, append=0))
        .reshape(-1, 2)
        .T
    )
    if not begin.size:
        return []
    # The two sides of a peak are one feature, and so are the swings of an oscillation.
    length = times[end] - times[begin]
    apart = times[begin[1:]] - times[end[:-1]] > length[1:] + length[:-1]
    begin, end = begin[np.append(True, apart)], end[np.append(apart, True)]
    variation = np.append(0.0, np.cumsum(change))
    features = []
    for low, high in zip(variation[begin], variation[end], strict=True):
        count = min(2 * round(high - low) + 1, MOST_CORE_MARKS) if high - low > 1 else 3
        core = np.interp(low + (high - low) * np.linspace(*CORE, count), variation, times)
        if np.ptp(np.interp(core, times, place)) < WIDEST_FEATURE:
            reach = FLANKS * (core[-1] - core[0])
            features.append(
                np.concatenate([[core[count // 2]], core, core[0] - reach, core[-1] + reach])
            )
    return features
