"""Values that look like codes for missing data, by how they stand apart and repeat."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from symfpt.records.record import option
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

MOST_CODES = 2  # at either end
# With fewer levels than this, the record may be one of states, which repeat and stand apart.
FEWEST_LEVELS = 8
# How far a code lies from the other values, in their range: if it repeats, if it does not, and
# if they are too few to show their range.
REPEATED_DISTANCE, SINGLE_DISTANCE, FEW_LEVELS_DISTANCE = 0.5, 3.0, 10.0
# A code among the other values is this much more common than any, and reached by such jumps.
EXCESS = 5.0
PROBED_SAMPLES = 1_000_000


def missing_codes(x: Array) -> list[Note]:
    """Return a note for each value that is likely a code."""
    # An ensemble may well start from one value.
    values = x[:, 1:] if len(x) > 1 and (x[:, 0] == x[0, 0]).all() else x
    values = values[~np.isnan(values)]
    levels, counts = np.unique(values, return_counts=True)
    codes = _far_out(levels, counts)
    findings = []
    if codes:
        rest = values[~np.isin(values, levels[codes])]
        mean, deviation = float(rest.mean()), float(rest.std())
    for k in codes:
        distance = (
            f"{abs(float(levels[k]) - mean) / deviation:.3g} deviations out"
            if deviation
            else "alone"
        )
        findings.append((k, f"lies far from all others, {distance}"))
    if not codes and (common := _jumped_to(values, levels, counts)) is not None:
        findings.append((common, "is reached and left by jumps"))
    return [
        Note(
            f"The value {levels[k]:.10g} {finding}, in {counts[k]} of {len(values)} samples, and "
            "is counted as measured.",
            f"If it marks missing data, write NaN for it, or give it in {option('missing')}.",
        )
        for k, finding in findings
    ]


def _far_out(levels: Array, counts: NDArray[np.intp]) -> list[int]:
    """Return the most levels at the two ends that all lie far from the range of the others."""
    size = len(levels)
    for low, high in sorted(product(range(MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        if size - low - high < 3:
            continue
        bottom, top = float(levels[low]), float(levels[size - 1 - high])
        codes = [*range(low), *range(size - high, size)]

        def needed(k: int, others: int = size - low - high) -> float:
            if others < FEWEST_LEVELS:
                return FEW_LEVELS_DISTANCE
            return REPEATED_DISTANCE if counts[k] > 2 else SINGLE_DISTANCE

        apart = [max(bottom - float(levels[k]), float(levels[k]) - top) for k in codes]
        if all(d > needed(k) * (top - bottom) for k, d in zip(codes, apart, strict=True)):
            return codes
    return []


def _jumped_to(values: Array, levels: Array, counts: NDArray[np.intp]) -> int | None:
    """Return the commonest level if the record jumps to it and back, as a dropout does."""
    if len(levels) < FEWEST_LEVELS:
        return None
    k = int(counts.argmax())
    # A code repeats far more often than the levels beside it.
    beside = np.delete(counts, k)[max(0, k - FEWEST_LEVELS) : k + FEWEST_LEVELS]
    if counts[k] < EXCESS * beside.max():
        return None
    values = values[:PROBED_SAMPLES]
    is_code, jumps = values == levels[k], np.abs(np.diff(values))
    entries, exits = jumps[is_code[1:] & ~is_code[:-1]], jumps[is_code[:-1] & ~is_code[1:]]
    if min(len(entries), len(exits)) < 2:
        return None
    usual = np.abs(np.diff(values[~is_code])).mean()
    return k if min(np.median(entries), np.median(exits)) > EXCESS * usual else None
