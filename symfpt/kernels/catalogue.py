"""The committed modules of the built-in models."""

from pathlib import Path

from symfpt.errors import SymfptError
from symfpt.kernels.open_parameters import with_rates
from symfpt.kernels.standalone import module_source
from symfpt.processes.models import MODELS
from symfpt.support.files import write_atomically

PACKAGE_SOURCE = (
    '"""Standalone kernels of the built-in models. `symfpt generate --all` writes them."""\n'
)


def catalogue() -> dict[str, str]:
    """Return the source of each file, for every model that has rates."""
    sources = {"__init__.py": PACKAGE_SOURCE}
    for name in MODELS:
        try:
            definition = with_rates(name)
        except SymfptError:
            continue
        sources[f"{name}.py"] = module_source(definition)
    return sources


def stale_files(folder: Path) -> list[Path]:
    """Return the files that are missing or differ from what would be generated now."""
    return [
        folder / name
        for name, source in catalogue().items()
        if not (folder / name).is_file() or (folder / name).read_text("utf-8", "replace") != source
    ]


def write_catalogue(folder: Path) -> list[Path]:
    sources = catalogue()
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise SymfptError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for name, source in sources.items():
        write_atomically(folder / name, source)
    return [folder / name for name in sources]
