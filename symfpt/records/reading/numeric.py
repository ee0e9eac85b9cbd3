"""Curves and matrices from files, for the command's spectra, covariances, means and barriers."""

from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import to_either_number
from symfpt.records.reading.columns import Column, find_column, is_index
from symfpt.records.reading.formats import open_table
from symfpt.records.reading.tables import Table
from symfpt.support.arrays import Array
from symfpt.support.files import FilePath


def read_curve(
    path: FilePath, *, columns: Sequence[Column] | None = None, row: int | None = None
) -> tuple[Array, Array]:
    """Return the points (x, y) of a tabulated curve, finite and in the file's order.

    They are the file's two columns of numbers, or `columns`, by name or number from 1. Where the
    header holds x and each line is a curve, `row` chooses one, counting from 1.
    """
    with open_table(path) as table:
        numeric = _numeric(table)
        x, under = _header_numbers(table)
        if columns is None and (row is not None or len(under) > 2):
            if len(under) < 2:
                raise SymfptError("Its header holds no numbers, so a row is not a curve.")
            curves = _finite(table, under, row).T
            if len(curves) > 1:
                raise SymfptError(f"It holds {len(curves)} curves, one a row. Choose a row.")
            return x, curves[0]
        if columns is not None:
            numeric = [find_column(table, column, "column") for column in columns]
        elif len(numeric) == 3 and is_index(table, numeric[0]) and not table.name(numeric[0]):
            numeric = numeric[1:]
        if len(numeric) != 2:
            raise SymfptError(
                f"It has numbers in {table.describe(numeric)}, but a curve takes two columns: "
                "the argument and the value."
            )
        x, y = _finite(table, numeric)
        return x, y


def read_matrix(path: FilePath) -> tuple[Array | None, Array]:
    """Return the times, or None if the file has none, and a finite square matrix.

    The times may be in the header, the first row or the first column.
    """
    with open_table(path) as table:
        cells = _finite(table, _numeric(table)).T
        times, under = _header_numbers(table)
        rows, width = cells.shape
        if rows == width + 1:
            return cells[0], cells[1:]
        if width == rows + 1:
            return cells[:, 0], cells[:, 1:]
        if rows != width:
            raise SymfptError(
                f"It has {rows} rows of {width} numbers. Give a square matrix, with its times in "
                "the first row or column."
            )
        return (times if len(under) == width else None), cells


def _numeric(table: Table) -> list[int]:
    return [k for k, kind in enumerate(table.kinds) if kind == "number"]


def _header_numbers(table: Table) -> tuple[Array, list[int]]:
    """Return the names that are numbers, and their columns."""
    numbers = np.array([to_either_number(table.name(k)) for k in _numeric(table)], dtype=float)
    named = np.isfinite(numbers)
    return numbers[named], np.array(_numeric(table))[named].tolist()


def _finite(table: Table, columns: list[int], row: int | None = None) -> Array:
    """Return the columns, one a row, without empty lines."""
    loaded = table.load(columns, [], None)
    kept = np.flatnonzero(~np.isnan(loaded.values).all(axis=0))
    if row is not None:
        if not 1 <= row <= len(kept):
            raise SymfptError(f"It has no row {row}. Choose one from 1 to {len(kept)}.")
        kept = kept[row - 1 : row]
    values = loaded.values[:, kept]
    if not (finite := np.isfinite(values).all(axis=0)).all():
        line = loaded.lines[kept[finite.argmin()]]
        raise SymfptError(f"{table.place} {line} lacks a finite value. Fill it in or remove it.")
    return values
