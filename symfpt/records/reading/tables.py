"""The one interface to every kind of file: named columns, loaded on demand."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import Kind, to_number
from symfpt.records.reading.dates import Dates, parse_dates
from symfpt.records.record import Clock, option
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

Numbers = NDArray[np.integer]

PROBED_COLUMNS = 200


@dataclass(frozen=True)
class Loaded:
    """Some columns of a table. `values` has a row for each, and `lines` numbers their cells."""

    values: Array
    lines: Numbers
    dates: Dates | None = None
    date_cells: dict[int, str] = field(default_factory=dict)
    labels: NDArray[Any] | None = None

    def only(self, kept: NDArray[np.bool_]) -> "Loaded":
        """Return these lines."""
        if kept.all():
            return self
        return replace(
            self,
            values=self.values[:, kept],
            lines=self.lines[kept],
            dates=None if self.dates is None else self.dates[:, kept],
            labels=None if self.labels is None else self.labels[kept],
        )


class Table(ABC):
    """Columns, with what their source tells about them.

    Attributes
    ----------
    headers
        Lines of names; the one to show comes first.
    kinds, head
        What each column mostly holds, and the numbers in the first lines.
    first_cells, preamble, doubt
        In text: the first line of data, the lines above it, and any doubt about the decoding.
    values, times, label, clock
        The columns of the values, times and trajectories' names, where the source fixes them.
    index, source_name
        The columns that come from a frame's index, and the name of the matrix that fills the rest.
    is_wrapped
        The one column was wrapped over the lines of its file.
    trajectories
        "columns" if the source shows that each column is one. "rows" for a plain array, whose
        rows are trajectories unless its numbers show otherwise.
    """

    place = "Row"
    first_cells: Sequence[str] = ()
    preamble: Sequence[str] = ()
    doubt = ""
    is_wrapped = False
    index: Sequence[int] = ()
    source_name: str | None = None
    values: list[int] | None = None
    times: list[int] | None = None
    label: int | None = None
    clock: Clock = "stated"
    trajectories: str | None = None

    def __init__(self, headers: list[list[str]], kinds: list[Kind], head: Array, what: str) -> None:
        self.headers, self.kinds, self.head = headers, kinds, head
        self.reading = [what]
        self.notes: list[Note] = []

    @abstractmethod
    def load(self, numbers: list[int], dates: list[int], label: int | None) -> Loaded:
        """Return columns of numbers, the date that the columns `dates` spell, and labels."""

    @abstractmethod
    def load_rows(self, first: int, end: int | None) -> Array:
        """Return the rows, from one column up to another."""

    def name(self, column: int) -> str:
        """Return the name in the header, or ""."""
        return self.headers[0][column] if self.headers and column < len(self.headers[0]) else ""

    def describe(self, columns: Sequence[int]) -> str:
        """Name columns for a message, by their number from 1 and their name."""
        shown = [f"{k + 1} {self.name(k)!r:.40}".removesuffix(" ''") for k in columns[:8]]
        more = f", ... ({len(columns)} in all)" if len(columns) > len(shown) else ""
        return f"column{'s' * (len(columns) > 1)} {', '.join(shown)}{more}"


def spelt_dates(cells: NDArray[np.object_], at: Numbers) -> tuple[Dates, dict[int, str]]:
    """Read dates. Keep for messages the first cell, and the first that each order cannot read."""
    dates = parse_dates(cells)
    kept: dict[int, str] = {}
    for unread in np.isnat(dates):
        first = next((k for k in np.flatnonzero(unread) if cells[k].strip()), 0)
        kept |= {int(at[k]): cells[k].strip() for k in (0, first)}
    return dates, kept


def spelt_out(cells: Any, at: Numbers, decimal: str, missing: Collection[str], place: str) -> Array:
    """Convert a Series of text that pandas cannot, such as 1,234.5, and name the first bad cell."""
    codes, distinct = cells.factorize()
    texts = [str(cell).strip() for cell in distinct]
    values = [np.nan if text in missing else to_number(text, decimal) for text in texts]
    if None in values:
        bad = values.index(None)
        raise SymfptError(
            f"{place} {at[(codes == bad).argmax()]} has {texts[bad]!r:.60}, which is not a "
            f"number with the decimal mark {decimal!r}. Correct it, set {option('decimal')}, "
            f"or name it in {option('missing')} if it marks a missing value."
        )
    return np.array([*values, np.nan])[codes]
