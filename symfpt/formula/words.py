"""Decide what a word in a formula's text is: a function, a constant, a symbol or a product."""

import keyword
import re

import sympy

from symfpt.errors import SymfptError
from symfpt.formula import algebra
from symfpt.formula.functions import FUNCTIONS, Function, find_function
from symfpt.formula.names import canonical_name
from symfpt.formula.scope import CONSTANTS, Scope
from symfpt.formula.tokens import Token
from symfpt.support.text import quoted, suggestion

MODULES = ("np", "numpy", "math", "sympy", "sp", "scipy.special", "special", "mpmath", "mp")

# Functions whose names are also everyday names of parameters.
_ALSO_PARAMETERS = re.compile(
    r"gamma|power|sum|summation|erfcx|[ijky][01vn]|[lg][te]|eq|ne", re.IGNORECASE
)
# What SymPy prints: before a bracket, these are functions even if a parameter has the name.
_ALWAYS_FUNCTIONS = {"sqrt", "Eq", "Ne", "Sum", *(head.__name__ for head in algebra.HEADS)}
_NOT_FINITE = ("inf", "infinity", "oo", "zoo", "nan")
_GREEK_OR_LATIN_PART = re.compile(r"(?:[A-Za-z]+|[^\W\d_₀-₉])(?:_.+|[0-9₀-₉]+)?")


def split(token: Token, scope: Scope) -> list[Token]:
    """Return ω and t for ωt, if each has a meaning and the whole has none; else the token."""
    parts = _GREEK_OR_LATIN_PART.findall(token.text)
    if len(parts) < 2 or token.text.isascii() or "".join(parts) != token.text:
        return [token]
    whole, *names = map(canonical_name, (token.text, *parts))
    if scope.knows(whole):
        return [token]
    if not all(scope.knows(name) or _is_only_a_function(name) for name in names):
        raise SymfptError(
            f"{quoted(token.text)} could be one name or a product. Write {'*'.join(parts)}, "
            f"or give a value for {whole}."
        )
    pieces, start = [], token.start
    for part in parts:
        pieces.append(Token("name", part, start, start + len(part), ""))
        start += len(part)
    return pieces


def function(word: str, scope: Scope) -> Function:
    """Return the function that a word before an opening bracket calls."""
    module, name = _module_and_name(word)
    found = find_function(f"{module}.{name}")
    product = "" if module else f" For a product, write {word}*(...)."
    if word == "γ" or (not module and scope.knows(name) and word not in _ALWAYS_FUNCTIONS):
        raise SymfptError(f"{word} is a value here, not a function.{product}")
    if found is None:
        hint = suggestion(name, (known for known in FUNCTIONS if "." not in known))
        raise SymfptError(f"{quoted(word)} is not a known function.{hint}{product}")
    return found


def value(word: str, following: Token, scope: Scope) -> sympy.Expr:
    """Return the constant or symbol that a word without a bracket after it stands for."""
    module, name = _module_and_name(word)
    if not module and (word.endswith("_") or name in scope.given):
        return scope.symbol(name)
    is_base = following.text == "^" or following.kind == "superscript"
    if name in CONSTANTS or (name == "E" and (is_base or module)):
        return CONSTANTS[name.lower()]
    if name.lower() in _NOT_FINITE:
        raise SymfptError(f"{quoted(word)} is not allowed: formulas must be finite.")
    if _is_python(name):
        example = algebra.SUM_EXAMPLE if name == "for" else "1 + t/10"
        raise SymfptError(f"'{name}' is a word of Python. Give a formula, such as {example}.")
    if _is_only_a_function(name) or (module and find_function(name)):
        if is_base:
            raise SymfptError(f"Put the power after the argument, as in {word}(t)^2.")
        argument = following.text if following.kind == "name" else "t"
        raise SymfptError(f"{word} is a function and needs brackets, as in {word}({argument}).")
    if module:
        hint = suggestion(name, CONSTANTS)
        raise SymfptError(f"{quoted(word)} is not a known constant.{hint}")
    return scope.symbol(name)


def is_reserved(name: str) -> bool:
    """Tell whether a parameter with this name could be read as something else."""
    return (
        name in ("E", *CONSTANTS)
        or _is_python(name)
        or name.lower() in _NOT_FINITE
        or _is_only_a_function(name)
    )


def _is_python(name: str) -> bool:
    return keyword.iskeyword(name) and name != "lambda"


def _is_only_a_function(name: str) -> bool:
    return find_function(name) is not None and not _ALSO_PARAMETERS.fullmatch(name)


def _module_and_name(word: str) -> tuple[str, str]:
    module, _, name = word.rpartition(".")
    if module and module not in MODULES:
        raise SymfptError(
            f"{quoted(word)} is not allowed: a formula has no attributes. Write * for a "
            "product; a function may follow np., math. or sympy."
        )
    return module, name if word == "t'" else canonical_name(name)
