"""Text and .npy files behind one interface: named columns, loaded on demand."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import MISSING, Kind, to_number
from symfpt.records.reading.dates import ORDERS, Dates, parse_dates
from symfpt.records.reading.layout import (
    COMMENT,
    DELIMITERS,
    NO_DELIMITER,
    PROBED_COLUMNS,
    find_layout,
    is_data,
    split,
    without_remark,
)
from symfpt.records.reading.text import open_text, plain, whole_rows
from symfpt.records.record import option
from symfpt.support.arrays import Array

HEAD_LINES = 2000
HEAD_CHARACTERS = 2**21
BLOCK_CHARACTERS = 2**21
FOOTER_LINES = 20

Numbers = NDArray[np.integer]


@dataclass
class Loaded:
    """Some columns of a table. `values` has a row for each, and `lines` numbers their cells."""

    values: Array
    lines: Numbers
    dates: Dates | None = None
    date_cells: dict[int, str] = field(default_factory=dict)
    labels: NDArray[Any] | None = None


class ArrayTable:
    """A .npy file. A structured array's fields are named columns."""

    place = "Row"

    def __init__(self, stream: BinaryIO) -> None:
        try:
            array = np.load(stream, allow_pickle=False)
        except (ValueError, EOFError, MemoryError) as error:
            raise SymfptError(
                f"It is damaged or holds Python objects ({error}). Save an array of numbers."
            ) from None
        names = array.dtype.names
        self.headers = [list(names)] if names else []
        self.reading = [f"NumPy array of shape {array.shape}"]
        types = [array.dtype[name] for name in names] if names else [array.dtype]
        if not array.size or array.ndim not in ((1,) if names else (1, 2)):
            raise SymfptError(f"Its array has shape {array.shape}. Save a 1-d or 2-d array.")
        if any(dtype.kind not in "fiub" for dtype in types):
            raise SymfptError(f"Its array holds {array.dtype}. Save real numbers.")
        if names:
            array = np.column_stack([array[name] for name in names])
        self.array = array.reshape(len(array), -1)
        if len(self.array) == 1:
            self.array = self.array.T
        self.kinds: list[Kind] = ["number"] * self.array.shape[1]
        self.head = self.array[:HEAD_LINES, :PROBED_COLUMNS].astype(float)

    def load(self, numbers: list[int], dates: list[int], label: int | None) -> Loaded:
        """Return these columns."""
        lines = np.arange(1, len(self.array) + 1)
        labels = None if label is None else self.array[:, label]
        return Loaded(self.array.T[numbers].astype(float, copy=False), lines, labels=labels)

    def load_rows(self, first_column: int) -> Array:
        """Return the rows, from this column on."""
        return np.asarray(self.array[:, first_column:], dtype=float)


