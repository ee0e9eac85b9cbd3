"""The layout of a text table, found from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise

from symfpt.errors import SymfptError
from symfpt.records.reading.cells import (
    COMMENT,
    Kind,
    decimal_mark,
    kind_of,
    split,
    to_either_number,
    usual_kind,
    without_remark,
)
from symfpt.records.reading.headers import find_headers
from symfpt.records.reading.tables import PROBED_COLUMNS
from symfpt.records.reading.text import Line
from symfpt.records.record import option

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NO_DELIMITER = "\x1f"
BODY_LINES = 100
# Up to this many lines of numbers above the names are settings, such as a position.
NUMERIC_SETTINGS = 2


@dataclass(frozen=True)
class Layout:
    """Where the data begin and how they are spelt.

    Attributes
    ----------
    first_line
        The number, from 1, of the first line of data.
    headers
        The lines of names above it, split into cells; the one to show comes first.
    kinds
        What each column mostly holds.
    head
        The first lines of data, split into cells.
    """

    delimiter: str
    decimal: str
    first_line: int
    headers: list[list[str]]
    kinds: list[Kind]
    head: list[list[str]]


def is_data(cells: list[str], kinds: list[Kind]) -> bool:
    """Tell a line of data, even a damaged one, from titles, names and totals."""
    pairs = zip(cells[:PROBED_COLUMNS], kinds, strict=False)
    found = [kind_of(cell) for cell, kind in pairs if kind in ("number", "date")]
    if not found or not "".join(cells).strip():
        return False
    return found[0] != "text" and (found[0] != "missing" or "text" not in found)


def is_sound(cells: list[str], kinds: list[Kind]) -> bool:
    """Tell whether there is no text where numbers or dates belong."""
    pairs = zip(cells[:PROBED_COLUMNS], kinds, strict=False)
    return all(kind in ("text", "missing") or kind_of(cell) != "text" for cell, kind in pairs)


def is_names(cells: list[str], width: int) -> bool:
    """Tell whether the cells could name each column of a table of this width."""
    names = {cell for cell in cells[:PROBED_COLUMNS] if kind_of(cell) == "text"}
    return len(cells) == width > 1 and len(names) == min(width, PROBED_COLUMNS)


def find_layout(lines: list[Line], delimiter: str | None, decimal: str | None) -> Layout:
    """Work out the layout from numbered lines, keeping to what the user has given."""
    content = [(n, line) for n, line in lines if line.strip() and not COMMENT.match(line)]
    numeric = [(n, line) for n, line in content if re.search(r"\d", line)]
    if not numeric:
        raise SymfptError("It holds no numbers. Give a table with one sample a line.")
    block = _main_block(numeric)
    body = block[-min(BODY_LINES, max(3, len(block) // 2)) :]
    delimiter = delimiter or _delimiter([line[:1000] for _, line in body], decimal)
    if delimiter == "," and decimal is None and _is_one_column(content, body):
        delimiter = NO_DELIMITER
    rows = {n: split(without_remark(line, delimiter), delimiter) for n, line in content}
    kinds = _kinds([rows[n] for n, _ in body])
    if "number" not in kinds:
        raise SymfptError(
            f"No column holds numbers: line {body[-1][0]} is {body[-1][1].strip()!r:.80}. "
            f"Check {option('delimiter')}, and keep units out of the cells."
        )
    rows = {n: row for n, row in rows.items() if n <= body[-1][0]}
    first = _first_line(_from_last_names(rows, kinds, block[0][0]), kinds)
    data = {n: [cell.strip() for cell in row[:PROBED_COLUMNS]] for n, row in rows.items()}
    data = {n: cells for n, cells in data.items() if n >= first and is_data(cells, kinds)}
    width = max(len(row) for n, row in rows.items() if n == first or n >= body[0][0] >= first)
    widths = Counter(len(row) for n, row in rows.items() if n >= first)
    if widths.most_common(1)[0][1] > 0.6 * widths.total():
        width = widths.most_common(1)[0][0]
    above = [line for n, line in lines if n < first and line.strip()]
    headers = find_headers(above, delimiter, rows[first], kinds[:width])
    width = max([width, *map(len, headers)])
    kinds = (kinds + ["missing"] * width)[:width]
    sampled = list(data.items())[: max(20, 20_000 // min(width, PROBED_COLUMNS))]
    if not sampled:
        raise SymfptError(f"No line holds data. Check {option('delimiter')}.")
    for k, kind in enumerate(kinds[:PROBED_COLUMNS]):
        if kind == "missing":  # in the last lines, but perhaps not in the first
            kinds[k] = usual_kind(cells[k] for _, cells in sampled if k < len(cells))
    decimal = decimal or decimal_mark(
        (
            [(n, cells[k]) for n, cells in sampled if k < len(cells)]
            for k, kind in enumerate(kinds[:PROBED_COLUMNS])
            if kind == "number"
        ),
        delimiter,
    )
    return Layout(delimiter, decimal, first, headers, kinds, [cells for _, cells in sampled])


def _main_block(lines: list[Line]) -> list[Line]:
    """Return the longest stretch of lines that begin as data do, or all if none stands out.

    Settings and reports hold numbers too, and may outnumber the data, but they begin with words.
    """

    def is_mostly_numbers(line: Line) -> bool:
        words = re.findall(r"[^\W\d_]{2,}", line[1][:1000])
        numbers = re.findall(r"\d[\d.]*", line[1][:1000])
        return not re.match(r'[\s"]*[^\W\d]|[^=]* = ', line[1]) and len(words) <= len(numbers)

    stretches = [list(group) for numeric, group in groupby(lines, is_mostly_numbers) if numeric]
    longest = max(reversed(stretches), key=len, default=[])
    if len(longest) < max(3, len(lines) / 50):
        return lines
    return longest


def _from_last_names(
    rows: dict[int, list[str]], kinds: list[Kind], start: int
) -> dict[int, list[str]]:
    """Drop what precedes the names of the main block, unless that is data too."""
    width, found, first = len(rows[max(rows)]), 0, 0
    for number, cells in rows.items():
        # The last name may head a column of comments that no line has.
        if is_names(cells, max(width, min(len(cells), width + 1))) and not (
            found and cells == rows.get(first)
        ):
            first = number
        elif is_data(cells, kinds) and is_sound(cells, kinds):
            if kinds[0] == "missing" and kind_of(cells[0]) == "text":
                continue  # a setting, with a value for each channel
            found += len(cells) == width or number >= start
        if found > NUMERIC_SETTINGS:
            break
    return {n: cells for n, cells in rows.items() if n >= first}


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Choose the delimiter that leaves most of the text in numbers and dates, in even rows."""

    def score(delimiter: str) -> float:
        rows = [split(without_remark(line, delimiter), delimiter) for line in lines]
        width, even = Counter(map(len, rows)).most_common(1)[0]
        if width == 1 and delimiter != NO_DELIMITER:
            return -1.0
        cells = [cell for row in rows for cell in row]
        text = sum(len(cell.strip()) for cell in cells if kind_of(cell) == "text")
        share = 1 - text / sum(map(len, lines))
        has_numbers = any(kind_of(cell) == "number" for cell in cells)
        # Any of the rarer marks, on every line, is the delimiter whatever the cells hold.
        bonus = 1.0 if delimiter in ";|" else 0.0
        return has_numbers * (round(share * (0.8 + 0.2 * even / len(rows)), 1) + bonus)

    marks = [*DELIMITERS, NO_DELIMITER]
    if decimal == "," and '"' not in "".join(lines):
        marks.remove(",")
    return max(marks, key=score)


