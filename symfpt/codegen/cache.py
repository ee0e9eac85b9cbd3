"""Generated formulas, cached on disk so that a later run needs no SymPy.

The cache is only ever a shortcut: whatever goes wrong with it, the source is derived again.
Its entries are run, so only those are read that no other user can have written.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import stat
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

from symfpt.errors import SymfptError
from symfpt.support.files import write_atomically
from symfpt.symbolic.recipe import Recipe

GENERATOR_FOLDERS = ("formula", "symbolic", "codegen")
# An entry is some kilobytes. Listing this many takes far less time than one derivation.
MOST_ENTRIES = 1000
MOST_BYTES = 50 * 2**20
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}\.py")


@functools.lru_cache(maxsize=256)
def process_source(recipe: Recipe) -> str:
    def derive() -> str:
        from symfpt.codegen import formulas

        return formulas.process_source(recipe)

    return cached(recipe, derive)


@functools.lru_cache(maxsize=256)
def curve_source(text: str, variable: str, given: tuple[str, ...]) -> str:
    def derive() -> str:
        from symfpt.codegen import formulas

        return formulas.curve_source(text, variable, given)

    return cached((text, variable, given), derive)


@functools.lru_cache(maxsize=256)
def load_formulas(source: str) -> Any:
    """Return the class that generated source defines."""
    namespace: dict[str, Any] = {}
    if uses_special_functions(source):
        namespace |= vars(importlib.import_module("symfpt.runtime.special"))
    exec(compile(source, "<symfpt kernel>", "exec"), namespace)
    return namespace["_Formulas"]


def uses_special_functions(source: str) -> bool:
    """Tell whether generated source calls on `runtime.special`."""
    return "m.special(" in source or "finite_sum(" in source


def cached(request: Hashable, derive: Callable[[], str]) -> str:
    """Return the text that `derive()` gives, from the disk if this request was seen before.

    Parameters
    ----------
    request : hashable
        All that decides the text, known by its `repr`: for example a tuple of a name for the kind
        of derivation, strings and fractions.
    derive : callable
        Its code must lie in `GENERATOR_FOLDERS`, so that a change to it outdates the entries.
    """
    spelled, folder = repr(request), _private_folder()
    # An object that is known only by its address may be another one in the next run.
    if folder is None or " at 0x" in spelled:
        return derive()
    key = _digest(_generator_digest() + spelled)
    entry = folder / f"{key}.py"
    with contextlib.suppress(OSError, ValueError):
        seal, text = _read_private(entry).split("\n", 1)
        if seal == _seal(key, text):
            with contextlib.suppress(OSError):
                entry.touch(0o600)
            return text
    text = derive()
    with contextlib.suppress(OSError, SymfptError):
        write_atomically(entry, f"{_seal(key, text)}\n{text}", private=True)
        _evict(folder)
    return text


def cache_folder() -> Path:
    if folder := os.environ.get("SYMFPT_CACHE_DIR"):
        return Path(folder)
    import platformdirs

    return platformdirs.user_cache_path("symfpt")


def _private_folder() -> Path | None:
    """Return the cache's folder or, if others can write there, one of the user's own inside it."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            return folder
        folder /= f"symfpt-{os.geteuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if _is_private(folder.lstat()):
            return folder
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can have written it. Windows has no owner and mode to tell by."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _read_private(entry: Path) -> str:
    # The open file is what is checked, so that none can be put in its place afterwards.
    with entry.open(encoding="utf-8", newline="") as file:
        return file.read() if _is_private(os.fstat(file.fileno())) else ""


def _evict(folder: Path) -> None:
    """Remove the entries that were used longest ago, and never a file of another kind."""
    entries = []
    for path in folder.iterdir():
        if _ENTRY_NAME.fullmatch(path.name):
            with contextlib.suppress(FileNotFoundError):
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(entries, reverse=True), 1):
        total += size
        if count > MOST_ENTRIES or total > MOST_BYTES:
            path.unlink(missing_ok=True)


def _seal(key: str, source: str) -> str:
    return f"# {_digest(key + source)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


@functools.cache
def _generator_digest() -> str:
    """Fingerprint the generator and SymPy's version, without importing either."""
    package = Path(__file__).parents[1]
    files = [file for name in GENERATOR_FOLDERS for file in sorted((package / name).rglob("*.py"))]
    sympy = importlib.util.find_spec("sympy")
    if sympy and sympy.origin:
        files += Path(sympy.origin).parent.glob("release.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