class TextTable:
    """A delimited text file, parsed by pandas a block at a time so that memory stays small."""

    place = "Line"

    def __init__(
        self,
        stream: BinaryIO,
        encoding: str | None,
        delimiter: str | None,
        decimal: str | None,
        skip_lines: int,
        missing: Sequence[str],
    ) -> None:
        self.text = open_text(stream, encoding)
        top, size = [], 0
        for line in islice(self.text, skip_lines, skip_lines + HEAD_LINES):
            top.append(plain(line))
            size += len(line)
            if size > HEAD_CHARACTERS and len(top) >= 6:
                break
        lines = [(skip_lines + 1 + k, line) for k, line in whole_rows(top).items()]
        self.layout = layout = find_layout(lines, delimiter, decimal)
        self.headers, self.kinds, self.missing = layout.headers, layout.kinds, MISSING | {*missing}
        self.head = np.full((len(layout.head), min(len(self.kinds), PROBED_COLUMNS)), np.nan)
        for row, cells in zip(self.head, layout.head, strict=True):
            row[: len(cells)] = [to_number(cell, layout.decimal) for cell in cells[: len(row)]]
        self.above = {line for n, line in lines if n < layout.first_line and line.strip()}
        blank = [line.isspace() for n, line in lines[:-1] if n >= layout.first_line]
        self.double_spaced = len(blank) > 8 and all(blank[1::2]) and not any(blank[::2])
        parts = [f"{self.text.encoding} text", f"data from line {layout.first_line}"]
        if layout.delimiter != NO_DELIMITER:
            parts.append(f"split at {DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}")
        parts.append("decimal point" if layout.decimal == "." else "decimal comma")
        self.reading = [", ".join(parts)]

    def load(self, numbers: list[int], dates: list[int], label: int | None) -> Loaded:
        """Return columns of numbers, the date that the columns `dates` spell, and labels."""
        values, line_numbers, days, labels = [], [], [], []
        date_cells: dict[int, str] = {}
        texts = dates if label is None else [*dates, label]
        # pandas pays for each column of each block.
        size = BLOCK_CHARACTERS * int(np.clip(len(self.kinds) // 100, 1, 16))
        for lines, at in self._blocks(size):
            frame, block = self._parse(lines, at, numbers, texts)
            values.append(block)
            line_numbers.append(at)
            if dates:
                cells = frame[dates[0]].to_numpy(object, na_value="")
                for column in dates[1:]:
                    cells = cells + " " + frame[column].to_numpy(object, na_value="")
                    cells += ":00" * (self.kinds[column] == "number")  # whole hours
                days.append(parse_dates(cells))
                # Kept for messages: the first cell, and the first that each order cannot read.
                for unread in np.isnat(days[-1]):
                    first = next((k for k in np.flatnonzero(unread) if cells[k].strip()), 0)
                    date_cells |= {at[k]: cells[k].strip() for k in (0, first)}
            if label is not None:
                labels.append(frame[label].fillna("").to_numpy(str))
        loaded = Loaded(np.concatenate(values, axis=1), np.concatenate(line_numbers))
        del values, line_numbers
        if dates:
            orders = len(ORDERS) if any(len(block) > 1 for block in days) else 1
            loaded.dates = np.hstack([np.broadcast_to(d, (orders, d.shape[1])) for d in days])
            loaded.date_cells = date_cells
        if labels:
            loaded.labels = np.concatenate(labels)
        return loaded

    def load_rows(self, first_column: int) -> Array:
        """Return the lines, from this column on. Short ones are padded with NaN."""
        blocks = []
        for lines, at in self._blocks(BLOCK_CHARACTERS):
            rows = [split(line, self.layout.delimiter)[first_column:] for line in lines]
            lengths = np.array([len(row) for row in rows])
            # As one long column, since pandas is slow on very many.
            cells = [cell + "\n" for row in rows for cell in row]
            values = self._parse(cells, at.repeat(lengths), [0], [], one_column=True)[1][0]
            block = np.full((len(rows), lengths.max()), np.nan)
            block[np.arange(block.shape[1]) < lengths[:, None]] = values
            blocks.append(block[lengths > 0])
        width = max(block.shape[1] for block in blocks)
        pads = [((0, 0), (0, width - block.shape[1])) for block in blocks]
        return np.vstack([np.pad(blocks.pop(0), pad, constant_values=np.nan) for pad in pads])

    def _blocks(self, size: int) -> Iterator[tuple[list[str], Numbers]]:
        """Yield lines with their numbers, less comments, repeated headers and the footer."""
        self.text.seek(0)
        number = self.layout.first_line
        for _ in range(number - 1):
            self.text.readline()
        lines = self.text.readlines(size)
        while lines:
            following = self.text.readlines(size)
            if len(following) <= FOOTER_LINES and sum(map(len, following)) < size:
                lines, following = lines + following, []
            at: Numbers = np.arange(number, number + len(lines), dtype=np.uint32)
            number += len(lines)
            lines, at = self._cleaned(lines, at)
            if not following:
                lines, at = self._without_footer(lines, at)
            if lines:
                yield lines, at
            lines = following

    def _cleaned(self, lines: list[str], at: Numbers) -> tuple[list[str], Numbers]:
        text = "".join(lines)
        if (simple := plain(text)) != text:
            lines = io.StringIO(simple).readlines()
            at = at[: len(lines)]
        if '"' in text:
            rows = whole_rows(lines)
            lines, at = list(rows.values()), at[list(rows)]
        marked = any(mark in text for mark in ("#", "%", "//", "!"))
        if marked or self.double_spaced or any(line in simple for line in self.above):
            kept = [
                not (COMMENT.match(line) or line in self.above)
                and not (self.double_spaced and line.isspace())
                for line in lines
            ]
            delimiter = self.layout.delimiter
            pairs = zip(lines, kept, strict=True)
            lines, at = [without_remark(line, delimiter) for line, ok in pairs if ok], at[kept]
        return lines, at

    def _without_footer(self, lines: list[str], at: Numbers) -> tuple[list[str], Numbers]:
        end, footer = len(lines), []
        while end and not is_data(split(lines[end - 1], self.layout.delimiter), self.kinds):
            end -= 1
            if re.search(r"\w", lines[end]):
                footer.append(end)
        if len(footer) > FOOTER_LINES:
            return lines, at
        if footer:
            start = footer[-1]
            self.reading.append(f"ignored from line {at[start]} on: {lines[start].strip()!r:.60}")
        return lines[:end], at[:end]

    def _parse(
        self,
        lines: list[str],
        at: Numbers,
        numbers: list[int],
        texts: list[int],
        one_column: bool = False,
    ) -> tuple[Any, Array]:
        import pandas as pd

        delimiter = NO_DELIMITER if one_column else self.layout.delimiter
        width = 1 if one_column else len(self.kinds)
        content = "".join(lines).encode()
        # Older versions round the last digit wrongly, which moves samples that lie on the barrier.
        is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact = {"float_precision": "round_trip"} if is_old else {}

        def read(dtype: type) -> Any:
            with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
                return pd.read_csv(
                    io.BytesIO(content),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    names=range(width + 1),  # the spare column shows a line that is too long
                    index_col=False,
                    dtype=dict.fromkeys(numbers, dtype) | dict.fromkeys(texts, object),
                    decimal=self.layout.decimal,
                    na_values=self.missing,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                    **exact,
                )

        try:
            try:
                frame = read(float)
                values = frame[numbers].to_numpy().T
            except ValueError:
                frame, values = read(object), None
        except pd.errors.ParserError:
            frame = None
        if frame is None or len(frame) != len(lines) or frame[width].notna().any():
            raise _uneven(lines, at, delimiter, width)
        if values is None:
            values = np.array([self._spelt_out(frame[column], at) for column in numbers])
        if delimiter == " " and width > 2:
            for k in np.flatnonzero(frame[width - 1].isna()):
                if 1 < len(split(lines[k], " ")) < width:
                    raise _uneven(lines[k : k + 1], at[k:], " ", width)
        return frame, values

    def _spelt_out(self, cells: Any, at: Numbers) -> Array:
        """Convert cells that pandas cannot, such as 1,234.5, and name the first bad one."""
        codes, distinct = cells.factorize()
        decimal = self.layout.decimal
        values = [
            np.nan if cell.strip() in self.missing else to_number(cell, decimal)
            for cell in distinct
        ]
        if None in values:
            bad = values.index(None)
            raise SymfptError(
                f"Line {at[(codes == bad).argmax()]} has {distinct[bad]!r:.60}, which is not a "
                f"number with the decimal mark {decimal!r}. Correct it, set {option('decimal')}, "
                f"or name it in {option('missing')} if it marks a missing value."
            )
        return np.array([*values, np.nan])[codes]


def _uneven(lines: list[str], at: Numbers, delimiter: str, width: int) -> SymfptError:
    for number, line in zip(at, lines, strict=False):
        cells = split(line, delimiter)
        if line.count('"') % 2:
            return SymfptError(f"Line {number} leaves a quote open. Keep each row on one line.")
        if len(cells) > width or (len(lines) == 1 and len(cells) != width):
            return SymfptError(
                f"Line {number} has {len(cells)} cells where the table has {width}: "
                f"{line.strip()!r:.80}. Correct it, writing NaN for a missing value, or set "
                f"{option('delimiter')} or {option('trajectories')}."
            )
    return SymfptError(f"Lines {at[0]} to {at[-1]} are not a table. Check {option('delimiter')}.")
