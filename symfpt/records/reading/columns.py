"""Which columns of a table are the times and which the values."""

import re
from collections.abc import Collection
from itertools import product

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.names import COUNTER, DATE_PARTS, LABEL, PERHAPS_TIME, TIME, bare
from symfpt.records.reading.tables import Table
from symfpt.records.record import option
from symfpt.support.arrays import Array
from symfpt.support.text import suggestion

Column = int | str


def find_column(table: Table, wanted: Column, argument: str) -> int:
    """Return the index of a column given by name, or by number from 1."""
    width, text = len(table.kinds), str(wanted).strip()
    if isinstance(wanted, str):
        for simplify, names in product((str, str.casefold, bare), table.headers):
            found = [k for k, name in enumerate(names[:width]) if simplify(name) == simplify(text)]
            # On the command line a number is text too, and may also be another column's name.
            if found and text.isdecimal() and 1 <= int(text) <= width:
                found = sorted({*found, int(text) - 1})
            if len(found) > 1:
                raise SymfptError(
                    f"{option(argument)} is {text!r}, which fits {table.describe(found)}. "
                    f"Give the number alone, as '#{found[0] + 1}'."
                )
            if found:
                return found[0]
    if re.fullmatch(r"#?\d{1,9}", text) and 1 <= int(text.lstrip("#")) <= width:
        return int(text.lstrip("#")) - 1
    advice = suggestion(text, [name for names in table.headers for name in names[:1000]])
    if not table.headers:
        advice = " No line names each of them, so give a number from 1."
    raise SymfptError(
        f"{option(argument)} is {wanted!r}, but it has {table.describe(range(width))}."
        f"{advice or ' Give a name, or a number from 1.'}{table.doubt}"
    )


def find_times(table: Table, label: int | None, values: Collection[int]) -> list[int]:
    """Return the columns that hold the times: none, one, or the parts of a date.

    `label` names the tracks, whose lines may be in any order, and `values` were asked for.
    """
    if table.times is not None:
        return table.times
    free = [k for k in range(min(len(table.kinds), table.head.shape[1])) if k != label]
    if dates := [k for k in free if table.kinds[k] == "date"]:
        return with_clock(table, dates[0])
    numeric = [k for k in free if table.kinds[k] == "number"]
    names = {k: table.name(k).lower() for k in free}
    parts: list[int] = []
    for pattern in DATE_PARTS:
        if not (fits := [k for k in numeric if re.fullmatch(pattern, names[k]) and k not in parts]):
            break
        parts.append(fits[0])
    if len(parts) > 1:
        return parts
    counters = {k: m[1] for k in numeric if k not in values and (m := COUNTER.fullmatch(names[k]))}
    shuffled = label is not None or "frame" in counters.values()

    # A line that is written twice says nothing about the order.
    head = table.head[np.append(True, (table.head[1:] != table.head[:-1]).any(axis=1))]
    head = head if len(head) > 3 else table.head

    def ticks(k: int) -> bool:
        return _ordered(head[:, k]) or (shuffled and _on_a_grid(head[:, k]))

    # T is as often a temperature.
    named = [k for k in numeric if TIME.fullmatch(names[k])]
    named = [k for k in named if not re.match(r"T\s*($|[(\[])", table.name(k)) or ticks(k)]
    if named:
        return [next(filter(ticks, named), named[0])]
    # Times that cannot be read are refused, since dropping them would hide the gaps.
    if unread := [k for k in free if table.kinds[k] == "text" and TIME.fullmatch(names[k])]:
        return unread[:1]
    if len(numeric) < 2:
        return []
    if len(numeric) > 2 and is_index(table, numeric[0]) and is_even(table.head[:, numeric[1]]):
        return [numeric[1]]
    likely = [k for k in numeric if k not in values and PERHAPS_TIME.fullmatch(names[k])]
    likely = [k for k in likely if ticks(k) and _on_a_grid(table.head[:, k])]
    likely += [k for k, word in counters.items() if word == "frame" or ticks(k)]
    first = numeric[0]
    numbers_lines = LABEL.fullmatch(names[first]) or (table.headers and not names[first])
    if _ordered(head[:, first]) and not (label is not None and numbers_lines):
        likely.append(first)
    return likely[:1]


def with_clock(table: Table, column: int) -> list[int]:
    """Add the next column if the two are a day and a clock time."""
    kinds = table.kinds[column : column + 2]
    if kinds == ["date", "date"]:
        cells = [*table.first_cells, "", ""][column : column + 2]
        day, clock = (re.sub(r"^1970-01-01T|T00:00:00\.0*$", "", cell) for cell in cells)
        if ":" not in day and ":" in clock[:3]:
            return [column, column + 1]
    if kinds == ["date", "number"] and table.name(column + 1).lower() == "hour":
        return [column, column + 1]
    return [column]


def is_index(table: Table, column: int) -> bool:
    """Tell whether the column just numbers the lines."""
    values = table.head[:, column]
    values = values[~np.isnan(values)]
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def value_columns(table: Table, free: list[int], *, drop_labels: bool) -> list[int]:
    """Return the columns of numbers among `free`, less counters and, if asked, labels."""
    numeric = [k for k in free if table.kinds[k] == "number"]
    if len(numeric) > 1 and numeric[0] == 0 and is_index(table, 0):
        numeric = numeric[1:]
    patterns = (COUNTER, LABEL) if drop_labels else (COUNTER,)
    kept = [k for k in numeric if not any(p.fullmatch(table.name(k).lower()) for p in patterns)]
    return kept or numeric


def is_even(values: Array) -> bool:
    """Tell whether the values rise in equal steps."""
    steps = np.diff(values) if np.isfinite(values).all() else values[:0]
    return bool(len(steps) and steps.min() > 0 and np.ptp(steps) < 0.05 * steps.mean())


def _ordered(values: Array) -> bool:
    """Allow a few steps out of order, so that a damaged time column is refused, not overlooked."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps)) and max((steps > 0).mean(), (steps < 0).mean()) >= 0.9


def _on_a_grid(values: Array) -> bool:
    """Tell whether most of the distinct values are one step apart, as the times of frames are."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) >= 0.8)
