"""Generated formulas, cached on disk so that a later run needs no SymPy.

The cache is only ever a shortcut: whatever goes wrong with it, the source is derived again.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from symfpt.errors import SymfptError
from symfpt.support.files import write_atomically
from symfpt.symbolic.recipe import Recipe

GENERATOR_FOLDERS = ("formula", "symbolic", "codegen")


@functools.lru_cache(maxsize=256)
def process_source(recipe: Recipe) -> str:
    def derive() -> str:
        from symfpt.codegen import formulas

        return formulas.process_source(recipe)

    return _cached(recipe, derive)


@functools.lru_cache(maxsize=256)
def curve_source(text: str, variable: str, given: tuple[str, ...]) -> str:
    def derive() -> str:
        from symfpt.codegen import formulas

        return formulas.curve_source(text, variable, given)

    return _cached((text, variable, given), derive)


@functools.lru_cache(maxsize=256)
def load_formulas(source: str) -> Any:
    """Return the class that generated source defines."""
    namespace: dict[str, Any] = {}
    exec(compile(source, "<symfpt kernel>", "exec"), namespace)
    return namespace["_Formulas"]


def cache_folder() -> Path:
    if folder := os.environ.get("SYMFPT_CACHE_DIR"):
        return Path(folder)
    import platformdirs

    return platformdirs.user_cache_path("symfpt")


def _cached(request: object, derive: Callable[[], str]) -> str:
    key = _digest(_generator_digest() + repr(request))
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        seal, source = (cache_folder() / f"{key}.py").read_text("utf-8").split("\n", 1)
        if seal == _seal(key, source):
            return source
    source = derive()
    with contextlib.suppress(OSError, SymfptError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(cache_folder() / f"{key}.py", f"{_seal(key, source)}\n{source}")
    return source


def _seal(key: str, source: str) -> str:
    return f"# {_digest(key + source)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


@functools.cache
def _generator_digest() -> str:
    """Fingerprint the generator and SymPy's version, without importing either."""
    package = Path(__file__).parents[1]
    files = [file for name in GENERATOR_FOLDERS for file in sorted((package / name).glob("*.py"))]
    sympy = importlib.util.find_spec("sympy")
    if sympy and sympy.origin:
        files += Path(sympy.origin).parent.glob("release.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
