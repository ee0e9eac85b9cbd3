"""Atomic file writes."""

import contextlib
import errno
import os
import secrets
import stat
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TextIO

from symfpt.errors import SymfptError

FilePath = str | os.PathLike[str]

_REMEDIES = {
    errno.ENOSPC: "Free some space, or choose another disk.",
    errno.EDQUOT: "Free some space, or choose another disk.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EPIPE: "The program that was reading it has stopped.",
}
_ANYONE_WRITES = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
LONGEST_SHOWN = 200


def check_destination(path: FilePath, suffixes: Collection[str]) -> Path:
    """Refuse a destination that cannot be written, before any long work is done for it."""
    if not isinstance(path, str | os.PathLike):
        raise SymfptError(f"Cannot write to {path!r:.60}: give a file's name, as text or a Path.")
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise _refusal(path, f"the name must end in {' or '.join(suffixes)}.")
    with _explaining(path):
        status = _writable_status(path)
        if status is None or stat.S_ISREG(status.st_mode):
            folder = Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent
            if not folder.is_dir():
                raise _refusal(path, f"there is no folder {folder}. Create it.")
            if not os.access(folder, os.W_OK):
                raise _refusal(path, "its folder is read-only. Choose another.")
    return path


def write_atomically(path: FilePath, content: str | bytes, *, private: bool = False) -> None:
    """Replace `path` with `content` whole, or leave it as it was.

    Links are followed. A pipe or a device is written to, since it cannot be replaced. A file keeps
    its permissions, unless it is to be `private` to its owner.
    """
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with _explaining(path):
        status = None if private else _writable_status(path)
        if status is None:
            target = Path(path if private else os.path.realpath(path))
            _replace(target, data, 0o600 if private else None)
        elif stream := _standard_stream(status):
            stream.flush()
            with open(stream.fileno(), "wb", closefd=False) as file:
                file.write(data)
        elif stat.S_ISREG(status.st_mode):
            _replace(Path(os.path.realpath(path)), data, stat.S_IMODE(status.st_mode))
        else:
            Path(path).write_bytes(data)


def _replace(target: Path, data: bytes, mode: int | None) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o666 if mode is None else 0o600)

    try:
        with open(draft, "xb", opener=create) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only now
        if mode is not None:
            with contextlib.suppress(PermissionError):  # FAT and some shares have no modes
                os.chmod(draft, mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _writable_status(path: FilePath) -> os.stat_result | None:
    """Return the status of what `path` leads to, or None if nothing is there yet."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    if stat.S_ISDIR(status.st_mode):
        raise _refusal(path, "it is a folder. Give a file name.")
    # The mode counts too, since `access` lets the superuser write anything.
    if not (status.st_mode & _ANYONE_WRITES and os.access(path, os.W_OK)):
        raise _refusal(path, "it is read-only. Make it writable, or choose another name.")
    return status


def _standard_stream(status: os.stat_result) -> TextIO | None:
    """Return the stream that is open on this file. Replacing the file would lose what it wrote."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            if os.path.samestat(status, os.fstat(stream.fileno())):
                return stream
    return None


@contextlib.contextmanager
def _explaining(path: FilePath) -> Iterator[None]:
    if "\0" in os.fspath(path):
        raise _refusal(repr(os.fspath(path)), "a name cannot hold a null character.")
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another path.")
        raise _refusal(path, f"{error.strerror or error}. {remedy}") from None


def _refusal(path: FilePath, reason: str) -> SymfptError:
    name = os.fspath(path)
    shown = name if len(name) <= LONGEST_SHOWN else f"{name[:60]}...{name[-20:]}"
    return SymfptError(f"Cannot write {shown}: {reason}")
