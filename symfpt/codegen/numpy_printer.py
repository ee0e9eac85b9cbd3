"""Expressions as plain NumPy statements for people to read.

As in `printer`, only known heads and checked names are printed, so no text of the user's is code.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from symfpt.codegen.cache import load_formulas
from symfpt.codegen.printer import FormulaWriter, Outputs, Variable
from symfpt.formula.special import FiniteSum, Index, mittag_leffler
from symfpt.runtime.limits import _limit_of
from symfpt.symbolic.nodes import OneSided, Power, Select, times_in

FUNCTION_NAMES = (
    {name: f"np.{name}" for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
    | {f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "sinh")}
    | {name: f"scipy.special.{name}" for name in ("erf", "erfc", "erfcx", "gamma", "polygamma")}
    | {f"bessel{kind}": f"scipy.special.{kind}v" for kind in "jyik"}
    | {"Abs": "np.abs", "Phi": "scipy.special.ndtr", "phi": "phi"}
)
# Each branch on the parameters repeats the formulas; deeper ones are left to `np.where`.
DEEPEST_BRANCH = 2
# A limit is written as a fraction if one this simple rounds to the same double.
LARGEST_DENOMINATOR = 1000


class NumpyPrinter(StrPrinter):
    """`names` maps each parameter to its name in the code."""

    printmethod = "_plain_numpy"

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self._names = names
        self._limits = FormulaWriter(class_name="_Limits")
        self._needs_limits = False

    @property
    def limits_source(self) -> str:
        """The class of the limits that the statements call, if they call any."""
        return self._limits.source({}, constants=False) if self._needs_limits else ""

    def statements(self, outputs: Outputs, depth: int = 0) -> list[str]:
        """Assign each output, with an `if` for each choice that the parameters make."""
        switch = fixed_switch(*(value for _, value in outputs))
        if switch is None or depth >= DEEPEST_BRANCH:
            return self._assignments(outputs)
        lines = self._assignments([(name, x) for name, x in outputs if not x.has(Select)])
        for head, negative in ((f"if {self.doprint(switch)} >= 0:", False), ("else:", True)):
            branch = [(name, chosen(x, switch, negative)) for name, x in outputs if x.has(Select)]
            lines += [head, *(f"    {line}" for line in self.statements(branch, depth + 1))]
        return lines

    def _assignments(self, outputs: Outputs) -> list[str]:
        # Limits and sums bind a variable, so `cse` must not look inside them.
        whole = sympy.Tuple(*(value for _, value in outputs)).atoms(OneSided, FiniteSum)
        ordered = sorted(whole, key=sympy.default_sort_key)
        hidden = {node: Variable(f"_{index}") for index, node in enumerate(ordered)}
        values = [value.xreplace(hidden) for _, value in outputs]
        shared, values = sympy.cse(values, sympy.numbered_symbols("_shared", cls=Variable))
        meanings: dict[sympy.Expr, sympy.Expr] = {}
        steps: list[tuple[str, sympy.Expr]] = []
        names = (Variable(f"u{index}") for index in itertools.count())
        used = sympy.Tuple(*values, *(value for _, value in shared)).free_symbols
        for symbol, value in [*((x, node) for node, x in hidden.items() if x in used), *shared]:
            value = value.xreplace(meanings)
            meanings[symbol] = value if _is_cheap(value) else next(names)
            steps += [] if _is_cheap(value) else [(meanings[symbol].name, value)]
        steps += [
            (name, x.xreplace(meanings)) for (name, _), x in zip(outputs, values, strict=True)
        ]
        return [f"{name} = {self.doprint(value)}" for name, value in steps]

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        if isinstance(symbol, Index):
            return f"_{symbol.name}"
        is_local = isinstance(symbol, Variable) or times_in(symbol)
        return symbol.name if is_local else self._names[symbol.name]

    def _print_Pi(self, _: sympy.Expr) -> str:
        return "np.pi"

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "np.e"

    def _print_EulerGamma(self, _: sympy.Expr) -> str:
        return "np.euler_gamma"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if abs(power.exp) == sympy.S.Half:
            root = f"np.sqrt({self._print(power.base)})"
            return root if power.exp > 0 else f"1/{root}"
        return super()._print_Pow(power, rational=True)

    def _print_Function(self, node: Any) -> str:
        name, arguments = node.func.__name__, [self._print(x) for x in _printed_arguments(node)]
        if isinstance(node, OneSided):
            return self._limit(node)
        if isinstance(node, FiniteSum):
            return "np.sum([{} for {} in np.arange({}, {} + 0.5)], axis=0)".format(*arguments)
        if isinstance(node, mittag_leffler):
            return f"mittag_leffler_doubles({', '.join(arguments)})[0]"
        if isinstance(node, Select):
            switch, upper, lower = node.args
            if upper == switch == -lower:
                return f"np.abs({arguments[0]})"
            return "np.where({} >= 0, {}, {})".format(*arguments)
        if name == "sech":
            return f"(1/np.cosh({arguments[0]}))"
        return f"{FUNCTION_NAMES[name]}({', '.join(arguments)})"

    def _limit(self, node: OneSided) -> str:
        self._needs_limits = True
        symbols = sorted(node.free_symbols - times_in(node), key=str)
        parameters = ", ".join(f'"{x.name}": {self._print(x)}' for x in symbols)
        times = self._limits.times_of(node)
        return f"_limit_of(_Limits.{self._limits.limit_name(node)}, {{{parameters}}}{times})"


def with_numeric_limits(expression: sympy.Expr) -> sympy.Expr:
    """Replace each limit that is a finite number by that number."""
    numbers = {}
    for limit in (node for node in expression.atoms(OneSided) if not node.free_symbols):
        writer = FormulaWriter()
        name = writer.limit_name(limit)
        if math.isfinite(value := _limit_of(getattr(load_formulas(writer.source({})), name), {})):
            fraction = sympy.Rational(value).limit_denominator(LARGEST_DENOMINATOR)
            numbers[limit] = fraction if float(fraction) == value else sympy.Float(repr(value))
    return expression.xreplace(numbers)


def with_plain_powers(expression: sympy.Expr) -> sympy.Expr:
    """Turn each `Power` into SymPy's own, which combines with its neighbours."""
    if not expression.has(Power) or isinstance(expression, OneSided):
        return expression
    head = sympy.Pow if isinstance(expression, Power) else expression.func
    return head(*map(with_plain_powers, expression.args))


def _printed_arguments(node: Any) -> tuple[sympy.Expr, ...]:
    return () if isinstance(node, OneSided) else getattr(node, "full_args", node.args)


def fixed_switch(*values: sympy.Expr) -> sympy.Expr | None:
    """Return one of the switches that depend on the parameters alone, if there is any."""
    switches = {node.args[0] for value in values for node in value.atoms(Select)}
    fixed = [x for x in switches if not (times_in(x) or x.has(Index))]
    return min(fixed, key=sympy.default_sort_key, default=None)


def chosen(value: sympy.Expr, switch: sympy.Expr, negative: bool) -> sympy.Expr:
    """Take the branches that follow from `switch >= 0`, or from its being negative."""
    branches = {switch: 2, -switch: 1} if negative else {switch: 1}
    return value.replace(
        lambda node: isinstance(node, Select) and node.args[0] in branches,
        lambda node: node.args[branches[node.args[0]]],
    )


def _is_cheap(value: sympy.Expr) -> bool:
    """Whether a shared expression reads better written out again than under a name."""
    powers = (power.exp.is_Integer for power in value.atoms(sympy.Pow))
    return not value.has(sympy.Function) and all(powers) and sympy.count_ops(value) <= 3
