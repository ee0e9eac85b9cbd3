"""Whether many columns are an ensemble, which way it runs, and where its samples are."""

import re
from collections import Counter

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import to_either_number
from symfpt.records.reading.columns import Column, is_even, is_index
from symfpt.records.reading.dates import as_dates, elapsed, month_number, parse_dates
from symfpt.records.reading.names import CHANNEL, LABEL
from symfpt.records.reading.tables import Table
from symfpt.records.reading.wrapped import seems_wrapped
from symfpt.records.record import Record, option
from symfpt.support.arrays import Array

# Fewer columns than this are more likely to be different quantities than an ensemble.
FEWEST_TRAJECTORIES = 8
# Columns are unlike if their steps differ by this factor, or their levels by as many spreads.
UNLIKE_FACTOR = 8.0
FEWEST_COMPARED = 8  # lines


def find_trajectories(table: Table, values: list[int], times: list[int]) -> str:
    """Decide whether several columns of values are an ensemble, and which way, or refuse."""
    if table.trajectories == "columns":
        return "columns"
    stems = {stem(table, k) for k in values[:1000]}
    head = _head(table, values)
    timed = bool(times) and not (times == [0] and is_index(table, 0) and not table.name(0))
    is_named = timed and table.name(times[0]) and not LABEL.fullmatch(table.name(times[0]).lower())
    alike = len(stems) == 1 and not CHANNEL.fullmatch(min(stems).lower())
    alike = alike and not seems_wrapped(table)
    if alike and len(values) >= FEWEST_TRAJECTORIES:
        if (len(head) == 1 or runs_along_rows(head)) and not is_named:
            return "rows"
        unlike = are_unlike(table, values)
        in_columns = (timed and len(head) >= FEWEST_TRAJECTORIES) or runs_along_rows(head.T)
        if in_columns and not unlike:
            return "columns"
        if table.trajectories == "rows" and not (
            unlike and (in_columns or len(head) > len(values))
        ):
            return "rows"
    wrapped = "" if table.headers else ", or 'wrapped' if one record runs on from line to line"
    labels = [k for k in values[:10] if LABEL.fullmatch(table.name(k).lower())]
    tracks = f" If {table.describe(labels[:1])} names trajectories, set {option('id_column')}."
    raise SymfptError(
        f"It has values in {table.describe(values)}. Choose one with {option('column')}, or set "
        f"{option('trajectories')}: 'rows' or 'columns' for an ensemble{wrapped}."
        + tracks
        * bool(labels)
    )


def are_unlike(table: Table, values: list[int]) -> bool:
    """Tell whether the columns differ too much in scale or level to sample one process."""
    columns = [column[np.isfinite(column)] for column in _head(table, values).T]
    columns = [column for column in columns if len(column) >= FEWEST_COMPARED and np.ptp(column)]
    if len(columns) < 2:
        return False
    steps, levels, spreads = np.transpose(
        [(np.abs(np.diff(c)).mean(), np.median(c), np.ptp(c) / 4) for c in columns]
    )
    # Among many trajectories, a few may stray by chance.
    ends = [0, 1] if len(columns) <= 3 * FEWEST_TRAJECTORIES else [0.1, 0.9]
    (small, large), (low, high) = np.quantile([steps, levels], ends, axis=1).T
    return bool(large > UNLIKE_FACTOR * small or high - low > UNLIKE_FACTOR * spreads.max())


def read_rows(table: Table, time_row: Column | None, label: int | None) -> Record:
    """Read one trajectory from each row."""
    first, end = _sample_columns(table)
    first = first if label is None else max(first, label + 1)
    x = table.load_rows(first, end)
    filled = ~np.isnan(x)
    x = x[:, : 1 + int(np.flatnonzero(filled.any(axis=0)).max(initial=0))]
    if not filled.any(axis=1).all():
        x = x[filled.any(axis=1)]
    reading = ["values: one trajectory a row" + f", from column {first + 1}" * (first > 0)]
    if labels := [*range(first), *range(end or len(table.kinds), len(table.kinds))]:
        reading.append(f"not samples: {table.describe(labels)}")
    t, unit, source = None, None, "none in the file"
    if time_row is None:
        t, unit = _header_times([table.name(first + k) for k in range(x.shape[1])])
        if t is not None:
            source = "the header"
        elif len(x) > 1 and is_time_row(x[0]) and not is_time_row(x[1]):
            t, x, source = x[0], x[1:], "row 1"
    elif str(time_row).lower() != "none":
        if not (str(time_row).isdecimal() and 1 <= int(time_row) <= len(x)):
            raise SymfptError(
                f"{option('time_column')} is {time_row!r}. As trajectories are rows, give the "
                f"number of the row of times, from 1 to {len(x)}, or 'none'."
            )
        t, x, source = x[int(time_row) - 1], np.delete(x, int(time_row) - 1, 0), f"row {time_row}"
    reading.append(f"times: {source}")
    return Record(x[0] if len(x) == 1 else x, t, unit, reading=tuple(reading), clock=table.clock)


