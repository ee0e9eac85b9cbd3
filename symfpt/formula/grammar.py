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
from symfpt.formula import algebra, limits
from symfpt.formula.functions import FUNCTIONS, MODULES, find_function
from symfpt.formula.names import canonical_name, quoted, suggestion
from symfpt.formula.scope import CONSTANTS, Scope
from symfpt.formula.tokens import Token, pointing_at, tokenize
from symfpt.formula.values import exact_value

_CLOSERS = {"(": ")", "[": "]", "{": "}", "|": "|"}
# Functions whose names are also everyday names of parameters.
_ALSO_PARAMETERS = re.compile(r"gamma|power|[ijky][01vn]|[lg][te]|eq|ne", re.IGNORECASE)
_GREEK_OR_LATIN_PART = re.compile(r"(?:[A-Za-z]+|[^\W\d_₀-₉])(?:_.+|[0-9₀-₉]+)?")


class Reader:
    """Reads one formula."""

    def __init__(self, source: str, scope: Scope) -> None:
        self._source = source
        self._scope = scope
        self._tokens = tokenize(source)
        self._index = 0
        self._depth = 0
        self._open: list[str] = []
        # Where the last bare exponent or root began: t^2H does not show where it ends.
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
                result = algebra.checked(algebra.quantity(result) * algebra.quantity(factor))

    def _operand_follows(self) -> bool:
        token = self._next
        if token.text == "|":
            return self._open[-1:] != ["|"]
        return token.kind in ("number", "name") or token.text in ("(", "[", "{", "√")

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
        unclear = divisor
        if self._loose and self._loose[1] == second:
            is_call = token.kind == "name" and self._tokens[second + 1].text in ("(", "[", "{")
            # sigma^2 exp(-tau) and sigma^2 (1 + tau) leave no doubt.
            if not (token.gap and (is_call or token.kind == "operator")):
                unclear = self._loose[0]
        factor = self._power()
        if unclear is not None:
            lead, left = self._text(first, unclear)[-30:], self._text(unclear, second)
            right = self._text(second, self._index)
            if unclear != divisor and divisor is not None:
                lead, left = self._text(first, divisor)[-30:], self._text(divisor, second)
            self._refuse(
                token,
                f"This product is ambiguous. Write {lead}({left}*{right}) "
                f"or ({lead}{left})*{right}.",
            )
        return factor

    def _text(self, first: int, stop: int) -> str:
        piece = self._source[self._tokens[first].start : self._tokens[stop - 1].end]
        return " ".join(piece.split())

    def _signed(self) -> sympy.Basic:
        if token := self._take("+", "-"):
            value = self._quantity(token, self._nested(self._signed))
            return -value if token.text == "-" else value
        return self._power()

    def _power(self) -> sympy.Basic:
        base = self._operand()
        if self._next.kind == "superscript":
            token = self._next
            base = self._call(token, "pow", base, self._number())
            if self._next.text == "^":
                self._refuse(self._next, "Put brackets around one of these two powers.")
        elif caret := self._take("^"):
            base = self._call(caret, "pow", base, self._bare(self._signed))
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
        if token := self._take("(", "[", "{"):
            items = self._bracketed(token)
            if len(items) == 1:
                return items[0]
            if isinstance(items[-1], sympy.Expr):
                self._refuse(
                    token,
                    "These brackets hold a list. Inside a formula, write decimals with a point "
                    "(0.5), and the branches of Piecewise as (value, condition).",
                )
            return sympy.Tuple(*items)
        self._unexpected("a number, a name or an opening bracket")

    def _number(self) -> sympy.Rational:
        self._index += 1
        with self._blaming(self._last):
            value = exact_value("This number", self._last.text)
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
        token = self._next
        self._index += 1
        module, _, word = token.text.rpartition(".")
        if module and module not in MODULES:
            self._refuse(
                token,
                f"{quoted(token.text)} is not allowed: a formula has no attributes. Write * for a "
                "product; a function may follow np., math. or sympy.",
            )
        if not module and self._split_run_of_letters(token):
            return self._operand()
        with self._blaming(token):
            name = word if word == "t'" else canonical_name(word)
        if self._next.text in ("(", "[", "{"):
            return self._function(token, f"{module}.{name}" if module else name)
        if module and name in ("e", "E", "pi"):
            return CONSTANTS[name.lower()]
        if module or not (word.endswith("_") or name in self._scope.given):
            if module or (find_function(name) and not _ALSO_PARAMETERS.fullmatch(name)):
                self._refuse_bare_function(token)
            if name in CONSTANTS:
                return CONSTANTS[name]
            if name == "E" and (self._next.text == "^" or self._next.kind == "superscript"):
                return sympy.E
            if name.lower() in ("inf", "infinity", "oo", "zoo", "nan"):
                self._refuse(token, f"'{name}' is not allowed: formulas must be finite.")
        with self._blaming(token):
            return self._scope.symbol(name)

    def _split_run_of_letters(self, token: Token) -> bool:
        """Put ω and t in place of ωt, if each has a meaning and the whole has none."""
        parts = _GREEK_OR_LATIN_PART.findall(token.text)
        if len(parts) < 2 or token.text.isascii() or "".join(parts) != token.text:
            return False
        with self._blaming(token):
            whole, *names = map(canonical_name, (token.text, *parts))
        if self._scope.knows(whole) or find_function(whole):
            return False
        if not all(self._scope.knows(name) or find_function(name) for name in names):
            self._refuse(
                token,
                f"{quoted(token.text)} could be one name or a product. Write {'*'.join(parts)}, "
                f"or give a value for {whole}.",
            )
        pieces, start = [], token.start
        for part in parts:
            pieces.append(Token("name", part, start, start + len(part), ""))
            start += len(part)
        self._index -= 1
        self._tokens[self._index : self._index + 1] = pieces
        return True

    def _refuse_bare_function(self, token: Token) -> NoReturn:
        name = token.text
        if not find_function(name):
            self._refuse(token, f"{quoted(name)} is not a known function or constant.")
        if self._next.text == "^" or self._next.kind == "superscript":
            self._refuse(token, f"Put the power after the argument, as in {name}(t)^2.")
        argument = self._next.text if self._next.kind == "name" else "t"
        self._refuse(token, f"{name} is a function and needs brackets, as in {name}({argument}).")

    def _function(self, token: Token, spelling: str) -> sympy.Basic:
        function = find_function(spelling)
        is_value = self._scope.knows(spelling)
        # gamma*gamma(nu) is the function, but I0(1 + t) is in doubt if I0 has a value.
        if function is None or (is_value and spelling not in _HEAD_NAMES):
            name = token.text
            product = f"For a product, write {name}*(...)."
            if is_value:
                self._refuse(token, f"{name} is a value here, not a function. {product}")
            known = (known for known in FUNCTIONS if "." not in known)
            hint = suggestion(spelling.rpartition(".")[2], known)
            self._refuse(token, f"{quoted(name)} is not a known function.{hint} {product}")
        opener = self._next
        self._index += 1
        arguments = self._bracketed(opener)
        if opener.text != "(" and spelling.lower() == "log" and len(arguments) == 2:
            self._refuse(token, "The base is in doubt with these brackets. Write log(x, base).")
        with self._blaming(token):
            return function.call(token.text, arguments)


_HEAD_NAMES = {head.__name__ for head in (*algebra.HEADS, *algebra.CONNECTIVES)}
_HEAD_NAMES |= {"sqrt", "Eq", "Ne"}
