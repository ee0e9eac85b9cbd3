"""A Markdown page for GitHub."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import sympy
from tabulate import tabulate

FOLDER = Path(__file__).resolve().parent
WIDTH = 100
NO_BREAK = "\N{NO-BREAK SPACE}"


class Page:
    """Collects headings, prose, equations and tables. `command` is what writes the page."""

    def __init__(self, title: str, command: str) -> None:
        self._blocks = [
            f"<!-- Written by `{command}`. Edit the script, not this page. -->",
            _heading(title, 1),
        ]

    def section(self, title: str, text: str = "") -> None:
        self._blocks.append(_heading(title, 2))
        if text:
            self.say(text)

    def say(self, text: str) -> None:
        options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        self._blocks.append(textwrap.fill(_unbreakable(text), WIDTH, **options))

    def show(self, left: Any, right: Any) -> None:
        """Print an equation. `left` is an expression, or LaTeX with < and > for angle brackets."""
        if isinstance(left, str):
            left = left.replace("<", r"\langle ").replace(">", r" \rangle")
        else:
            left = sympy.latex(left)
        # GitHub reads backslash escapes between $$ marks, and does not allow \operatorname.
        body = f"{left} = {sympy.latex(right)}".replace(r"\operatorname", r"\mathrm")
        self._blocks.append(f"```math\n{body}\n```")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        cells = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
        self._blocks.append(tabulate(cells, "firstrow", "github", disable_numparse=True))

    def image(self, description: str, path: str) -> None:
        self._blocks.append(f"![{description}]({path})")

    def markdown(self) -> str:
        return "\n\n".join(self._blocks).replace(NO_BREAK, " ") + "\n"


def _heading(title: str, level: int) -> str:
    return "#" * level + " " + re.sub(r"([*_<>\[\]\\$|])", r"\\\1", title)


def _unbreakable(text: str) -> str:
    """Keep line breaks out of code, links and sums, and from before what would start a list."""
    kept = r"`[^`]*`|\[[^]]*\]\(| [-+*<>=] | \d+[.)](?= |$)"
    return re.sub(kept, lambda part: part[0].replace(" ", NO_BREAK), " ".join(text.split()))
