"""Sections of prose and equations, as plain text, Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

WIDTH = 100
LATEX_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}


class Section(NamedTuple):
    title: str
    text: str
    # Each left side is an expression, or text such as "<x(t) v(s)>".
    equations: Sequence[tuple[Any, sympy.Expr]] = ()


def render(title: str, sections: Sequence[Section], style: str) -> str:
    blocks = [_heading(title, 1, style)]
    for section in sections:
        blocks += [_heading(section.title, 2, style)] if section.title else []
        blocks += [_prose(section.text, style)] if section.text else []
        equations = [_equation(left, right, style) for left, right in section.equations]
        blocks += ["\n".join(equations)] if style == "text" and equations else equations
    return "\n\n".join(blocks) + "\n"


def _heading(title: str, level: int, style: str) -> str:
    if style == "latex":
        return f"\\{'sub' * (level - 1)}section*{{{_prose(title, style)}}}"
    if style == "markdown":
        return "#" * level + " " + re.sub(r"([*_<>\[\]\\$|])", r"\\\1", title)
    return f"{title}\n{'=-'[level - 1] * min(len(title), WIDTH)}"


def _prose(text: str, style: str) -> str:
    if style == "latex":
        text = "".join(LATEX_ESCAPES.get(character, character) for character in text)
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def _equation(left: Any, right: sympy.Expr, style: str) -> str:
    if style == "text":
        return f"  {left} = {right}"
    is_text = isinstance(left, str)
    left = (
        left.replace("<", r"\langle ").replace(">", r" \rangle") if is_text else sympy.latex(left)
    )
    # GitHub's renderer refuses \operatorname.
    body = f"{left} = {sympy.latex(right)}".replace(r"\operatorname", r"\mathrm")
    return f"$$\n{body}\n$$" if style == "markdown" else f"\\[\n{body}\n\\]"
