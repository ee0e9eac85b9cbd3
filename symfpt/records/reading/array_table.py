"""Columns that are already in memory, as a table."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import MISSING, Kind, usual_kind
from symfpt.records.reading.tables import PROBED_COLUMNS, Loaded, Table, spelt_dates, spelt_out
from symfpt.records.reading.text import HEAD_LINES
from symfpt.support.arrays import Array

PROBED_CELLS = 100


class ArrayTable(Table):
    """1-d arrays of numbers, dates or text, or the rows of a 2-d array, each as a column."""

    missing: Collection[str] = MISSING
    decimal = "."

    def __init__(self, columns: Any, names: Sequence[str], what: str) -> None:
        if not len(columns) or not len(columns[0]):
            raise SymfptError("It is empty. Give at least two samples.")
        self.columns = columns
        if isinstance(columns, np.ndarray) and columns.dtype.kind in "fiub":
            kinds: list[Kind] = ["number"] * len(columns)
        else:
            kinds = [_kind(column) for column in columns]
        head = np.full((min(len(columns[0]), HEAD_LINES), min(len(kinds), PROBED_COLUMNS)), np.nan)
        for k in range(head.shape[1]):
            if kinds[k] == "number":
                head[:, k] = _probed(columns[k][:HEAD_LINES])
        super().__init__([list(names)] if any(names) else [], kinds, head, what)
        self.first_cells = [str(column[0]) for column in columns[:PROBED_COLUMNS]]
        self.lines = np.arange(1, len(columns[0]) + 1, dtype=np.uint32)

    def load(self, numbers: list[int], dates: list[int], label: int | None) -> Loaded:
        values = np.array([self._numbers(k) for k in numbers], dtype=float)
        labels = None if label is None else self.columns[label]
        if not dates:
            return Loaded(values, self.lines, labels=labels)
        day = self.columns[dates[0]]
        if day.dtype.kind == "M" and len(dates) == 1:
            return Loaded(values, self.lines, day[None], labels=labels)
        cells = (day.astype("datetime64[D]") if day.dtype.kind == "M" else day).astype(str)
        for k in dates[1:]:
            cells = cells + " " + self._clock(k)
        days, date_cells = spelt_dates(cells.astype(object), self.lines)
        return Loaded(values, self.lines, days, date_cells, labels)

    def load_rows(self, first: int, end: int | None) -> Array:
        if isinstance(self.columns, np.ndarray):
            return np.array(self.columns[first:end].T, dtype=float)
        numeric = [
            k for k, kind in enumerate(self.kinds) if kind == "number" and k not in self.index
        ]
        columns = range(first, end or 1 + max(numeric))
        return np.column_stack([self._numbers(k) for k in columns]).astype(float)

    def _clock(self, k: int) -> NDArray[np.str_]:
        column = self.columns[k]
        if self.kinds[k] == "number":
            return np.char.mod("%g:00", self._numbers(k))
        is_stamp = column.dtype.kind == "M"
        return np.char.partition(column.astype(str), "T")[:, 2] if is_stamp else column.astype(str)

    def _numbers(self, k: int) -> NDArray[Any]:
        column = self.columns[k]
        if column.dtype.kind in "fiub":
            return np.asarray(column)
        import pandas as pd

        return spelt_out(pd.Series(column), self.lines, self.decimal, self.missing, self.place)


def array_table(array: NDArray[Any], what: str) -> ArrayTable:
    """Return a 1-d or 2-d array as a table. A structured array's fields are named columns."""
    names = array.dtype.names
    array = array.squeeze() if array.ndim > 1 else array
    if not array.size or array.ndim not in ((1,) if names else (1, 2)):
        raise SymfptError(f"Its array has shape {array.shape}. Give a 1-d or 2-d array.")
    if names and all(array[name].ndim == 1 for name in names):
        return ArrayTable([array[name] for name in names], names, what)
    if array.dtype.kind not in "fiub":
        raise SymfptError(f"Its array holds {array.dtype}. Give real numbers.")
    table = ArrayTable(array.reshape(len(array), -1).T, (), what)
    table.trajectories = "rows"
    return table


def _kind(column: NDArray[Any]) -> Kind:
    if column.dtype.kind == "c":
        raise SymfptError(f"It holds {column.dtype}. Give real numbers.")
    if column.dtype.kind in "fiubM":
        return "date" if column.dtype.kind == "M" else "number"
    return usual_kind(map(str, column[:: 1 + len(column) // PROBED_CELLS]))


def _probed(column: NDArray[Any]) -> Any:
    if column.dtype.kind in "fiub":
        return column
    import pandas as pd

    return pd.to_numeric(column, errors="coerce")
