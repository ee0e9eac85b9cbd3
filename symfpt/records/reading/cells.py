"""The cells of a line, what each holds, and how its numbers are spelt."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from symfpt.errors import SymfptError
from symfpt.records.reading.dates import is_date
from symfpt.records.record import option

Kind = Literal["number", "date", "text", "missing"]

_MISSING = ["", "-", "--", "---", "\u2014", "?", ".", "..", "NaN", "-NaN", "NaT", "NA", "N/A"]
_MISSING += ["n.a.", "<NA>", "null", "None", "missing", "#N/A", "#NV", "#VALUE!", "#DIV/0!"]
_MISSING += ["#NUM!", "#REF!", "\\N"]
MISSING = frozenset(form for word in _MISSING for form in (word, word.lower(), word.upper()))
OTHER_MARK = {".": ",", ",": "."}
COMMENT = re.compile(
    r'\s*"?(?:#(?!N/A|NV\b|[A-Z/0]+!)|%|//|!|@(?=\s|s\d|TYPE|type|target|with)|&\s*$)+'
)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SYMBOL = "[$€£¥₹%°]"


def _grammar(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{OTHER_MARK[decimal]} '’]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2}})*(?:{group}[0-9]{{3}})+)"
    size = rf"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    return re.compile(rf"'?(?P<sign>[+-]?)(?P<size>{size})")


GRAMMARS = {decimal: _grammar(decimal) for decimal in OTHER_MARK}
_DECORATED = re.compile(rf"([+-]?){_SYMBOL} ?(.+)|()(.+?) ?{_SYMBOL}[CF]?")
_NEGATIVE = re.compile(r"\(([^+-].*)\)|([^+-].*)-")
_DIGITS = {
    decimal: str.maketrans({decimal: ".", "d": "e", "D": "e"} | dict.fromkeys(other + " '’"))
    for decimal, other in OTHER_MARK.items()
}


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells. The delimiter " " stands for any run of white space."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def without_remark(line: str, delimiter: str) -> str:
    """Drop a comment that follows the last cell."""
    cells, mark, remark = line.partition(" # " if delimiter != " " else "#")
    is_cell = (delimiter != " " and delimiter in remark) or cells.count('"') % 2
    return cells + "\n" if mark and not is_cell and COMMENT.match("#" + remark) else line


def to_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value, NaN if it is marked as missing, or None if it is neither.

    Digits may be grouped, and a currency, percent or degree sign is dropped.
    """
    cell = cell.strip()
    if cell in MISSING:
        return math.nan
    match = GRAMMARS[decimal].fullmatch(cell)
    if not match and len(cell) < 60:
        if negative := _NEGATIVE.fullmatch(cell):
            cell = "-" + (negative[1] or negative[2])
        if decorated := _DECORATED.fullmatch(cell):
            cell = "".join(part or "" for part in decorated.groups())
        match = GRAMMARS[decimal].fullmatch(cell)
    return float(match["sign"] + match["size"].translate(_DIGITS[decimal])) if match else None


def to_either_number(cell: str) -> float | None:
    """Read a name or an option, in which digits are not grouped, with either decimal mark."""
    return to_number(cell, "," if "," in cell else ".")


def kind_of(cell: str) -> Kind:
    """Classify a cell, allowing either decimal mark."""
    if cell.strip() in MISSING:
        return "missing"
    if to_number(cell, ".") is not None or to_number(cell, ",") is not None:
        return "number"
    if cell.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return "number"
    return "date" if is_date(cell) else "text"


def usual_kind(cells: Iterable[str]) -> Kind:
    """Return what most of the cells that are not missing hold."""
    found = Counter(map(kind_of, cells))
    order: tuple[Kind, ...] = ("number", "date", "text")
    return max(order, key=lambda kind: found[kind]) if set(found) - {"missing"} else "missing"


def decimal_mark(columns: Iterable[list[tuple[int, str]]], delimiter: str | None) -> str:
    """Decide between 1.5 and 1,5 from columns of (line, cell), or refuse."""
    usual = "," if delimiter == ";" else "."
    votes: Counter[str] = Counter()
    doubts = []
    for column in columns:
        # Beside 987, the cell 1.234 may well be a grouped whole number.
        hundreds = any(re.fullmatch(r"-?[1-9]\d\d", cell) for _, cell in column)
        for line, cell in column:
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if point is None or comma is None:
                votes.update("." * (point is not None) + "," * (comma is not None))
            elif abs(point - comma) > 0 and (usual not in cell or hundreds):
                doubts.append((line, cell, point, comma))
    if votes:
        return votes.most_common(1)[0][0]
    if doubts:
        line, cell, point, comma = doubts[0]
        raise SymfptError(
            f"Line {line} has {cell!r}, which is {point:g} with a decimal point and {comma:g} "
            f"with a decimal comma. Give '.' or ',' for {option('decimal')}."
        )
    return usual
