"""Importance sampling of paths that cross a wall in a randomly chosen step."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from symfpt.support.arrays import Array

BINS = 24
# Normal tails beyond this many standard deviations are left out.
REACH = 6.0
# The steps that hold this first share of the crossings are drawn more often, by at most a factor,
# so that the early density is measured too.
EARLY_SHARE = 0.02
MOST_EMPHASIS = 100.0


class Crossings:
    """The events x[j - 1] <= wall[j - 1] and x[j] > wall[j], for a row of walls on each side.

    The value after the step is drawn from a polygon through its density, and weighted for the
    difference. The value before it is then drawn exactly.

    Attributes
    ----------
    importance
        By side and node, how much more often than in proportion an event is drawn.
    total
        The mean number of crossings, each counted by its importance.
    """

    def __init__(self, correlation: Array, spread: Array, walls: Array) -> None:
        self.steps = walls.shape[1] - 1
        self.correlation, self.spread = (np.tile(a[1:], len(walls)) for a in (correlation, spread))
        self.ceiling = walls[:, :-1].ravel()
        self.floor = np.maximum(walls[:, 1:].ravel(), -REACH)
        top = np.hypot(np.maximum(self.floor, 0.0), REACH)
        # Where the two values are tied, the first being inside bounds the second.
        tied = self.correlation > 0.5
        bound = (self.ceiling + REACH * self.spread) / np.where(tied, self.correlation, 1.0)
        self.width = np.maximum(np.where(tied, np.minimum(top, bound), top) - self.floor, 0) / BINS

        edges = self.floor + self.width * np.arange(BINS + 1)[:, None]
        self.polygon = np.ascontiguousarray(self._density(edges, slice(None))[0].T)
        masses = (self.polygon[:, :-1] + self.polygon[:, 1:]) / 2 * self.width[:, None]
        by_step = masses.sum(axis=1).reshape(len(walls), -1)
        so_far = np.cumsum(by_step.sum(axis=0)) + np.finfo(float).tiny
        emphasis = np.sqrt(1 + np.minimum(EARLY_SHARE * so_far[-1] / so_far, MOST_EMPHASIS**2))
        self.importance = np.tile(np.append(0.0, emphasis), (len(walls), 1))
        self.events = np.append(0.0, np.cumsum(by_step * emphasis))
        self.total = float(self.events[-1])
        within = np.cumsum(masses + np.finfo(float).tiny, axis=1)
        # The polygons lie end to end, one to a unit, so that one search serves all steps.
        self.bins = np.append(0.0, within / within[:, -1:] + np.arange(len(within))[:, None])

    def draw(self, uniforms: Array) -> tuple[NDArray[np.int32], Array]:
        """Return the node that ends each step, and rows of weights, values and innovations."""
        event = np.searchsorted(self.events[1:-1], uniforms[0] * self.total, side="right")
        place = event + uniforms[1]
        found = np.clip(
            np.searchsorted(self.bins, place) - 1, event * BINS, event * BINS + BINS - 1
        )
        low, high = self.bins.take(found), self.bins.take(found + 1)
        share = (place - low) / np.maximum(high - low, np.finfo(float).eps)
        left, right = self.polygon.take(found + event), self.polygon.take(found + event + 1)
        scale = left + right + np.finfo(float).tiny
        left, right = left / scale, right / scale
        height = np.sqrt(left**2 + share * (right - left)) + np.finfo(float).eps
        value = self.floor.take(event) + self.width.take(event) * (
            found % BINS + share / (left + height)
        )
        density, below = self._density(value, event)
        innovation = ndtri(np.maximum(below * uniforms[2], np.finfo(float).tiny))
        side, step = np.divmod(event, self.steps)
        sign = 1 - 2 * side
        rows = density / scale / height, sign * value, sign * innovation
        return (step + 1).astype(np.int32), np.array(rows)

    def _density(self, value: Array, event: NDArray[np.intp] | slice) -> tuple[Array, Array]:
        """Return the event's density in `value`, and its chance given `value`."""
        below = ndtr((self.ceiling[event] - self.correlation[event] * value) / self.spread[event])
        return below * np.exp(-(value**2) / 2) / np.sqrt(2 * np.pi), below
