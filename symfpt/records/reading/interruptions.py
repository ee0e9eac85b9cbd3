"""Text amid and after the data: a repeated header, a log's report, a footer."""

import re
from collections.abc import Collection

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import kind_of, split
from symfpt.records.reading.layout import is_data, is_names, is_sound
from symfpt.records.reading.tables import Numbers, Table
from symfpt.records.reading.text import Line
from symfpt.records.record import option
from symfpt.support.notes import Note

# Text of more lines than this is no report, but data that cannot be read.
LONGEST_REPORT = 500
FEWEST_TABLE_LINES = 3
_WORDS = re.compile(r"[a-z]{2} +[a-z]{2}")
_WORD_FIRST = re.compile(r'\n[ \t"]*+[^-+\d\s".,;|]')


class Interruptions:
    """Takes such text out of successive blocks of lines, and tells the table what it took."""

    def __init__(
        self, table: Table, delimiter: str, above: Collection[str], missing: Collection[str]
    ) -> None:
        self.table, self.delimiter, self.missing = table, delimiter, missing
        self.above = {
            line.strip() for line in above if re.search(r"[^\W\deE]|^[,;]|^0\W1\W2", line)
        }
        self.width = len(table.kinds)
        self.filled = 1 + max(k for k, kind in enumerate(table.kinds) if kind in ("number", "date"))
        is_worded = table.kinds[0] == "date" and table.first_cells[0][:1].isalpha()
        self.begins_with_number = table.kinds[0] != "text" and not is_worded
        self.held: list[Line] = []
        self.skipped: list[Line] = []

    def without(self, lines: list[str], at: Numbers, is_last: bool) -> tuple[list[str], Numbers]:
        """Return the lines of data."""
        text = "\n" + "".join(lines)
        start = max(0, len(lines) - LONGEST_REPORT) if is_last else len(lines)
        # Most blocks can be seen to be clean without a look at each line.
        starts_with_word = self.begins_with_number and _WORD_FIRST.search(text)
        if self.held or starts_with_word or any(line in text for line in self.above):
            start = 0
        kept: list[Line] = []
        for number, line in zip(at[start:].tolist(), lines[start:], strict=True):
            if self._interrupts(line):
                self.held.append((number, line))
            else:
                kept += [*self._settled(), (number, line)] if self.held else [(number, line)]
        numbers = np.array([number for number, _ in kept], dtype=at.dtype)
        lines, at = lines[:start] + [line for _, line in kept], np.append(at[:start], numbers)
        if is_last:
            self._report()
            while lines and not re.search(r"[^\s,;|]", lines[-1]):
                lines.pop()
        return lines, at[: len(lines)]

    def _interrupts(self, line: str) -> bool:
        if line.strip() in self.above:
            return True
        kinds = self.table.kinds
        is_plain = kinds[0] == "number" and line.lstrip(" \t+-.")[:1].isdigit()
        if is_plain and not self.held and not _WORDS.search(line):
            return False
        cells = [
            "NaN" if c.strip() in self.missing and c else c for c in split(line, self.delimiter)
        ]
        if not self.held:
            is_prose = len(cells) != self.width and not is_sound(cells, kinds)
            if is_prose and _WORDS.search(line):
                return True
            return bool(re.search(r"[^\s,;|]", line)) and not is_data(cells, kinds)
        is_whole = self.filled <= len(cells) <= self.width + (self.delimiter != " ")
        follows_header = self.held[-1][1].strip() in self.above
        return not (
            is_data(cells, kinds) and is_sound(cells, kinds) and (is_whole or follows_header)
        )

    def _settled(self) -> list[Line]:
        """Judge the text that the data have resumed after, and return what of it may be data."""
        held, self.held = self.held, []
        worded = [(n, line) for n, line in held if re.search(r"[^\W_]", line)] or held
        number, last = worded[-1]
        if last.strip() in self.above:
            self.warn_of_numbers(held)
            if others := [line for line in worded if line[1].strip() not in self.above]:
                self.table.reading.append(f"ignored: lines {others[0][0]} to {number}")
            return []
        if is_names(split(last, self.delimiter), self.width):
            raise SymfptError(
                f"Line {number} has {last.strip()!r:.60}, which begins another table. Split the "
                f"file there, or give {number - 1} for {option('skip_lines')} to read that table."
            )
        if self.width == 1 or any(self._has_values(line) for _, line in held):
            return held
        self.skipped += held
        return []

    def _has_values(self, line: str) -> bool:
        cells = split(line, self.delimiter)
        return len(cells) == self.width and any(kind_of(cell) == "number" for cell in cells)

    def _report(self) -> None:
        if self.skipped:
            number, line = self.skipped[0]
            finding = (
                f"Lines of text amid the data were skipped ({len(self.skipped)} in all), from line "
                f"{number}: {line.strip()!r:.60}."
            )
            self.table.notes.append(Note(finding, "If samples are lost there, correct them."))
        if self.held:
            number, line = self.held[0]
            self.table.reading.append(f"ignored from line {number} on: {line.strip()!r:.60}")
            self.warn_of_numbers(self.held)
            if len(self.held) > LONGEST_REPORT:
                finding = f"The {len(self.held)} lines from line {number} on do not fit the table."
                self.table.notes.append(Note(finding, "If they are data, correct them."))

    def warn_of_numbers(self, lines: list[Line]) -> None:
        """Add a note if lines that are not read look like another table."""

        def is_numbers(line: str) -> bool:
            kinds = [kind_of(cell) for cell in split(line, self.delimiter)[:20]]
            return "number" in kinds and "text" not in kinds

        numeric = [number for number, line in lines if is_numbers(line)]
        if len(numeric) >= FEWEST_TABLE_LINES:
            finding = (
                f"The numbers on lines {numeric[0]} to {numeric[-1]} are not part of the table, "
                "and were not read."
            )
            remedy = f"To read them, split the file or set {option('skip_lines')}."
            self.table.notes.append(Note(finding, remedy))
