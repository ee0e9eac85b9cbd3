"""Where a record crosses the barrier, and where it was watched without a gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symfpt.records.spacing import Mask, Spacing
from symfpt.support.arrays import Array

Indices = NDArray[np.intp]

# A crossing stays strictly inside its step, so that rounding cannot move it to the next bin.
INSIDE = 1e-6


@dataclass(frozen=True)
class Events:
    """The crossings of all trajectories.

    Attributes
    ----------
    elapsed, step
        The times since the first sample, and their usual distance.
    seen, beyond, linked
        For each sample: it has a value; it lies past the barrier; no gap follows it.
    before
        For each crossing, in order, the flat index of the sample before it.
    delay
        For each crossing, the time from that sample, by linear interpolation.
    hidden
        A row for each gap with a crossing in it: the flat indices of the samples on either side.
    """

    elapsed: Array
    step: float
    seen: Mask
    beyond: Mask
    linked: Mask
    before: Indices
    delay: Array
    hidden: Indices

    def clock(self, index: Indices) -> Array:
        """Return the times of flat indices, with the trajectories laid far apart on one axis."""
        if len(self.seen) == 1:
            return self.elapsed[index]
        row, sample = np.divmod(index, len(self.elapsed))
        return self.elapsed[sample] + row * (3 * self.elapsed[-1])

    @cached_property
    def times(self) -> Array:
        """The crossings on the clock."""
        return self.clock(self.before) + self.delay

    @cached_property
    def stretches(self) -> tuple[Array, Array]:
        """The starts and ends, on the clock, of the stretches without a gap."""
        first, last = runs(self.linked.ravel())
        return self.clock(first), self.clock(last)

    @cached_property
    def duration(self) -> float:
        """The time watched, over all trajectories."""
        starts, ends = self.stretches
        return float((ends - starts).sum())

    @cached_property
    def unbroken(self) -> Array:
        """For each trajectory, the time at which its first gap or its end comes."""
        return self.elapsed[self.linked.argmin(axis=1)]


def find_events(x: Array, spacing: Spacing, levels: Sequence[tuple[float, Array]]) -> Events:
    """Find the steps with sign x[i] <= sign b[i] and sign x[i+1] > sign b[i+1]."""
    seen = ~np.isnan(x)
    linked = np.zeros_like(seen)
    linked[:, :-1] = seen[:, :-1] & seen[:, 1:] & ~spacing.jumps
    beyond = np.zeros_like(seen)
    found, delays, hidden = [], [], []
    around = _around_gaps(seen, linked)
    for sign, values in levels:
        level = np.broadcast_to(values, x.shape)
        past = x > level if sign > 0 else x < level
        beyond |= past
        index = np.flatnonzero(linked.ravel()[:-1] & ~past.ravel()[:-1] & past.ravel()[1:])
        hidden.append(around[~past.ravel()[around[:, 0]] & past.ravel()[around[:, 1]]])
        row, sample = np.divmod(index, x.shape[1])
        short = level[row, sample] - x.ravel()[index]
        share = short / (short + (x.ravel()[index + 1] - level[row, sample + 1]))
        width = spacing.elapsed[sample + 1] - spacing.elapsed[sample]
        found.append(index)
        delays.append(share.clip(INSIDE, 1 - INSIDE) * width)
    before = np.concatenate(found)
    order = np.argsort(before, kind="stable")
    delay = np.concatenate(delays)[order]
    return Events(
        spacing.elapsed, spacing.step, seen, beyond, linked, before[order], delay, np.vstack(hidden)
    )


def _around_gaps(seen: Mask, linked: Mask) -> Indices:
    """Return the last sample before each gap and the first after it, in the same trajectory."""
    lasts = np.flatnonzero(seen & ~linked)[:-1]
    firsts = np.flatnonzero(seen.ravel() & ~np.roll(linked, 1).ravel())[1:]
    return np.column_stack([lasts, firsts])[lasts // seen.shape[1] == firsts // seen.shape[1]]


def find_gaps(events: Events, t: Array, starts: Array | None) -> Array:
    """Return a row (trajectory, from, to) for each stretch of time that was not watched."""
    unwatched = ~events.linked
    unwatched[:, -1] = False
    first, last = runs(unwatched.ravel())
    row = first // len(t)
    late = 0.0 if starts is None else starts[row]
    return np.column_stack([row, t[first % len(t)] + late, t[last % len(t)] + late])


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """Return the first index of each run of True, and the index after its last."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return changes[::2], changes[1::2]
