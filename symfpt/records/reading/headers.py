"""Which of the lines above the data name the columns."""

import re
from collections import Counter

from symfpt.records.reading.cells import COMMENT, Kind, split
from symfpt.records.reading.dates import is_clock
from symfpt.records.reading.names import COUNTER, TIME, UNIT

MOST_HEADERS = 4
MOST_COMMENTS = 100
_PROSE = "an|and|at|by|for|from|in|is|of|on|the|to|was|with"
_REMARK = re.compile(rf"(?<!\S)([-+]?[\d.]+|{_PROSE})(?!\S)")
# A word that introduces the names, as in "#! FIELDS time x" or "# columns: t x".
_KEYWORD = re.compile(r"\s*(?:fields|columns|cols|variables|names)\b\s*[:=]?\s*", re.IGNORECASE)
# Lines that name one column each, and the number that they give the file's first column.
_LEGENDS = (
    (re.compile(r'@\s*(?:s|legend string )(\d+)\s+(?:legend\s+)?"(.*)"'), -1),
    (re.compile(r"\W*col(?:umn)?\s*(\d+)\s*[:=.)-]?\s+(.+)", re.IGNORECASE), 1),
)
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')


def find_headers(
    above: list[str], delimiter: str, row: list[str], kinds: list[Kind]
) -> list[list[str]]:
    """Return the lines of names, split into cells. The best comes first, and units come last."""
    last = max(k for k, kind in enumerate(kinds) if kind in ("number", "date"))

    def fitting(lines: list[str]) -> list[list[str]]:
        found = [_names(line, delimiter, row) for line in reversed(lines)]
        found = [names for names in found if len(names) > last and re.search(r"\w", names[last])]
        return [names for names in found if delimiter != " " or len(names) == len(kinds)]

    comments = [COMMENT.sub("", line, count=1) for line in above if COMMENT.match(line)]
    announced = [
        line[found.end() :].replace(",", " " if delimiter == " " else ",")
        for line in (COMMENT.sub("", line, count=1) for line in above)
        if (found := _KEYWORD.match(line)) and re.search(r"[^\W\d]", line[found.end() :])
    ]
    if headers := fitting(announced)[:1] or _legends(above, len(kinds)):
        return headers
    headers = fitting([line for line in above if not COMMENT.match(line)][-MOST_HEADERS:])
    if not any(_worth(names) for names in headers):
        # Settings repeat their first word, or assign a value.
        starts = Counter(word for line in comments for word in line.split()[:1])
        comments = [
            line
            for line in comments
            if line.strip() and starts[line.split()[0]] == 1 and not re.search(r" = |\w: ", line)
        ]
        # Further up, a line with a number or a word of prose is a remark.
        remote = [line for line in comments[-MOST_COMMENTS:-2] if not _REMARK.search(line)]
        headers += fitting(remote + comments[-2:])
    return sorted(headers, key=_worth, reverse=True)[:MOST_HEADERS]


def _worth(names: list[str]) -> int:
    """Count the distinct names that are no units or prose. A name for the time counts twice."""
    has_time = any(TIME.fullmatch(n.lower()) or COUNTER.fullmatch(n.lower()) for n in names)
    proper = {name for name in names if not (UNIT.fullmatch(name) or re.fullmatch(_PROSE, name))}
    return len(proper) + (has_time and len(set(names)) > 1)


def _legends(above: list[str], width: int) -> list[list[str]]:
    named = {"xy".index(m[1]): m[2] for line in above if (m := _AXIS.match(line))}
    for pattern, first in _LEGENDS:
        found = {int(m[1]): m[2].strip() for line in above if (m := pattern.match(line))}
        first = 0 if first == 1 and 0 in found else first
        # Such remarks may also explain the names in a header of the usual kind.
        if first < 0 or (len(found) == width and COMMENT.match(above[-1])):
            named |= {number - first: name for number, name in found.items()}
    return [[named.get(k, "") for k in range(width)]] if named else []


def _names(line: str, delimiter: str, row: list[str]) -> list[str]:
    names = split(line, delimiter)
    if delimiter == " " and len(names) > len(row):
        names = re.findall(r"\S+(?: ?[(\[][^)\]]*[)\]])?", line)
        if len(names) != len(row):
            names = re.split(r"\s{2,}|\t", line.strip())
    if delimiter == " " and len(names) == len(row) - 1 > 0:
        if is_clock(row[1]):
            names.insert(1, "")
        elif line.startswith('"'):  # R leaves its row labels unnamed
            names.insert(0, "")
    return [name.strip() for name in names]
