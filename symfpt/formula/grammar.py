"""Read a formula's text by recursive descent, building SymPy objects directly.

From the loosest binding to the tightest: ``a if c else b``, or, and, not, comparisons, sums,
products (written or implied), signs, powers.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import sympy

from symfpt.errors import SymfptError
from symfpt.formula import algebra, limits, words
from symfpt.formula.functions import FUNCTIONS, Function
from symfpt.formula.scope import Scope
from symfpt.formula.tokens import Token, pointing_at, tokenize
from symfpt.formula.values import exact_value
from symfpt.support.text import quoted

_BRACKETS = ("(", "[", "{")
_CLOSERS = {"(": ")", "[": "]", "{": "}", "|": "|"}


class Reader:
    """Reads one formula."""

    def __init__(self, source: str, scope: Scope) -> None:
        self._source = source
        self._scope = scope
        self._tokens = tokenize(source)
        self._index = 0
        self._depth = 0
        self._open: list[str] = []
        self._calls: list[Function] = []
        # The tokens of the last exponent or root without brackets: t^2H hides where it ends.
        self._loose: tuple[int, int] | None = None

    def read(self) -> sympy.Basic:
        """Return the whole formula, or refuse it with a caret at the place."""
        if self._next.kind == "end":
            raise SymfptError("The formula is empty. Give one such as exp(-tau**2/2) or 1 + t/10.")
        result = self._expression()
        if self._next.kind != "end":
            self._unexpected("an operator")
        return result

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    @property
    def _last(self) -> Token:
        return self._tokens[self._index - 1]

    def _take(self, *operators: str) -> Token | None:
        if self._next.kind != "operator" or self._next.text not in operators:
            return None
        self._index += 1
        return self._last

    def _refuse(self, token: Token, message: str) -> NoReturn:
        raise SymfptError(pointing_at(self._source, token.start, message)) from None

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._next
        found = quoted(self._source[token.start : token.end]) if token.text else "the end"
        hint = ""
        if token.text == "," and self._last.kind == "number":
            hint = " Inside a formula, write decimals with a point: 0.5."
        self._refuse(token, f"Expected {wanted} here, but found {found}.{hint}")

    @contextmanager
    def _blaming(self, token: Token) -> Iterator[None]:
        try:
            yield
        except SymfptError as error:
            self._refuse(token, str(error))

    def _call(self, token: Token, name: str, *arguments: sympy.Basic) -> sympy.Basic:
        with self._blaming(token):
            return FUNCTIONS[name].call(name, arguments)

    def _quantity(self, token: Token, node: sympy.Basic) -> sympy.Expr:
        with self._blaming(token):
            return algebra.quantity(node)

    def _nested(self, read: Callable[[], sympy.Basic]) -> sympy.Basic:
        self._depth += 1
        if self._depth > limits.MAX_DEPTH:
            self._refuse(self._last, limits.TOO_DEEP)
        result = read()
        self._depth -= 1
        return result

    def _expression(self) -> sympy.Basic:
        value = self._disjunction()
        if token := self._take("if"):
            test = self._disjunction()
            if not self._take("else"):
                self._unexpected("'else'")
            return self._call(token, "where", test, value, self._nested(self._expression))
        return value

    def _disjunction(self) -> sympy.Basic:
        left = self._conjunction()
        # After a number or formula, a bar belongs to an absolute value.
        while token := self._take("or", "or" if isinstance(left, sympy.Expr) else "|"):
            left = self._call(token, "Or", left, self._conjunction())
        return left

    def _conjunction(self) -> sympy.Basic:
        left = self._comparison()
        while token := self._take("and"):
            left = self._call(token, "And", left, self._comparison())
        return left

    def _comparison(self) -> sympy.Basic:
        if token := self._take("not"):
            return self._call(token, "Not", self._nested(self._comparison))
        left, tests = self._sum(), []
        while token := self._take(*algebra.RELATIONS):
            right = self._sum()
            with self._blaming(token):
                tests.append(algebra.compare(token.text, left, right))
            left = right
        return sympy.And(*tests) if tests else left

    def _sum(self) -> sympy.Basic:
        terms = [self._product()]
        while token := self._take("+", "-"):
            self._quantity(token, terms[0])
            term = self._quantity(token, self._product())
            terms.append(-term if token.text == "-" else term)
        return sympy.Add(*terms) if len(terms) > 1 else terms[0]

    def _product(self) -> sympy.Basic:
        first = self._index
        result = self._signed()
        divisor = None
        while True:
            token = self._next
            if self._take("*", "/"):
                divisor = self._index if token.text == "/" else None
                factor = self._signed()
            elif isinstance(result, sympy.Expr) and self._operand_follows():
                factor = self._implied_factor(first, divisor)
            else:
                return result
            if token.text == "/":
                factor = self._call(token, "pow", factor, sympy.S.NegativeOne)
            with self._blaming(token):
                result = algebra.product(result, factor)

    def _operand_follows(self) -> bool:
        token = self._next
        if token.text == "|":
            return self._open[-1:] != ["|"]
        return token.kind in ("number", "name") or token.text in (*_BRACKETS, "√")

    def _implied_factor(self, first: int, divisor: int | None) -> sympy.Basic:
        """Read a factor with no * before it, unless the product could be meant another way."""
        token, last, second = self._next, self._last, self._index
        if re.search(r"[\n\r\v\f\x85\u2028\u2029]", token.gap):
            self._refuse(token, "An operator is missing at this line break. Write + or * there.")
        if token.kind == "number" or (last.text == "0" and not token.gap):
            self._refuse(
                token,
                "An operator is missing here. Write * for a product or ^ for a power, "
                "and numbers in plain decimal digits without spaces.",
            )
        starts = [] if divisor is None else [divisor]
        if self._loose and self._loose[1] == second and not self._is_squared_prefactor():
            starts.append(self._loose[0])
        factor = self._power()
        if starts:
            self._refuse_grouping(first, starts, second, "*", self._text(second, self._index))
        return factor

    def _is_squared_prefactor(self) -> bool:
        """sigma^2 exp(-tau) and sigma^2 (1 + tau) leave no doubt, though t^2 H does."""
        caret, exponent, token, after = self._tokens[self._index - 2 : self._index + 2]
        opens = token.kind == "operator" or (token.kind == "name" and after.text in _BRACKETS)
        return caret.text == "^" and exponent.kind == "number" and bool(token.gap) and opens

    def _refuse_grouping(
        self, first: int, starts: list[int], stop: int, operator: str, right: str
    ) -> NoReturn:
        """Offer each way to bracket the tokens from `first` to `stop` with what comes next."""
        readings = [
            f"{self._text(first, start)}({self._text(start, stop)}{operator}{right})"
            for start in starts
        ]
        readings.append(f"({self._text(first, stop)}){operator}{right}")
        self._refuse(self._tokens[stop], f"This is ambiguous. Write {' or '.join(readings)}.")

    def _text(self, first: int, stop: int) -> str:
        piece = self._source[self._tokens[first].start : self._tokens[stop - 1].end]
        return " ".join(piece.split())

    def _signed(self) -> sympy.Basic:
        if token := self._take("+", "-"):
            value = self._quantity(token, self._nested(self._signed))
            return -value if token.text == "-" else value
        return self._power()

    def _power(self) -> sympy.Basic:
        first = self._index
        base = self._operand()
        if self._next.kind == "superscript":
            token = self._next
            base = self._call(token, "pow", base, self._number())
            if self._next.text == "^":
                self._refuse(self._next, "Put brackets around one of these two powers.")
        elif caret := self._take("^"):
            start = self._index
            exponent = self._bare(self._signed)
            stop = self._index
            # Python halves e^-tau/2, but people often mean to halve the exponent.
            if base is sympy.E and self._tokens[start].text == "-" and self._take("/"):
                self._nested(self._signed)
                self._refuse_grouping(first, [start], stop, "/", self._text(stop + 1, self._index))
            base = self._call(caret, "pow", base, exponent)
        return base

    def _bare(self, read: Callable[[], sympy.Basic]) -> sympy.Basic:
        """Read an exponent or what is under a root sign, noting if no bracket ends it."""
        first = self._index
        result = self._nested(read)
        if self._tokens[first].text not in _CLOSERS:
            self._loose = (first, self._index)
        return result

    def _operand(self) -> sympy.Basic:
        if self._next.kind == "number":
            return self._number()
        if self._next.kind == "name":
            return self._name()
        if token := self._take("True", "False"):
            return sympy.true if token.text == "True" else sympy.false
        if token := self._take("√"):
            return self._call(token, "sqrt", self._bare(self._operand))
        if token := self._take("|"):
            return self._call(token, "Abs", *self._bracketed(token))
        if token := self._take(*_BRACKETS):
            opened = self._index
            items = self._bracketed(token)
            if len(items) == 1:
                return items[0]
            is_range = (
                self._calls[-1:] == [FUNCTIONS["Sum"]] and self._tokens[opened - 2].text == ","
            )
            if isinstance(items[-1], sympy.Expr) and not is_range:
                self._refuse(
                    token,
                    "These brackets hold a list. Write decimals with a point (0.5), a minimum as "
                    "min(t, s), and a branch of Piecewise as (value, condition).",
                )
            return sympy.Tuple(*items)
        self._unexpected("a number, a name or an opening bracket")

    def _number(self) -> sympy.Rational:
        self._index += 1
        digits = self._last.text
        # The two halves of a fraction may be past the range of doubles while it is not.
        if digits.isdigit() and len(digits) <= limits.MAX_DIGITS:
            return sympy.Integer(int(digits))
        with self._blaming(self._last):
            value = exact_value("This number", digits)
        return sympy.Rational(value.numerator, value.denominator)

    def _bracketed(self, opener: Token) -> list[sympy.Basic]:
        closer = _CLOSERS[opener.text]
        self._open.append(opener.text)
        items = [self._nested(self._expression)]
        while self._take(",") and self._next.text != closer:
            items.append(self._nested(self._expression))
        if self._next.kind == "end":
            self._refuse(opener, f"This '{opener.text}' is never closed. Add '{closer}'.")
        if not self._take(closer):
            self._unexpected(f"'{closer}'")
        self._open.pop()
        return items

    def _name(self) -> sympy.Basic:
        with self._blaming(self._next):
            self._tokens[self._index : self._index + 1] = words.split(self._next, self._scope)
        token = self._next
        self._index += 1
        opener = self._take(*_BRACKETS)
        with self._blaming(token):
            if opener is None:
                return words.value(token.text, self._next, self._scope)
            function = words.function(token.text, self._scope)
        self._calls.append(function)
        arguments = self._bracketed(opener)
        self._calls.pop()
        if opener.text != "(" and token.text == "Log" and len(arguments) == 2:
            self._refuse(token, "Mathematica puts the base first. Write log(x, base).")
        with self._blaming(token):
            return function.call(token.text, arguments)
