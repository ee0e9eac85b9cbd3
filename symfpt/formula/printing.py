"""Write an expression as text that the parser reads back."""

import sympy
from sympy.printing.str import StrPrinter

from symfpt.formula.words import is_reserved


def formula_text(expression: sympy.Expr) -> str:
    """Return a parsed formula as one line of ASCII that `parse_formula` reads back.

    A parameter whose name could be read as something else gets a trailing underscore, as in
    ``E_``. Reading may multiply a numerical factor into a sum, as SymPy does with ``2*(t + s)``.
    """
    has_own_pi = any(symbol.name == "pi" for symbol in expression.free_symbols)
    return _Printer("acos(-1)" if has_own_pi else "pi").doprint(expression)


class _Printer(StrPrinter):
    def __init__(self, pi: str) -> None:
        super().__init__()
        self._pi = pi

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return symbol.name + "_" * is_reserved(symbol.name)

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, _: sympy.Expr) -> str:
        return self._pi
