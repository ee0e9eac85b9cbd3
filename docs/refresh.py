"""Redraw the manual's plots, and rewrite the gallery's outputs, from the pages' own code.

`python -m docs.refresh` does all of them, and `python -m docs.refresh waves ideas` only those.
"""

import contextlib
import shutil
import sys
import tempfile
import time
from pathlib import Path

from docs import ideas_figure
from docs.blocks import ROOT, images, outputs

GALLERY = sorted((ROOT / "docs" / "examples").glob("*.md"))


def refresh(page: Path) -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(outputs(page))):
            if page in GALLERY:  # The README shows only a part of its output.
                text = text[: block.start(2)] + printed + text[block.end(2) :]
        if page.stem == "ideas":
            ideas_figure.draw().savefig("ideas.png")
        for image in images(page):
            shutil.copyfile(image.name, image)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    pages = {page.stem: page for page in (ROOT / "README.md", ROOT / "docs" / "ideas.md", *GALLERY)}
    for name in sys.argv[1:] or pages:
        started = time.process_time()
        refresh(pages[name])
        print(f"{name}: {time.process_time() - started:.1f} s of processor time")
