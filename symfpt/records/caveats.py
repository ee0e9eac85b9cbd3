"""Signs that a record breaks what its statistics assume."""

import numpy as np

from symfpt.records.bands import BLOCKS
from symfpt.records.codes import missing_codes
from symfpt.records.events import Events
from symfpt.records.record import Record, option
from symfpt.support.notes import Note

# Independent block means pass this about once in 3,000 records.
DRIFT_CORRELATION = 0.62
SMALLEST_DRIFT = 0.2  # of the spread within a block
# On Brownian paths, 29% of the excursions last one sample; on smooth paths, next to none.
BRIEF_SHARE = 0.25


def of_record(record: Record, events: Events, stationary: bool, moving: bool) -> list[Note]:
    """Return the caveats on these samples."""
    x = record.x
    notes = [*missing_codes(x), *_hidden_crossings(record, events)]
    if stationary and (
        _drifts(events.beyond, events, 0.0) or (not moving and _drifts(x, events, SMALLEST_DRIFT))
    ):
        notes.append(
            Note(
                "The record drifts, or is not much longer than its memory, so it does not look "
                "stationary and the bands may be too narrow.",
                "Remove a trend, or let the barrier follow it.",
            )
        )
    if not stationary and (late := int((~events.seen[:, 0]).sum())):
        notes.append(
            Note(
                f"{late} of {len(x)} trajectories lack their first sample. They count towards the "
                "rates, but not the first-passage distribution."
            )
        )
    followed = events.before[events.linked.ravel()[events.before + 1]]
    brief = np.count_nonzero(~events.beyond.ravel()[followed + 2])
    if brief > BRIEF_SHARE * len(followed) + np.sqrt(len(followed)) + 5:
        notes.append(
            Note(
                f"{brief / len(followed):.0%} of the excursions past the barrier last one sample. "
                "The data are rough or noisy at this step, so a finer one would find more "
                "crossings."
            )
        )
    return notes


def _hidden_crossings(record: Record, events: Events) -> list[Note]:
    """Tell of gaps that begin inside the barrier and end beyond it, and how to count those."""
    if not (count := len(events.hidden)):
        return []
    assert record.t is not None
    row, (before, after) = events.hidden[0, 0] // len(record.t), (events.hidden % len(record.t)).T
    start = record.t[before[0]] + (0 if record.starts is None else record.starts[row])
    hide = "A gap hides 1 crossing" if count == 1 else f"Gaps hide {count} crossings"
    finding = f"{hide} that the count leaves out, from t = {start:.10g} on."
    # The option replaces the rule for gaps, so it must allow the steps that count now, too.
    linked = np.diff(record.t)[events.linked[:, :-1].any(axis=0)]
    longest = max((record.t[after] - record.t[before]).max(), linked.max())
    drop = "drop the missing values, keep the times, and " * bool((after - before > 1).any())
    return [
        Note(finding, f"To count across gaps, {drop}give {longest:.7g} for {option('max_step')}.")
    ]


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
