"""Samples and their times, checked once for all that follows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Record:
    """One series or an ensemble, as `read_record` returns it.

    Attributes
    ----------
    x
        The values: 1-d, or 2-d with one trajectory a row. NaN marks a missing value.
    t
        Increasing times, or None if the file has none. Dates count from the first one.
    unit
        The unit of `t` where the file shows it, such as "days".
    source
        The file's name.
    reading
        How the file was read, one decision a line.
    """

    x: Array
    t: Array | None = None
    unit: str | None = None
    source: str | None = None
    reading: tuple[str, ...] = ()


def option(name: str) -> str:
    """Spell an option for a message that both the command and Python show."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def as_positive(name: str, value: Any, *, allow_infinite: bool = False) -> float:
    """Return `value` as a positive float, or refuse it."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not (number > 0 and (allow_infinite or number < np.inf)):
        raise SymfptError(f"{option(name)} is {value!r:.60}; give a positive number.")
    return number


def timed_record(x: Record | ArrayLike, t: ArrayLike | None, dt: float | None) -> Record:
    """Return a record with 2-d values and increasing times, or refuse the arguments."""
    record = x if isinstance(x, Record) else Record(_as_reals("x", x))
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
    if sum(given is not None for given in (record.t, t, dt)) > 1:
        raise SymfptError(
            f"The times are given twice. Give one of a time column, t= and {option('dt')}; "
            f"'none' for {option('time_column')} ignores a file's own times."
        )
    times, unit = record.t if t is None else t, record.unit
    if times is None:
        step = 1.0 if dt is None else as_positive("dt", dt)
        times, unit = np.arange(values.shape[1]) * step, "samples" if dt is None else None
    elif np.asarray(times).dtype.kind in "Mm" or getattr(times, "tz", None) is not None:
        from symfpt.records.reading.dates import as_dates, elapsed

        times, unit = elapsed(as_dates(times))
    return replace(record, x=values, t=_increasing(times, values.shape), unit=unit)


def _increasing(t: ArrayLike, shape: tuple[int, ...]) -> Array:
    times = _as_reals("t", t)
    if times.shape != shape[1:]:
        hint = " Transpose x: a row is a trajectory." if times.shape == shape[:1] else ""
        raise SymfptError(
            f"t has shape {times.shape}, but a trajectory has {shape[1]} samples. "
            f"Give one time a sample.{hint}"
        )
    valid = np.isfinite(times)
    valid[1:] &= times[1:] > times[:-1]
    if not valid.all():
        at = int(valid.argmin())
        raise SymfptError(f"t[{at}] is {times[at]}; give finite times that increase strictly.")
    return times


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
