"""A result file, read back as the plain values that `write_table` was given."""

import csv
import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from symfpt.errors import SymfptError
from symfpt.output.tables import FORMAT_VERSION, FORMULA_STARTS
from symfpt.support.arrays import Array
from symfpt.support.files import FilePath

# What a JSON file holds and a CSV file does not.
UNRECORDED: dict[str, Any] = {"inputs": {}, "settings": {}, "notes": (), "converged": True}


class Stored(NamedTuple):
    """The keys of a JSON file and its `kind`, or the columns of a CSV file and None."""

    kind: str | None
    content: dict[str, Any]


def read_stored(path: FilePath) -> Stored:
    """Read a file of either format. Damage raises a ValueError that says what is wrong."""
    try:
        text = Path(path).read_text("utf-8-sig")
    except OSError as error:
        raise SymfptError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    if not text.lstrip().startswith("{"):
        return Stored(None, _columns(path, text))
    document = json.loads(text)
    if not str(document.get("format")).startswith("symfpt."):
        raise ValueError("it has no format that begins with 'symfpt.'")
    _check_version(path, document["format_version"])
    return Stored(document["format"].removeprefix("symfpt."), document)


def numbers(values: Any, size: int | None = None, *, missing: bool = False) -> Array:
    """Return a stored list as an array of `size` numbers. Only with `missing` may one be NaN."""
    array = np.array(values, dtype=float)
    if array.ndim != 1 or size not in (None, array.size):
        raise ValueError("its columns differ in length")
    if not missing and np.isnan(array).any():
        raise ValueError("a number is missing")
    return array


def number_columns(content: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Array]:
    """Return stored lists that must be whole and equally long."""
    return {name: numbers(content[name], len(content[names[0]])) for name in names}


def _columns(path: FilePath, text: str) -> dict[str, Any]:
    """Return lists of floats and text. An empty cell is NaN."""
    try:
        names, *rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
    except csv.Error as error:
        raise ValueError(str(error)) from None
    if "format_version" not in names:
        raise ValueError("it has no column format_version")
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError("a row is missing or cut short")
    cells = zip(names, zip(*rows, strict=True), strict=True)
    columns = {_text(name): list(map(_value, column)) for name, column in cells}
    for version in set(columns.pop("format_version")):
        _check_version(path, version)
    return columns


def _value(cell: str) -> float | str:
    try:
        return float(cell) if cell else math.nan
    except ValueError:
        return _text(cell)


def _text(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(FORMULA_STARTS) else cell


def _check_version(path: FilePath, version: Any) -> None:
    if not (isinstance(version, int | float) and version >= 1):
        raise ValueError(f"its format version is {version!r:.20}")
    if version > FORMAT_VERSION:
        raise SymfptError(
            f"{path} has format version {version:g}, which is newer than this symfpt reads "
            f"({FORMAT_VERSION}). Upgrade symfpt."
        )
