"""`read_record`: a series or an ensemble from a text or .npy file."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading import columns, timing
from symfpt.records.reading.cells import to_either_number
from symfpt.records.reading.columns import Column, Table, describe
from symfpt.records.reading.dates import ORDERS, elapsed
from symfpt.records.reading.tables import ArrayTable, Loaded, TextTable
from symfpt.records.reading.timing import Times
from symfpt.records.record import Record, option
from symfpt.support.arrays import Array, as_count
from symfpt.support.files import FilePath

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
MOST_SAMPLES = 200_000_000


def read_record(
    path: FilePath,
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
) -> Record:
    """Read a measured series or an ensemble from CSV, TSV, spaced text or .npy.

    The layout is found from the file. Where the file is ambiguous, the refusal names the
    argument that settles it.

    Parameters
    ----------
    path
        The file.
    column
        The values, by name or by number from 1. Several columns make an ensemble.
    time_column
        The times or dates, by name or number, or "none". If trajectories are rows, the number
        of the row of times.
    trajectories
        "rows" or "columns": the file is an ensemble laid out that way.
    id_column
        The column that names each line's trajectory, as in an ensemble with one sample a line.
    missing
        Values that mark a missing sample, such as -999, besides blanks, NaN and NA.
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

    Returns
    -------
    Record
        With `x`, `t`, `unit`, and `reading`, which says how the file was read.
    """
    _check_choice("trajectories", trajectories, ("rows", "columns"))
    _check_choice("date_order", date_order, ORDERS)
    marks = [str(mark) for mark in np.atleast_1d(np.array(missing, dtype=object))]
    with open_table(path, encoding, delimiter, decimal, skip_lines, marks) as table:
        record = _read(table, column, time_column, trajectories, id_column, date_order)
    for mark in marks:
        if (value := to_either_number(mark)) is not None:
            record.x[record.x == value] = np.nan
            if isinstance(table, ArrayTable) and abs(value) <= np.finfo(np.float32).max:
                record.x[record.x == float(np.float32(value))] = np.nan
    return replace(record, source=str(path), reading=(*table.reading, *record.reading))


@contextmanager
def open_table(
    path: FilePath,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_lines: int = 0,
    marks: Sequence[str] = (),
) -> Iterator[Table]:
    """Open a file as a table. A refusal raised while it is open names the file."""
    _check_choice("decimal", decimal, (".", ","))
    delimiter = DELIMITER_NAMES.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise SymfptError(f"{option('delimiter')} is {delimiter!r}; give one character or 'tab'.")
    skip_lines = as_count(option("skip_lines"), skip_lines, least=0)
    if not isinstance(path, str | os.PathLike):
        raise SymfptError(f"The path is {path!r:.60}; give a file's name.")
    try:
        with open(path, "rb") as file:
            stream: BinaryIO = file if file.seekable() else io.BytesIO(file.read())
            is_array = stream.read(6) == b"\x93NUMPY"
            stream.seek(0)
            yield (
                ArrayTable(stream)
                if is_array
                else TextTable(stream, encoding, delimiter, decimal, skip_lines, marks)
            )
    except OSError as error:
        raise SymfptError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except UnicodeError as error:
        raise SymfptError(f"Cannot read {path}: {error}. Check {option('encoding')}.") from None
    except SymfptError as error:
        raise SymfptError(f"Cannot read {path}. {error}") from None


def _check_choice(name: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise SymfptError(f"{option(name)} is {value!r}; give {' or '.join(map(repr, choices))}.")


def _read(
    table: Table,
    column: Column | Sequence[Column] | None,
    time_column: Column | None,
    trajectories: str | None,
    id_column: Column | None,
    date_order: str | None,
) -> Record:
    label = None if id_column is None else columns.find_column(table, id_column, "id_column")
    if trajectories == "rows":
        if column is not None:
            raise SymfptError(f"Its trajectories are rows, so leave out {option('column')}.")
        return _read_rows(table, time_column, label)
    free = [k for k in range(len(table.kinds)) if k != label]
    if time_column is None:
        times = columns.find_times(table, free)
    elif str(time_column).lower() == "none":
        times = []
    else:
        times = columns.with_clock(table, columns.find_column(table, time_column, "time_column"))
    if column is None:
        values = columns.value_columns(table, [k for k in free if k not in times])
    else:
        wanted = np.atleast_1d(np.array(column, dtype=object))
        values = [columns.find_column(table, each, "column") for each in wanted]
    if not values:
        raise SymfptError(
            "It has no column of plain numbers besides the times. Keep units out of the cells, "
            f"or set {option('column')} and {option('time_column')}."
        )
    if set(values) & set(times):
        raise SymfptError(
            f"Its times are in {describe(table, times)}, so the values must be in another "
            f"(numbers count from 1). Set {option('column')}, or 'none' for "
            f"{option('time_column')}."
        )
    if len(values) > 1 and label is not None:
        raise SymfptError(f"It has values in {describe(table, values)}. Set {option('column')}.")
    undecided = len(values) > 1 and column is None and trajectories is None
    if undecided and columns.find_trajectories(table, values, times) == "rows":
        return _read_rows(table, time_column, label)
    return _read_columns(table, values, times, label, date_order)


def _read_columns(
    table: Table, values: list[int], times: list[int], label: int | None, date_order: str | None
) -> Record:
    dated = bool(times) and table.kinds[times[0]] in ("date", "text")
    loaded = table.load(values + ([] if dated else times), times if dated else [], label)
    if times:
        _drop_empty_lines(loaded)
    x = loaded.values[: len(values)]
    if np.isinf(x).any():
        line = loaded.lines[np.isinf(x).any(axis=0).argmax()]
        raise SymfptError(
            f"{table.place} {line} has an infinite value. Write NaN if it is missing."
        )
    if x.shape[1] < 2:
        raise SymfptError("It has fewer than two samples. Give one sample a line.")
    reading = [f"values: {describe(table, values)}" + ", a trajectory each" * (len(values) > 1)]
    used = {*values, *times, label}
    if unused := [k for k, kind in enumerate(table.kinds) if kind != "missing" and k not in used]:
        reading.append(f"not used: {describe(table, unused)}")
    t, remark = None, ""
    if times:
        t, remark = timing.times_of(loaded, loaded.values[len(values) :], date_order, table.place)
    if label is not None:
        x, t = _by_label(loaded, x[0], t, table.place)
        reading.append(f"trajectories: named in {describe(table, [label])}")
    elif t is not None:
        lines = loaded.lines
        if (t[1:] < t[:-1]).mean() > 0.5:
            x, t, lines, remark = x[:, ::-1], t[::-1], lines[::-1], remark + ", latest first"
        timing.check_order(t, lines, table.place)
    x = x[0] if len(x) == 1 else x
    if t is None:
        empty = loaded.lines[np.isnan(loaded.values).all(axis=0)]
        gaps = f", so a line without a value (first: {empty[0]}) is a gap" if len(empty) else ""
        return Record(x, reading=(*reading, f"times: none in the file{gaps}"))
    span = f"{timing.shown(t[0])} to {timing.shown(t[-1])}"
    reading.append(f"times: {describe(table, times)}, {span}{remark}")
    if t.dtype.kind == "M":
        return Record(x, *elapsed(t), reading=tuple(reading))
    return Record(x, t.astype(float, copy=False), reading=tuple(reading))


def _drop_empty_lines(loaded: Loaded) -> None:
    """Where there are times, they show the gaps, and a line with nothing on it means nothing."""
    filled = ~np.isnan(loaded.values).all(axis=0)
    if loaded.dates is not None:
        filled |= ~np.isnat(loaded.dates).all(axis=0)
    if not filled.all():
        loaded.values, loaded.lines = loaded.values[:, filled], loaded.lines[filled]
        loaded.dates = None if loaded.dates is None else loaded.dates[:, filled]
        loaded.labels = None if loaded.labels is None else loaded.labels[filled]


def _by_label(loaded: Loaded, x: Array, t: Times | None, place: str) -> tuple[Array, Times | None]:
    """Gather the lines of each trajectory into a row, on the times that all of them share."""
    import pandas as pd

    row = pd.factorize(loaded.labels, use_na_sentinel=False)[0]
    if t is None:
        sample = pd.Series(row).groupby(row).cumcount().to_numpy()
    else:
        t, sample = np.unique(t, return_inverse=True)
    shape = int(row.max()) + 1, int(sample.max()) + 1
    repeated = pd.Series(row * shape[1] + sample).duplicated().to_numpy()
    if repeated.any():
        line = loaded.lines[repeated.argmax()]
        raise SymfptError(f"{place} {line} repeats a time of its trajectory. Remove one of them.")
    if shape[0] * shape[1] > MOST_SAMPLES or 2 * len(np.unique(row[sample == 0])) <= shape[0]:
        raise SymfptError(
            "Its trajectories do not start together or share their times. Resample them, or "
            f"give 'none' for {option('time_column')} and set {option('dt')}."
        )
    ensemble = np.full(shape, np.nan)
    ensemble[row, sample] = x
    return ensemble, t


def _read_rows(table: Table, time_row: Column | None, label: int | None) -> Record:
    first = columns.first_sample_column(table) if label is None else label + 1
    x = table.load_rows(first)
    filled = ~np.isnan(x)
    x = x[:, : 1 + int(np.flatnonzero(filled.any(axis=0)).max(initial=0))]
    if not filled.any(axis=1).all():
        x = x[filled.any(axis=1)]
    reading = "values: one trajectory a row" + f", from column {first + 1}" * (first > 0)
    names = [columns.name_of(table, first + k) for k in range(x.shape[1])] if table.headers else []
    header = np.array([to_either_number(name) for name in names], dtype=float)
    t, source = None, "none in the file"
    if time_row is None:
        if len(header) > 1 and (np.diff(header) > 0).all():
            if not np.array_equal(header, np.arange(len(header))):
                t, source = header, "the header"
        elif len(x) > 1 and columns.is_time_row(x[0]) and not columns.is_time_row(x[1]):
            t, x, source = x[0], x[1:], "row 1"
    elif str(time_row).lower() != "none":
        if not (str(time_row).isdecimal() and 1 <= int(time_row) <= len(x)):
            raise SymfptError(
                f"{option('time_column')} is {time_row!r}. As trajectories are rows, give the "
                f"number of the row of times, from 1 to {len(x)}, or 'none'."
            )
        t, x, source = x[int(time_row) - 1], np.delete(x, int(time_row) - 1, 0), f"row {time_row}"
    return Record(x[0] if len(x) == 1 else x, t, reading=(reading, f"times: {source}"))
