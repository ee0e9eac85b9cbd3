"""The corners and narrow features of a curve that is smooth between known edges."""

from collections.abc import Callable

import numpy as np

from symfpt.processes.numeric.tables import Mask
from symfpt.support.arrays import Array

# Slopes are read this far to each side of an edge, as a share of the narrower neighbour.
BESIDE = 1e-7
# A change of slope across an edge is a corner if it would move the curve by this share of its
# range over the narrower neighbour. Less is the curvature between the two readings.
LEAST_CORNER = 1e-6
# A bend is narrow below this share of the span, and counts from this share of the range.
NARROW, LEAST_BEND = 1 / 128, 1e-6
SAMPLES_PER_PANEL = 12
# Past this many corners or bends the curve is dense with them, and those count that stand out by
# this factor from the median.
MOST_MARKS, STANDS_OUT = 256, 5.0

Function = Callable[[Array], Array]


def landmarks_of(
    value: Function, slope: Function, edges: Array, noise: float = 0.0, *, bends: bool = True
) -> tuple[float, ...]:
    """Return the times of jumps and corners, and of the cores and flanks of narrow bends."""
    width = np.diff(edges)
    inner = (np.arange(SAMPLES_PER_PANEL) + 0.5) / SAMPLES_PER_PANEL
    times = edges[:-1, None] + width[:, None] * inner
    values = value(times)
    size = np.ptp(np.median(values, axis=1)) + np.median(np.ptp(values, axis=1))
    size = max(size, 1e-6 * np.median(abs(values)), 1e3 * noise / LEAST_BEND)
    marks, breaks = _breaks(value, slope, edges, size)
    if bends:
        marks = np.append(marks, _bends(slope, times.ravel(), breaks, size, width.sum()))
    return tuple(np.unique(marks[(marks > edges[0]) & (marks < edges[-1])]).tolist())


def _breaks(value: Function, slope: Function, edges: Array, size: float) -> tuple[Array, Array]:
    """Return the jumps with the sharpest corners, and with all of them."""
    width, times = np.diff(edges), edges[1:-1]
    reach = np.minimum(width[:-1], width[1:])
    step = np.maximum(BESIDE * reach, 1e-13 * times)
    before, after = slope(times - step), slope(times + step)
    jumps = abs(value(times + step) - value(times - step) - step * (before + after))
    corners = abs(after - before)
    is_corner = corners * reach > LEAST_CORNER * size
    sharpest = times[is_corner][_outstanding(corners[is_corner])]
    is_jump = jumps > LEAST_CORNER * size
    return np.union1d(times[is_jump], sharpest), times[is_jump | is_corner]


def _bends(slope: Function, times: Array, breaks: Array, size: float, span: float) -> Array:
    """Mark neighbouring extremes of the curvature that lie close and differ much."""
    times = np.unique(times)
    smooth = np.diff(np.searchsorted(breaks, times)) == 0
    curvature = (np.diff(slope(times)) / np.diff(times))[smooth]
    middles = ((times[1:] + times[:-1]) / 2)[smooth]
    turns = 1 + np.flatnonzero(np.diff(np.diff(curvature) > 0))
    gaps = np.diff(middles[turns])
    depths = abs(np.diff(curvature[turns])) * gaps**2
    narrow = np.flatnonzero((gaps < NARROW * span) & (depths > LEAST_BEND * size))
    chosen = narrow[_outstanding(depths[narrow])]
    if not chosen.size:
        return np.zeros(0)
    first, last, gap = middles[turns][chosen], middles[turns][chosen + 1], gaps[chosen]
    opens, closes = ~np.isin(chosen - 1, chosen), ~np.isin(chosen + 1, chosen)
    return np.concatenate([first, last, (first - 2 * gap)[opens], (last + 2 * gap)[closes]])


def _outstanding(sizes: Array) -> Mask:
    if sizes.size <= MOST_MARKS:
        return np.ones(sizes.size, bool)
    least = max(STANDS_OUT * np.median(sizes), np.sort(sizes)[-MOST_MARKS - 1])
    return sizes > least
