"""What the benchmark scripts share: marked tables in the docs, and the machine's description."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from tabulate import tabulate

from symfpt.support.files import write_atomically

DOCS = Path(__file__).resolve().parent.parent / "docs"


def replace_table(page: str | Path, marker: str, text: str) -> None:
    """Put `text` between `<!-- marker -->` and `<!-- /marker -->` in a page under docs/."""
    path = DOCS / page
    opening, closing = f"<!-- {marker} -->", f"<!-- /{marker} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(opening)
    _, closed, after = rest.partition(closing)
    if not closed:
        raise SystemExit(f"{path} needs the lines {opening} and {closing}.")
    write_atomically(path, f"{before}{opening}\n{text.strip()}\n{closing}{after}")


def hardware() -> str:
    """Name the processor, its usable cores and the versions that set the speed."""
    processor = platform.processor() or platform.machine()
    description = Path("/proc/cpuinfo")
    if description.exists():
        names = [line for line in description.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{processor}, {cores} cores, {platform.system()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, SciPy {version('scipy')}"
    )


def write_table(page: str, marker: str, headers: list[str], rows: list[list[str]]) -> None:
    """Print a table, and put it in a page with the machine that it was measured on."""
    table = tabulate(rows, headers, tablefmt="github", disable_numparse=True)
    print(table, flush=True)
    replace_table(page, marker, f"{table}\n\nMeasured on {hardware()}.")
