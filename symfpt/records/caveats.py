"""Signs that a record breaks what its statistics assume."""

import numpy as np

from symfpt.records.bands import BLOCKS
from symfpt.records.events import Events
from symfpt.records.record import option
from symfpt.support.arrays import Array

MISSING_CODES = (99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0, 999999.0, 32767.0, 32768.0)
# Independent block means pass this about once in 3,000 records.
DRIFT_CORRELATION = 0.62
SMALLEST_DRIFT = 0.2  # of the spread within a block
# On Brownian paths, 29% of the excursions last one sample; on smooth paths, next to none.
BRIEF_SHARE = 0.25


def of_record(x: Array, events: Events, stationary: bool, moving: bool) -> list[str]:
    """Return the caveats on these samples."""
    notes = []
    if (code := _missing_code(x)) is not None:
        notes.append(
            f"The value {code:g} lies far from all others and is counted as measured. If it "
            f"marks missing data, write NaN for it or read the file with {option('missing')}."
        )
    if stationary and (
        _drifts(events.beyond, events, 0.0) or (not moving and _drifts(x, events, SMALLEST_DRIFT))
    ):
        notes.append(
            "The record drifts, or is not much longer than its memory, so it does not look "
            "stationary and the bands may be too narrow. Remove a trend, or let the barrier "
            "follow it."
        )
    if not stationary and (late := int((~events.seen[:, 0]).sum())):
        notes.append(
            f"{late} of {len(x)} trajectories lack their first sample. They count towards the "
            "rates, but not the first-passage distribution."
        )
    followed = events.before[events.linked.ravel()[events.before + 1]]
    brief = np.count_nonzero(~events.beyond.ravel()[followed + 2])
    if brief > BRIEF_SHARE * len(followed) + np.sqrt(len(followed)) + 5:
        notes.append(
            f"{brief / len(followed):.0%} of the excursions past the barrier last one sample. The "
            "data are rough or noisy at this step, so a finer one would find more crossings."
        )
    return notes


def _missing_code(x: Array) -> float | None:
    for extreme in (float(np.nanmin(x)), float(np.nanmax(x))):
        if round(abs(extreme), 3) in MISSING_CODES:
            rest = x[(x != extreme) & ~np.isnan(x)]
            if len(rest) > 1 and np.abs(rest - extreme).min() > np.ptp(rest) / 2:
                return extreme
    return None


def _drifts(values: np.ndarray, events: Events, smallest: float) -> bool:
    """Tell whether the means of neighbouring blocks are alike, which the bands rule out."""
    split = zip(*(np.array_split(a.ravel(), BLOCKS) for a in (values, events.seen)), strict=True)
    moments = [(part.mean(where=seen), part.std(where=seen)) for part, seen in split if seen.any()]
    means, spreads = np.transpose(moments)
    least = max(smallest * spreads.mean(), 1e-9 * np.abs(means).max())
    if len(means) < BLOCKS / 2 or means.std() <= least:
        return False
    means = (means - means.mean()) / np.ptp(means)
    return bool(means[1:] @ means[:-1] > DRIFT_CORRELATION * (means @ means))
