"""Samples and their times, checked once for all that follows."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

Clock = Literal["stated", "counter", "implied"]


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
    starts
        For tracks that begin at different times, how much later than `t` each one runs.
    notes
        Doubts about the reading, which `measured_crossings` raises as warnings.
    clock
        What `t` rests on: stated times; a "counter" of frames or steps, which `dt` scales; or
        times "implied" by an index or a header, which `dt` replaces.
    """

    x: Array
    t: Array | None = None
    unit: str | None = None
    source: str | None = None
    reading: tuple[str, ...] = ()
    starts: Array | None = None
    notes: tuple[Note, ...] = ()
    clock: Clock = "stated"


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
