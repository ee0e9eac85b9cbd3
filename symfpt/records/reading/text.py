"""A text file of any encoding, as lines."""

import codecs
import io
import re
from itertools import islice
from typing import BinaryIO

from symfpt.errors import SymfptError
from symfpt.records.record import option

Line = tuple[int, str]

PROBE_BYTES = 2**16
HEAD_LINES = 2000
HEAD_CHARACTERS = 2**21
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
TYPESET = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
TYPESET |= dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
INVISIBLE = dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
FORMATS = ".npy, .npz, .mat, .wav, .xlsx or Parquet"
QUOTED_LINES = 20
_OPEN_CELL = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')


class Text:
    """Decoded text. A byte that does not decode spoils a name, or is refused in a number.

    Attributes
    ----------
    top
        The first lines that are not skipped, with their numbers.
    doubt
        A sentence for messages, if the names may have been decoded wrongly.
    """

    def __init__(
        self, stream: BinaryIO, encoding: str | None, skip_lines: int, name: str | None = None
    ) -> None:
        probe = stream.read(PROBE_BYTES)
        stream.seek(0)
        try:
            self.stream = io.TextIOWrapper(stream, encoding or _detect(probe), errors="replace")
        except LookupError:
            raise SymfptError(
                f"{option('encoding')} is {encoding!r}; give a name such as utf-8 or cp1252."
            ) from None
        self.is_file, self.name = name is None, name or f"{self.stream.encoding} text"
        self.skip_lines = skip_lines
        top, size = [], 0
        for line in islice(self.stream, skip_lines, skip_lines + HEAD_LINES):
            top.append(plain(line))
            size += len(line)
            if size > HEAD_CHARACTERS and len(top) >= 6:
                break
        self.top: list[Line] = [(skip_lines + 1 + k, line) for k, line in whole_rows(top).items()]
        is_sure = self.stream.encoding.lower().startswith("utf") and "\ufffd" not in "".join(top)
        self.doubt = (
            f" The names were decoded as {self.stream.encoding}; if they look wrong, set "
            f"{option('encoding')}."
        ) * (not is_sure and not probe.isascii())


def plain(text: str) -> str:
    """Replace typeset minus signs and spaces, and remove invisible marks."""
    if not text.isascii() or "\x1a" in text:
        for typeset, simple in (TYPESET | INVISIBLE).items():
            text = text.replace(typeset, simple)
    return text


def whole_rows(lines: list[str]) -> dict[int, str]:
    """Map the index of each row's first line to the row, joining line breaks within quotes."""
    rows = dict(enumerate(lines))
    for first, line in enumerate(lines):
        if line.count('"') % 2 and first in rows and _OPEN_CELL.search(line):
            following = range(first + 1, min(first + QUOTED_LINES, len(lines)))
            last = next((k for k in following if lines[k].count('"') % 2), first)
            parts = [line, *(rows.pop(k) for k in range(first + 1, last + 1))]
            rows[first] = " ".join(part.rstrip("\n") for part in parts) + "\n"
    return rows


def _detect(probe: bytes) -> str:
    for mark, encoding in MARKS.items():
        if probe.startswith(mark):
            return encoding
    if b"\0" in probe:
        for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
            text = probe.decode(encoding, "replace")
            if "\0" not in text and len(text.encode("ascii", "ignore")) > len(text) / 2:
                return encoding
        raise SymfptError(f"It is neither text nor {FORMATS}. Export the data as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(probe)
    except UnicodeDecodeError:
        return _code_page(probe)
    return "utf-8"


def _code_page(probe: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents, degree signs or hard spaces are too little to tell code pages apart.
    words = b"\n".join(line for line in probe.splitlines() if not line.isascii())
    if not any(min(words[k : k + 3]) > 127 for k in range(len(words) - 2)):
        return "cp1252"
    best = from_bytes(words, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le", "cp037"]).best()
    return "cp1252" if best is None else best.encoding
