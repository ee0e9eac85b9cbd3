"""Columns of results as a terminal table, HTML, CSV or JSON."""

import csv
import html
import io
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symfpt.support.files import FilePath, check_destination, write_atomically
from symfpt.version import __version__

FORMAT_VERSION = 1
TABLE_SUFFIXES = (".csv", ".json")
FORMULA_STARTS = ("=", "+", "-", "@")
MOST_HTML_ROWS = 21

Columns = Mapping[str, Iterable[Any]]


def format_table(columns: Columns, style: str = "simple") -> str:
    """Lay the columns out for reading. A missing value (None or NaN) shows as a dash."""
    from tabulate import tabulate

    return str(tabulate(_plain(columns), "keys", style, floatfmt=".6g", missingval="-"))


def spread_rows(size: int, most: int) -> list[int]:
    """Return at most so many evenly spread rows of a table, with the first and the last."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int)).tolist()


def html_table(columns: Columns, title: str, notes: Iterable[str]) -> str:
    """Lay the columns out for a notebook. Of a long table, some evenly spread rows are shown."""
    whole = _plain(columns)
    size = len(next(iter(whole.values())))
    rows = spread_rows(size, MOST_HTML_ROWS)
    table = format_table({name: [x[row] for row in rows] for name, x in whole.items()}, "html")
    shortened = [f"{len(rows)} of {size} rows; to_dataframe() has all."] * (len(rows) < size)
    below = "".join(f"<p>{html.escape(line)}</p>" for line in (*shortened, *notes))
    return f"<div><p><b>{html.escape(title)}</b></p>{table}{below}</div>"


def write_table(path: FilePath, kind: str, columns: Columns, document: Mapping[str, Any]) -> None:
    """Write `columns` if the name ends in .csv, or `document` if it ends in .json.

    Both carry the format version. A missing value is an empty cell or null.
    """
    path = check_destination(path, TABLE_SUFFIXES)
    if path.suffix.lower() == ".json":
        head = {"format": f"symfpt.{kind}", "format_version": FORMAT_VERSION, "symfpt": __version__}
        text = json.dumps(head | _plain(document), indent=1, allow_nan=False) + "\n"
    else:
        text = _csv_text(columns)
    write_atomically(path, text)


def _csv_text(columns: Columns) -> str:
    # The version is a column, since a comment line would trip most CSV readers.
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(_inert, columns), "format_version"])
    for row in zip(*_plain(columns).values(), strict=True):
        writer.writerow([*map(_inert, row), FORMAT_VERSION])
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS):
        return "'" + cell
    return cell


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
