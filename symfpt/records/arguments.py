"""From what `measured_crossings` is given to a checked record with times."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.records.reading import read_record
from symfpt.records.reading.dates import as_dates, elapsed
from symfpt.records.reading.ensembles import is_time_row
from symfpt.records.reading.labelled import is_labelled
from symfpt.records.record import Record, as_positive, option
from symfpt.records.spacing import slower_samples
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# This many independent values rise throughout once in 720 times.
FEWEST_RISING = 6


def timed_record(x: Record | ArrayLike, t: ArrayLike | None, dt: float | None) -> Record:
    """Return a record with 2-d values and increasing times, or refuse the arguments."""
    record = _as_record(x, t, dt)
    values = np.atleast_2d(_as_reals("x", record.x))
    if values.ndim > 2 or values.shape[1] < 2 or not values.size:
        raise SymfptError(
            f"The values have shape {np.shape(record.x)}. Give a 1-d record of at least two "
            "samples, or a 2-d ensemble with one trajectory a row."
        )
    if np.isinf(values).any():
        row, sample = np.argwhere(np.isinf(values))[0]
        raise SymfptError(
            f"Sample {sample + 1} of trajectory {row + 1} is {values[row, sample]}. "
            "Give finite values, and NaN where one is missing."
        )
    record = _with_times(replace(record, x=values), t, dt)
    times = _increasing(record.t, values.shape)
    if (seen := slower_samples(values, times)) is not None:
        reading = (*record.reading, f"sampled at {seen.sum()} of the {len(seen)} times")
        return replace(record, x=values.compress(seen, axis=1), t=times[seen], reading=reading)
    return replace(record, t=times)


def _as_record(x: Any, t: ArrayLike | None, dt: float | None) -> Record:
    if isinstance(x, Record):
        return x
    if is_labelled(x):
        # Given times replace the index of a series, and the names of columns that they fit.
        is_series = getattr(x, "ndim", 0) == 1 and hasattr(x, "to_numpy")
        fits = t is not None and np.shape(x)[1:] == np.shape(t)
        if not (fits or (is_series and (t is not None or dt is not None))):
            return read_record(x)
    values = _as_reals("x", x)
    return Record(values, notes=_hidden_times(values) if t is None else ())


def _hidden_times(x: Array) -> tuple[Note, ...]:
    """Warn of an array that seems to carry its times among its values."""
    if x.ndim != 2 or max(x.shape) < FEWEST_RISING:
        return ()
    if len(x) > x.shape[1] and (x[1:, 0] > x[:-1, 0]).all():
        place, parts = "column", "x[:, 1] with t=x[:, 0]"
    elif len(x) == 2 and is_time_row(x[0]) and not is_time_row(x[1]):
        place, parts = "row", "x[1] with t=x[0]"
    else:
        return ()
    finding = (
        f"The array is taken as {len(x)} trajectories of {x.shape[1]} samples, but its first "
        f"{place} rises like times."
    )
    return (Note(finding, f"If it holds the times, pass {parts}."),)


def _with_times(record: Record, t: ArrayLike | None, dt: float | None) -> Record:
    stated = record.t if record.clock == "stated" else None
    if sum(given is not None for given in (stated, t, dt)) > 1:
        raise SymfptError(
            f"The times are given twice. Give one of a time column, t= and {option('dt')}; "
            f"'none' for {option('time_column')} ignores a file's own times."
        )
    counted = np.arange(record.x.shape[1], dtype=float)
    if dt is not None:
        step = as_positive("dt", dt)
        if record.t is not None:
            record = replace(record, reading=(*record.reading, f"step: {step:g}, as given"))
        if record.clock == "counter" and record.t is not None:
            starts = None if record.starts is None else record.starts * step
            return replace(record, t=record.t * step, unit=None, starts=starts)
        return replace(record, t=counted * step, unit=None, starts=None)
    if t is not None:
        record = replace(record, unit=None, starts=None)
    elif (t := record.t) is None:
        return replace(record, t=counted, unit="samples")
    if (dates := as_dates(t)) is None:
        return replace(record, t=_as_reals("t", t))
    times, unit = elapsed(dates)
    return replace(record, t=times, unit=unit)


def _increasing(t: Any, shape: tuple[int, ...]) -> Array:
    if t.shape != shape[1:]:
        hint = " Transpose x: a row is a trajectory." if t.shape == shape[:1] else ""
        raise SymfptError(
            f"t has shape {t.shape}, but a trajectory has {shape[1]} samples. "
            f"Give one time a sample.{hint}"
        )
    valid = np.isfinite(t)
    valid[1:] &= t[1:] > t[:-1]
    if not valid.all():
        at = int(valid.argmin())
        raise SymfptError(f"t[{at}] is {t[at]}; give finite times that increase strictly.")
    return np.asarray(t)


def _as_reals(name: str, values: Any) -> Array:
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        if values is None or np.asarray(values).dtype.kind in "cMmSUV":
            raise TypeError
        return np.asarray(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise SymfptError(
            f"{name} must be an array of real numbers, not {values!r:.60}. Pad short "
            "trajectories with NaN, and read a file with read_record."
        ) from None
