"""An ensemble from lines that each hold one sample of a named trajectory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.tables import Numbers
from symfpt.records.record import option
from symfpt.support.arrays import Array

MOST_SAMPLES = 200_000_000
JITTER = 0.25  # of a step


def gather_tracks(
    x: Array, t: Array | None, labels: NDArray[Any], lines: Numbers, place: str
) -> tuple[Array, Array | None, Array | None]:
    """Return a row for each track from its own start, the times, and how late each one starts."""
    import pandas as pd

    row = pd.factorize(labels)[0]
    order = np.argsort(row, kind="stable") if t is None else np.lexsort((t, row))
    x, row, lines = x[order], row[order], lines[order]
    firsts = np.flatnonzero(np.diff(row, prepend=-1))
    starts = None
    if t is None:
        sample = np.arange(len(row)) - firsts[row]
    else:
        t = t[order]
        if (repeated := (np.diff(t) == 0) & (np.diff(row) == 0)).any():
            raise SymfptError(
                f"{place} {lines[repeated.argmax() + 1]} repeats a time of its trajectory, with "
                f"another value. Remove one of them, or check {option('id_column')}."
            )
        starts = t[firsts] - t.min()
        t, sample = _common_times(t - starts[row], row, firsts)
    shape = len(firsts), int(sample.max()) + 1
    if shape[1] < 2:
        raise SymfptError(f"No trajectory has two samples. Check {option('id_column')}.")
    if shape[0] * shape[1] > MOST_SAMPLES:
        raise SymfptError(
            f"Its {shape[0]} trajectories at {shape[1]} times exceed {MOST_SAMPLES:,} samples. "
            "Cut the longest ones short."
        )
    ensemble = np.full(shape, np.nan)
    ensemble[row, sample] = x
    return ensemble, t, starts if starts is not None and starts.any() else None


def _common_times(t: Array, row: Numbers, firsts: Numbers) -> tuple[Array, Numbers]:
    """Return the times that the tracks share, and the index among them of each sample."""
    within = np.diff(row) == 0
    steps = np.diff(t)[within]
    times, sample = np.unique(t, return_inverse=True)
    if not len(steps):
        return times[:1], 0 * sample
    # Shifting a track to the common start leaves rounding errors.
    is_new = np.diff(times, prepend=-np.inf) > 1e-6 * steps.min()
    times, sample = times[is_new], (np.cumsum(is_new) - 1)[sample]
    if len(times) == np.bincount(row).max():
        return times, sample
    multiples = steps / np.quantile(steps, 0.5, method="lower")
    ticks = np.zeros(len(t))
    ticks[1:][within] = whole = np.rint(multiples)
    if whole.min() >= 1 and np.mean(np.abs(multiples - whole) <= JITTER) > 0.99:
        ticks = np.cumsum(ticks)
        ticks, sample = np.unique(ticks - ticks[firsts][row], return_inverse=True)
        return times[0] + ticks * (steps.sum() / whole.sum()), sample
    if np.mean(np.diff(sample)[within] == 1) < 0.5:
        raise SymfptError(
            "Its trajectories are sampled at different, uneven times. Resample them, or sort "
            f"them, give 'none' for {option('time_column')} and set {option('dt')}."
        )
    return times, sample