def is_time_row(row: Array) -> bool:
    """Tell whether the first row of an ensemble holds its times: even steps, or even ratios."""
    is_positive = bool((row[1:] > 0).all())
    return len(row) > 3 and (is_even(row) or (is_positive and is_even(np.log(row[1:]))))


def runs_along_rows(head: Array) -> bool:
    """Tell whether neighbours in a row are alike, while the order of rows means nothing."""
    if min(head.shape) < 2:
        return False
    half = len(head) // 2
    along, across = _distance(head[:, 1:], head[:, :-1]), _distance(head[1:], head[:-1])
    return along < 0.6 * across and across > 0.7 * _distance(head[half:], head[:-half])


def _header_times(names: list[str]) -> tuple[Array | None, str | None]:
    numbers = np.array([to_either_number(name) for name in names], dtype=float)
    if len(numbers) > 1 and (np.diff(numbers) > 0).all():
        return None if np.array_equal(numbers, np.arange(len(numbers))) else numbers, None
    if len(names) > 1 and re.match(r"\d{4}-\d\d|\d+ days", names[0]):
        dates = as_dates(parse_dates(np.array(names, dtype=object))[0])
        if dates is not None and (dates[1:] > dates[:-1]).all():
            return elapsed(dates)
    return None, None


def _sample_columns(table: Table) -> tuple[int, int | None]:
    """Return where the samples of a row begin and end, between labels and summaries."""
    if "number" not in table.kinds:
        raise SymfptError("It has no column of numbers.")
    first, width = table.kinds.index("number"), len(table.kinds) - len(table.index)
    stems = [stem(table, k) for k in range(width)] if table.headers else [""] * width
    usual, alike = Counter(stems[first:]).most_common(1)[0]
    end = None
    start = stems.index(usual, first)
    # Names that fit here and there, as months in another language do, mark nothing.
    if alike > max(1, (width - first) / 2) and set(stems[start : start + alike]) == {usual}:
        first, end = start, start + alike if start + alike < width else None
    while first < min(width, table.head.shape[1]) - 2 and _is_label(table, first):
        first += 1
    return first, end


def _is_label(table: Table, column: int) -> bool:
    """Tell a label by its name, or by whole or even numbers that stand apart from the samples."""
    if table.kinds[column] in ("text", "date") or LABEL.fullmatch(table.name(column).lower()):
        return True
    if column == 0 and is_index(table, 0):
        return bool(table.headers or len(table.head) > 2)
    own, samples = table.head[:, column], table.head[:, (column + table.head.shape[1]) // 2 :]
    if (
        not np.isfinite(own).all()
        or len(np.unique(own)) < 3
        or ((own % 1).any() and not is_even(own))
    ):
        return False
    step = _distance(samples[:, 1:], samples[:, :-1])
    if table.name(column):
        if stem(table, column) == stem(table, column + 1):
            return False
        if is_even(own) and not (own % 1).any():
            return True
    return _distance(own, table.head[:, column + 1]) > UNLIKE_FACTOR * step


def _head(table: Table, columns: list[int]) -> Array:
    return table.head[:, [k for k in columns if k < table.head.shape[1]]]


def _distance(a: Array, b: Array) -> float:
    finite = np.isfinite(a) & np.isfinite(b)
    return float(np.abs(a[finite] - b[finite]).mean()) if finite.any() else np.nan


def stem(table: Table, column: int) -> str:
    """Return the name without its number, which may be that of a month."""
    name = table.name(column)
    return "month" if month_number(name) else re.sub(r"-?[\d.,]+(e[+-]?\d+)?", "", name)