def _is_one_column(content: list[Line], body: list[Line]) -> bool:
    """Tell whether lines such as 12,5 are one number each rather than two."""
    pairs = [re.fullmatch(r"\s*(-?[\d.]+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*", s) for _, s in body]
    matched = [pair for pair in pairs if pair]
    if len(matched) < 0.9 * len(pairs) or any(kind_of(pair[0]) != "number" for pair in matched):
        return False
    names = [line for n, line in content if n <= body[0][0] and re.search(r"[^\W\deE]", line)]
    names = [line for line in names if kind_of(split(line, ",")[0]) == "text"]
    if names:
        return len(split(names[-1], ",")) == 1
    if any(pair[1] == "-0" or re.match(r"0\d|\d+[eE]", pair[2] or "") for pair in matched):
        return True
    wholes = [float(pair[1]) for pair in matched if pair[1].count(".") < 2]
    if all(a < b for a, b in pairwise(wholes)) or all(a > b for a, b in pairwise(wholes)):
        return False
    raise SymfptError(
        f"Line {body[0][0]} has {body[0][1].strip()!r}, which may be one number or two. "
        f"Give ',' for {option('decimal')} if one, or for {option('delimiter')} if two."
    )


def _kinds(rows: list[list[str]]) -> list[Kind]:
    width = max(map(len, rows))
    probed = range(min(width, PROBED_COLUMNS))
    kinds = [usual_kind(row[k] for row in rows if k < len(row)) for k in probed]
    return kinds + ["number"] * (width - len(kinds))


def _first_line(rows: dict[int, list[str]], kinds: list[Kind]) -> int:
    numbers = list(rows)
    full = Counter(map(len, rows.values())).most_common(1)[0][0]
    for at, number in enumerate(numbers):
        cells, following = rows[number], [rows[n] for n in numbers[at + 1 : at + 4]]
        if following and _is_numbered_header(cells, following):
            continue
        if not is_data(cells, kinds):
            if following and _is_damaged(cells, following[0], kinds):
                return number
            continue
        strict = is_sound(cells, kinds)
        # A title can begin with a number, but names or a table of another width follow it.
        if len(cells) >= full and strict and cells[full - 1].strip():
            return number
        if all(is_data(row, kinds) for row in following) and (strict or len(cells) == full):
            return number
    raise SymfptError(f"No line holds data. Check {option('delimiter')}.")


def _is_damaged(cells: list[str], below: list[str], kinds: list[Kind]) -> bool:
    """Tell data with a spoilt first cell, which must be refused, from a header."""
    spoilt = kinds[0] != "text" and re.search(r"\d", cells[0])
    if not (spoilt and len(cells) == len(below) and is_data(below, kinds)):
        return False
    pairs = zip(cells[1:PROBED_COLUMNS], kinds[1:], strict=False)
    return {kind_of(cell) for cell, kind in pairs if kind == "number"} == {"number"}


def _is_numbered_header(cells: list[str], following: list[list[str]]) -> bool:
    """Recognise the header that pandas writes for unnamed columns: ",0" or "0,1,2"."""
    if len(cells) > 1 and not cells[0].strip() and all(row[0].strip() for row in following):
        names = [to_either_number(cell) for cell in cells[1:]]
        numbers = [name for name in names if name is not None]
        rising = len(numbers) > 1 and all(a < b for a, b in pairwise(numbers))
        return rising or not numbers or cells[1:] == ["0"]
    counts = len(cells) > 2 and all(cell == str(k) for k, cell in enumerate(cells))
    return counts and not all(cell.lstrip("-").isdigit() for cell in following[0][1:])
