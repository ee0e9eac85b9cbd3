"""A delimited text file as a table."""

import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import COMMENT, MISSING, split, to_number, without_remark
from symfpt.records.reading.dates import ORDERS
from symfpt.records.reading.interruptions import Interruptions
from symfpt.records.reading.layout import DELIMITERS, NO_DELIMITER, find_layout
from symfpt.records.reading.tables import (
    PROBED_COLUMNS,
    Loaded,
    Numbers,
    Table,
    spelt_dates,
    spelt_out,
)
from symfpt.records.reading.text import Text, plain, whole_rows
from symfpt.records.record import option
from symfpt.support.arrays import Array

BLOCK_CHARACTERS = 2**21


class TextTable(Table):
    """A delimited text file, parsed by pandas a block at a time so that memory stays small."""

    place = "Line"

    def __init__(
        self, text: Text, delimiter: str | None, decimal: str | None, missing: Sequence[str]
    ) -> None:
        self.text, lines = text.stream, text.top
        self.layout = layout = find_layout(lines, delimiter, decimal)
        self.missing = MISSING | {
            mark for mark in missing if to_number(mark, layout.decimal) is None
        }
        head = np.full((len(layout.head), min(len(layout.kinds), PROBED_COLUMNS)), np.nan)
        for row, cells in zip(head, layout.head, strict=True):
            row[: len(cells)] = [to_number(cell, layout.decimal) for cell in cells[: len(row)]]
        self.above = {line for n, line in lines if n < layout.first_line and line.strip()}
        blank = [line.isspace() for n, line in lines[:-1] if n >= layout.first_line]
        self.double_spaced = len(blank) > 8 and all(blank[1::2]) and not any(blank[::2])
        parts = [text.name, f"data from line {layout.first_line}"]
        if layout.delimiter != NO_DELIMITER and text.is_file:
            parts.append(f"split at {DELIMITERS.get(layout.delimiter, repr(layout.delimiter))}")
        parts.append("decimal point" if layout.decimal == "." else "decimal comma")
        super().__init__(layout.headers, layout.kinds, head, ", ".join(parts))
        self.first_cells = layout.head[0]
        self.skipped = [(n, line) for n, line in lines if n < layout.first_line]
        self.preamble = [line for _, line in self.skipped]
        self.doubt = text.doubt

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
                parsed, kept = spelt_dates(cells, at)
                days.append(parsed)
                date_cells |= kept
            if label is not None:
                labels.append(frame[label].fillna("").str.strip().to_numpy(str))
        if not values:
            raise SymfptError(f"No line holds data. Check {option('delimiter')}.")
        orders = len(ORDERS) if any(len(block) > 1 for block in days) else 1
        days = [np.broadcast_to(block, (orders, block.shape[1])) for block in days]
        return Loaded(
            np.hstack(values),
            np.hstack(line_numbers),
            np.hstack(days) if days else None,
            date_cells,
            np.hstack(labels) if labels else None,
        )

    def load_rows(self, first: int, end: int | None) -> Array:
        """Return the lines, from one column up to another. Short ones are padded with NaN."""
        blocks = []
        for lines, at in self._blocks(BLOCK_CHARACTERS):
            rows = [split(line, self.layout.delimiter)[first:end] for line in lines]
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
        """Yield lines with their numbers, less comments and the text that interrupts the data."""
        self.text.seek(0)
        number = self.layout.first_line
        for _ in islice(self.text, number - 1):
            pass
        interruptions = Interruptions(self, self.layout.delimiter, self.above, self.missing)
        interruptions.warn_of_numbers(self.skipped)
        lines = self.text.readlines(size)
        while lines:
            following = self.text.readlines(size)
            if sum(map(len, following)) < size:
                lines, following = lines + following, []
            at: Numbers = np.arange(number, number + len(lines), dtype=np.uint32)
            number += len(lines)
            lines, at = interruptions.without(*self._cleaned(lines, at), is_last=not following)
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
        marked = any(mark in text for mark in ("#", "%", "//", "!", "@", "&"))
        if marked or self.double_spaced:
            kept = [
                not COMMENT.match(line) and not (self.double_spaced and line.isspace())
                for line in lines
            ]
            delimiter = self.layout.delimiter
            pairs = zip(lines, kept, strict=True)
            lines, at = [without_remark(line, delimiter) for line, ok in pairs if ok], at[kept]
        return lines, at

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
        # A first line of full width keeps pandas from taking the cells of a longer one as an index.
        content = (delimiter.join(["NaN"] * (width + 1)) + "\n" + "".join(lines)).encode()
        # Older versions round the last digit wrongly, which moves samples that lie on the barrier.
        is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact = {"float_precision": "round_trip"} if is_old else {}

        def read(dtype: type) -> Any:
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(width + 1),  # the spare column shows a line that is too long
                dtype=dict.fromkeys(numbers, dtype) | dict.fromkeys(texts, object),
                decimal=self.layout.decimal,
                na_values=self.missing,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                **exact,
            ).iloc[1:]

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
            spelling = self.layout.decimal, self.missing, self.place
            values = np.array([spelt_out(frame[column], at, *spelling) for column in numbers])
        if delimiter == " " and width > 2:
            for k in np.flatnonzero(frame[width - 1].isna()):
                if 1 < len(split(lines[k], " ")) < width:
                    raise _uneven(lines[k : k + 1], at[k:], " ", width)
        return frame, values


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
