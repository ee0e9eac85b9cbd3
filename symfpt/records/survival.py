"""The empirical first-passage distribution: Kaplan-Meier, censored at gaps and at the end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symfpt.records.bands import BLOCKS, binomial_band, jackknife_variance
from symfpt.records.events import Events, Indices
from symfpt.records.spacing import Mask
from symfpt.support.arrays import Array

CHUNK = 2**19


class Survival(NamedTuple):
    """The estimate and the pointwise band of `cdf`."""

    cdf: Array
    sf: Array
    low: Array
    high: Array


class Waits(NamedTuple):
    """Starts: the wait of each, whether a crossing ends it, whether it begins beyond, its block."""

    length: Array
    crossed: Mask
    beyond: Mask
    block: Indices


def ensemble_survival(events: Events, t: Array) -> Survival:
    """Follow each trajectory from its first sample. The trajectories are independent."""
    row, sample = np.divmod(events.before, len(events.elapsed))
    passage = np.full(len(events.seen), np.inf)
    np.minimum.at(passage, row, events.elapsed[sample] + events.delay)
    started = events.seen[:, 0]
    waits = Waits(
        np.minimum(passage, events.unbroken)[started],
        (passage < events.unbroken)[started],
        events.beyond[started, 0],
        np.zeros(started.sum(), dtype=np.intp),
    )
    table = _life_table(waits, t, 1)[:, 0]
    return _with_band(table, np.full(len(t), np.inf))


def stationary_survival(events: Events, t: Array) -> Survival:
    """Follow the record from every sample.

    These starts overlap, so their number says little. The scatter between long blocks gives
    the number of independent starts that they are worth, and that sets the band.
    """
    tables = np.sum([_life_table(waits, t, BLOCKS) for waits in _every_start(events)], axis=0)
    tables = tables[:, tables[1, :, 0] > 0]
    table = tables.sum(axis=1)
    sf = _product_limit(table)
    worth = np.full(len(t), np.inf)
    if tables.shape[1] > 1:
        variance = jackknife_variance(_product_limit(table[:, None] - tables))
        np.divide(sf * (1 - sf), variance, out=worth, where=(variance > 0) & (sf > 0) & (sf < 1))
    if np.isinf(worth).all():
        # With no scatter to learn from, a block is worth one start.
        worth[:] = 1 if len(events.before) else BLOCKS
    if sf[0]:
        # A record whose waits happen to be alike shows too little scatter. So allow no more than
        # one start a window or, if that is shorter, one a stay inside the barrier.
        stay = np.cumsum(np.diff(t) * (sf[1:] + sf[:-1])) / sf[0]
        worth[1:] = np.minimum(worth[1:], events.duration / np.minimum(t[1:], stay))
    return _with_band(table, worth)


def usual_wait(events: Events) -> float:
    """Return the time by which 99% of the starts inside the barrier have ended."""
    stride = 1 + events.seen.size // CHUNK
    lengths = np.concatenate([w.length[~w.beyond] for w in _every_start(events, stride)])
    return float(np.quantile(lengths, 0.99)) if len(lengths) else 0.0


def _every_start(events: Events, stride: int = 1) -> Iterator[Waits]:
    seen = events.seen.ravel()
    is_stop = seen & ~events.linked.ravel()
    is_stop[events.before] = True
    stops = np.flatnonzero(is_stop)
    crossed = events.linked.ravel()[stops]
    ends = events.clock(stops)
    ends[crossed] = events.times
    # Starts that wait for the same crossing share a block, however long the wait.
    bounds = np.flatnonzero(seen)[np.arange(1, BLOCKS) * seen.sum() // BLOCKS]
    block = np.searchsorted(bounds, stops, side="right")
    for first in range(0, len(seen), CHUNK * stride):
        starts = first + stride * np.flatnonzero(seen[first : first + CHUNK * stride : stride])
        stop = np.searchsorted(stops, starts)
        length = ends[stop] - events.clock(starts)
        yield Waits(length, crossed[stop], events.beyond.ravel()[starts], block[stop])


def _life_table(waits: Waits, t: Array, blocks: int) -> Array:
    """Count passages and starts at risk, with shape (2, blocks, len(t)).

    Bin 0 is the atom at 0, and bin j ends at t[j]. A start censored within a bin is at risk
    for its share of it; where a bin is one step, this is Kaplan-Meier exactly.
    """
    size = len(t) + 1
    bins = np.where(waits.beyond, 0, np.searchsorted(t, waits.length, side="right"))
    cells = waits.block * size + bins

    def tally(index: Indices, weights: Array | None = None) -> Array:
        return np.bincount(index, weights, blocks * size).reshape(blocks, size).astype(float)

    passed = waits.crossed | waits.beyond
    lost = ~passed & (bins < len(t))
    end = bins[lost]
    unwatched = np.round((t[end] - waits.length[lost]) / (t[end] - t[end - 1]), 6)
    entered = tally(cells)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.stack([tally(cells[passed]), entered - tally(cells[lost], unwatched)])[..., :-1]


def _product_limit(table: Array) -> Array:
    passed, at_risk = table
    # Whoever passes was at risk for the whole bin, so at_risk < 1 means that none did.
    return np.cumprod(1 - np.minimum(passed / np.maximum(at_risk, 1), 1), axis=-1)


def _with_band(table: Array, worth: Array) -> Survival:
    sf = _product_limit(table)
    entering = np.append(1.0, sf[:-1])
    # Peto's effective number of starts, which censoring lowers.
    uncensored = np.divide(table[1], entering, out=np.full(len(sf), np.inf), where=entering > 0)
    # The far tail rests on a few waits whose scatter is too small, so the number may only fall.
    trials = np.minimum.accumulate(np.minimum(worth, uncensored))
    low, high = binomial_band(1 - sf, trials)
    return Survival(1 - sf, sf, np.maximum.accumulate(low), high)
