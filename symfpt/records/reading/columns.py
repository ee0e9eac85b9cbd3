"""Which columns of a table are the times and which the values."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.dates import DATE_PARTS
from symfpt.records.reading.tables import ArrayTable, TextTable
from symfpt.records.record import option
from symfpt.support.arrays import Array

Table = ArrayTable | TextTable
Column = int | str

# Fewer columns than this are more likely to be different quantities than an ensemble.
FEWEST_TRAJECTORIES = 8
_TIME = re.compile(r"(t|times?|timestamp|date|datetime|years?|zeit|datum|temps)([\W_].*)?")
_PARTS = ("year|yr|yy|yyyy", "month|mon|mo|mm", "day|dy|dd", "hour|hr|hh", "minute|min|mm", "sec.*")


def name_of(table: Table, column: int) -> str:
    """Return the name in the header, or ""."""
    return table.headers[0][column] if table.headers and column < len(table.headers[0]) else ""


def describe(table: Table, columns: Sequence[int]) -> str:
    """Name columns for a message, by their number from 1 and their name."""
    shown = [f"{k + 1} {name_of(table, k)!r:.40}".removesuffix(" ''") for k in columns[:8]]
    more = f", ... ({len(columns)} in all)" if len(columns) > len(shown) else ""
    return f"column{'s' * (len(columns) > 1)} {', '.join(shown)}{more}"


def find_column(table: Table, wanted: Column, argument: str) -> int:
    """Return the index of a column given by name, or by number from 1."""
    width, text = len(table.kinds), str(wanted).strip()
    named = [(k, name) for names in table.headers for k, name in enumerate(names[:width])]
    if isinstance(wanted, str):
        for simplify in (str, str.casefold, _bare):
            found = sorted({k for k, name in named if simplify(name) == simplify(text)})
            # On the command line a number is text too, and may also be another column's name.
            if found and text.isdecimal() and 1 <= int(text) <= width:
                found = sorted({*found, int(text) - 1})
            if len(found) > 1:
                raise SymfptError(
                    f"{option(argument)} is {text!r}, which fits {describe(table, found)}. "
                    f"Give the number alone, as '#{found[0] + 1}'."
                )
            if found:
                return found[0]
    if re.fullmatch(r"#?\d{1,9}", text) and 1 <= int(text.lstrip("#")) <= width:
        return int(text.lstrip("#")) - 1
    close = difflib.get_close_matches(text, [name for _, name in named[:1000]], n=1)
    raise SymfptError(
        f"{option(argument)} is {wanted!r}, but it has {describe(table, range(width))}. "
        + (f"Did you mean {close[0]!r}?" if close else "Give a name, or a number from 1.")
    )


def find_times(table: Table, free: list[int]) -> list[int]:
    """Return the columns among `free` that hold the times: none, one, or the parts of a date."""
    dates = [k for k in free if table.kinds[k] == "date"]
    if dates:
        return with_clock(table, dates[0])
    numeric = [k for k in free if table.kinds[k] == "number" and k < table.head.shape[1]]
    parts: list[int] = []
    for pattern in _PARTS[: len(DATE_PARTS)]:
        fits = [k for k in numeric if re.fullmatch(pattern, name_of(table, k).lower())]
        if not (fits := [k for k in fits if k not in parts]):
            break
        parts.append(fits[0])
    if len(parts) > 1:
        return parts
    named = [k for k in numeric if _TIME.fullmatch(name_of(table, k).lower())]
    # T is as often a temperature.
    named = [
        k
        for k in named
        if _bare(name_of(table, k)) != "t"
        or _ordered(table.head[:, k])
        or name_of(table, k).startswith("t")
    ]
    if named:
        return [next((k for k in named if _ordered(table.head[:, k])), named[0])]
    # Times that cannot be read are refused, since dropping them would hide the gaps.
    unread = [
        k for k in free if table.kinds[k] == "text" and _TIME.fullmatch(name_of(table, k).lower())
    ]
    if unread:
        return unread[:1]
    if len(numeric) > 2 and is_index(table, numeric[0]) and _even(table.head[:, numeric[1]]):
        return [numeric[1]]
    return numeric[:1] if len(numeric) > 1 and _ordered(table.head[:, numeric[0]]) else []


def with_clock(table: Table, column: int) -> list[int]:
    """Add the next column if the two are a day and a clock time."""
    if isinstance(table, TextTable) and table.kinds[column : column + 2] == ["date", "date"]:
        day, clock = (table.layout.head[0] + ["", ""])[column : column + 2]
        if ":" not in day and ":" in clock[:3]:
            return [column, column + 1]
    if (
        table.kinds[column : column + 2] == ["date", "number"]
        and name_of(table, column + 1).lower() == "hour"
    ):
        return [column, column + 1]
    return [column]


def is_index(table: Table, column: int) -> bool:
    """Tell whether the column just numbers the lines."""
    values = table.head[:, column]
    values = values[~np.isnan(values)]
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def value_columns(table: Table, free: list[int]) -> list[int]:
    """Return the columns of numbers among `free`, less a line counter."""
    numeric = [k for k in free if table.kinds[k] == "number"]
    if len(numeric) > 1 and numeric[0] == 0 and is_index(table, 0):
        return numeric[1:]
    return numeric


def find_trajectories(table: Table, values: list[int], times: list[int]) -> str:
    """Decide whether several columns of values are an ensemble, and which way, or refuse."""
    stems = {_stem(table, k) for k in values[:1000]}
    head = table.head[:, [k for k in values if k < table.head.shape[1]]]
    timed = bool(times) and not (times == [0] and is_index(table, 0) and not name_of(table, 0))
    if len(stems) == 1 and len(values) >= FEWEST_TRAJECTORIES:
        if (len(head) == 1 or _runs_along_rows(head)) and not (timed and name_of(table, times[0])):
            return "rows"
        if (timed and len(head) >= FEWEST_TRAJECTORIES) or _runs_along_rows(head.T):
            return "columns"
        if isinstance(table, ArrayTable) and not table.headers:
            return "rows"
    raise SymfptError(
        f"It has values in {describe(table, values)}. Choose one with {option('column')} or, "
        f"for an ensemble, give 'rows' or 'columns' for {option('trajectories')}."
    )


def first_sample_column(table: Table) -> int:
    """Return the column at which trajectories in rows begin, after any labels."""
    first = table.kinds.index("number")
    named_apart = _stem(table, first) != _stem(table, first + 1) == _stem(table, first + 2)
    counts = first == 0 and is_index(table, 0) and bool(table.headers or len(table.head) > 2)
    return first + (named_apart or counts)


def is_time_row(row: Array) -> bool:
    """Tell whether the first row of an ensemble holds its times: even steps, or even ratios."""
    return len(row) > 3 and (_even(row) or (bool((row[1:] > 0).all()) and _even(np.log(row[1:]))))


def _runs_along_rows(head: Array) -> bool:
    """Tell whether neighbours in a row are alike, while the order of rows means nothing."""

    def distance(a: Array, b: Array) -> float:
        apart = np.abs(a - b)
        apart = apart[np.isfinite(apart)]
        return float(apart.mean()) if len(apart) else np.nan

    if min(head.shape) < 2:
        return False
    half = len(head) // 2
    along, across = distance(head[:, 1:], head[:, :-1]), distance(head[1:], head[:-1])
    return along < 0.6 * across and across > 0.7 * distance(head[half:], head[:-half])


def _stem(table: Table, column: int) -> str:
    return re.sub(r"-?[\d.,]+(e[+-]?\d+)?", "", name_of(table, column))


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name).casefold()


def _ordered(values: Array) -> bool:
    """Allow a few steps out of order, so that a damaged time column is refused, not overlooked."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps)) and max((steps > 0).mean(), (steps < 0).mean()) >= 0.9


def _even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps.min() > 0 and np.ptp(steps) < 0.05 * steps.mean())
