"""Equations and prose as LaTeX that pdflatex compiles, in lines that fit the page."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from symfpt.formula.names import spelled_out
from symfpt.formula.special import FiniteSum

# What an A4 line holds beside a left side, in widths of a letter.
LINE_LETTERS = 66
# Size of an exponent, and the width of a plus sign with its spaces, in letters.
RAISED, OPERATOR = 0.75, 2.3
LONGEST_RAISED = 6
# LaTeX has no command for a Greek letter that looks like a Latin one.
GREEK = re.compile(
    "alpha|beta|z?eta|iota|epsilon|kappa|[mn]u|rho|tau|chi|ell|[Gg]amma|[Dd]elta|[Tt]heta|"
    "[Ll]ambda|[Xx]i|[Pp][hs]?i|[Ss]igma|[Uu]psilon|[Oo]mega"
)
ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
ASCII_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "×": "*", "√": "sqrt", "≤": "<=", "≥": ">=", "′": "'", "⁄": "/"}
)
# The test is false after \begin{document}, so the file also serves as another document's input.
OPENING = r"""% Compile this file with pdflatex, or \input it into a document that uses amsmath.
\expandafter\ifx\csname @nodocument\endcsname\relax\else
\documentclass[a4paper]{article}
\usepackage{amsmath}
\usepackage[margin=2cm]{geometry}
\allowdisplaybreaks
\def\symfptend{\end{document}}
\begin{document}
\fi

"""
CLOSING = "\n\\csname symfptend\\endcsname\n"


def latex_prose(text: str) -> str:
    """Escape text. Letters that pdflatex does not know are spelled out."""
    text = re.sub("[⁰¹²³⁴-⁹⁺⁻]+", r"^\g<0>", text)
    text = spelled_out(text).translate(ASCII_SIGNS)
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "".join(ESCAPES.get(c, c) if c.isprintable() else " " for c in text)


def latex_label(text: str) -> str:
    """Typeset a name, or a label such as "<x(t) v(s)>", "S(f)" or "sigma_v1"."""

    def piece(match: re.Match[str]) -> str:
        part = match.group()
        if part[0].isalpha():
            return _name(part)
        signs = {"<": r"\langle ", ">": r" \rangle", "**": "^", "*": " ", ">=": r"\ge "}
        return signs.get(part, part if part not in "#$%&_{}\\~" else " ")

    text = spelled_out(text).encode("ascii", "ignore").decode()
    return re.sub(r"[A-Za-z]\w*|\*\*|>=|\S", piece, text)


def _name(name: str) -> str:
    """SymPy would read accents and fonts into names: "alarm" as a roman "ala"."""

    def word(text: str) -> str:
        if GREEK.fullmatch(text):
            return "\\" + text
        return rf"\mathit{{{text}}}" if len(text) > 2 and not text.isdigit() else text

    head, *indices = re.sub(r"^([A-Za-z]+)(\d+)(?=_|$)", r"\1_\2", name).split("_")
    return word(head) + (f"_{{{','.join(map(word, indices))}}}" if indices else "")


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        return latex_label(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_ExpBase(self, power: sympy.exp, exp: str | None = None) -> str:
        if _is_raised(power):
            return str(super()._print_ExpBase(power, exp))
        return str(self._do_exponent(rf"\exp\left({self._print(power.exp)}\right)", exp))

    def _print_FiniteSum(self, total: FiniteSum, exp: str | None = None) -> str:
        term, *where = map(self._print, total.args)
        term = rf"\left({term}\right)" if total.term.is_Add else term
        text = r"\left[\sum_{{{}={}}}^{{{}}} {}\right]".format(*where, term)
        return text if exp is None else f"{text}^{{{exp}}}"


def _is_raised(power: sympy.exp) -> bool:
    """Whether an exponential is simple enough to be legible as a power of e."""
    return sympy.count_ops(power.exp) <= LONGEST_RAISED


def _latex(expression: sympy.Expr) -> str:
    # GitHub's renderer refuses \operatorname.
    return _Printer().doprint(expression).replace(r"\operatorname", r"\,\mathrm")


class EquationWriter:
    """Breaks long sums into lines, and names the parts of a term that no line would hold."""

    def __init__(self) -> None:
        self._names: dict[sympy.Expr, sympy.Symbol] = {}
        self._unused = (sympy.Symbol(f"W_{number}") for number in itertools.count(1))

    def lines(self, left: str | sympy.Expr, right: sympy.Expr) -> list[str]:
        """Return an equation and the definitions of its named parts, with & for aligning."""
        new: list[tuple[sympy.Symbol, sympy.Expr]] = []
        terms = [self._fitted(term, new) for term in right.as_ordered_terms()]
        rows = [" ".join(_signed(term) for term in row) for row in _rows(terms)]
        label = latex_label(left) if isinstance(left, str) else _latex(left)
        lines = [f"{label} &= {rows[0].removeprefix('+ ')}", *(rf"&\quad {x}" for x in rows[1:])]
        return lines + [line for name, part in new for line in self.lines(name, part)]

    def _fitted(self, term: sympy.Expr, new: list[tuple[sympy.Symbol, sympy.Expr]]) -> sympy.Expr:
        while _width(term) > LINE_LETTERS:
            part = max(_parts(term), key=_width, default=None)
            if part is None:
                break
            if part not in self._names:
                self._names[part] = next(self._unused)
                new.append((self._names[part], part))
            term = term.xreplace({part: self._names[part]})
        return term


def _signed(term: sympy.Expr) -> str:
    text = _latex(term)
    return f"+ {text}" if not text.startswith("-") else text


def _rows(terms: list[sympy.Expr]) -> list[list[sympy.Expr]]:
    rows: list[list[sympy.Expr]] = [[]]
    room = float(LINE_LETTERS)
    for term in terms:
        if rows[-1] and _width(term) > room:
            rows.append([])
            room = LINE_LETTERS
        rows[-1].append(term)
        room -= _width(term) + OPERATOR
    return rows


def _parts(node: Any) -> Iterator[sympy.Expr]:
    """Yield the outermost parts that can be given a name."""
    for part in node.args:
        is_inverse = part.is_Pow and part.exp.is_negative
        if is_inverse or not isinstance(part, sympy.Expr):
            yield from _parts(part)
        elif part.args:
            yield part


def _width(node: Any) -> float:
    """Estimate how many letters wide an expression is when typeset."""
    if node.is_Symbol:
        return 0.9 * len(
            re.sub(r"\\mathit|[_{} ]", "", re.sub(r"\\(?!mathit)[A-Za-z]+", "x", _latex(node)))
        )
    if node.is_Rational:
        return len(str(max(abs(node.p), node.q)))
    if node.is_Add:
        return sum(_width(term) + OPERATOR for term in node.args) - OPERATOR
    if node.is_Mul or (node.is_Pow and node.exp.is_negative):
        sides = [0.0, 0.0]
        for factor in sympy.Mul.make_args(node):
            below = bool(factor.is_Pow and factor.exp.is_negative)
            factor = 1 / factor if below else factor
            sides[below] += _width(factor) + (2 if factor.is_Add else 0.2)
        return max(sides)
    if node.is_Pow or (isinstance(node, sympy.exp) and _is_raised(node)):
        base, exponent = node.as_base_exp()
        return _width(base) + 2 * bool(base.args) + RAISED * _width(exponent)
    if isinstance(node, sympy.Piecewise):
        return 10 + sum(max(map(_width, column)) for column in zip(*node.args, strict=True))
    return 4 * bool(node.args) + max(sum(map(_width, node.args)), 1)
