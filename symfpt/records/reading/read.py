"""`read_record`: a series or an ensemble from a file or a labelled table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.records.reading import columns, ensembles
from symfpt.records.reading.columns import Column
from symfpt.records.reading.dates import ORDERS
from symfpt.records.reading.formats import Request, open_table
from symfpt.records.reading.samples import Choice, mark_missing, read_columns
from symfpt.records.reading.settings import stated_step
from symfpt.records.reading.tables import Table
from symfpt.records.record import Record, option
from symfpt.support.arrays import as_count
from symfpt.support.files import FilePath
from symfpt.support.notes import Note

if TYPE_CHECKING:
    import pandas as pd

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_record(
    path: "FilePath | pd.DataFrame | pd.Series | Mapping[str, ArrayLike]",
    *,
    column: Column | Sequence[Column] | None = None,
    time_column: Column | None = None,
    trajectories: str | None = None,
    id_column: Column | None = None,
    missing: float | str | Sequence[float | str] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
    sheet: str | int | None = None,
) -> Record:
    """Read a measured series or an ensemble from a file, or from a labelled table.

    The layout is found from the file. Where the file is ambiguous, the refusal names the
    argument that settles it.

    Parameters
    ----------
    path
        A file: text, .xlsx, .npy, .npz, .mat, .wav or Parquet, compressed or not. Or a table of
        pandas or xarray, or a mapping of names to columns.
    column
        The values, by name or by number from 1. Several columns make an ensemble.
    time_column
        The times or dates, by name or number, or "none". If trajectories are rows, the number
        of the row of times.
    trajectories
        "rows" or "columns": the file is an ensemble laid out that way. "wrapped": it is one
        record, with several samples to a line.
    id_column
        The column that names each line's trajectory, as in an ensemble with one sample a line.
    missing
        Values that mark a missing sample, such as -999, besides blanks, NaN and NA. They do
        not apply to times or labels.
    delimiter
        One character; " " stands for any white space.
    decimal
        "." or ",".
    date_order
        "dmy", "mdy" or "ymd".
    encoding
        A codec's name, such as "cp1251".
    skip_lines
        The number of lines to ignore at the top.
    sheet
        The sheet of a spreadsheet, the array of an .npz or .mat file, or the member of a zip
        archive, by name or by number from 1.

    Returns
    -------
    Record
        With `x`, `t`, `unit`, and `reading`, which says how the file was read.

    Examples
    --------
    >>> import symfpt
    >>> table = {"time": [0, 0.5, 1], "speed": [3, 4, 2], "height": [1.2, -999, 1.4]}
    >>> record = symfpt.read_record(table, column="height", missing=-999)
    >>> record.t.tolist(), record.x.tolist()
    ([0.0, 0.5, 1.0], [1.2, nan, 1.4])
    """
    _check_choice("trajectories", trajectories, ("rows", "columns", "wrapped"))
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("date_order", date_order, ORDERS)
    delimiter = DELIMITER_NAMES.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise SymfptError(f"{option('delimiter')} is {delimiter!r}; give one character or 'tab'.")
    skip_lines = as_count(option("skip_lines"), skip_lines, least=0)
    marks = [str(mark).strip() for mark in np.atleast_1d(np.array(missing, dtype=object))]
    wanted = [] if column is None else list(np.atleast_1d(np.array(column, dtype=object)))
    wrapped = None
    if trajectories or wanted or id_column is not None:
        wrapped = trajectories == "wrapped"
    names = [str(name) for name in wanted]
    request = Request(encoding, delimiter, decimal, skip_lines, marks, sheet, names, wrapped)
    with open_table(path, request) as table:
        if names == [table.source_name]:
            wanted = []
        choice = _choose(table, wanted, time_column, trajectories, id_column)
        if choice is None:
            label = _label(table, id_column)
            record = ensembles.read_rows(table, time_column, label)
            mark_missing(record.x, marks)
            if wrapped:
                record = Record(
                    record.x.ravel(), reading=(*record.reading[1:], "joined row after row")
                )
        else:
            record = read_columns(table, choice, marks, date_order)
    if record.t is None and time_column is None:
        record = _with_stated_step(record, table)
    return replace(
        record,
        source=str(path) if isinstance(path, str | os.PathLike) else None,
        reading=(*table.reading, *record.reading),
        notes=tuple(table.notes),
    )


def _check_choice(name: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise SymfptError(f"{option(name)} is {value!r}; give {' or '.join(map(repr, choices))}.")


def _label(table: Table, id_column: Column | None) -> int | None:
    return table.label if id_column is None else columns.find_column(table, id_column, "id_column")


def _choose(
    table: Table,
    wanted: list[Column],
    time_column: Column | None,
    trajectories: str | None,
    id_column: Column | None,
) -> Choice | None:
    """Give the columns their parts, or return None if the samples run along the rows."""
    by_rows = trajectories == "rows" or (trajectories == "wrapped" and not table.is_wrapped)
    if by_rows and table.trajectories != "columns":
        if wanted:
            raise SymfptError(f"Its samples run along the rows, so leave out {option('column')}.")
        return None
    label = _label(table, id_column)
    values = [columns.find_column(table, each, "column") for each in wanted] or table.values or []
    if time_column is None:
        times = columns.find_times(table, label, values)
    elif str(time_column).lower() == "none":
        times = []
    else:
        times = columns.with_clock(table, columns.find_column(table, time_column, "time_column"))
    if not values:
        taken = {label, *times, *table.index, *(table.times or ())}
        free = [k for k in range(len(table.kinds)) if k not in taken]
        values = columns.value_columns(
            table, free, drop_labels=bool(trajectories) or label is not None
        )
    if not values:
        raise SymfptError(
            "It has no column of plain numbers besides the times. Keep units out of the cells, "
            f"or set {option('column')} and {option('time_column')}."
        )
    if set(values) & set(times):
        raise SymfptError(
            f"Its times are in {table.describe(times)}, so the values must be in another "
            f"(numbers count from 1). Set {option('column')}, or 'none' for "
            f"{option('time_column')}."
        )
    if len(values) > 1:
        if label is not None:
            raise SymfptError(f"It has values in {table.describe(values)}. Set {option('column')}.")
        if (
            not (wanted or trajectories)
            and ensembles.find_trajectories(table, values, times) == "rows"
        ):
            return None
        if ensembles.are_unlike(table, values):
            finding = (
                f"The values of {table.describe(values)} differ in level or scale like separate "
                "quantities, but are pooled as one ensemble."
            )
            table.notes.append(Note(finding, f"If they are, choose one with {option('column')}."))
    return Choice(values, times, label, guessed=time_column is None)


def _with_stated_step(record: Record, table: Table) -> Record:
    if (step := stated_step(table.preamble, table.notes, is_wrapped=table.is_wrapped)) is None:
        return record
    return replace(
        record,
        t=np.arange(record.x.shape[-1], dtype=np.float64) * step.size,
        unit=step.unit,
        reading=(
            *(r for r in record.reading if not r.startswith("times")),
            f"times: from {step.quote!r}",
        ),
        clock="implied",
    )
