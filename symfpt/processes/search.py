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
from numpy.typing import NDArray

from symfpt.processes.intervals import HIGH, INNER, LOW, SAMPLES, Interval
from symfpt.support.arrays import Array

# The first cells, as shares of the window: 1/256 of it, or a fifth of their own time if that is
# less. Every method samples more finely than this, so it sees whatever is wider.
FIRST_EDGES = np.concatenate([2.0 ** np.arange(-40, -5.6, 0.25), np.arange(6, 257) / 256])
PARTS = 8
# Limits on time and memory. A value is one step of the formula on one cell.
MOST_CELLS, MOST_VALUES, VALUES_AT_ONCE = 2**19, 2**23, 2**15
# With fewer cells at once, Python's overhead on each step would outweigh the work.
FEWEST_AT_ONCE = 1024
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
    waiting, at_once = np.stack([first[:-1], first[1:]]), first.size
    steps, ends, values, cells, unresolved = _Steps(), [], [], 0, None
    with np.errstate(all="ignore"):
        while waiting.size:
            (start, end), waiting = waiting[:, :at_once], waiting[:, at_once:]
            result = formula(start, end)
            if not (isinstance(result, Interval) and result.steps):
                return Findings(first, [])
            rows = np.array([step.rows for step in result.steps.values()])
            split = steps.unresolved(result, rows) & (end - start > RESOLUTION * end)
            cells += PARTS * int(np.count_nonzero(split))
            if cells > min(MOST_CELLS, MOST_VALUES // len(rows)) and split.any():
                unresolved = min(float(start[split].min()), unresolved or window)
                split[:] = False
            ends.append(end[~split])
            values.append(rows[:, 2, ~split])
            cuts = np.linspace(start[split], end[split], PARTS + 1, axis=1)
            waiting = np.hstack([waiting, [cuts[:, :-1].ravel(), cuts[:, 1:].ravel()]])
            at_once = max(VALUES_AT_ONCE // len(rows), FEWEST_AT_ONCE)
        edges, order = np.unique(np.concatenate(ends), return_index=True)
        curves = (
            np.concatenate([part[step] for part in values])[order] / steps.size[step]
            for step in np.flatnonzero(steps.bent)
        )
        features = [marks for curve in curves for marks in _features(edges, curve, first)]
    return Findings(edges, features, unresolved)


class _Steps:
    """What is known so far of each step: its range, and whether it has left its chord."""

    def __init__(self) -> None:
        self.least: Any = np.inf
        self.largest: Any = -np.inf
        self.bent: Any = np.False_

    @property
    def size(self) -> Array:
        return np.maximum(self.largest, -self.least)

    def unresolved(self, result: Interval, rows: Array) -> NDArray[np.bool_]:
        """Take in the steps' `rows` on some cells, and tell which cells must be split."""
        is_switch = np.array([step.is_switch for step in result.steps.values()])
        finite = np.where(np.isfinite(rows[:, 2]), rows[:, 2], 0.0)
        self.largest = np.maximum(self.largest, finite.max(axis=1, keepdims=True))
        self.least = np.minimum(self.least, finite.min(axis=1, keepdims=True))
        floor = self.size * np.where((self.least < 0) & (self.largest > 0), 1.0, TAIL)
        flagged = _leaves_chord(rows, floor)
        flagged[is_switch] = _may_switch(rows[is_switch])
        # No step matters where the result is certain to be constant, as when a transient has died.
        width = result.rows[HIGH] - result.rows[LOW]
        flagged &= ~(width <= RESOLUTION * abs(result.rows[0])) | np.isinf(width)
        flagged &= self.size < HUGE
        self.bent = (self.bent | flagged.any(axis=1)) & ~is_switch & (self.size[:, 0] < HUGE)
        return np.asarray(flagged.any(axis=0))


def _leaves_chord(rows: Array, floor: Array) -> NDArray[np.bool_]:
    samples = rows[:, SAMPLES]
    left, inner, right = samples.swapaxes(0, 1)
    lowest, highest = samples.min(axis=1), samples.max(axis=1)
    hidden = np.maximum(rows[:, HIGH] - highest, lowest - rows[:, LOW])
    seen = abs(inner - left - INNER * (right - left))
    return np.maximum(hidden, seen) > MISFIT * (np.maximum(highest, -lowest) + floor)


def _may_switch(rows: Array) -> NDArray[np.bool_]:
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
