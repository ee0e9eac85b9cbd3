"""A Markdown page for GitHub, on top of the library's renderer."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from symfpt.kernels.document import Section, render

FOLDER = Path(__file__).resolve().parent
NO_BREAK = "\N{NO-BREAK SPACE}"


class Page:
    """Collects headings, prose, equations and tables. `command` is what writes the page."""

    def __init__(self, title: str, command: str) -> None:
        self._blocks = [
            f"<!-- Written by `{command}`. Edit the script, not this page. -->",
            render(title, [], "markdown").strip(),
        ]

    def section(self, title: str, text: str = "") -> None:
        self._add(Section(title, _unbreakable(text)))

    def say(self, text: str) -> None:
        self._add(Section("", _unbreakable(text)))

    def show(self, left: Any, right: Any) -> None:
        """Print an equation. `left` is an expression, or LaTeX with < and > for angle brackets."""
        self._add(Section("", "", [(left, right)]))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        cells = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
        self._blocks.append(tabulate(cells, "firstrow", "github", disable_numparse=True))

    def image(self, description: str, path: str) -> None:
        self._blocks.append(f"![{description}]({path})")

    def markdown(self) -> str:
        return "\n\n".join(self._blocks).replace(NO_BREAK, " ") + "\n"

    def _add(self, section: Section) -> None:
        text = render("", [section], "markdown").partition("\n\n")[2].strip()
        # GitHub reads backslash escapes between $$ marks, and does not allow \operatorname.
        text = re.sub(r"\$\$\n(.*)\n\$\$", r"```math\n\1\n```", text)
        self._blocks.append(text.replace(r"\operatorname", r"\mathrm"))


def _unbreakable(text: str) -> str:
    """Keep line breaks out of code, links and sums, and from before what would start a list."""
    kept = r"`[^`]*`|\[[^]]*\]\(| [-+*<>=] | \d+[.)](?= |$)"
    return re.sub(kept, lambda part: part[0].replace(" ", NO_BREAK), " ".join(text.split()))
