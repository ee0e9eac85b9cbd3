"""Sections of prose and equations, as plain text, Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import sympy

from symfpt.kernels.latex import EquationWriter, latex_label, latex_prose

WIDTH = 100


class Section(NamedTuple):
    title: str
    text: str  # with mathematics between backquotes
    # Each left side is an expression, or text such as "<x(t) v(s)>".
    equations: Sequence[tuple[str | sympy.Expr, sympy.Expr]] = ()


def render(title: str, sections: Sequence[Section], style: str) -> str:
    blocks, writer = [_heading(title, 1, style)], EquationWriter()
    for section in sections:
        blocks += [_heading(section.title, 2, style)] if section.title else []
        blocks += [_prose(section.text, style)] if section.text else []
        if style == "text":
            equations = [f"  {left} = {right}" for left, right in section.equations]
        else:
            equations = [_display(writer.lines(*equation), style) for equation in section.equations]
        # In LaTeX a blank line before a display would add an empty paragraph.
        if style == "latex":
            blocks[-1] = "\n".join([blocks[-1], *equations])
        else:
            blocks += ["\n".join(equations)] if style == "text" and equations else equations
    return "\n\n".join(blocks) + "\n"


def _heading(title: str, level: int, style: str) -> str:
    if style == "latex":
        return f"\\{'sub' * (level - 1)}section*{{{_prose(title, style)}}}"
    if style == "markdown":
        return "#" * level + " " + re.sub(r"([*_<>\[\]\\$|])", r"\\\1", title)
    return f"{title}\n{'=-'[level - 1] * min(len(title), WIDTH)}"


def _prose(text: str, style: str) -> str:
    pieces = text.split("`")
    if style == "latex":
        pieces[::2] = map(latex_prose, pieces[::2])
    if style != "text":
        pieces[1::2] = (f"${latex_label(piece).strip()}$" for piece in pieces[1::2])
    text = "".join(pieces)
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def _display(lines: list[str], style: str) -> str:
    if len(lines) == 1:
        body = lines[0].replace(" &= ", " = ", 1)
        return f"$$\n{body}\n$$" if style == "markdown" else f"\\[\n{body}\n\\]"
    body = " \\\\\n".join(lines)
    if style == "markdown":
        return f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$"
    return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"
