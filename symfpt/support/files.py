"""Atomic file writes."""

import os
import secrets
import shutil
from collections.abc import Collection
from pathlib import Path

from symfpt.errors import SymfptError

FilePath = str | os.PathLike[str]


def check_destination(path: FilePath, suffixes: Collection[str]) -> Path:
    """Refuse a destination that cannot be written, before any long work is done for it."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise SymfptError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise SymfptError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise SymfptError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise SymfptError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return path


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Replace `path` with `content` whole, or leave it as it was."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SymfptError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
