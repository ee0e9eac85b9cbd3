"""Run the code blocks of a page, for the tests and for `docs.refresh`."""

import contextlib
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from symfpt.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# A command of symfpt's, alone on its line or last after the steps that install it.
COMMAND = re.compile(r"(?:^|&& \.venv/bin/)symfpt (.*)", re.MULTILINE)


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page in the current folder. Yield each `text` block, with what was last printed."""
    namespace: dict[str, object] = {}
    printed = ""
    for block in BLOCK.finditer(page.read_text("utf-8")):
        language, code = block.groups()
        if language == "text":
            yield block, printed
            continue
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            if language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            for line in COMMAND.findall(code) if language == "sh" else ():
                if status := main(shlex.split(line)):
                    raise RuntimeError(f"`symfpt {line}` of {page.name} ended with {status}.")
        printed = stream.getvalue() or printed


def images(page: Path) -> list[Path]:
    """Return the files of the pictures that a page shows."""
    return [
        page.parent / name for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8"))
    ]
