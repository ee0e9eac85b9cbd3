"""Expressions as straight-line Python over an arithmetic `m`, with shared subexpressions.

Only the heads listed here are printed, and a parameter appears only by its checked name, so no
text of the user's can become code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from symfpt.errors import SymfptError
from symfpt.formula.special import FiniteSum, erfcx, mittag_leffler
from symfpt.runtime.tracked import DERIVATIVE_BOUNDS
from symfpt.symbolic.nodes import LAG, STEP, OneSided, Power, S, Select, T, readable

ARGUMENT_NAMES = {T: "t", S: "s", LAG: "lag", STEP: "step"}
INDENT = " " * 8
CLASS_DOCSTRING = (
    '"""Formulas in any arithmetic m, with parameters p and constants c. t >= s and lag = t - s."""'
)
# In operations. A longer constant is easier to read from its steps.
LONGEST_IN_LEGEND = 40

Outputs = Sequence[tuple[str, sympy.Expr]]


class Variable(sympy.Symbol):
    """A name in the generated code, as opposed to a parameter."""


class FormulaWriter:
    """Writes the methods of one class of formulas, and gathers the constants that they share."""

    def __init__(
        self, variables: dict[sympy.Symbol, str] = ARGUMENT_NAMES, class_name: str = "_Formulas"
    ) -> None:
        self._variables, self._class_name = variables, class_name
        self._constants: dict[sympy.Expr, Variable] = {}
        self._limits: dict[sympy.Expr, Variable] = {}
        self._limit_calls: dict[Variable, str] = {}
        self._methods: list[str] = []

    def method(
        self, name: str, arguments: Sequence[sympy.Symbol], outputs: Outputs, about: str = ""
    ) -> None:
        """Add a function of time. All that does not depend on time moves to `constants`."""
        hoist = functools.cache(lambda node: self._hoisted(node, hoist))
        signature = ", ".join(["m", "p", "c", *(self._variables[a] for a in arguments)])
        shared = _shared_powers([value for _, value in outputs])
        hoisted = [(label, hoist(value.xreplace(shared))) for label, value in outputs]
        self._add(name, signature, hoisted, about=about)

    def algebra(
        self, name: str, arguments: Sequence[sympy.Symbol], outputs: Outputs, about: str = ""
    ) -> None:
        """Add a rational function of its arguments."""
        renamed = {argument: Variable(argument.name) for argument in arguments}
        signature = ", ".join(argument.name for argument in arguments)
        renamed_outputs = [(label, value.xreplace(renamed)) for label, value in outputs]
        self._add(name, signature, renamed_outputs, about=about)

    def limit_name(self, limit: OneSided) -> str:
        """Add the method whose limit is to be taken, and return its name."""
        return str(self._with_limits_named(limit))

    def times_of(self, node: sympy.Expr) -> str:
        """Return the times that a node depends on, as further arguments of a call."""
        return "".join(f", {name}" for x, name in self._variables.items() if x in node.free_symbols)

    def source(self, attributes: dict[str, Any], constants: bool = True) -> str:
        """Return the class."""
        if constants:
            values = [(f"c{index}", value) for index, value in enumerate(self._constants)]
            self._add("constants", "m, p", values, about=self._legend())
            self._methods.insert(0, self._methods.pop())
        head = "".join(f"    {name} = {value!r}\n" for name, value in attributes.items())
        return "\n".join(
            [f"class {self._class_name}:\n{INDENT[4:]}{CLASS_DOCSTRING}\n\n{head}", *self._methods]
        )

    def _legend(self) -> str:
        lines = ["The constants of the other methods, which depend on the parameters alone.", ""]
        for value, name in self._constants.items():
            meaning = (
                str(readable(value))
                if _is_short(value)
                else f"{name.name.replace('[', '')[:-1]} below"
            )
            lines.append(f"{INDENT}{name} = {meaning}")
        return "\n".join([*lines, INDENT]) if self._constants else lines[0]

    def _varies(self, node: sympy.Expr) -> bool:
        return not node.free_symbols.isdisjoint(self._variables)

    def _constant(self, value: sympy.Expr) -> sympy.Expr:
        if _is_literal(value):
            return value
        if value.could_extract_minus_sign():
            return -self._constant(-value)
        return self._constants.setdefault(value, Variable(f"c[{len(self._constants)}]"))

    def _hoisted(self, node: Any, hoist: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        if not self._varies(node):
            return self._constant(node)
        if not node.args or isinstance(node, OneSided | FiniteSum):
            return node
        if node.is_Add or node.is_Mul:
            fixed = node.func(*(term for term in node.args if not self._varies(term)))
            moving = [hoist(term) for term in node.args if self._varies(term)]
            return node.func(self._constant(fixed), *moving)
        return node.func(*map(hoist, node.args))

    def _add(
        self, name: str, signature: str, outputs: Outputs, single: bool = False, about: str = ""
    ) -> None:
        values = [self._with_limits_named(value) for _, value in outputs]
        symbols = sorted({x for value in values for x in value.free_symbols}, key=str)
        names = {x: self._variables.get(x, x.name) for x in symbols}
        lines = [f'"""{about}"""'] if about else []
        for symbol in symbols:
            if symbol not in self._variables and not isinstance(symbol, Variable):
                names[symbol] = f"p_{symbol.name}"
                lines.append(f'p_{symbol.name} = m.exact(p["{symbol.name}"])')
        lines += [f"{x} = {self._limit_calls[x]}" for x in symbols if x in self._limit_calls]
        shared, values = sympy.cse(values, sympy.numbered_symbols("u", cls=Variable))
        names |= {symbol: symbol.name for symbol, _ in shared}
        labels = [label for label, _ in outputs]
        steps = [
            *((symbol.name, value) for symbol, value in shared),
            *zip(labels, values, strict=True),
        ]
        lines += [f"{label} = {_code(value, names)}" for label, value in steps]
        lines.append(f"return {labels[0]}" if single else f"return [{', '.join(labels)}]")
        body = "".join(f"{INDENT}{line}\n" for line in lines)
        self._methods.append(f"    @staticmethod\n    def {name}({signature}):\n{body}")

    def _with_limits_named(self, value: sympy.Expr) -> sympy.Expr:
        """Replace each limit or sum by a call of its own method, out of the reach of `cse`."""
        if not isinstance(value, OneSided | FiniteSum):
            limits = sorted(value.atoms(OneSided, FiniteSum), key=sympy.default_sort_key)
            return value.xreplace({node: self._with_limits_named(node) for node in limits})
        if value not in self._limits:
            name = f"{'limit' if isinstance(value, OneSided) else 'sum'}{len(self._limits)}"
            times = self.times_of(value)
            owner = self._class_name
            self._limits[value] = Variable(name)
            if isinstance(value, OneSided):
                call = f"m.limit({owner}.{name}, p{times})"
                self._add(name, f"m, p, step{times}", [("value", value.args[0])], single=True)
            else:
                term, index, first, last = value.args
                call = f"finite_sum(m, p, {owner}.{name}_range, {owner}.{name}{times})"
                self._add(f"{name}_range", "m, p", [("first", first), ("last", last)])
                term = term.xreplace({index: Variable("index")})
                self._add(name, f"m, p, index{times}", [("term", term)], single=True)
            self._limit_calls[Variable(name)] = call
        return self._limits[value]


def _shared_powers(values: Sequence[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """Write x**a and x**(a - 1) as multiples of x**(a - 2), since a power is the dearest step."""
    families: dict[tuple[sympy.Expr, ...], dict[sympy.Expr, sympy.Expr]] = {}
    for power in {node for value in values for node in value.atoms(Power)}:
        base, exponent = power.args
        offset, rest = exponent.as_coeff_Add()
        if base.free_symbols.intersection(ARGUMENT_NAMES) and offset.is_Integer:
            families.setdefault((base, rest), {})[offset] = power
    return {
        power: family[min(family)] * base ** (offset - min(family))
        for (base, _), family in families.items()
        for offset, power in family.items()
    }


def _is_short(value: sympy.Expr) -> bool:
    return sympy.count_ops(value) <= LONGEST_IN_LEGEND


def _is_literal(number: sympy.Expr) -> bool:
    """Whether a short decimal is the number exactly, in every arithmetic."""
    return bool(number.is_Rational and number.q in (1, 2, 4, 8) and abs(number.p) < 2**40)


def _code(node: Any, names: dict[sympy.Symbol, str]) -> str:
    def operand(child: Any) -> str:
        text = _code(child, names)
        return (
            f"({text})" if child.is_Add or child.is_Mul or text.startswith(("-", "1 /")) else text
        )

    def call(head: str, *leading: str) -> str:
        return f"m.{head}({', '.join([*leading, *(_code(child, names) for child in node.args)])})"

    if node.is_Symbol:
        return names[node]
    if node.is_Rational:
        if _is_literal(node):
            return str(node.p) if node.q == 1 else repr(node.p / node.q)
        return f"m.ratio({node.p}, {node.q})"
    if node is sympy.pi:
        return "m.pi()"
    if node is sympy.E:
        return 'm.function("exp", 1)'
    if node is sympy.EulerGamma:
        return '(-m.function("polygamma", 0, 1))'
    if node.is_Add:
        terms = sorted((_code(term, names) for term in node.args), key=lambda x: x[0] == "-")
        return " ".join([terms[0], *(f"- {x[1:]}" if x[0] == "-" else f"+ {x}" for x in terms[1:])])
    if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
        coefficient, factors = node.as_coeff_mul()
        above = [f for f in factors if not (f.is_Pow and f.exp.is_Rational and f.exp < 0)]
        below = [f.base**-f.exp for f in factors if f not in above]
        if abs(coefficient) != 1 or not above:
            above.insert(0, abs(coefficient))
        product = " / ".join([" * ".join(map(operand, above)), *map(operand, below)])
        return f"-{product}" if coefficient < 0 else product
    if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
        base = operand(node.base) if node.exp.q == 1 else f"m.root({_code(node.base, names)})"
        return base if node.exp.p == 1 else f"{base} ** {node.exp.p}"
    if node.is_Pow or isinstance(node, Power):
        return call("power")
    if isinstance(node, Select):
        return call("select")
    if isinstance(node, sympy.Abs):
        (x,) = node.args
        return f"m.select({_code(x, names)}, {_code(x, names)}, {_code(-x, names)})"
    if isinstance(node, erfcx):
        return call("special", "erfcx")
    if isinstance(node, mittag_leffler):
        return f"m.special(mittag_leffler, {', '.join(_code(x, names) for x in node.full_args)})"
    if node.func.__name__ in DERIVATIVE_BOUNDS:
        return call("function", f'"{node.func.__name__}"')
    raise SymfptError(
        f"The derivation led to {node.func.__name__}, which kernels cannot evaluate. Check that "
        "the formula is real and finite at t = 0, or write it with other functions."
    )
