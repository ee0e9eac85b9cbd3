"""Split a formula into numbers, names and operators, each with its place in the text."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from symfpt.errors import SymfptError
from symfpt.formula.values import MINUS_SIGNS

_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys("·⋅∙×∗", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("′’", "'"),
        **dict.fromkeys("\u200b\u2060\ufeff", " "),
        "∣": "|",
        "ˆ": "^",
        "∆": "Δ",
    }
)
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "&": "and", "&&": "and", "~": "not"}
_KEYWORDS = ("and", "or", "not", "if", "else", "True", "False")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "½⅓⅔¼¾"
_WORD = rf"(?![0-9])[^\W{_RAISED}{_FRACTIONS}]+"
_TOKEN = re.compile(
    rf"""(?P<space>(?:\s|\\\r?\n)+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[{_FRACTIONS}])
    |(?P<superscript>[⁺⁻]?[{_RAISED}]+)
    |(?P<name>{_WORD}(?:(?<=_)\{{\w+\}})?(?:\.{_WORD})*'?)
    |(?P<operator>\*\s*\*|<=|>=|==|!=|&&|[-+*/^()\[\]{{}}|,<>≤≥≠&~√])""",
    re.VERBOSE,
)
_HINTS = {
    "=": "Give the right-hand side alone; in a condition, write == for equality.",
    "\\": "Write LaTeX commands in plain text: tau for \\tau, (a)/(b) for \\frac{a}{b}.",
    "!": "Write factorial(n).",
    ".": "A formula has no attributes; write * for a product and ^ for a power.",
    "'": "Only t takes a prime, as the second time of a covariance.",
}


@dataclass(frozen=True)
class Token:
    """One piece of a formula; `gap` is the white space before it."""

    kind: Literal["number", "superscript", "name", "operator", "end"]
    text: str
    start: int
    end: int
    gap: str


def tokenize(source: str) -> list[Token]:
    """Return the tokens of `source`, the last of which has the kind "end"."""
    text = source.translate(_LOOKALIKES)
    tokens: list[Token] = []
    position, gap = 0, ""
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            hint = _HINTS.get(text[position], "Use numbers, names, brackets and + - * / ^.")
            message = f"{source[position]!r} cannot be used here. {hint}"
            raise SymfptError(pointing_at(source, position, message))
        if match.lastgroup == "space":
            gap = match.group()
        else:
            tokens.append(_token(match, gap))
            gap = ""
        position = match.end()
    end = tokens[-1].end if tokens else 0
    return [*tokens, Token("end", "", end, end, gap)]


def pointing_at(source: str, position: int, message: str) -> str:
    """Add to a message the formula around `position`, with a caret under that place."""
    start, stop = max(0, position - 50), position + 30
    shown = "".join(c if c.isprintable() else " " for c in source[start:stop]).rstrip()
    before, after = "..." * (start > 0), "..." * bool(source[stop:].strip())
    return f"{message}\n    {before}{shown}{after}\n    {' ' * (len(before) + position - start)}^"


def _token(match: re.Match[str], gap: str) -> Token:
    text, place = match.group(), (match.start(), match.end(), gap)
    if match.lastgroup == "operator" or text in _KEYWORDS:
        text = "".join(text.split())
        return Token("operator", _SYNONYMS.get(text, text), *place)
    if match.lastgroup == "name":
        return Token("name", text.replace("{", "").replace("}", ""), *place)
    digits = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return Token("number" if match.lastgroup == "number" else "superscript", digits, *place)
