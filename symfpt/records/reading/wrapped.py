"""One record wrapped over the lines of a file, several samples to a line, as accelerograms are."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from symfpt.records.reading.array_table import ArrayTable
from symfpt.records.reading.cells import COMMENT
from symfpt.records.reading.columns import is_even
from symfpt.records.reading.settings import stated_counts, stated_step
from symfpt.records.reading.tables import Table
from symfpt.records.reading.text import Line, Text, plain
from symfpt.records.record import option
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

WIDEST = 20  # numbers that fit a printed line
FEWEST_LINES = 3
HEADER_LINES = 100
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan", re.IGNORECASE)


@dataclass
class Block:
    """Successive lines of numbers, and the text since the block before."""

    first_line: int
    above: list[str]
    rows: list[list[float]] = field(default_factory=list)

    @property
    def width(self) -> int:
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    @property
    def size(self) -> int:
        return sum(map(len, self.rows))

    @property
    def count(self) -> int | None:
        """The stated number of samples, if it fits. The last line may be padded."""
        counts = stated_counts(self.above)
        fitting = (n for n in counts if 0 <= self.size - n < self.width)
        return next(fitting, self.size if self.size / 2 in counts and self.is_paired else None)

    @property
    def is_paired(self) -> bool:
        """Whether each value follows its time."""
        times = np.concatenate(self.rows)[::2]
        return self.width in range(4, WIDEST, 2) and bool((times[1:] > times[:-1]).all())


def wrapped_table(text: Text, decimal: str | None, *, asked: bool) -> ArrayTable | None:
    """Return the record as one column. Unless `asked`, do so only if the file shows it is one."""
    has_words = any(re.search(r"[^\W\d_]{2}", line[:1000]) for _, line in text.top[:HEADER_LINES])
    if not (
        asked or (has_words and any(_may_be_wrapped(block) for block in _blocks(text.top, decimal)))
    ):
        return None
    text.stream.seek(0)
    lines = enumerate(map(plain, text.stream), start=1)
    blocks = list(_blocks(islice(lines, text.skip_lines, None), decimal))
    if not blocks:
        return None
    counted = (block for block in blocks if len(block.rows) >= FEWEST_LINES and block.count)
    block = next(counted, None) or max(blocks, key=lambda block: block.size)
    header = [line for b in blocks if b.first_line <= block.first_line for line in b.above]
    header = block.above if _states_step(block.above) else header
    if not (asked or _is_wrapped(block, header)):
        return None
    # Labels before the samples, such as years, make it a table whose rows are to be joined.
    firsts = np.array([row[0] for row in block.rows])
    has_labels = len(firsts) > FEWEST_LINES and is_even(firsts) and not block.is_paired
    if has_labels and not block.count:
        return None
    values = np.concatenate(block.rows)[: block.count]
    what = f"{text.name}, one record wrapped {block.width} to a line from line {block.first_line}"
    if block.is_paired and len(values) % 2 == 0:
        table = ArrayTable(values.reshape(-1, 2).T, ("time", "value"), what)
    else:
        table = ArrayTable(values[None], (), what)
    table.preamble, table.place, table.is_wrapped = header, "Sample", True
    if not block.count and (counts := stated_counts(block.above)):
        finding = f"The header speaks of {max(counts)} samples, but there are {len(values)}."
        table.notes.append(Note(finding, "Check that the file is whole."))
    for other in blocks:
        is_later = other.first_line > block.first_line
        if other is not block and (is_later or other.size > block.size / 2) and len(other.rows) > 1:
            finding = f"The block of numbers from line {other.first_line} on was not read."
            table.notes.append(Note(finding, f"To read a later one, set {option('skip_lines')}."))
            break
    return table


def seems_wrapped(table: Table) -> bool:
    """Tell whether text without names may be one wrapped record, as only the user can confirm."""
    is_bare_text = table.place == "Line" and not table.headers
    return is_bare_text and 2 < len(table.kinds) <= WIDEST and _runs_on(table.head)


def _states_step(lines: list[str]) -> bool:
    return stated_step(lines, [], is_wrapped=True) is not None


def _runs_on(rows: Array) -> bool:
    """Tell whether each row goes on where the one above ends, as the lines of one record do."""
    along, onward, down = _steps(rows)
    return len(rows) > FEWEST_LINES and onward < 2 * along and max(along, onward) < 0.7 * down


def _may_be_wrapped(block: Block) -> bool:
    """Rule out ordinary tables from their first lines, before the whole file is read."""
    if len(block.rows) < FEWEST_LINES or block.width < 2:
        return False
    if block.count:
        return True
    if any(2 * n > block.size for n in stated_counts(block.above)):
        return block.is_paired or not _runs_down(block)
    return block.width <= WIDEST and not _runs_down(block) and _states_step(block.above)


def _is_wrapped(block: Block, header: list[str]) -> bool:
    if len(block.rows) < FEWEST_LINES or any(len(row) != block.width for row in block.rows[:-1]):
        return False
    if block.count:
        # The count may be that of all the cells of an ensemble, or of a table with times.
        rows = _whole_rows(block)
        along, onward, _ = _steps(rows)
        is_table = is_even(rows[:, 0]) and _runs_down(block) and not block.is_paired
        return len(rows) < 2 * FEWEST_LINES or not (is_table or onward > 3 * along)
    if _runs_down(block) or len(block.rows) in stated_counts(block.above):
        return False
    ends_short = len(block.rows[-1]) < block.width
    return _states_step(header) and (ends_short or _runs_on(_whole_rows(block)))


def _runs_down(block: Block) -> bool:
    """Tell whether a sample is nearer to the one below it than to the next, as in channels."""
    rows = _whole_rows(block)
    along, _, down = _steps(rows)
    return down < 0.5 * along or (len(rows) > 10 and bool((np.diff(rows[:, 0]) > 0).all()))


def _whole_rows(block: Block) -> Array:
    width = block.width
    return np.array([row for row in block.rows if len(row) == width])


def _steps(rows: Array) -> list[float]:
    """Return the mean distance within a row, from its end to the next row, and down a column."""
    apart = np.diff(rows, axis=1), rows[1:, 0] - rows[:-1, -1], np.diff(rows, axis=0)
    finite = [np.abs(steps[np.isfinite(steps)]) for steps in apart]
    return [float(steps.mean()) if steps.size else np.nan for steps in finite]


def _blocks(lines: Iterable[Line], decimal: str | None) -> Iterator[Block]:
    block = None
    above: list[str] = []
    for number, line in lines:
        if row := _numbers(line, decimal):
            if block and len(block.rows) == 1 and len(block.rows[0]) < len(row):
                above, block = block.above, None  # a line of settings
            if block is None:
                block, above = Block(number, above), []
            block.rows.append(row)
        elif line.strip() and not (block and COMMENT.match(line)):
            if block:
                yield block
            block = None
            above.append(line)
    if block:
        yield block


def _numbers(line: str, decimal: str | None) -> list[float]:
    """Return the numbers on a line that holds nothing else."""
    has_comma = "." not in line and re.search(r"\d,\d\S*[\s;]+[-+\d]|^\s*-?\d+,\d+\s*$", line)
    line = line.replace(",", "." if decimal == "," or (has_comma and not decimal) else " ")
    # Fields of fixed width touch where a minus sign or a large number fills one.
    line = re.sub(r"(?<=\d)(?=-\d*\.|-[1-9]\d{3})|;", " ", line)
    if touching := re.search(r"\.\d{3,}\.(\d{3,})(?![\d.])", line):
        line = re.sub(rf"\.\d{{{len(touching[1])}}}", r"\g<0> ", line)
    cells = line.split()
    if not all(map(_NUMBER.fullmatch, cells)):
        return []
    return [float(cell.lower().replace("d", "e")) for cell in cells]
