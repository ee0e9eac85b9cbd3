"""Compressed files, unpacked up to a limit so that a small file cannot fill the machine."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import IO, Any, BinaryIO

from symfpt.errors import SymfptError
from symfpt.records.record import option

# Measurements seldom pack tenfold, while a run of one byte packs a thousandfold.
LARGEST_RATIO = 100
ALWAYS_ALLOWED = 2**28
NEVER_ALLOWED = 2**32
CHUNK = 2**22
COMPRESSIONS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class Limit:
    """The most bytes that a file of this size may unpack to."""

    def __init__(self, packed: int) -> None:
        self.most = min(max(ALWAYS_ALLOWED, LARGEST_RATIO * packed), max(NEVER_ALLOWED, packed))

    def check(self, size: int) -> None:
        if size > self.most:
            raise SymfptError(
                f"It unpacks to more than {self.most / 1e6:,.0f} MB, the limit for a file of its "
                "size. If it is sound, unpack it yourself, or save it as CSV or .npy."
            )


def unpacked(packed: IO[bytes], limit: Limit, stack: ExitStack) -> BinaryIO:
    """Copy a stream to a temporary file, which lasts as long as `stack`."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while chunk := packed.read(CHUNK):
        limit.check(copy.tell() + len(chunk))
        copy.write(chunk)
    copy.seek(0)
    return copy


def open_zip(stream: BinaryIO, limit: Limit) -> zipfile.ZipFile:
    """Open an archive. No member is ever unpacked beyond the size that it declares."""
    archive = zipfile.ZipFile(stream)
    limit.check(sum(member.file_size for member in archive.infolist()))
    return archive


def choose(names: Sequence[str], wanted: str | int | None, what: str) -> str:
    """Return the part of a file that is wanted, by name or number from 1, or the only one."""
    if str(wanted) in names:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    if wanted is None and len(names) == 1:
        return names[0]
    if not names:
        raise SymfptError(f"It holds no {what}.")
    given = "" if wanted is None else f", but not {wanted!r}"
    raise SymfptError(
        f"It holds the {what} {', '.join(map(repr, names)):.300}{given}. Choose one with "
        f"{option('sheet')}."
    )
