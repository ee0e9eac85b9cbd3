"""From equations as people write them to expressions in symbols. Nothing is executed."""

import itertools
import re
import string
import unicodedata
from collections.abc import Collection, Sequence

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.names import MAX_NAME_LENGTH, canonical_name
from symfpt.formula.parser import parse_formula
from symfpt.support.text import quoted

_NAME = r"(?<![^\W\d])(?<![^\W\d]\d)[^\W\d²³⁴][^\W²³⁴]*"
_WORD = re.compile(rf"({_NAME})('*)(\s*\(\s*t\s*\))?")
_NOISE = re.compile(r"xi_?\d*")
_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''", "‴": "'''", '"': "''"})
_DOTS = {"\u0307": "'", "\u0308": "''"}
_POWER = r"\s*(?:(?:\^|\*\*)?\s*(?P<order>[2-9²³⁴]))?\s*"
_LEIBNIZ = re.compile(
    rf"\bd{_POWER}(?P<name>[^\W\d]\w*)(?:\(t\))?\s*/\s*dt(?(order)\s*(?:\^|\*\*)?\s*(?P=order))\b"
)
# The times of a covariance formula, which an equation is free to use for something else.
_RESERVED = ("s", "tau")


class EquationText:
    """A system's names, and a reader of formulas in them.

    Attributes
    ----------
    orders
        The highest derivative of each variable, which is 0 for one that an equation defines.
    unknowns
        The symbols of the variables, of their derivatives and of the noises, named as written.
    """

    def __init__(self, equations: Sequence[str], given: Collection[str]) -> None:
        self.given = set(given)
        self.equations = [_with_primes(equation, self.given) for equation in equations]
        self.orders: dict[str, int] = {}
        noises = set()
        for equation in self.equations:
            left = _WORD.fullmatch(equation.partition("=")[0].strip())
            for word in _WORD.finditer(equation):
                name, order = canonical_name(word[1]), len(word[2])
                if _NOISE.fullmatch(name) and name not in self.given:
                    noises.add(name)
                    if order:
                        raise SymfptError(
                            f"{word[0]} is the derivative of white noise, which has no variance. "
                            "Integrate the equation once, or filter the noise with a second one."
                        )
                elif order or (left and left.group() == word[0].strip() and name not in self.given):
                    self.orders[name] = max(order, self.orders.get(name, 0))
        self.noises = [symbol(name) for name in sorted(noises)]
        for name in self.orders:
            if name in self.given or name == "t":
                what = "the time" if name == "t" else "given a value"
                raise SymfptError(
                    f"'{name}' is a variable of the equations, but it is also {what}. Rename one; "
                    f"for a first value, give start={{'{name}': VALUE}}."
                )
        derivatives = (symbol(x, k) for x, top in self.orders.items() for k in range(top + 1))
        self.unknowns = {*derivatives, *self.noises}

    def residual(self, equation: str) -> sympy.Expr:
        """Return the left side less the right."""
        sides = re.split(r"(?<![<>=!])=(?!=)", equation)
        if len(sides) != 2 or not all(side.strip() for side in sides):
            raise SymfptError(
                f"{quoted(equation)} is not an equation. Write two sides with one = between them, "
                "as in x' = -x + xi."
            )
        return self.read(sides[0]) - self.read(sides[1])

    def read(self, text: str) -> sympy.Expr:
        """Parse a formula in t, the parameters and the unknowns."""
        text = _with_primes(text, self.given)
        taken = {*(word[1] for word in _WORD.finditer(text)), *self.given, *self.orders, "t", "e"}
        stand_ins: dict[str, str] = {}

        def replace(word: re.Match[str]) -> str:
            name = canonical_name(word[1]) + word[2]
            if symbol(name) not in self.unknowns and name not in _RESERVED:
                if word[2]:
                    known = ", ".join(sorted(x.name for x in self.unknowns - {*self.noises}))
                    raise SymfptError(f"The equations say nothing of {name}. They hold {known}.")
                return word[0]
            # One of the same length keeps the caret of a message in its place.
            written = word[1] + word[2]
            if written not in stand_ins:
                spellings = (
                    (letter + digits).ljust(min(len(written), MAX_NAME_LENGTH), "Q")
                    for digits in itertools.chain([""], map(str, range(1000)))
                    for letter in string.ascii_uppercase[5:]
                )
                stand_ins[written] = next(x for x in spellings if x not in taken)
                taken.add(stand_ins[written])
            return stand_ins[written] + ((word[3] or "") if name in _RESERVED[1:] else "")

        plain = _WORD.sub(replace, text)
        meanings = {stand_in: written for written, stand_in in stand_ins.items()}
        try:
            parsed = parse_formula(plain, ("t",), {*meanings, *self.given} - {*_RESERVED})
        except SymfptError as error:
            message = re.sub(_NAME, lambda word: meanings.get(word[0], word[0]), str(error))
            raise SymfptError(message) from None
        return parsed.xreplace({symbol(x): state_symbol(meanings[x]) for x in meanings})


def symbol(name: str, order: int = 0) -> sympy.Symbol:
    return sympy.Symbol(name + "'" * order, real=True)


def state_symbol(written: str) -> sympy.Symbol:
    """Return the symbol of a variable or a derivative in any of its spellings."""
    written = _with_primes(written, ()).strip()
    name = written.rstrip("'")
    return symbol(canonical_name(name), len(written) - len(name))


def _with_primes(text: str, given: Collection[str]) -> str:
    """Rewrite dots, dx/dt and the differentials of Ito's notation with primes and xi."""
    text = unicodedata.normalize("NFD", text).translate(_PRIMES)
    text = re.sub("([\u0307\u0308])(\\w*)", lambda dot: dot[2] + _DOTS[dot[1]], text)

    def primed(match: re.Match[str]) -> str:
        return match["name"] + "'" * int(unicodedata.normalize("NFKC", match["order"] or "1"))

    text = _LEIBNIZ.sub(primed, text)
    if "dt" in given or not re.search(r"\bd(t|[WB]_?(\d*|t))\b", text):
        return text
    text = re.sub(r"\bd[WB]_?(\d*)(?:_?t|\(t\))?(?!\w)", r"xi\1", text)
    text = re.sub(r"(?:\*\s*|(?<=[\w)])\s+|(?<=\)))dt\b", "*1", text)
    text = re.sub(r"\bdt\b", "1", text)
    text = re.sub(r"(?<=\w)_t\b", lambda m: m[0] if _has_value(m, given) else "", text)
    left, equals, right = text.partition("=")
    left = re.sub(r"\bd([^\W\d]\w*'*)(?=\s*(\(t\))?\s*$)", r"\1'", left)
    return left + equals + right


def _has_value(suffix: re.Match[str], given: Collection[str]) -> bool:
    start = re.search(r"\w*$", suffix.string[: suffix.start()])
    return bool(start and start[0] + suffix[0] in given)
